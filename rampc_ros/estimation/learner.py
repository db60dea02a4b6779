"""From slabs to the bounds that are reported: the window, the set's shape and the estimate."""

from __future__ import annotations

from rampc_ros.core.arrays import Array, clipped
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.sets import Ball, Fixed, ParameterSet, prior_set
from rampc_ros.estimation.sets.ball import RecursiveLeastSquares
from rampc_ros.estimation.sets.base import sealed
from rampc_ros.estimation.window import Window
from rampc_ros.problem.types import Problem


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
        if consistent and isinstance(self._set, Fixed):
            return self.skip()
        self.elapsed += 1
        if not consistent:
            return self._contradicted()
        # This box holds for the sample just seen, so it is tight even where a parameter may jump.
        estimate = sealed(clipped(estimate, window.lower, window.upper))
        window.advance()
        # The set takes the same steps as a controller's copy, which can thus follow it exactly.
        found: ParameterSet | None = self._set.widened()
        if isinstance(self._set, Ball):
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
