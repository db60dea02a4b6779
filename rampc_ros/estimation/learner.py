"""From slabs to the bounds that are reported: the window, the set's shape and the estimate."""

from __future__ import annotations

import math

import numpy as np

from rampc_ros.core.arrays import Array, clipped
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.sets import EPSILON, Ball, Fixed, ParameterSet, blur, prior_set, sealed
from rampc_ros.estimation.window import Window
from rampc_ros.problem.types import Problem

#: A slab counts as at least this wide, relative to the ball, which keeps Σ well conditioned.
THINNEST = 1e-3


class Learner:
    """Keeps the bounds, whatever the slabs were computed from.

    Attributes:
        contradictions: How often the set was proved empty since the last reset.
        elapsed: How many samples have gone by since then, with or without data.
    """

    def __init__(self, problem: Problem, slabs_per_sample: int) -> None:
        self._first = prior_set(problem)
        self._set: ParameterSet = self._first
        self._least_squares: RecursiveLeastSquares | None = None
        self._window = Window(problem.parameters, slabs_per_sample, problem.estimator.window)
        self.reset()

    def reset(self) -> None:
        """Go back to the prior."""
        self.contradictions = self.elapsed = 0
        self._restart(consistent=True)

    def learn(self, slabs: Array, estimate: Array) -> Bounds:
        """Take in one sample's slabs, and the point estimate before its projection."""
        window = self._window
        lower = window.lower
        consistent = window.add(slabs)
        if consistent and type(self._set) is Fixed:
            return self.skip()
        self.elapsed += 1
        if not consistent:
            return self._contradicted()
        # This box holds for the sample just seen, so it is tight even where a parameter may jump.
        estimate = sealed(clipped(estimate, window.lower, window.upper))
        window.advance()
        # The set takes the same steps as a controller's copy, which can thus follow it exactly.
        found: ParameterSet | None = self._set.widened()
        if type(self._set) is Ball:
            found = self._least_squares_step(self._set, slabs)
        elif window.lower is not lower and found is not None:
            found = found.narrowed(Bounds(window.lower, window.upper, estimate))
        if found is None:
            return self._contradicted()
        self._set = found
        self.bounds = found.as_bounds(estimate)
        return self.bounds

    def skip(self, samples: int = 1) -> Bounds:
        """Let samples go by without data."""
        self.elapsed += samples
        self._window.advance(samples)
        before, self._set = self._set, self._set.widened(samples)
        if self._set is not before or not self.bounds.consistent:
            self.bounds = self._set.as_bounds(self.bounds.parameter_estimate)
        return self.bounds

    def _least_squares_step(self, ball: Ball, slabs: Array) -> Ball | None:
        # The sums of least squares hold only while the parameters are constant.
        if self._least_squares is None or ball.drifts or self._least_squares.exhausted(ball):
            self._least_squares = RecursiveLeastSquares(ball)
        proposal = self._least_squares.add(slabs, ball)
        return ball.widened() if proposal is None else ball.widened().meeting(proposal.widened())

    def _contradicted(self) -> Bounds:
        self.contradictions += 1
        self._restart(consistent=False)
        return self.bounds

    def _restart(self, consistent: bool) -> None:
        self._window.reset()
        self._set = self._first
        self._least_squares = None
        self.bounds = self._first.as_bounds(self._first.prior.centre, consistent)


class RecursiveLeastSquares:
    """Weighted recursive least squares, started from a ball that contains the truth.

    In t = (θ − centre) / (radius·h) the truth satisfies ‖t‖² ≤ 1, and ((aᵀt − m) / w)² ≤ 1 for
    each slab. The sum of these k + 1 inequalities is ‖t − t̂‖²_Σ ≤ V, where t̂ = Σ⁻¹b is the
    least-squares estimate, Σ = I + Σ aaᵀ/w², b = Σ a·m/w² and V = k + 1 − Σ m²/w² + bᵀt̂.
    So ‖t − t̂‖ ≤ sqrt(V / λ_min(Σ)).
    """

    def __init__(self, start: Ball) -> None:
        self._start = start
        self._free = start.prior.half_width > 0
        self._unit = (start.radius * start.prior.half_width)[self._free]
        self._information = np.eye(len(self._unit))
        self._moment = np.zeros(len(self._unit))
        self._count = 1.0
        self._squares = 0.0

    def add(self, slabs: Array, ball: Ball) -> Ball | None:
        """Take in rows ``[a, m, w]``, and return a new ball if they tell anything."""
        start, prior = self._start, ball.prior
        normals = slabs[:, :-2][:, self._free] * self._unit
        middles = slabs[:, -2] - slabs[:, :-2] @ start.centre
        norms = np.sqrt((normals * normals).sum(axis=1))
        # A slab that is wider than the present ball would add to V and hardly to Σ.
        useful = norms * ball.radius > slabs[:, -1] * start.radius
        if not useful.any():
            return None
        widths = np.maximum(slabs[useful, -1], THINNEST * norms[useful])
        normals, middles = normals[useful] / widths[:, None], middles[useful] / widths
        self._information += normals.T @ normals
        self._moment += normals.T @ middles
        self._count += len(middles)
        self._squares += float(middles @ middles)

        estimate = np.linalg.solve(self._information, self._moment)
        spectrum = np.linalg.eigvalsh(self._information)
        # Sums of `count` terms lose at most count·ε of their size.
        error = 16 * EPSILON * (self._count + len(estimate))
        size = self._count + self._squares + spectrum[-1] * len(estimate)
        spread = self._count - self._squares + self._moment @ estimate + error * size
        smallest = max(1.0, spectrum[0] - error * size)
        radius = math.sqrt(max(spread, 0.0) / smallest) + error * size / smallest
        centre = start.centre.copy()
        centre[self._free] += estimate * self._unit
        # Projecting onto the prior brings the centre no further from the truth.
        centre = clipped(centre, prior.lower, prior.upper)
        return Ball.at(prior, centre, radius * start.radius + blur(prior))

    def exhausted(self, ball: Ball) -> bool:
        """Whether the ball has become so small that a fresh start from it resolves more."""
        return ball.radius < 10 * THINNEST * self._start.radius
