"""What the equations leave unexplained in each step, and how that depends on everything else."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.logs.fit.steps import Steps
from rampc_ros.problem.types import Problem

MOST_SUBSTEPS = 32
#: Runge-Kutta's error is small enough at this share of the residuals.
PRECISION = 0.02


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Derivatives of each step's residuals, once those are weighted.

    Attributes:
        weights: Turn the error in the next state into the integral of an error in each equation.
            Without them, an acceleration's error would be blamed on the position's equation too.
        start, end, disturbances, inputs: With respect to these. The last has every part's input.
    """

    weights: Array
    start: Array
    end: Array
    disturbances: Array
    inputs: Array


class StepModel:
    """Predicts each state from the one before it. The disturbances are at their middles."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._substeps = 1
        self._functions = cache(self._build)

    def residuals(self, steps: Steps, theta: Array) -> tuple[Array, Array]:
        """Return residuals by step and equation, and their derivatives in ``theta``."""
        residuals, slopes = self._evaluate(0, steps, theta)
        return residuals[:, :, 0], slopes

    def sensitivities(self, steps: Steps, theta: Array) -> Sensitivities:
        """Return the other derivatives, at ``theta``."""
        pushed, *others = map(np.nan_to_num, self._evaluate(1, steps, theta))
        weights = np.linalg.pinv(-pushed) * durations(self.problem, steps)[:, None, None]
        return Sensitivities(weights, *(weights @ other for other in others))

    def refine(self, steps: Steps, theta: Array) -> None:
        """Integrate in as many substeps as these steps need near ``theta``."""
        while self.problem.kind == "continuous" and self._substeps < MOST_SUBSTEPS:
            coarse = self.residuals(steps, theta)[0]
            self._substeps *= 2
            fine = self.residuals(steps, theta)[0]
            enough = PRECISION * fine.std(axis=0) + 1e-6 * (steps.end - steps.start).std(axis=0)
            if (np.abs(fine - coarse).max(axis=0) <= enough).all():
                self._substeps //= 2
                return

    def _evaluate(self, which: int, steps: Steps, theta: Array) -> list[Array]:
        count = len(steps)
        function = self._functions(steps.parts.shape[1], self._substeps)[which]
        given = [steps.start, steps.end, steps.parts, steps.inputs.reshape(count, -1)]
        mapped = BufferedFunction(function.map(count))
        mapped(np.hstack([*given, np.tile(theta, (count, 1))]).ravel())
        return [
            result.reshape(count, *function.size_out(index)[::-1]).transpose(0, 2, 1)
            for index, result in enumerate(mapped.results)
        ]

    def _build(self, parts: int, substeps: int) -> tuple[ca.Function, ca.Function]:
        problem = self.problem
        x, x_next = (ca.SX.sym(name, len(problem.states)) for name in ("x", "x_next"))
        lengths, u = ca.SX.sym("h", parts), ca.SX.sym("u", len(problem.inputs), parts)
        theta, d = (
            ca.SX.sym("theta", len(problem.parameters)),
            ca.SX.sym("d", len(problem.disturbances)),
        )
        # An error that is added to each equation.
        push = ca.SX.sym("push", len(problem.equation_labels))
        if problem.kind == "implicit":
            residual = problem.equations(x, u, theta, d, x_next) - push
        elif problem.kind == "discrete":
            residual = x_next - problem.equations(x, u, theta, d) - push
        else:
            state = x
            for part in np.repeat(range(parts), substeps).tolist():
                h, slopes = lengths[part] / substeps, [0 * x]
                for share in (0, 0.5, 0.5, 1):
                    at = state + share * h * slopes[-1]
                    slopes.append(problem.equations(at, u[:, part], theta, d) + push)
                state = state + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
            residual = x_next - state
        argument = ca.vertcat(x, x_next, lengths, ca.vec(u), theta)
        nominal = ca.SX(ca.DM(np.r_[problem.disturbances.centre, np.zeros(push.numel())]))

        def function(results: list[ca.SX]) -> ca.Function:
            results = ca.substitute(results, [ca.vertcat(d, push)], [nominal])
            return ca.Function("step", [argument], [ca.densify(result) for result in results])

        others = [ca.jacobian(residual, symbol) for symbol in (push, x, x_next, d, ca.vec(u))]
        return function([residual, ca.jacobian(residual, theta)]), function(others)


def durations(problem: Problem, steps: Steps) -> Array:
    """Return what each step multiplies an equation's error by: its seconds, or 1 if discrete."""
    return steps.seconds if problem.kind == "continuous" else np.ones(len(steps))


def least_residuals(problem: Problem, steps: Steps, slopes: Array) -> Array:
    """Return, for each equation, a residual so small that only the arithmetic could explain it."""
    if problem.kind == "implicit":
        typical = (np.abs(slopes) @ problem.parameters.half_width).mean(axis=0) / 100
    else:
        typical = np.abs(steps.end - steps.start).mean(axis=0) + 1e-6 * problem.states.half_width
    return 1e-4 * typical + 1e-14
