"""One transition of the model, as a linear regression with a bounded error."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.slabs import directions, product, slab_rows
from rampc_ros.model.sampled import sampled_model
from rampc_ros.problem.types import Problem

#: Round-off allowance, relative to the terms' sizes, where no interval bound covers them.
UNCOVERED_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class TransitionSymbols:
    """The symbols of one transition.

    ``step`` bounds |u − previous input|, and ``lateness`` is the samples' delay over ``latency``.
    """

    x: ca.SX
    u: ca.SX
    x_next: ca.SX
    step: ca.SX
    lateness: ca.SX

    @classmethod
    def of(cls, problem: Problem) -> TransitionSymbols:
        n, m = len(problem.states), len(problem.inputs)
        sizes = {"x": n, "u": m, "x_next": n, "step": m, "lateness": 1}
        return cls(*(ca.SX.sym(name, size) for name, size in sizes.items()))

    @property
    def vector(self) -> ca.SX:
        return ca.vertcat(self.x, self.u, self.x_next, self.step, self.lateness)


@dataclass(frozen=True)
class Regression:
    """y = Gθ + e for one transition, as expressions.

    Attributes:
        slabs: Rows ``[a, m, w]`` that the true θ satisfies: |aᵀθ − m| ≤ w.
        disturbed: The part of each w that is due to the declared disturbances.
        inside: Whether the transition starts within the limits.
        valid: Whether the error bound covers the transition.
        scale: A typical size of each entry of y.
        proved: False if the bound on e rests on sampled trajectories, which can miss its worst.
    """

    transition: TransitionSymbols
    y: ca.SX
    G: ca.SX
    slabs: ca.SX
    disturbed: ca.SX
    inside: ca.SX
    valid: ca.SX
    scale: Array
    proved: bool = True


def within(vector: ca.SX, lower: Array, upper: Array) -> ca.SX:
    """Return an expression that is 1 if lower ≤ vector ≤ upper, and else 0."""
    inside = ca.SX(1)
    for entry, low, high in zip(ca.vertsplit(vector), lower, upper, strict=False):
        inside *= (entry >= float(low)) * (entry <= float(high))
    return inside


def explicit_regression(problem: Problem) -> Regression:
    """Return the regression x⁺ − f(x,u) = G(x,u)θ + e of the sampled model."""
    model, states, inputs = sampled_model(problem), problem.states, problem.inputs
    at = TransitionSymbols.of(problem)
    f, G = model.step(at.x, at.u)
    normals = directions(model.base_generators, states.half_width)
    inside = within(at.x, states.lower, states.upper) * within(at.u, inputs.lower, inputs.upper)

    def extent(generators: Array) -> ca.DM:
        return ca.DM(np.abs(normals @ generators).sum(axis=1))

    magnitude = ca.fabs(at.x_next) + ca.fabs(f) + ca.DM(np.abs(model.base_generators).sum(axis=1))
    box = product(model.latency_gain, at.step) + ca.DM(model.jitter_error) * at.lateness
    widths = extent(model.base_generators) + product(np.abs(normals), box)
    disturbed = ca.SX.zeros(len(normals))
    for term in model.terms:
        if term.kind == "disturbance":
            disturbed += extent(term.generators)
    y = at.x_next - f
    slabs = slab_rows(normals, y, G, widths, magnitude, problem.parameters)
    return Regression(at, y, G, slabs, disturbed, inside, inside, states.half_width, model.proved)
