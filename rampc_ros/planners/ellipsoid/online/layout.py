"""Where each quantity stands in the two flat vectors that pass to and from generated code."""

from __future__ import annotations

import itertools
from typing import TypeVar

import casadi as ca

from rampc_ros.planners.ellipsoid.ingredients import Ingredients

Symbolic = TypeVar("Symbolic", ca.SX, ca.MX)


class Layout:
    """Named blocks of one vector. A block of shape (rows, columns) is stored column by column."""

    def __init__(self, **shapes: tuple[int, int]) -> None:
        self.shapes = shapes
        ends = list(itertools.accumulate(rows * columns for rows, columns in shapes.values()))
        self.size = ends[-1]
        self.at = {name: slice(a, b) for name, a, b in zip(shapes, [0, *ends], ends, strict=False)}

    def split(self, vector: Symbolic) -> dict[str, Symbolic]:
        """Return the blocks of an SX or MX vector."""
        blocks = ca.vertsplit(vector, [0, *(block.stop for block in self.at.values())])
        return {
            name: ca.reshape(block, *shape)
            for (name, shape), block in zip(self.shapes.items(), blocks, strict=True)
        }

    def join(self, **blocks: ca.MX | ca.DM) -> ca.MX:
        """Return the vector with these blocks, and zeros in the others."""
        parts = (blocks.get(name, ca.DM.zeros(*shape)) for name, shape in self.shapes.items())
        return ca.vertcat(*(ca.vec(ca.densify(part)) for part in parts))


def tick_layout(design: Ingredients) -> Layout:
    """Describe what is known at one tick.

    First come the state, the point estimate and the parameter box. ``pinned`` is 1 if the plan
    must start with ``pinned_input``, and ``filtering`` is 1 if its first inputs should come near
    ``desired_input``. ``targeted`` and ``moving`` are those of a ``Goal``. ``stages`` has a column
    for each stage: its number, then a target for each state.
    """
    dynamics, steps = design.tube.dynamics, design.problem.horizon or 0
    n, m, p = dynamics.n, dynamics.m, dynamics.p
    return Layout(
        state=(n, 1),
        estimate=(p, 1),
        lower=(p, 1),
        upper=(p, 1),
        pinned=(1, 1),
        pinned_input=(m, 1),
        filtering=(1, 1),
        desired_input=(m, 1),
        moving=(1, 1),
        targeted=(n, 1),
        stages=(1 + n, steps + 1),
    )


def plan_layout(design: Ingredients) -> Layout:
    """Describe a plan.

    ``inputs``, ``centres``, ``terminal_variables`` and the cost's ``references`` are its
    decisions. The check computes the rest: ``radii``, the point estimate's trajectory
    ``expected``, the ``cost``, and the ``violation``, which is the largest constraint value, or
    1e300 if one is not finite. ``escape`` is how far the state lay outside the tube of the
    plan that this one was shifted from. ``true_radii`` allow for the noise too, and so hold the
    true state, as ``lower`` and ``upper`` do.
    """
    dynamics, steps = design.tube.dynamics, design.problem.horizon or 0
    return Layout(
        violation=(1, 1),
        cost=(1, 1),
        escape=(1, 1),
        inputs=(dynamics.m, steps),
        centres=(dynamics.n, steps + 1),
        radii=(1, steps + 1),
        lower=(dynamics.n, steps + 1),
        upper=(dynamics.n, steps + 1),
        true_radii=(1, steps + 1),
        expected=(dynamics.n, steps + 1),
        references=(design.terminal.objective.reference_size, steps + 1),
        terminal_variables=(design.terminal.size, 1),
    )
