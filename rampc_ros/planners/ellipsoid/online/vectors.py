"""A tick's data and a plan, as the two flat vectors that pass to and from generated code."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import casadi as ca

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.terminals import Terminal


class Blocks:
    """Named parts of one vector, each with its size.

    Attributes:
        at: The slice of each part.
    """

    def __init__(self, **sizes: int) -> None:
        self._starts = list(itertools.accumulate(sizes.values(), initial=0))
        self.at = dict(zip(sizes, map(slice, self._starts, self._starts[1:]), strict=True))
        self.size = self._starts[-1]

    def symbols(self) -> tuple[ca.SX, dict[str, ca.SX]]:
        """Return a new symbol for the vector, and its parts."""
        vector = ca.SX.sym("vector", self.size)
        return vector, dict(zip(self.at, ca.vertsplit(vector, self._starts), strict=True))

    def join(self, **parts: ca.SX) -> ca.SX:
        """Return the vector with these parts, and zeros in the others."""
        zeros = {name: ca.SX(at.stop - at.start, 1) for name, at in self.at.items()}
        return ca.vertcat(*(zeros | parts).values())


class Layout(NamedTuple):
    """A vector with a ``head``, and then a ``row`` for each of a plan's stages."""

    head: Blocks
    row: Blocks
    stages: int

    @property
    def size(self) -> int:
        return self.head.size + self.stages * self.row.size

    def table(self, vector: Array) -> Array:
        """Return a view of a vector's rows."""
        return vector[self.head.size :].reshape(self.stages, -1)

    def symbols(self) -> tuple[ca.MX, ca.MX, ca.MX]:
        """Return a new symbol for the vector, its head, and its rows as a matrix's columns."""
        vector = ca.MX.sym("vector", self.size)
        head, rows = ca.vertsplit(vector, [0, self.head.size, self.size])
        return vector, head, ca.reshape(rows, -1, self.stages)


def tick_layout(terminal: Terminal) -> Layout:
    """Describe what is known at one tick.

    First come the state, the point estimate and the parameter box. ``pinned`` is 1 if the plan
    must start with ``pinned_input``, and ``filtering`` is 1 if its first inputs should come near
    ``desired_input``. ``moving``, ``targeted`` and each stage's ``target`` are those of a ``Goal``.
    """
    dynamics = terminal.dynamics
    n, m, p = dynamics.n, dynamics.m, dynamics.p
    knowledge = {"state": n, "estimate": p, "lower": p, "upper": p}
    inputs = {"pinned": 1, "pinned_input": m, "filtering": 1, "desired_input": m}
    head = Blocks(**knowledge, **inputs, moving=1, targeted=n)
    return Layout(head, Blocks(number=1, target=n), dynamics.horizon + 1)


def plan_layout(terminal: Terminal) -> Layout:
    """Describe a plan.

    Its decisions are the ``terminal_variables``, and each stage's ``input``, ``centre`` and
    ``reference``. The check computes the rest: each ``radius``, the point estimate's trajectory
    ``expected``, the ``cost``, and the ``violation``, which is the largest constraint value, or
    1e300 if one is not finite. ``escape`` is how far the state lay outside the tube of the plan
    that this one was shifted from. ``true_radius`` allows for the noise too, and so holds the true
    state, as ``lower`` and ``upper`` do. The last stage has no input.
    """
    n, m = terminal.dynamics.n, terminal.dynamics.m
    head = Blocks(violation=1, cost=1, escape=1, terminal_variables=terminal.size)
    state = {
        "centre": n,
        "radius": 1,
        "expected": n,
        "reference": terminal.objective.reference_size,
    }
    row = Blocks(input=m, **state, true_radius=1, lower=n, upper=n)
    return Layout(head, row, terminal.dynamics.horizon + 1)


class Correction:
    """How the safety filter changed a desired input.

    Args:
        scale: The inputs' half-ranges.

    Attributes:
        slight: Whether the input that was sent is close to the desired one.
    """

    #: Inputs count as close where they differ by less than this share of their half-ranges.
    CLOSE = 0.02

    def __init__(self, sent: Array, desired: Array, scale: Array) -> None:
        self._sent, self._scale, self._change = sent, scale, (desired - sent) / scale
        self._size = math.hypot(*self._change.tolist())
        self.slight = self._size < self.CLOSE

    def resists(self, desired: Array) -> bool:
        """Tell whether a new desired input still pushes the way that this correction held back."""
        push = self._change.dot((desired - self._sent) / self._scale)
        return bool(push > self.CLOSE * self._size)


class EllipsoidPlan:
    """A checked plan and its tube, with what the next sample's solve should know of this one.

    Args:
        cost_unit: The factor from the vector's cost to the problem's.

    Attributes:
        vector: All its numbers, laid out as in ``plan_layout``.
        warm_start: What the solver left for the next sample, if anything.
        correction: The safety filter's last one, while the driver still pushes against it.
        rest: Where the plan comes to rest, if it was made with no target.
    """

    clears_obstacles = True
    correction: Correction | None = None
    rest: Array | None = None

    def __init__(
        self, layout: Layout, cost_unit: float, vector: Array, warm_start: Array | None = None
    ) -> None:
        vector.setflags(write=False)
        self.vector, self.warm_start = vector, warm_start
        self._table, self._at = layout.table(vector), layout.row.at
        self.violation, cost, escape = vector[:3].tolist()
        self.cost = cost * cost_unit
        self.passed, self.escaped = self.violation <= 0, not escape <= 0

    def column(self, name: str) -> Array:
        """Return one part of each stage."""
        return self._table[:, self._at[name]]

    @property
    def first_input(self) -> Array:
        return self._table[0, self._at["input"]]

    @property
    def tube(self) -> EllipsoidPlan:
        return self

    @property
    def radii(self) -> Array:
        return self._table[:, self._at["true_radius"].start]

    @property
    def centres(self) -> Array:
        return self.column("centre")

    course = centres

    @property
    def lower(self) -> Array:
        return self.column("lower")

    @property
    def upper(self) -> Array:
        return self.column("upper")
