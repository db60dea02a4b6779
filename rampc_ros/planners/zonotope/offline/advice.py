"""Write the message that refuses a design, with advice that has been tried."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rampc_ros.core.errors import DesignError, RampcError
from rampc_ros.planners import advice
from rampc_ros.planners.advice import Change
from rampc_ros.planners.design import Progress
from rampc_ros.planners.zonotope.nominal import NominalModel, nominal_model
from rampc_ros.planners.zonotope.offline.diagnosis import hopeless, unsteady_setpoint, widest_source
from rampc_ros.planners.zonotope.offline.procedure import (
    Search,
    tuned,
    untuned_settings,
    with_a_trim_point,
)
from rampc_ros.planners.zonotope.offline.rehearsal import holding_case, trim_points
from rampc_ros.planners.zonotope.offline.scoring import SAFE_LEVEL, Scorer
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.policy import Ending

# Quick trials of a change may take _LOOKS_WORK counted seconds in all. No further whole design
# begins after _DESIGNS_WORK.
_LOOKS_WORK, _DESIGNS_WORK = 6.0, 6.0
# The seconds that it takes to set a changed problem up, for each of its states.
_SETUP_WORK = 0.015
# How many changes are tried with a whole design.
_TRIALS = 3


def refusal(nominal: NominalModel, search: Search, progress: Progress) -> DesignError:
    """Say why tuning found no design and, if a change was found to give one, which."""
    progress("No design was found. Trying changes to the problem")
    problem, adviser, failure = nominal.problem, _Adviser(search.settings), search.failure
    assert failure is not None
    lines = [f"No plan holds the plant for the whole prior. {failure}"]
    if 0 < search.reached < 1:
        lines.append(f"The best feedback found bears {search.reached:.0%} of the uncertainty.")
    source = None
    if search.reached and search.settings.ending is Ending.CYCLE:
        source = widest_source(nominal, search.settings, min(search.reached, 1.0))
    lines += [f"Its tube owes most to {advice.describe(problem, source)}."] if source else []
    values = {
        "failure": failure.code,
        "uncertainty_scale": search.reached,
        "source": source,
        **failure.values,
    }
    cause = DesignError(" ".join(lines), code="no_first_plan", **values)
    if unsteady := unsteady_setpoint(nominal, search.settings):
        cause = advice.extended(cause, f"{unsteady} That alone can cause this refusal.")
    sources = advice.sources(problem)
    singles = [advice.steadying(problem), *(advice.shrinking(problem, [each]) for each in sources)]
    everything = advice.shrinking(problem, sources)
    # The surest remedy is looked at first, while there is work left for it.
    advice.first_promising(everything, adviser)
    singles.sort(key=lambda remedy: advice.first_promising(remedy, adviser))
    wider = advice.widening(problem, problem.inputs.names)
    return advice.advised(cause, [[*singles, wider, everything]], adviser)


def refusal_of_the_hopeless(nominal: NominalModel, settings: Settings) -> DesignError | None:
    """Refuse a plant for which tuning is no use, with advice if stronger inputs would hold it."""
    fault, problem = hopeless(nominal, settings), nominal.problem
    if fault is None or fault.code not in ("no_steady_state", "steady_on_limit"):
        return fault
    wider = advice.widening(problem, problem.inputs.names)
    return advice.advised(fault, [[wider]], _Adviser(settings))


class _Adviser:
    """Tries changes with the weights that the search ended with, and with untuned ones."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._trials = settings, _TRIALS
        self._looks: dict[Change, bool] = {}
        self._looks_work = self._designs_work = 0.0

    def promising(self, change: Change) -> bool:
        if change not in self._looks and self._looks_work < _LOOKS_WORK:
            self._looks[change] = False
            self._looks_work += _SETUP_WORK * len(change.original.states)
            with suppress(RampcError), np.errstate(all="ignore"):
                self._looks[change] = self._holds(nominal_model(change.applied()))
        return self._looks.get(change, False)

    def proved(self, change: Change) -> Change | None:
        if not self._trials or self._designs_work > _DESIGNS_WORK:
            return None
        nominal = nominal_model(change.applied())
        search = tuned(nominal, untuned_settings(nominal), lambda _: None)
        self._trials, self._designs_work = self._trials - 1, self._designs_work + search.work
        return None if search.failure else change

    def _holds(self, nominal: NominalModel) -> bool:
        """Tell whether the changed plant can be held at a trim point, with a little to spare."""
        settings, first = self._settings, untuned_settings(nominal)
        if first.ending is not Ending.CYCLE:
            return not with_a_trim_point(nominal, first)[1]
        if hopeless(nominal, first):
            return False
        columns = min(settings.resolution.columns, nominal.reach.most_columns)
        resolution = settings.resolution._replace(columns=max(columns, first.resolution.columns))
        options = [replace(settings, scales=first.scales, resolution=resolution)]
        options.append(replace(first, resolution=resolution))
        cases = [holding_case(nominal, first, pair) for pair in trim_points(nominal, first)]
        scorer = Scorer(nominal, first, cases)
        scores = (scorer.score(case, option, SAFE_LEVEL) for option in options for case in cases)
        holds = any(score < np.inf for score in scores)
        self._looks_work += scorer.work
        return holds
