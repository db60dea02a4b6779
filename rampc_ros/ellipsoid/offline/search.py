"""The search over the contraction rate for the P and K that leave the most room."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.cross_section import Geometry, diameter
from rampc_ros.ellipsoid.dynamics import ScaledDynamics, evaluate, sample_box
from rampc_ros.ellipsoid.feedback import Feedback
from rampc_ros.ellipsoid.limits import Limits
from rampc_ros.ellipsoid.offline.lmi import Aim, ContractionProgram
from rampc_ros.ellipsoid.proof.constants import Sampler
from rampc_ros.ellipsoid.steady import ratios
from rampc_ros.ellipsoid.tubes import Tube

SLOWEST_RATE = 0.9999
# How much the parameter error away from the setpoint counts beside that at the setpoint.
_ROAMING = 0.1
# The share of 1 - rho by which the program aims below a rate that the user fixed.
_HEADROOM = 0.012


@dataclass(frozen=True)
class Trial:
    """One tube on one geometry, with sampled constants.

    Attributes:
        ratio: The radius needed to stay at the design point over the radius that fits there.
        score: The ratio with a little of the need elsewhere; where the tube grows, its rate
            times a large number, which leads the search back.
    """

    tube: Tube
    limits: Limits
    ratio: float
    score: float


class RateSearch:
    """Tries rates for one kind of feedback and one aim of the program.

    Args:
        point: The scaled steady pair to design for.
        robust: Ask for the rate at every vertex of the prior, not only at its centre.
        by_volume: Maximise the ellipsoid, as the paper does, instead of minimising the ratio.
    """

    def __init__(
        self,
        dynamics: ScaledDynamics,
        feedback: type[Feedback],
        tubes: tuple[type[Tube], ...],
        point: Array,
        *,
        robust: bool,
        by_volume: bool,
        progress: Callable[[str], None],
    ) -> None:
        self._dynamics, self.feedback, self._tubes = dynamics, feedback, tubes
        self._point, self._progress = point, progress
        self._program = ContractionProgram(dynamics, feedback, float(robust))
        self._roaming = 0.5 * sample_box(len(point), 40)
        self._aim = Aim(np.maximum(1 - np.abs(point), 0.02), None if by_volume else self._errors())
        self._scores: dict[float, float] = {}
        self.trials: list[Trial] = []

    def at_rate(self, rho: float) -> None:
        """Try the rate that the user fixed, leaving room for its proof."""
        self._try(rho - _HEADROOM * (1 - rho), 0.2 * _HEADROOM)

    def over_rates(self, rival: Trial | None = None) -> None:
        """Walk downhill in ``log(1 - rho)``, then narrow in on the least score.

        With a ``rival``, give up unless a rate near its own does clearly better.
        """
        step, at = math.log(2), math.log(0.04)
        if rival is not None and rival.tube.rho < SLOWEST_RATE:
            at = math.log(1 - rival.tube.rho)
            if all(self._score(at + move) > 0.9 * rival.score for move in (0, step / 2)):
                return
        while math.isinf(self._score(at)) and at - step > math.log(1 - SLOWEST_RATE):
            at -= step
        if math.isinf(self._score(at)):
            return
        for direction in (step, -step):
            while self._score(at + direction) < self._score(at):
                at += direction
        for _ in range(3):
            step /= 2
            for other in (at + step, at - step):
                if self._score(other) < self._score(at):
                    at = other
                    break

    def _score(self, log_gap: float) -> float:
        key, rho = round(log_gap, 6), 1 - math.exp(log_gap)
        if key not in self._scores:
            self._scores[key] = self._try(rho, 0.01) if 0.05 < rho <= SLOWEST_RATE else math.inf
        return self._scores[key]

    def _try(self, rho: float, tolerance: float) -> float:
        solution = self._program.solve(rho, self._aim, tolerance * (1 - rho))
        if solution is None:
            self._progress(f"rho = {rho:.4f}: no {self.feedback.name} gain contracts this fast")
            return math.inf
        trials = [self._best_radius(tube, *solution) for tube in self._tubes]
        self.trials += trials
        results = ", ".join(
            f"{trial.ratio:.3g} with the {trial.tube.name} tube" for trial in trials
        )
        self._progress(f"rho = {rho:.4f}: ratio {results}")
        return min(trial.score for trial in trials)

    def _best_radius(self, tube: type[Tube], P: Array, gains: Array) -> Trial:
        """Choose ``delta_loc``: as large as it can be without costing much of the rate."""
        feedback = self.feedback(self._dynamics, gains)
        radii = (1.0, 0.5, 0.25, 0.1) if feedback.local else (diameter(self._dynamics, P),)
        trials = []
        for radius in radii:
            trials.append(self._assess(tube, Geometry(self._dynamics, P, feedback, radius)))
            wanted = self._dynamics.problem.design.rho or 1
            if trials[-1].ratio < 0.5 and trials[-1].tube.rho < wanted:
                return trials[-1]
        return min(trials, key=lambda trial: (trial.tube.rho > wanted, trial.score))

    def _assess(self, kind: type[Tube], geometry: Geometry) -> Trial:
        sampler = Sampler()
        tube, limits = kind(geometry, sampler), Limits(geometry, sampler)
        ratio = float(ratios(tube, limits, self._point[None])[0])
        if math.isinf(ratio):
            return Trial(tube, limits, ratio, 1e9 * min(tube.rate, 1e9))
        y = ca.SX.sym("y", len(self._point))
        need = tube.spread(*self._dynamics.unscaled(y), ca.SX(0), self._dynamics.prior)
        needs = evaluate(need, y, np.vstack([self._point, self._roaming]))[:, 0, 0]
        return Trial(tube, limits, ratio, ratio * (1 + _ROAMING * needs[1:].mean() / needs[0]))

    def _errors(self) -> Array:
        """Return generators of the scaled error in one step, near the design point."""
        dynamics, y = self._dynamics, ca.SX.sym("y", len(self._point))
        scale, widths = dynamics.scale[: dynamics.n, None], dynamics.problem.parameters.half_width
        columns = [dynamics.model.generators / scale]
        if dynamics.p:
            points = np.vstack([self._point, self._roaming])
            G = evaluate(dynamics.regressor(*dynamics.unscaled(y)), y, points) * widths / scale
            # One generator for each parameter: its main direction over the points.
            left, values, _ = np.linalg.svd(G[1:].transpose(2, 1, 0), full_matrices=False)
            typical = (left[:, :, 0] * values[:, :1]).T / math.sqrt(len(self._roaming))
            columns += [G[0], _ROAMING * typical]
        return np.hstack(columns)


def smallest_rate(program: ContractionProgram, size: int, low: float) -> float | None:
    """Return about the smallest rate above ``low`` that the program reaches, if one is below 1."""

    def reached(rho: float) -> bool:
        return program.solve(rho, Aim(np.ones(size)), 0.01 * (1 - rho)) is not None

    high = next((rho for rho in (1 - (1 - low) / 4, 0.999, SLOWEST_RATE) if reached(rho)), None)
    while high is not None and high - low > 0.02 * (1 - low):
        middle = (low + high) / 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return high
