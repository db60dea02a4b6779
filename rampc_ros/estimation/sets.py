"""The shapes that a set of parameters can take: one class for each choice of ``estimator.set``."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rampc_ros.core.arrays import Array, clipped, frozen
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.problem.types import Problem, Variables

EPSILON = float(np.finfo(float).eps)
#: Balls around cubes are this much too large, so that those at a shared corner nest provably.
ROOM = 1 + 1e-9


def sealed(array: Array) -> Array:
    """Make an array that nobody else holds read-only, without a copy."""
    array.setflags(write=False)
    return array


#: This many samples, or more, stand for a pause of unknown length.
UNKNOWN_GAP = 10**9


def drifting(samples: int) -> float:
    """Return for how many samples a parameter may drift. Over an unknown gap, there is no end."""
    return samples if samples < UNKNOWN_GAP else 1e150


def drifted(lower: Array, upper: Array, prior: Variables, samples: int) -> tuple[Array, Array]:
    """Return (box ⊕ samples·Ω) ∩ prior, rounded outwards."""
    if samples <= 0:
        return lower, upper
    # The step is rounded up, and the sum is moved one float on wherever there is drift.
    step = prior.drift * (drifting(samples) * (1 + 2 * EPSILON))
    low, high = np.nextafter(lower - step, lower - 2 * step), upper + step
    high = np.nextafter(high, high + step)
    return sealed(np.maximum(low, prior.lower)), sealed(np.minimum(high, prior.upper))


@dataclass(frozen=True, eq=False)
class ParameterSet(ABC):
    """An immutable set that contains the true parameters.

    Attributes:
        prior: The parameters as declared.
        lower, upper: The set's bounding box.
        drifts: Whether any parameter may change.
    """

    prior: Variables
    lower: Array
    upper: Array
    drifts: bool

    @classmethod
    def around(cls, prior: Variables) -> ParameterSet:
        """Return the smallest set of this shape that contains the prior."""
        return cls(prior, prior.lower, prior.upper, bool(prior.drift.any()))

    @abstractmethod
    def widened(self, samples: int = 1) -> ParameterSet:
        """Return a set that holds ``samples`` later. It is ``self`` if nothing drifts."""

    @abstractmethod
    def narrowed(self, bounds: Bounds, age: int = 0) -> ParameterSet | None:
        """Return a subset that contains all of ``self`` that agrees with ``bounds``.

        The bounds held ``age`` samples ago. The result is ``self`` if nothing is gained, and
        None if the two have no point in common.
        """

    def frame(self) -> tuple[Array, Array]:
        """Return the box that stands for this set in a tube's formula."""
        return self.lower, self.upper

    def as_bounds(self, estimate: Array, consistent: bool = True) -> Bounds:
        """Describe this set, so that ``narrowed`` can take it up without loss."""
        return Bounds(self.lower, self.upper, estimate, consistent)

    def overlap(self, bounds: Bounds, age: int) -> tuple[Array, Array] | None:
        """Intersect the bounding box with aged bounds. Arrays that do not change are kept."""
        lower, upper = bounds.parameter_min, bounds.parameter_max
        if lower is self.lower and upper is self.upper:
            return lower, upper
        if self.drifts:
            lower, upper = drifted(lower, upper, self.prior, age)
        lows, highs = lower.tolist(), upper.tolist()
        own_lows, own_highs = self.lower.tolist(), self.upper.tolist()
        if lows == own_lows and highs == own_highs:
            return self.lower, self.upper
        # With NaN a comparison is false, so that the set's own bound stays.
        new_lows = [new if new > own else own for new, own in zip(lows, own_lows, strict=True)]
        new_highs = [new if new < own else own for new, own in zip(highs, own_highs, strict=True)]
        if any(low > high for low, high in zip(new_lows, new_highs, strict=True)):
            return None
        if new_lows == own_lows and new_highs == own_highs:
            return self.lower, self.upper
        shared = not (lower.flags.writeable or upper.flags.writeable)
        if shared and new_lows == lows and new_highs == highs:
            return lower, upper
        return sealed(np.array(new_lows)), sealed(np.array(new_highs))


class Box(ParameterSet):
    """{θ : lower ≤ θ ≤ upper}."""

    def widened(self, samples: int = 1) -> ParameterSet:
        if not self.drifts:
            return self
        lower, upper = drifted(self.lower, self.upper, self.prior, samples)
        if lower.tolist() == self.lower.tolist() and upper.tolist() == self.upper.tolist():
            return self
        return self._covering(lower, upper, self.prior.lower, self.prior.upper)

    def narrowed(self, bounds: Bounds, age: int = 0) -> ParameterSet | None:
        overlap = self.overlap(bounds, age)
        if overlap is None:
            return None
        if overlap[0] is self.lower and overlap[1] is self.upper:
            return self
        return self._covering(*overlap, self.lower, self.upper)

    def _covering(self, lower: Array, upper: Array, floor: Array, ceiling: Array) -> ParameterSet:
        """Return a set that contains [lower, upper] and lies in [floor, ceiling]."""
        return Box(self.prior, lower, upper, self.drifts)


class Hypercube(Box):
    """The prior, shrunk by one factor η and moved. Its shape is exact up to round-off."""

    def _covering(self, lower: Array, upper: Array, floor: Array, ceiling: Array) -> ParameterSet:
        """Take the smallest η, and project the centre so that the sets nest (Algorithm 1)."""
        lows, highs = lower.tolist(), upper.tolist()
        spans = [entry.max - entry.min for entry in self.prior]
        sides = list(zip(lows, highs, spans, floor.tolist(), ceiling.tolist(), strict=True))
        scale = max((high - low) / span for low, high, span, _, _ in sides if span > 0)
        # How far round-off can put η out, in the parameter that is resolved least well.
        blur = max(max(-e.min, e.max) / (e.max - e.min) for e in self.prior if e.max > e.min)
        slack = scale - 16 * EPSILON * blur
        if all(high - low >= slack * span for low, high, span, _, _ in sides):
            return Hypercube(self.prior, lower, upper, self.drifts)
        if floor is self.lower and all(top - base <= scale * s for _, _, s, base, top in sides):
            return self
        new_lows, new_highs = [], []
        for low, high, span, base, top in sides:
            width = scale * span
            start = max(min((low + high - width) / 2, top - width), base)
            new_lows.append(min(start, low))
            new_highs.append(min(max(start + width, high), top))
        if new_lows == self.lower.tolist() and new_highs == self.upper.tolist():
            return self
        return Hypercube(
            self.prior, sealed(np.array(new_lows)), sealed(np.array(new_highs)), self.drifts
        )


class Fixed(ParameterSet):
    """The prior, whatever the data say."""

    def widened(self, samples: int = 1) -> ParameterSet:
        return self

    def narrowed(self, bounds: Bounds, age: int = 0) -> ParameterSet | None:
        return None if self.overlap(bounds, age) is None else self


def length(vector: Array, prior: Variables) -> float:
    """Return a vector's length in half-widths of the prior, without the pinned parameters."""
    pairs = zip(vector.tolist(), prior.half_width.tolist(), strict=True)
    return math.hypot(*[entry / half for entry, half in pairs if half > 0])


@lru_cache(maxsize=8)
def blur(prior: Variables) -> float:
    """Bound the length by which round-off can move a point of the prior."""
    return 8 * EPSILON * length(np.abs(prior.centre) + prior.half_width, prior)


@dataclass(frozen=True, eq=False)
class Ball(ParameterSet):
    """{θ : ‖(θ − centre)/h‖₂ ≤ radius}, for the prior's half-widths h and a centre in the prior."""

    centre: Array
    radius: float

    @classmethod
    def around(cls, prior: Variables) -> Ball:
        free = np.count_nonzero(prior.half_width)
        return cls.at(prior, prior.centre, math.sqrt(free) * ROOM + blur(prior))

    @classmethod
    def at(cls, prior: Variables, centre: Array, radius: float) -> Ball:
        """Return the ball with this centre and radius."""
        reach = radius * prior.half_width
        lower, upper = sealed(centre - reach), sealed(centre + reach)
        return cls(prior, lower, upper, bool(prior.drift.any()), frozen(centre), radius)

    def widened(self, samples: int = 1) -> Ball:
        if not self.drifts or samples <= 0:
            return self
        radius = self.radius + drifting(samples) * length(self.prior.drift, self.prior)
        radius += blur(self.prior)
        first = Ball.around(self.prior)
        if first.contains(self.centre, radius):
            return Ball.at(self.prior, self.centre, radius)
        return self if self.radius == first.radius else first

    def narrowed(self, bounds: Bounds, age: int = 0) -> Ball | None:
        overlap = self.overlap(bounds, age)
        if overlap is None:
            return None
        if bounds.ball is None:
            return self._around_cube(*overlap)
        other = Ball.at(self.prior, bounds.ball[:-1], float(bounds.ball[-1]))
        return self.meeting(other.widened(age))

    def meeting(self, other: Ball) -> Ball | None:
        """Return a ball in this one that holds all that the two share, or None if that is none."""
        if length(other.centre - self.centre, self.prior) > self.radius + other.radius:
            return None
        if other.radius >= self.radius:
            return self
        if self.contains(other.centre, other.radius):
            return other
        # No ball around a point near the prior's corner nests, but one around a cube there can.
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return self._around_cube(lower, upper)

    def _around_cube(self, lower: Array, upper: Array) -> Ball:
        """Take the ball around the smallest cube in the prior that holds this box, if it nests."""
        prior = self.prior
        lower, upper = np.maximum(lower, prior.lower), np.minimum(upper, prior.upper)
        sides = zip((upper - lower).tolist(), prior.half_width.tolist(), strict=True)
        share = max([0.0, *(side / half for side, half in sides if half > 0)]) / 2
        reach = share * prior.half_width
        centre = clipped((lower + upper) / 2, prior.lower + reach, prior.upper - reach)
        radius = length(reach, prior) * ROOM + blur(prior)
        return Ball.at(prior, centre, radius) if self.contains(centre, radius) else self

    def contains(self, centre: Array, radius: float) -> bool:
        """Whether the other ball lies in this one, with room for round-off."""
        distance = length(centre - self.centre, self.prior)
        return radius < self.radius - distance - blur(self.prior)

    def projected(self, point: Array) -> Array:
        """Return the ball's nearest point."""
        distance = length(point - self.centre, self.prior)
        if distance <= self.radius:
            return point
        return self.centre + (point - self.centre) * (self.radius / distance)

    def frame(self) -> tuple[Array, Array]:
        """Return the largest cube inside the ball. For the first ball that is the prior."""
        free = max(int(np.count_nonzero(self.prior.half_width)), 1)
        reach = self.radius / math.sqrt(free) * self.prior.half_width
        return self.centre - reach, self.centre + reach

    def as_bounds(self, estimate: Array, consistent: bool = True) -> Bounds:
        lower = sealed(np.maximum(self.lower, self.prior.lower))
        upper = sealed(np.minimum(self.upper, self.prior.upper))
        estimate = sealed(clipped(self.projected(estimate), lower, upper))
        return Bounds(lower, upper, estimate, consistent, frozen([*self.centre, self.radius]))


SHAPES: dict[str, type[ParameterSet]] = {
    "box": Box,
    "hypercube": Hypercube,
    "ball": Ball,
    "none": Fixed,
}


def prior_set(problem: Problem) -> ParameterSet:
    """Return the first set of the problem's shape. It contains the prior."""
    return SHAPES[problem.parameter_set].around(problem.parameters)
