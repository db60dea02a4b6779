"""From a model to a design: search with sampled constants, then prove the best result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.constants import Prover, Sampler, Source, Suprema
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign, premises, unproved_premises
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import ConstantGain, Feedback
from rampc_ros.planners.ellipsoid.offline.choices import Choices
from rampc_ros.planners.ellipsoid.offline.explanation import explain
from rampc_ros.planners.ellipsoid.offline.gains import WorkBudget
from rampc_ros.planners.ellipsoid.offline.regions import nonlinear_entries, roomier_inputs
from rampc_ros.planners.ellipsoid.offline.search import (
    HOPELESS_RATIO,
    SLOWEST_RATE,
    GainMethod,
    RateSearch,
    Trial,
)
from rampc_ros.planners.ellipsoid.steady import steady_states

# The proof for a scheduled gain ranges over the state, the input and the cross-section. Unless
# the problem asks for one, it is tried only for this many states and inputs together.
MAX_SCHEDULED_SIZE = 4
# Plants with more states than the first number try the Riccati equation first. Beyond the second
# the semidefinite program takes minutes and gigabytes, so it is not tried at all.
_MAX_STATES_WITHOUT_RICCATI, MAX_SEMIDEFINITE_STATES = 6, 14
# With a ratio below this, a result of the Riccati equation needs no improving.
_GOOD_RATIO = 0.7
# The free tube costs more each tick, so it must do this much better to be chosen.
_FREE_TUBE_HANDICAP = 1.1
# Below this ratio there is room to spare, so the sum tube and a looser proof will do.
_AMPLE_RATIO = 0.3


class Procedure:
    """One run of the offline design, over one region.

    Attributes:
        point: The scaled steady pair that it designs for.
        rho: The rate that the problem asks for, if it does.
        trials: Every result of the searches so far, with sampled constants.
        refuted: Those that held with sampled constants and failed with proved ones.
        obstacle: Why a variant or a premise admits no design, if one says so.
    """

    def __init__(self, dynamics: ScaledDynamics, choices: Choices, effort: WorkBudget) -> None:
        self.dynamics, self.choices, self.effort = dynamics, choices, effort
        self.rho = dynamics.problem.design.rho
        self._geometry = choices.tubes[0].prescribed_geometry(dynamics)
        self.point = choices.terminal.design_point(dynamics)
        self.trials: list[Trial] = []
        self.refuted: list[Trial] = []
        self.obstacle = ""

    def run(self, targets: Array | None = None) -> EllipsoidDesign | None:
        """Return the first design that holds, over the whole region or with less input.

        Args:
            targets: Give up, without a proof, if that design's tube does not fit at these scaled
                pairs.
        """
        if not self._possible(Prover(0.01, self.effort.progress)):
            return None
        for trials in self._results():
            for trial in sorted(trials, key=_preference)[:2]:
                if not self._holds(self._built(trial, Sampler())):
                    continue
                if targets is not None and trial.tube.ratios(targets).max() >= 1:
                    return None
                if design := self._certified(trial):
                    searched = [] if self._geometry else trials
                    return replace(design, explanation=explain(design, self.choices, searched))
        region = self._with_less_input()
        return Procedure(region, self.choices, self.effort).run() if region else None

    def promises(self, ratio: float, points: Array | None) -> bool:
        """Tell, with no proof and as soon as it is clear, whether some tube fits.

        Args:
            ratio: The share of the room that the tube may need.
            points: The scaled pairs at all of which it must fit; None if any one will do.
        """

        def fits(trial: Trial) -> bool:
            if not self.choices.terminal.follows_setpoint:
                return self._holds(self._built(trial, Sampler()))
            if points is None:
                return self.least_ratio(trial) < ratio
            return bool(trial.tube.ratios(points).max() < ratio)

        if not self._possible(Sampler()):
            return False
        if self._geometry:
            return any(map(fits, next(self._results())))
        for search in self._searches():
            for trial in search.coarse_trials():
                self.trials.append(trial)
                if trial.tube.rho <= (self.rho or math.inf) and fits(trial):
                    return True
            best = min(self.trials, key=lambda trial: trial.score, default=None)
            if best and HOPELESS_RATIO < self.least_ratio(best) < math.inf and not search.riccati:
                break
        return self._with_less_input() is not None

    def least_ratio(self, trial: Trial) -> float:
        """Return the trial's ratio at the best pair at which a plan may end."""
        return float(trial.tube.ratios(self.ends()).min())

    def ends(self) -> Array:
        """Return the scaled steady pairs at which a plan may end."""
        if not self.choices.terminal.follows_setpoint:
            return self.point[None]
        return np.vstack([self.point, steady_states(self.dynamics)])

    def _possible(self, suprema: Suprema) -> bool:
        """Check what rules out a design whatever the search finds."""
        for premise in premises(self.dynamics, suprema):
            if not premise.holds:
                self.obstacle = (
                    "A wrapped angle could be misread by a whole turn. The design needs "
                    f"{premise.statement}."
                )
        if not self._geometry and not _stabilisable(self.dynamics, self.point):
            self.obstacle = (
                "At the steady state nearest the setpoint, the inputs cannot stabilise the "
                "linearised model, so no feedback contracts there."
            )
        return not self.obstacle

    def _with_less_input(self) -> ScaledDynamics | None:
        # A fixed rate or gain, like the paper's terminal sets, holds for the whole of the limits.
        fixed = self.rho or self._geometry or not self.choices.terminal.follows_setpoint
        if fixed or self.dynamics.region:
            return None
        return roomier_inputs(self.dynamics, self.choices, self.effort)

    def _results(self) -> Iterator[list[Trial]]:
        """Yield the trials of one search after another. Most problems need only the first."""
        if self._geometry:
            self.trials = [Trial.on(self.choices.tubes[0], self._geometry, self.point)]
            yield self.trials
            return
        held: list[Trial] = []
        for search in self._searches():
            if self.rho is None:
                rivals = [t for t in self.trials if not t.tube.geometry.feedback.local]
                dearer = search.feedback.local and rivals
                search.over_rates(min(rivals, key=lambda t: t.score) if dearer else None)
            else:
                search.at_rate(self.rho)
            trials = [t for t in search.trials if t.tube.rho <= (self.rho or math.inf)]
            self.trials += trials
            held += trials
            # A poor result of the Riccati equation waits for that of the semidefinite program.
            if not search.riccati or any(trial.ratio < _GOOD_RATIO for trial in trials):
                yield held
                held = []
        yield held

    def _searches(self) -> Iterator[RateSearch]:
        """Yield searches in order of promise."""
        dynamics, choices, point = self.dynamics, self.choices, self.point
        moving = choices.terminal.follows_setpoint
        for feedback in choices.feedbacks:
            unasked = feedback is not choices.feedbacks[0]
            if unasked and (
                len(point) > MAX_SCHEDULED_SIZE or not nonlinear_entries(dynamics).any()
            ):
                return
            while True:
                for method in self._methods(feedback):
                    if not self.effort.exhausted:
                        yield RateSearch(
                            dynamics, feedback, choices.tubes, point, method, self.effort
                        )
                if point is not self.point or not moving or not self.trials:
                    break
                best, points = min(self.trials, key=lambda trial: trial.score), self.ends()
                found = best.tube.ratios(points)
                if found.min() > min(0.9 * found[0], HOPELESS_RATIO):
                    break
                self.effort.progress("Trying the steady state with the most room")
                point = points[np.argmin(found)]

    def _methods(self, feedback: type[Feedback]) -> list[GainMethod]:
        """Return the programs to try. The paper's own comes first for the paper's terminal sets."""
        moving = self.choices.terminal.follows_setpoint
        free = all(tube.free_centres for tube in self.choices.tubes)
        methods = []
        if feedback is ConstantGain and self.dynamics.n > _MAX_STATES_WITHOUT_RICCATI:
            methods.append(GainMethod(riccati=True))
        if self.dynamics.n <= MAX_SEMIDEFINITE_STATES:
            methods += (
                [GainMethod()]
                if moving
                else [GainMethod(robust=free, by_volume=True), GainMethod()]
            )
            if moving and not free and self.rho is not None:
                methods.append(GainMethod(robust=False))
        return methods

    def _certified(self, trial: Trial) -> EllipsoidDesign | None:
        """Prove the trial's constants, and return its design if every condition still holds."""
        tight = self.rho is not None or trial.ratio > 0.95
        accuracy = 0.004 if tight else 0.015 if trial.ratio > _AMPLE_RATIO else 0.04
        prover = Prover(accuracy, self.effort.progress)
        unproved = unproved_premises(self.dynamics)
        design = self._built(trial, prover, *unproved)
        if not self._holds(design) and prover.settle_for_samples():
            design = self._built(trial, prover, *unproved)
        self.effort.spend(prover.work)
        if self._holds(design):
            return design
        # The diagnosis must rest on the true constants, not on the samples that missed them.
        ratio = float(design.tube.ratios(self.point[None])[0])
        self.refuted.append(Trial(design.tube, ratio, ratio))
        return None

    def _built(self, trial: Trial, suprema: Source, *unproved: str) -> EllipsoidDesign:
        tube = type(trial.tube)(trial.tube.geometry, suprema)
        terminal = self.choices.terminal.designed(tube, suprema, self.point)
        return EllipsoidDesign.around(terminal, suprema, unproved)

    def _holds(self, design: EllipsoidDesign) -> bool:
        if not design.certificate.failures and design.rho <= (self.rho or math.inf):
            return True
        self.obstacle = self.obstacle or design.terminal.obstacle() or design.tube.obstacle()
        return False


def _stabilisable(dynamics: ScaledDynamics, point: Array) -> bool:
    """Tell whether the inputs reach every mode that does not decay at the scaled ``point``.

    This is the Hautus test. Where it fails, no feedback contracts in any region about the point.
    """
    n, share = dynamics.n, dynamics.travel_share
    jacobian = dynamics.slopes(point) * share / share[:n, None]
    if not math.isfinite(jacobian.sum()):
        return True
    return all(
        np.linalg.matrix_rank(jacobian - pole * np.eye(n, len(point)), tol=1e-10) == n
        for pole in np.linalg.eigvals(jacobian[:, :n])
        if abs(pole) >= SLOWEST_RATE
    )


def _preference(trial: Trial) -> tuple[bool, float]:
    handicap = _FREE_TUBE_HANDICAP if trial.tube.free_centres else 1.0
    return trial.tube.free_centres or trial.ratio > _AMPLE_RATIO, handicap * trial.score
