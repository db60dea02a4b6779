"""The expression graphs of the sampled model."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals.points import at_points, vector_function
from rampc_ros.problem.types import Problem

#: The lower and the upper corner.
Box = tuple[Array, Array]


class Symbols:
    """Symbols for a problem's four vectors, and its equations written in them.

    Attributes:
        all: The vectors x, u, theta and d, stacked.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        vectors = (problem.states, problem.inputs, problem.parameters, problem.disturbances)
        self.x, self.u, self.theta, self.d = (
            ca.SX.sym(name, len(vector)) for name, vector in zip("xupd", vectors, strict=True)
        )
        self.all = ca.vertcat(self.x, self.u, self.theta, self.d)
        self.equations = ca.densify(problem.equations(self.x, self.u, self.theta, self.d))

    def undisturbed(self, x: ca.SX, theta: ca.SX) -> ca.SX:
        """Return the equations with the disturbances at their centres."""
        centre = self.problem.disturbances.centre
        return ca.densify(self.problem.equations(x, self.u, theta, centre))

    def about_centre(self, x: ca.SX, shift: ca.SX) -> ca.SX:
        """Return `undisturbed` at θ_c + ``shift``, written as F(θ_c) + G · shift.

        Intervals are much tighter in this form, because a stable nominal part stays linear.
        """
        value = self.undisturbed(x, self.problem.parameters.centre)
        return value + self._parameter_gain(x, self.u) @ shift

    @cached_property
    def _parameter_gain(self) -> ca.Function:
        gain = ca.jacobian(self.equations, self.theta)
        rest = ca.vertcat(self.theta, self.d)
        return ca.Function(
            "G", [self.x, self.u], [ca.substitute(gain, rest, ca.SX.zeros(rest.shape))]
        )

    def transition(self, theta: ca.SX, substeps: int) -> ca.SX:
        """Return the undisturbed next state, before linearising in θ."""
        if self.problem.kind == "discrete":
            return self.undisturbed(self.x, theta)
        time = self.problem.sample_time
        return runge_kutta(lambda x: self.undisturbed(x, theta), self.x, time, substeps)

    def integrated(self, points: Array, seconds: float, steps: int) -> Array:
        """Return rows of `all`, with their states moved on by so many Runge-Kutta steps.

        A model in discrete time moves on by ``steps`` samples.
        """
        rows = np.column_stack([points, np.full(len(points), seconds / steps)])
        for _ in range(steps):
            rows[:, : self.x.numel()] = at_points(self._one_step, rows)
        return rows[:, :-1]

    @cached_property
    def _one_step(self) -> ca.Function:
        h, following = ca.SX.sym("h"), self.equations
        if self.problem.kind == "continuous":
            others = self.u, self.theta, self.d
            following = runge_kutta(lambda x: self.problem.equations(x, *others), self.x, h, 1)
        return vector_function(following, ca.vertcat(self.all, h))

    def box(self, states: Box) -> Box:
        """Return the box of `all`: these states, with every input, parameter and disturbance."""
        others = (self.problem.inputs, self.problem.parameters, self.problem.disturbances)
        return (
            np.concatenate([states[0], *(vector.lower for vector in others)]),
            np.concatenate([states[1], *(vector.upper for vector in others)]),
        )


def widened(box: Box, margin: Array) -> Box:
    """Return the box with ``margin`` added on each side."""
    return box[0] - margin, box[1] + margin


def limits(problem: Problem) -> Box:
    """Return the limits of the states."""
    return problem.states.lower, problem.states.upper


def declared_noise(problem: Problem) -> Array:
    """Return the bound on each state's measurement error."""
    return np.array([state.noise for state in problem.states], dtype=float)


def runge_kutta(field: Callable[[ca.SX], ca.SX], x: ca.SX, time: ca.SX, substeps: int) -> ca.SX:
    """Return the state after ``time`` by the classical fourth-order rule."""
    h = time / substeps
    for _ in range(substeps):
        k1 = field(x)
        k2 = field(x + h / 2 * k1)
        k3 = field(x + h / 2 * k2)
        k4 = field(x + h * k3)
        x = x + h / 6 * (k1 + k4 + 2 * (k2 + k3))
    return x


def step_function(problem: Problem, substeps: int, offset: Array) -> ca.Function:
    """Return (x, u) -> (f, G): the transition, linearised in θ at the prior's centre.

    A non-smooth flow gets secants across the prior, which stay bounded where slopes do not.
    """
    s, prior = Symbols(problem), problem.parameters
    origin = ca.DM(prior.centre * (problem.kind == "continuous"))
    value = s.transition(s.theta, substeps)
    if problem.kind == "continuous" and problem.nonsmooth:
        gain = ca.SX(len(problem.states), len(prior))
        for i in np.flatnonzero(prior.half_width).tolist():
            move = ca.DM(np.diag(prior.half_width)[i])
            change = s.transition(origin + move, substeps) - s.transition(origin - move, substeps)
            gain[:, i] = change / (2 * prior.half_width[i])
    else:
        gain = ca.jacobian(value, s.theta)
    f, gain = ca.substitute([value, gain], [s.theta], [ca.SX(origin)])
    outputs = [ca.densify(f - gain @ origin + ca.DM(offset)), ca.densify(gain)]
    if problem.kind == "continuous" and not problem.nonsmooth:
        outputs = [_folded(output, ca.vertcat(s.x, s.u)) for output in outputs]
    return ca.Function("step", [s.x, s.u], ca.cse(outputs), ["x", "u"], ["f", "G"])


def _folded(matrix: ca.SX, variables: ca.SX) -> ca.SX:
    """Write each affine entry as one weighted sum, however many substeps produced it."""
    entries = ca.vec(matrix)
    slopes, origin = ca.jacobian(entries, variables), ca.SX.zeros(variables.shape)
    for i in range(entries.numel()):
        if not ca.symvar(slopes[i, :]):
            value = ca.evalf(ca.substitute(entries[i], variables, origin))
            entries[i] = ca.sparsify(ca.evalf(slopes[i, :])) @ variables + value
    return ca.densify(ca.reshape(entries, matrix.shape))


def rewind_substeps(problem: Problem, substeps: int) -> int:
    """Return how many steps cover the latency, each no longer than the model's."""
    return max(1, math.ceil(substeps * problem.latency / problem.sample_time))


def rewind_function(problem: Problem, substeps: int) -> ca.Function:
    """Return (x, u, delay) -> the state ``delay`` earlier, by the nominal model."""
    s, delay = Symbols(problem), ca.SX.sym("delay")
    centre, steps = problem.parameters.centre, rewind_substeps(problem, substeps)
    earlier = runge_kutta(lambda x: s.undisturbed(x, centre), s.x, -delay, steps)
    return ca.Function("rewind", [s.x, s.u, delay], [ca.densify(ca.cse(earlier))])
