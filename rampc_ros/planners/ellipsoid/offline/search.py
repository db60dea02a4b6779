"""The search over the contraction rate for the P and K that leave the most room."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.constants import Sampler
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import Feedback, Geometry, diameter
from rampc_ros.planners.ellipsoid.offline.gains import (
    Aim,
    ContractionProgram,
    Linearisations,
    RiccatiProgram,
    WorkBudget,
)
from rampc_ros.planners.ellipsoid.tubes import TubeVariant

SLOWEST_RATE = 0.9999
# No nearby rate, scheduled gain or other design point makes up for a ratio above this.
HOPELESS_RATIO = 3.0
_FIRST_LOG_GAP, _STEP = math.log(0.04), math.log(2)
# How much the parameter error away from the setpoint counts beside that at the setpoint.
_ELSEWHERE = 0.1
# The share of 1 - rho by which the program aims below a rate that the user fixed.
_HEADROOM = 0.012


@dataclass(frozen=True)
class Trial:
    """One tube on one geometry, with sampled constants.

    Attributes:
        ratio: The radius needed to stay at the design point over the radius that fits there.
        score: What the search minimises: the ratio, plus a little for the radius needed
            elsewhere. A tube that grows without bound scores a large multiple of its rate.
    """

    tube: TubeVariant
    ratio: float
    score: float

    @classmethod
    def on(cls, kind: type[TubeVariant], geometry: Geometry, point: Array) -> Trial:
        """Assess a tube of this ``kind`` for the scaled steady pair ``point``."""
        tube, dynamics = kind(geometry, Sampler()), geometry.dynamics
        ratio = float(tube.ratios(point[None])[0])
        if math.isinf(ratio):
            return cls(tube, ratio, 1e9 * min(tube.rate, 1e9))
        need = tube.spread(*dynamics.pair, ca.SX(0), dynamics.prior)
        needs = dynamics.evaluate(need, np.vstack([point, _elsewhere(dynamics)]))[:, 0, 0]
        return cls(tube, ratio, ratio * (1 + _ELSEWHERE * needs[1:].mean() / needs[0]))


class GainMethod(NamedTuple):
    """How P and K are found for one rate.

    Attributes:
        robust: Ask for the rate at every vertex of the prior, not only at its centre.
        by_volume: Maximise the ellipsoid, as the paper does, instead of minimising the ratio.
        riccati: Solve a Riccati equation instead of the semidefinite program.
    """

    robust: bool = True
    by_volume: bool = False
    riccati: bool = False


class RateSearch:
    """Tries rates for one kind of feedback and one method.

    Args:
        point: The scaled steady pair to design for.
    """

    def __init__(
        self,
        dynamics: ScaledDynamics,
        feedback: type[Feedback],
        tubes: tuple[type[TubeVariant], ...],
        point: Array,
        method: GainMethod,
        effort: WorkBudget,
    ) -> None:
        self._dynamics, self.feedback, self._tubes = dynamics, feedback, tubes
        self._point, self._effort, self.riccati = point, effort, method.riccati
        models = Linearisations(dynamics, feedback, float(method.robust))
        # Evaluating the model's slopes at thousands of points is most of the work outside solves.
        self._sampling_work = 2e7 + 1e5 * dynamics.model.step.n_instructions()
        effort.spend(2 * self._sampling_work)
        kind = RiccatiProgram if method.riccati else ContractionProgram
        self._program = kind(models, effort)
        errors = None if method.by_volume else self._errors()
        self._aim = Aim(np.maximum(1 - np.abs(point), 0.02), errors)
        self._scores: dict[float, float] = {}
        self.trials: list[Trial] = []

    def at_rate(self, rho: float) -> None:
        """Try the rate that the user fixed, leaving room for its proof."""
        self._try(rho - _HEADROOM * (1 - rho), 0.2 * _HEADROOM)

    def over_rates(self, rival: Trial | None = None) -> None:
        """Find the rate with the least score.

        With a ``rival``, give up unless a rate near its own does clearly better.
        """
        start = _FIRST_LOG_GAP
        if rival is not None and rival.tube.rho < SLOWEST_RATE:
            start = math.log(1 - rival.tube.rho)
            if all(self._score(start + move) > 0.9 * rival.score for move in (0, _STEP / 2)):
                return
        for _ in self._descend(start, _STEP, math.inf):
            pass

    def coarse_trials(self) -> Iterator[Trial]:
        """Yield each trial as soon as it is made. A hopeless ratio is not refined."""
        if rho := self._dynamics.problem.design.rho:
            self.at_rate(rho)
        seen = 0
        for _ in [None] if rho else self._descend(_FIRST_LOG_GAP, 3 * _STEP, HOPELESS_RATIO):
            yield from self.trials[seen:]
            seen = len(self.trials)

    def _descend(self, at: float, stride: float, hopeless: float) -> Iterator[None]:
        """Walk downhill in ``log(1 - rho)`` and then halve the step, pausing after each move.

        Args:
            stride: The step towards slower rates while none has been feasible.
        """
        step, slowest = _STEP, math.log(1 - SLOWEST_RATE)
        while math.isinf(self._score(at)) and at - step > slowest:
            at -= stride if at - stride > slowest else step
        if math.isinf(self._score(at)):
            return
        yield
        for direction in (step, -step):
            while self._score(at + direction) < self._score(at):
                at += direction
                yield
        least = min(trial.ratio for trial in self.trials)
        for _ in range(0 if hopeless < least < math.inf else 3):
            step /= 2
            better = (x for x in (at + step, at - step) if self._score(x) < self._score(at))
            at = next(better, at)
            yield
        yield

    def _score(self, log_gap: float) -> float:
        key, rho = round(log_gap, 6), 1 - math.exp(log_gap)
        if key not in self._scores:
            self._scores[key] = self._try(rho, 0.01) if 0.05 < rho <= SLOWEST_RATE else math.inf
        return self._scores[key]

    def _try(self, rho: float, tolerance: float) -> float:
        solution = self._program.solve(rho, self._aim, tolerance * (1 - rho))
        if solution is None:
            if not self._effort.exhausted:
                self._effort.progress(f"rho = {rho:.4f}: no {self.feedback.name} gain was found")
            return math.inf
        trials = [self._best_radius(tube, *solution) for tube in self._tubes]
        self.trials += trials
        results = ", ".join(f"{t.ratio:.3g} with the {t.tube.name} tube" for t in trials)
        self._effort.progress(f"rho = {rho:.4f}: ratio {results}")
        return min(trial.score for trial in trials)

    def _best_radius(self, tube: type[TubeVariant], P: Array, gains: Array) -> Trial:
        """Choose ``delta_loc``: as large as it can be without costing much of the rate."""
        feedback = self.feedback(self._dynamics, gains)
        radii = (1.0, 0.5, 0.25, 0.1) if feedback.local else (diameter(self._dynamics, P),)
        trials = []
        for radius in radii:
            geometry = Geometry(self._dynamics, P, feedback, radius)
            trials.append(Trial.on(tube, geometry, self._point))
            self._effort.spend(self._sampling_work * (5 if feedback.local else 1))
            wanted = self._dynamics.problem.design.rho or 1
            if trials[-1].ratio < 0.5 and trials[-1].tube.rho < wanted:
                return trials[-1]
        return min(trials, key=lambda trial: (trial.tube.rho > wanted, trial.score))

    def _errors(self) -> Array:
        """Return generators of the scaled error in one step, near the design point."""
        dynamics = self._dynamics
        scale, widths = dynamics.scale[: dynamics.n, None], dynamics.problem.parameters.half_width
        columns = [dynamics.model.generators / scale]
        if dynamics.p:
            points = np.vstack([self._point, _elsewhere(dynamics)])
            G = dynamics.evaluate(dynamics.regressor(*dynamics.pair), points) * widths / scale
            # One generator for each parameter: its main direction over the points.
            left, values, _ = np.linalg.svd(G[1:].transpose(2, 1, 0), full_matrices=False)
            typical = (left[:, :, 0] * values[:, :1]).T / math.sqrt(len(points) - 1)
            columns += [G[0], _ELSEWHERE * typical]
        return np.hstack(columns)


def _elsewhere(dynamics: ScaledDynamics) -> Array:
    """Return scaled pairs that a plan may pass on its way to the setpoint."""
    return 0.5 * dynamics.samples(40)


def smallest_rate(program: ContractionProgram, size: int, low: float) -> float | None:
    """Return about the smallest rate above ``low`` that the program reaches, if one is below 1."""

    def reached(rho: float) -> bool:
        return program.solve(rho, Aim(np.ones(size)), 0.01 * (1 - rho)) is not None

    high = next((rho for rho in (1 - (1 - low) / 4, 0.999, SLOWEST_RATE) if reached(rho)), None)
    while high is not None and high - low > 0.02 * (1 - low):
        middle = (low + high) / 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return high and high + 0.01 * (1 - high)
