"""Signals of any length, thinned so that every peak is kept."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array

#: The points that are kept of a curve: a few for each pixel of a chart.
MOST_POINTS = 4000


class Curve(NamedTuple):
    """Values at times in seconds."""

    time: Array
    values: Array


def thinned(values: Array, numbers: Array | None = None) -> NDArray[np.intp]:
    """Return the rows to keep: the two ends, and the extremes of each group of samples.

    Args:
        numbers: The samples' rising numbers, if the values have been thinned before.
    """
    numbers = np.arange(len(values), dtype=float) if numbers is None else numbers
    if not len(values) or numbers[-1] < MOST_POINTS:
        return np.arange(len(values))
    # A power of two, so that the groups of a longer curve are unions of the groups so far.
    groups = numbers // 2 ** int(2 * numbers[-1] // MOST_POINTS).bit_length()
    order = np.lexsort((values, groups))
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    return np.unique(np.r_[0, order[firsts], order[firsts - 1], len(values) - 1])


class Decimator:
    """Thins some signals as their samples come."""

    def __init__(self, signals: int) -> None:
        self._waiting: list[list[float]] = []
        self._count = 0
        # For each signal, rows of a sample's number, its time and its value.
        self._kept = [np.empty((0, 3)) for _ in range(signals)]

    def add(self, time: float, values: Array) -> None:
        """Take one sample of every signal."""
        self._waiting.append([time, *values.tolist()])
        if len(self._waiting) == MOST_POINTS:
            self._take_waiting()

    def extend(self, times: Array, rows: Array) -> None:
        """Take many samples, one in each row."""
        numbers = self._count + np.arange(len(times))
        self._count += len(times)
        for index, column in enumerate(rows.T):
            kept = np.vstack([self._kept[index], np.column_stack([numbers, times, column])])
            self._kept[index] = kept[thinned(kept[:, 2], kept[:, 0])]

    def curves(self) -> tuple[Curve, ...]:
        """Return what is kept of each signal."""
        self._take_waiting()
        return tuple(Curve(kept[:, 1], kept[:, 2]) for kept in self._kept)

    def _take_waiting(self) -> None:
        table, self._waiting = np.array(self._waiting), []
        if len(table):
            self.extend(table[:, 0], table[:, 1:])
