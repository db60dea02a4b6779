"""The plant without uncertainty, as generated C for the optimiser."""

from __future__ import annotations

import math
from functools import lru_cache

import casadi as ca
import numpy as np

from rampc_ros.core import compiler
from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import runge_kutta
from rampc_ros.model.stiffness import fastest_rate
from rampc_ros.planners.zonotope.ranges import typical_box
from rampc_ros.problem.graph import rewritten
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.plant import MAX_SUBSTEPS, reach_model
from rampc_ros.reachability.schedule import stretches

FUNCTIONS = ("step", "linear_step", "extras", "extra_slopes")
# The optimiser sees sign(a) as a ramp over this share of the typical size of a.
_RAMP = 0.05
# It ignores a delay that is this near to a whole number of samples.
_NEAR_WHOLE = 0.03
# A Runge-Kutta step lasts at most so many time constants, which is half of what keeps it stable.
_LONGEST_STEP = 1.3


class NominalModel:
    """The equations with the disturbances at their centres, and each command's mean delay.

    Attributes:
        steps: The length in seconds of each Runge-Kutta step of a sample, and the age of the
            command that acts in it.
        size: The length of a stage's vector: the states, and the earlier commands that matter.
        extras: The function from a state and a command to the constraints and the outputs.
        library: The path of the compiled ``FUNCTIONS``.
    """

    def __init__(self, problem: Problem) -> None:
        self.reach = reach_model(problem)
        self.problem, (x, u, theta, d) = problem, problem.equations.sx_in()
        centre, size = typical_box(problem)
        rate = ca.substitute(
            problem.equations(x, u, theta, d), d, ca.SX(problem.disturbances.centre)
        )
        variables = ca.vertcat(x, u, theta)
        point = np.concatenate([centre, problem.parameters.centre])
        sizes = np.concatenate([size, problem.parameters.half_width])
        rate = _smoothed(rate, variables, point, sizes)

        self.steps = _steps(problem, fastest_rate(rate, x, variables, point, sizes))
        oldest = max(age for _, age in self.steps)
        rated = any(math.isfinite(entry.max_rate) or entry.rate_weight for entry in problem.inputs)
        self.size = x.numel() + u.numel() * max(oldest, int(rated))

        seconds = ca.SX.sym("seconds")
        following = rate
        if problem.kind == "continuous":
            following = runge_kutta(lambda at: ca.substitute(rate, x, at), x, seconds, 1)
        extras = ca.vertcat(
            *(constraint.function(x, u) for constraint in self.reach.constraints),
            problem.output_function(x),
        )
        extras = _smoothed(ca.SX(extras), variables, point, sizes)
        self.features = x.numel() + 2 * u.numel() + extras.numel()
        pair, self.extras = ca.vertcat(x, u), ca.Function("extras", [x, u], [extras])
        results = (
            [following],
            [following, ca.jacobian(following, pair).T],
            [extras],
            [ca.jacobian(extras, pair).T],
        )
        made = [
            ca.Function(name, [x, u, theta, seconds], list(map(ca.densify, result)), {"cse": True})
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


def _smoothed(values: ca.SX, variables: ca.SX, point: Array, sizes: Array) -> ca.SX:
    """Give sign a slope, and keep a square root defined, so that the optimiser can go anywhere."""

    def ramp(argument: ca.SX) -> ca.SX:
        slope = ca.Function("slope", [variables], [ca.jacobian(argument, variables)])
        size = float(np.nan_to_num(np.abs(slope(point).full()).dot(sizes)).item())
        return ca.tanh(argument / (_RAMP * (size or 1.0)))

    return rewritten(values, {ca.OP_SIGN: ramp, ca.OP_SQRT: lambda a: ca.sqrt(ca.fmax(a, 1e-20))})
