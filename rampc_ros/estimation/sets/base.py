"""The interface of a parameter set, and the arithmetic on boxes that all shapes share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.problem.types import Variables

EPSILON = float(np.finfo(float).eps)


def sealed(array: Array) -> Array:
    """Make an array that nobody else holds read-only, without a copy."""
    array.setflags(write=False)
    return array


def drifted(lower: Array, upper: Array, prior: Variables, samples: int) -> tuple[Array, Array]:
    """Return (box ⊕ samples·Ω) ∩ prior, rounded outwards."""
    if samples <= 0:
        return lower, upper
    # The step is rounded up, and the sum is moved one float on wherever there is drift.
    step = prior.drift * (samples * (1 + 2 * EPSILON))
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
