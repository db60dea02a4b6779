"""The course of a replay: in full in a CSV file, and thinned in memory."""

from __future__ import annotations

import csv
import time
from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs import curves
from rampc_ros.logs.events import Event, EventKind
from rampc_ros.logs.replay.method import Row
from rampc_ros.logs.replay.slabs import contradicted_equation
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND
from rampc_ros.simulation.table import common_columns

#: The times and equations of this many contradictions are kept.
MOST_CONTRADICTIONS = 100


class Course:
    """Takes a log's events, and the rows that a method makes of them.

    Args:
        origin: The stamp, in nanoseconds, from which times count.
        stream: The CSV file, if one is wanted.

    Attributes:
        states, inputs: The logged values.
        last: The newest row.
        contradictions: How many rows found a contradiction.
        contradicted, equations: The first of those rows by their numbers, and their equations.
    """

    def __init__(self, problem: Problem, origin: int, stream: TextIO | None) -> None:
        self.states = curves.Decimator(len(problem.measured))
        self.inputs = curves.Decimator(len(problem.inputs))
        self.last: Row | None = None
        self.contradictions = 0
        self.contradicted: dict[int, Row] = {}
        self.equations: list[str] = []
        self._kept: dict[int, Row] = {}
        self._last_input: tuple[int, Array | None] = origin, None
        self._problem, self._count, self._origin = problem, 0, origin
        self._no_input = [""] * len(problem.inputs)
        self._state = np.full(len(problem.states), "", object)
        self._measured = list(problem.measured_indices)
        self._clock, self._seconds = time.perf_counter(), 0.0
        self._writer = None
        if stream is not None:
            self._writer = csv.writer(stream, lineterminator="\n")
            self._writer.writerow(common_columns(problem))

    def noting(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass the events on, and note their states and inputs."""
        for event in events:
            kind, stamp, values = event
            if kind is EventKind.INPUT:
                self._last_input = stamp, values
            if values is not None and kind is not EventKind.TICK:
                signals = self.states if kind is EventKind.STATE else self.inputs
                signals.add(self.seconds(stamp), values)
            yield event

    def add(self, row: Row) -> None:
        self._write_last(row.last_input)
        self.contradictions += not row.bounds.consistent
        if not row.bounds.consistent and self.contradictions <= MOST_CONTRADICTIONS:
            self.contradicted[self._count], before = row, (self.last or row).bounds
            if row.slabs is not None:
                self.equations.append(contradicted_equation(self._problem, row.slabs, before))
        self._kept[self._count] = self.last = row
        if len(self._kept) > 2 * curves.MOST_POINTS:
            self._thin()
        self._count += 1
        now = time.perf_counter()
        self._clock, self._seconds = now, now - self._clock

    def finish(self) -> list[Row]:
        """Complete the file. Return evenly spaced rows, with the last and the ``contradicted``."""
        stamp, applied = self._last_input
        self._write_last(applied if self.last and stamp >= self.last.stamp else None)
        self._thin()
        rows = self._kept | self.contradicted
        return [rows[number] for number in sorted(rows)]

    def seconds(self, stamp: int) -> float:
        return (stamp - self._origin) / SECOND

    def _write_last(self, applied: Array | None) -> None:
        """Write the newest row, now that the input which follows it is known."""
        if self._writer is None or self.last is None:
            return
        bounds, self._state[self._measured] = self.last.bounds, self.last.state.tolist()
        inputs = self._no_input if applied is None else applied.tolist()
        ends = np.array([bounds.parameter_min, bounds.parameter_max, bounds.parameter_estimate])
        numbers = [self.seconds(self.last.stamp), *self._state, *inputs, *ends.T.ravel().tolist()]
        status = "consistent" if bounds.consistent else "contradicted"
        self._writer.writerow([*numbers, status, self._seconds])

    def _thin(self) -> None:
        numbers = np.array(list(self._kept))
        self._kept = {k: self._kept[k] for k in numbers[curves.thinned(numbers, numbers)].tolist()}
