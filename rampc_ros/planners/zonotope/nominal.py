"""The plant without uncertainty, as generated C for the optimiser."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial

import casadi as ca
import numpy as np

from rampc_ros.core import compiler
from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import runge_kutta
from rampc_ros.model.stiffness import fastest_rate
from rampc_ros.planners.zonotope.economic import curvature_rows
from rampc_ros.planners.zonotope.ranges import typical_box
from rampc_ros.problem.graph import rewritten
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.plant import MAX_SUBSTEPS, reach_model
from rampc_ros.reachability.schedule import stretches

FUNCTIONS = ("step", "linear_step", "extras", "extra_slopes")
# The optimiser sees sign(a) as a ramp over this share of the typical size of a.
_RAMP = 0.05
# The optimiser rounds a kink in a cost over this share of that ramp.
_ROUNDING = 0.3
# The optimiser rounds a delay that is this near to a whole number of samples.
_NEAR_WHOLE = 0.03
# A Runge-Kutta step lasts at most this many time constants, which is half of its limit of
# stability.
_LONGEST_STEP = 1.3


class NominalModel:
    """The equations with the expected disturbances, and each command's mean delay.

    Attributes:
        steps: The length in seconds of each Runge-Kutta step of a sample, and the age of the
            command that acts in it.
        size: The length of a stage's vector: the states, and the earlier commands that matter.
        extras: The function from a state and a command to the features that follow the commands'
            changes, with the parameters and disturbances at their centres.
        economic: The features that are the problem's cost and the rows of its curvature. Those
            rows have the value 0, and slopes whose squares sum to the cost's Hessian.
        library: The path of the compiled ``FUNCTIONS``.
    """

    def __init__(self, problem: Problem) -> None:
        self.reach = reach_model(problem)
        self.problem, (x, u, theta, d) = problem, problem.equations.sx_in()
        centre, size = typical_box(problem)
        known = ca.SX(problem.disturbances.centre)
        for index in problem.forecast_indices:
            known[index] = d[index]
        others = problem.parameters, problem.disturbances
        variables, pair = ca.vertcat(x, u, theta, d), ca.vertcat(x, u)
        point = np.concatenate([centre, *(vector.centre for vector in others)])
        sizes = np.concatenate([size, *(vector.half_width for vector in others)])
        smoothed = partial(_smoothed, variables=variables, point=point, sizes=sizes)
        rate = smoothed(ca.substitute(problem.equations(x, u, theta, d), d, known))

        self.steps = _steps(problem, fastest_rate(rate, x, variables, point, sizes))
        oldest = max(age for _, age in self.steps)
        rated = any(math.isfinite(entry.max_rate) or entry.rate_weight for entry in problem.inputs)
        self.size = x.numel() + u.numel() * max(oldest, int(rated))

        seconds = ca.SX.sym("seconds")
        following = rate
        if problem.kind == "continuous":
            following = runge_kutta(lambda at: ca.substitute(rate, x, at), x, seconds, 1)
        limits = smoothed(ca.vertcat(*(c.exact(x, u, theta, d) for c in self.reach.constraints)))
        outputs = smoothed(problem.exact_outputs(x, u, theta, d))
        cost, rows = ca.SX(0, 1), ca.SX(0, pair.numel())
        if problem.cost:
            cost = smoothed(problem.cost_function(x, u, theta, d), kinks=True)
            rows = curvature_rows(cost, pair, size)
        extras = ca.vertcat(limits, cost, ca.SX.zeros(rows.size1()), outputs)
        extra_slopes = ca.vertcat(
            ca.jacobian(ca.vertcat(limits, cost), pair), rows, ca.jacobian(outputs, pair)
        )
        self.features = x.numel() + 2 * u.numel() + extras.numel()
        self.economic = slice(len(self.reach.lower), self.features - outputs.numel())
        central = ca.substitute(extras, variables[len(size) :], ca.SX(point[len(size) :]))
        self.extras = ca.Function("extras", [x, u], [central])
        results = (
            [following],
            [following, ca.jacobian(following, pair).T],
            [extras],
            [extra_slopes.T],
        )
        made = [
            ca.Function(
                name, [x, u, theta, seconds, d], list(map(ca.densify, result)), {"cse": True}
            )
            for name, result in zip(FUNCTIONS, results, strict=True)
        ]
        self.scratch = max(function.sz_w() for function in made)
        self.library = compiler.shared_library(
            "nominal", [compiler.generated("nominal", made)], ["-O1"]
        )


@lru_cache(maxsize=8)
def nominal_model(problem: Problem) -> NominalModel:
    """Return the problem's nominal model, which is built once."""
    return NominalModel(problem)


def _steps(problem: Problem, fastest: float) -> list[tuple[float, int]]:
    """Cut a sample into steps that are short beside the fastest mode, whose rate is given."""
    period = problem.sample_time
    delay = (problem.latency_min + problem.latency) / 2 / period
    if problem.kind == "continuous" and abs(delay - round(delay)) < _NEAR_WHOLE:
        delay = min(round(delay), math.floor(problem.latency / period + 1e-9))
    steps = []
    for stretch in stretches(problem, (delay * period, delay * period)):
        count = min(math.ceil(stretch.seconds * fastest / _LONGEST_STEP), MAX_SUBSTEPS) or 1
        count = count if problem.kind == "continuous" else 1
        steps += [(stretch.seconds / count, stretch.newer)] * count
    return steps


def _smoothed(
    values: ca.SX, variables: ca.SX, point: Array, sizes: Array, kinks: bool = False
) -> ca.SX:
    """Give sign a slope, and keep a square root defined, so that the optimiser can go anywhere.

    With ``kinks``, round off abs, min and max too, since a cost's optimum often lies on one.
    """

    def width(argument: ca.SX) -> float:
        slope = ca.Function("slope", [variables], [ca.jacobian(argument, variables)])
        return _RAMP * (float(np.nan_to_num(np.abs(slope(point).full()).dot(sizes)).item()) or 1.0)

    def magnitude(argument: ca.SX) -> ca.SX:
        return ca.sqrt(argument**2 + (_ROUNDING * width(argument)) ** 2)

    rules: dict[int, Callable[..., ca.SX]] = {
        ca.OP_SIGN: lambda a: ca.tanh(a / width(a)),
        ca.OP_SQRT: lambda a: ca.sqrt(ca.fmax(a, 1e-20)),
    }
    if kinks:
        rules[ca.OP_FABS] = magnitude
        rules[ca.OP_FMAX] = lambda a, b: (a + b + magnitude(a - b)) / 2
        rules[ca.OP_FMIN] = lambda a, b: (a + b - magnitude(a - b)) / 2
    return rewritten(ca.SX(values), rules)
