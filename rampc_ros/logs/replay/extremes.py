"""Signals of any length, thinned so that every peak is kept."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array

MOST_POINTS = 4000


class Curve(NamedTuple):
    """Values at times in seconds."""

    time: Array
    values: Array


class Decimator:
    """Keeps all samples of some signals, or else the least and the largest of each stretch."""

    def __init__(self, signals: int) -> None:
        self._times: list[float] = []
        self._rows: list[Array] = []
        self._count, self._stretch = 0, 1
        # For each signal, rows of a sample's number, its time and its value.
        self._kept = [np.empty((0, 3)) for _ in range(signals)]

    def add(self, time: float, values: Array) -> None:
        """Take one sample of every signal."""
        self._times.append(time)
        self._rows.append(values)
        if len(self._times) == MOST_POINTS:
            self._take_waiting()

    def extend(self, times: Array, rows: Array) -> None:
        """Take many samples, one in each row."""
        numbers = self._count + np.arange(len(times))
        self._count += len(times)
        while self._count > MOST_POINTS * max(self._stretch // 2, 1):
            self._stretch *= 2
        self._kept = [
            self._thinned(np.vstack([kept, np.column_stack([numbers, times, column])]))
            for kept, column in zip(self._kept, rows.T, strict=True)
        ]

    def curves(self) -> tuple[Curve, ...]:
        """Return what is kept of each signal."""
        self._take_waiting()
        return tuple(Curve(kept[:, 1], kept[:, 2]) for kept in self._kept)

    def _take_waiting(self) -> None:
        if self._times:
            self.extend(np.array(self._times), np.array(self._rows))
        self._times, self._rows = [], []

    def _thinned(self, kept: Array) -> Array:
        stretches = kept[:, 0] // self._stretch
        order = np.lexsort((kept[:, 2], stretches))
        firsts = np.flatnonzero(np.diff(stretches, prepend=-1))
        return kept[np.union1d(order[firsts], order[firsts - 1])]
