"""Word a refusal, with advice that has been tried."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rampc_ros.core.errors import DesignError, RampcError
from rampc_ros.planners import advice
from rampc_ros.planners.advice import Change
from rampc_ros.planners.design import Progress
from rampc_ros.planners.zonotope.nominal import NominalModel, nominal_model
from rampc_ros.planners.zonotope.offline.first_guess import first_settings
from rampc_ros.planners.zonotope.offline.procedure import find_settings, with_a_trim_point
from rampc_ros.planners.zonotope.optimiser import Optimiser
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import step_and_slopes

# How many changes are tried with a whole design.
_TRIALS = 2
# A state keeps moving if it changes in a sample by this share of what counts as a large change.
_MOVING = 1e-3


def refusal(
    nominal: NominalModel, settings: Settings, obstacle: str, progress: Progress
) -> DesignError:
    """Say why there is no design and, if a change was found to give one, which.

    Args:
        settings: The best that the search found.
        obstacle: What stopped their first plan.
    """
    progress("No design was found. Trying changes to the problem")
    problem, adviser = nominal.problem, _Adviser(settings)
    cause = _unsteady(nominal, settings) or DesignError(
        f"No plan holds the plant for the whole prior. {obstacle}", code="no_first_plan"
    )
    sources = advice.sources(problem)
    singles = [advice.steadying(problem), *(advice.shrinking(problem, [each]) for each in sources)]
    singles.sort(key=lambda remedy: advice.first_promising(remedy, adviser))
    others = advice.widening(problem, problem.inputs.names), advice.shrinking(problem, sources)
    return advice.advised(cause, [[*singles, *others]], adviser)


def _unsteady(nominal: NominalModel, settings: Settings) -> DesignError | None:
    """Name a state that keeps moving at the best steady state that was found."""
    optimiser, problem = Optimiser(nominal, settings.scales), nominal.problem
    change = step_and_slopes(optimiser, settings.trim_point, problem.parameters.centre)[0]
    excess = np.nan_to_num(np.abs(change) * settings.steadiness) * ~nominal.reach.ignored
    if excess.max() < _MOVING:
        return None
    name = problem.states[int(excess.argmax())].name
    return DesignError(
        "Every plan must end at a steady state, and none was found within the limits: "
        f"'{name}' keeps moving.",
        code="no_steady_state",
        state=name,
    )


class _Adviser:
    """Tries changes with the weights that the search ended with, and with untuned ones."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._trials = settings, _TRIALS
        self._looks: dict[Change, bool] = {}

    def promising(self, change: Change) -> bool:
        if self._trials and change not in self._looks:
            self._looks[change] = False
            with suppress(RampcError):
                self._looks[change] = self._has_a_first_plan(nominal_model(change.applied()))
        return self._looks.get(change, False)

    def proved(self, change: Change) -> Change | None:
        if not self._trials:
            return None
        self._trials -= 1
        return None if find_settings(nominal_model(change.applied()), lambda _: None)[1] else change

    def _has_a_first_plan(self, nominal: NominalModel) -> bool:
        settings, first = self._settings, first_settings(nominal, self._settings.ending)
        columns = min(settings.resolution.columns, nominal.reach.most_columns)
        resolution = settings.resolution._replace(columns=max(columns, first.resolution.columns))
        return any(
            not with_a_trim_point(nominal, replace(first, weights=weights, resolution=resolution))[
                1
            ]
            for weights in (settings.weights, first.weights)
        )
