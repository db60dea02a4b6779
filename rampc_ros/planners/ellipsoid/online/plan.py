"""A checked plan of the paper's scheme, as the controller reads it."""

from __future__ import annotations

import math

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.ingredients import Ingredients
from rampc_ros.planners.ellipsoid.objectives import scaled_weights
from rampc_ros.planners.ellipsoid.online.layout import plan_layout


class PlanFormat:
    """What it takes to read the plans of one design."""

    def __init__(self, design: Ingredients) -> None:
        problem, at = design.problem, plan_layout(design).at
        self.first_input = slice(at["inputs"].start, at["inputs"].start + len(problem.inputs))
        self.centres, self.lower, self.upper = at["centres"], at["lower"], at["upper"]
        self.radii, self.references = at["true_radii"], at["references"]
        self.state_count = len(problem.states)

        self.cost_unit = scaled_weights(design.tube.dynamics)[1]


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

    Attributes:
        vector: All its numbers, laid out as in ``plan_layout``.
        warm_start: What the solver left for the next sample, if anything.
        correction: The safety filter's last one, while the driver still pushes against it.
        rest: Where the plan comes to rest, if it was made with no target.
    """

    __slots__ = ("_format", "correction", "passed", "rest", "vector", "warm_start")
    clears_obstacles = True

    def __init__(self, form: PlanFormat, vector: Array, warm_start: Array | None = None) -> None:
        vector.setflags(write=False)
        self._format, self.vector, self.passed = form, vector, vector.item(0) <= 0
        self.warm_start = warm_start
        self.correction: Correction | None = None
        self.rest: Array | None = None

    @property
    def violation(self) -> float:
        return self.vector.item(0)

    @property
    def escaped(self) -> bool:
        return not self.vector.item(2) <= 0

    @property
    def cost(self) -> float:
        return self.vector.item(1) * self._format.cost_unit

    @property
    def first_input(self) -> Array:
        return self.vector[self._format.first_input]

    @property
    def tube(self) -> EllipsoidPlan:
        return self

    @property
    def course(self) -> Array:
        return self.centres

    @property
    def centres(self) -> Array:
        return self.vector[self._format.centres].reshape(-1, self._format.state_count)

    @property
    def radii(self) -> Array:
        return self.vector[self._format.radii]

    @property
    def lower(self) -> Array:
        return self.vector[self._format.lower].reshape(-1, self._format.state_count)

    @property
    def upper(self) -> Array:
        return self.vector[self._format.upper].reshape(-1, self._format.state_count)
