"""The course of a replay: in full in a CSV file, and thinned in memory."""

from __future__ import annotations

import csv
import time
from typing import TextIO

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs import curves
from rampc_ros.logs.replay.method import Row
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND
from rampc_ros.simulation.table import common_columns

#: The times and equations of this many contradictions are kept.
MOST_CONTRADICTIONS = 100


class BoundsHistory:
    """Takes a replay's rows in order.

    Args:
        origin: The stamp, in nanoseconds, from which times count.

    Attributes:
        last: The newest row.
        contradictions: How many rows found a contradiction. ``contradicted`` keeps the first of
            these.
    """

    def __init__(self, problem: Problem, origin: int, stream: TextIO | None) -> None:
        self.last: Row | None = None
        self.contradictions = 0
        self.contradicted: list[tuple[int, Row]] = []
        self._kept: dict[int, Row] = {}
        self._count, self._origin = 0, origin
        self._no_input = [""] * len(problem.inputs)
        self._state = np.full(len(problem.states), "", object)
        self._measured = list(problem.measured_indices)
        self._clock, self._seconds = time.perf_counter(), 0.0
        self._writer = None
        if stream is not None:
            self._writer = csv.writer(stream, lineterminator="\n")
            self._writer.writerow(common_columns(problem))

    def add(self, row: Row) -> None:
        self.write_last(row.last_input)
        if not row.bounds.consistent:
            self.contradictions += 1
            if len(self.contradicted) < MOST_CONTRADICTIONS:
                self.contradicted.append((self._count, row))
        self._kept[self._count] = self.last = row
        if len(self._kept) > 2 * curves.MOST_POINTS:
            self._thin()
        self._count += 1
        now = time.perf_counter()
        self._clock, self._seconds = now, now - self._clock

    def write_last(self, applied: Array | None) -> None:
        """Write the newest row, now that the input which follows it is known."""
        if self._writer is None or self.last is None:
            return
        bounds = self.last.bounds
        self._state[self._measured] = self.last.state.tolist()
        ends = (bounds.parameter_min, bounds.parameter_max, bounds.parameter_estimate)
        self._writer.writerow(
            [
                self.seconds(self.last),
                *self._state,
                *(self._no_input if applied is None else applied.tolist()),
                *np.array(ends).T.ravel().tolist(),
                "consistent" if bounds.consistent else "contradicted",
                self._seconds,
            ]
        )

    def seconds(self, row: Row) -> float:
        """Return the row's time in seconds since the origin."""
        return (row.stamp - self._origin) / SECOND

    def thinned(self) -> list[Row]:
        """Return evenly spaced rows, with the last one and the first contradictions."""
        self._thin()
        rows = self._kept | dict(self.contradicted)
        return [rows[number] for number in sorted(rows)]

    def _thin(self) -> None:
        numbers = np.array(list(self._kept))
        self._kept = {k: self._kept[k] for k in numbers[curves.thinned(numbers, numbers)].tolist()}
