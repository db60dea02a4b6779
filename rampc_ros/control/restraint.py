"""Keeps a safety filter from moving a plant further or faster than it was asked to."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array, clipped
from rampc_ros.problem.types import Problem

# A command's change is cut to _RATE_SHARE of ``max_rate``, which leaves the proof room for
# round-off. A command may leave its allowed range by _TOLERANCE times the input's half-range.
_RATE_SHARE, _TOLERANCE = 1 - 1e-6, 1e-5


class Restraint:
    """The commands that may answer a desired one, for a plant that can stand still.

    Each input lies between its safe value and its desired value, or as near to that range as
    ``max_rate`` allows.

    Args:
        safe: The input with which the plant stands still.
        desired: The command that was asked for.
        last: The command that ``max_rate`` counts from, with NaN where there is none.

    Attributes:
        slowest: The allowed command that is nearest to the safe one.
    """

    def __init__(self, problem: Problem, safe: Array, desired: Array, last: Array) -> None:
        inputs = problem.inputs
        steps = _RATE_SHARE * problem.sample_time * np.array([entry.max_rate for entry in inputs])
        ends = np.fmin(np.fmax([safe, desired], last - steps), last + steps)
        self.slowest, asked = clipped(ends, inputs.lower, inputs.upper)
        self._lower, self._upper = np.minimum(self.slowest, asked), np.maximum(self.slowest, asked)
        self._tolerance = _TOLERANCE * inputs.half_width

    def nearest(self, command: Array) -> Array:
        """Return the allowed command that is nearest to ``command``."""
        return clipped(command, self._lower, self._upper)

    def allows(self, command: Array) -> bool:
        return bool((np.abs(self.nearest(command) - command) <= self._tolerance).all())
