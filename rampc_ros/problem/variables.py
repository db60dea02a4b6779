"""The named entries of a plant's vectors: states, inputs, parameters, disturbances, outputs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rampc_ros.core.arrays import Array, frozen


@dataclass(frozen=True)
class Variable:
    """One state, input, parameter, disturbance or output. Its numbers are in its own ``unit``.

    Attributes:
        min: The lower limit, or -inf if there is none.
        max: The upper limit, or inf if there is none.
        weight: The cost of its squared distance from its target, if the file gives one.
        noise: The bound on a state's measurement error.
        angle: Whether a state is measured only up to whole turns.
        safe: The value of an input that is sent when no plan is available.
        drift: The bound on a parameter's change.
        measured: False for a state that is estimated.
        initial: Bounds ``(min, max)`` at the start. An unmeasured state always has them. For an
            input they bound what acts until the first command does, and None means its limits.
        max_rate: The largest change of an input's command per second.
        rate_weight: The cost of the squared change of an input's command.
    """

    name: str
    min: float
    max: float
    unit: str = ""
    weight: float | None = None
    noise: float = 0.0
    angle: bool = False
    safe: float | None = None
    drift: float = 0.0
    measured: bool = True
    initial: tuple[float, float] | None = None
    max_rate: float = math.inf
    rate_weight: float = 0.0

    @property
    def bounded(self) -> bool:
        """Whether it has a limit on both sides."""
        return math.isfinite(self.min) and math.isfinite(self.max)

    @property
    def half_width(self) -> float:
        """Half of the range. With a limit missing, this is only a typical size."""
        if self.bounded:
            return (self.max - self.min) / 2
        sizes = [abs(limit) for limit in (self.min, self.max) if math.isfinite(limit)]
        return math.pi if self.angle else max([1.0, *sizes])

    @property
    def centre(self) -> float:
        """The middle of the range. With a limit missing, this is only a typical value."""
        if self.bounded:
            return (self.min + self.max) / 2
        return min(max(0.0, self.min + self.half_width), self.max - self.half_width)


@dataclass(frozen=True)
class Variables:
    """The entries of one vector, in order."""

    entries: tuple[Variable, ...] = ()

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.entries)

    def __getitem__(self, index: int) -> Variable:
        return self.entries[index]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self)

    @cached_property
    def lower(self) -> Array:
        return frozen([entry.min for entry in self])

    @cached_property
    def upper(self) -> Array:
        return frozen([entry.max for entry in self])

    @cached_property
    def centre(self) -> Array:
        return frozen([entry.centre for entry in self])

    @cached_property
    def half_width(self) -> Array:
        return frozen([entry.half_width for entry in self])

    @cached_property
    def typical_range(self) -> tuple[Array, Array]:
        """The limits, with a finite stand-in for each that is missing. It proves nothing."""
        ends = self.centre - self.half_width, self.centre + self.half_width
        return (
            frozen(np.where(np.isfinite(self.lower), self.lower, ends[0])),
            frozen(np.where(np.isfinite(self.upper), self.upper, ends[1])),
        )

    @cached_property
    def drift(self) -> Array:
        return frozen([entry.drift for entry in self])
