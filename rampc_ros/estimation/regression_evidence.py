"""Evidence from the sampled model, or an implicit one, as a linear regression."""

from __future__ import annotations

import casadi as ca

from rampc_ros.core.buffers import Kernel
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.evidence import Finding, Transition
from rampc_ros.estimation.lms import lms_gain
from rampc_ros.estimation.regression import regression_of
from rampc_ros.model.sampled import sampled_model
from rampc_ros.problem.types import Problem

#: Stamps come in whole nanoseconds, so a delay can pass ``latency`` by this much through rounding.
STAMP_RESOLUTION = 1e-9


class RegressionEvidence:
    """Gives the slabs of one transition at a time, and the paper's least-mean-squares step.

    The arrays of its findings are reused.
    """

    def __init__(self, problem: Problem) -> None:
        regression = regression_of(problem)
        estimate = ca.SX.sym("estimate", len(problem.parameters))
        change = lms_gain(problem, regression).step(regression.y, regression.G, estimate)
        self._kernel = Kernel(
            ca.vertcat(regression.transition.vector, estimate),
            # The gain is proved only within the limits.
            [
                regression.slabs,
                regression.disturbed,
                (estimate + regression.inside * change).T,
                regression.valid,
            ],
        )
        slabs, disturbed, estimates, self._valid = self._kernel.results
        self._finding = Finding(slabs, disturbed, estimates[0])
        self._model = None if problem.kind == "implicit" else sampled_model(problem)
        self._latency = problem.latency
        self._limits = [(entry.min, entry.max) for entry in problem.inputs]
        self.slabs_per_sample = len(slabs)
        self.proved = regression.proved

    def reset(self) -> None:
        """Do nothing, since each transition stands alone."""

    def examine(self, transition: Transition, bounds: Bounds) -> Finding | None:
        """Return what a transition says. None if the model's error bound does not cover it."""
        least, most = transition.commands_min.tolist(), transition.commands_max.tolist()
        applied, start, end = least[0], transition.start, transition.end
        step = self._input_step(applied, least[1], most[1]) if self._latency else applied
        if step is None or applied != most[0]:
            return None
        lateness, delay = 0.0, max(transition.start_delay, transition.end_delay)
        if delay:
            if delay > self._latency + STAMP_RESOLUTION:
                return None
            if transition.start_delay and least[1] != most[1]:
                return None
            if self._model is not None and self._latency:
                lateness, commands = delay / self._latency, transition.commands_min
                start = self._model.rewind(start, commands[1], transition.start_delay)
                end = self._model.rewind(end, commands[0], transition.end_delay)
        kernel, estimate = self._kernel, bounds.parameter_estimate.tolist()
        kernel.argument[:] = [*start.tolist(), *applied, *end.tolist(), *step, lateness, *estimate]
        kernel.evaluate()
        return self._finding if kernel.finite.item() and self._valid.item() else None

    def _input_step(
        self, applied: list[float], least: list[float], most: list[float]
    ) -> list[float] | None:
        """Bound |u − previous input|. None if that input may have been outside the limits."""
        step = []
        for u, low, high, limits in zip(applied, least, most, self._limits, strict=True):
            if low < limits[0] or high > limits[1]:
                return None
            step.append(max(u - low, high - u))
        return step
