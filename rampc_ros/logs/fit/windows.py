"""Intervals of one length, as runs of consecutive steps. They overlap."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.steps import Steps


class Windows:
    """Every run of steps that lasts most nearly ``length`` seconds, and at least one step.

    Attributes:
        first, last: The indices of each window's first and last step.
    """

    def __init__(self, steps: Steps, length: float) -> None:
        self.length = length
        seconds = steps.seconds
        ends = np.cumsum(seconds)
        first = np.arange(len(steps))
        last = np.maximum((ends - seconds / 2).searchsorted(ends - seconds + length) - 1, first)
        breaks = np.cumsum(~steps.follows)
        whole = (breaks[first] == breaks[last]) & (ends[last] - ends + seconds > 0.5 * length)
        whole &= (last < len(steps) - 1) | (ends[last] - ends + seconds > 0.9 * length)
        self.first: NDArray[np.intp] = first[whole]
        self.last: NDArray[np.intp] = last[whole]

    def __len__(self) -> int:
        return len(self.first)

    def sums(self, values: Array) -> Array:
        """Add up one value or array per step, over each window."""
        totals = np.cumsum(values, axis=0)
        return totals[self.last] - totals[self.first] + values[self.first]

    @property
    def disjoint(self) -> float:
        """About how many of the windows fit side by side."""
        return float(np.sum(1 / (self.last - self.first + 1)))
