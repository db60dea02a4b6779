"""The states and inputs in one CSV file, or in several that each have some of them."""

from __future__ import annotations

import heapq
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.logs.events import (
    Event,
    EventKind,
    LogOptions,
    Parts,
    Remarks,
    stamps_of,
    usual_spacing,
)
from rampc_ros.logs.forecasts import Logged, measurement, wanted_disturbances
from rampc_ros.logs.table import Row, Table
from rampc_ros.problem.types import Problem, Variable


def csv_logs(paths: Sequence[str], problem: Problem, options: LogOptions) -> list[CsvLog]:
    """Return a log for each file that has every column, and one for all the other files."""
    variables, files = [*problem.measured, *problem.inputs], _Files(paths, options.sources, [])
    tables = []
    for path in paths:
        try:
            tables.append(files.table(path, variables, partial=len(paths) > 1))
        except InputError as error:
            found = (files.first_with(entry, [path]) for entry in wanted_disturbances(problem))
            if error.code != "no_column" or len(paths) == 1 or not any(found):
                raise
            files.shared.append(path)
    whole = [table for table in tables if len(table.header.columns) == len(variables)]
    partial = [table for table in tables if table not in whole]
    for variable in variables if partial else ():
        having = [table.path for table in partial if variable in table.header.columns]
        if not having:
            raise InputError(
                f"There is no column '{variable.name}' in {' or '.join(t.path for t in partial)}. "
                f"Name it with --map {variable.name}=COLUMN."
            )
        if len(having) > 1:
            raise InputError(
                f"{' and '.join(having)} each have a column for '{variable.name}'. Choose one "
                f"with --map {variable.name}=FILE:COLUMN."
            )
    groups = [[table] for table in whole] + [partial] * bool(partial)
    return [CsvLog(group, files, problem, options) for group in groups]


class _Files(NamedTuple):
    """All the CSV files, and the ``COLUMN`` or ``FILE:COLUMN`` of each name that was mapped."""

    paths: Sequence[str]
    sources: Mapping[str, str]
    #: The files that hold disturbances alone. These serve every run.
    shared: list[str]

    def table(self, path: str, variables: Sequence[Variable], partial: bool) -> Table:
        """Open a file for those of the variables that were not mapped to another file."""
        columns, names = dict(self.sources), set(map(os.path.basename, self.paths))
        for name, source in self.sources.items():
            file, _, column = source.partition(":")
            if column and os.path.basename(file) in names:
                columns[name] = column
                if os.path.basename(file) != os.path.basename(path):
                    variables = [variable for variable in variables if variable.name != name]
        return Table(path, variables, columns, partial)

    def first_with(self, variable: Variable, paths: Sequence[str]) -> Table | None:
        """Open the first of these files that has a column for the variable."""
        for path in paths:
            try:
                if (table := self.table(path, [variable], partial=False)).header.columns:
                    return table
            except InputError as error:
                if error.code != "no_column":
                    raise
        return None


class CsvLog:
    """The rows of some tables in order of time. A row's input acts from that row's time on."""

    def __init__(
        self, tables: list[Table], files: _Files, problem: Problem, options: LogOptions
    ) -> None:
        self._files = files
        self.name = " + ".join(table.path for table in tables)
        self.remarks = Remarks()
        self._tables, self._problem, self._options = tables, problem, options

    def input_delay(self, head: Sequence[Event]) -> float | None:
        """Return the seconds from an input's row to its effect, if the nodes' parameters say.

        It is None for one row in each sample, where a command stands beside the state it answers.
        """
        delay = self._options.parameters.get("actuation_delay")
        spacing = usual_spacing(stamps_of(head, EventKind.INPUT))
        sampled = math.isclose(spacing, self._problem.sample_time, rel_tol=0.1)
        return None if delay is None or sampled else float(delay)

    def forecasts(self) -> dict[str, Iterator[Logged]]:
        """Return the measurements in each disturbance's column, by its name."""

        def measurements(name: str, table: Table) -> Iterator[Logged]:
            unit, period = self._options.time_unit, self._problem.sample_time
            for stamp, (value,), _ in table.rows(unit, period, Remarks()):
                if value is not None and math.isfinite(value):
                    yield measurement(stamp, name, value)

        wanted = wanted_disturbances(self._problem)
        paths = [*(table.path for table in self._tables), *self._files.shared]
        tables = {entry.name: self._files.first_with(entry, paths) for entry in wanted}
        return {name: measurements(name, table) for name, table in tables.items() if table}

    def __iter__(self) -> Iterator[Event]:
        problem, remarks, hold = self._problem, self.remarks, bool(self._options.hold_inputs)
        states = Parts(EventKind.STATE, problem, remarks, hold)
        inputs = Parts(EventKind.INPUT, problem, remarks, hold)
        size, width = len(problem.measured), len(problem.inputs)
        # Whether a row may hold only some of the inputs.
        sparse = len(self._tables) > 1
        for stamp, values, line in heapq.merge(*map(self._rows, self._tables), key=itemgetter(0)):
            state, applied = values[:size], values[size:]
            if whole_state := _complete(state):
                yield EventKind.STATE, stamp, np.array(state)
            elif state.count(None) < size:
                places, given = _given(state)
                if _complete(given):
                    yield from states.take(places, stamp, given)
                else:
                    remarks.add("A row without a complete state was left out.", f"line {line}")
            if _complete(applied):
                if sparse:
                    yield from inputs.restart()
                yield EventKind.INPUT, stamp, np.array(applied)
            elif applied.count(None) < width:
                places, given = _given(applied)
                if len(places) < width:
                    sparse = True
                    yield from inputs.take(places, stamp, given)
                else:
                    remarks.add("A row's input is not complete.", f"line {line}")
                    yield from inputs.restart()
                    yield EventKind.INPUT, stamp, None
            elif whole_state and not sparse and not hold:
                remark = "A row has no input, so the last one counts for up to a sample time."
                remarks.add(remark, f"line {line}")
        yield from inputs.flush()

    def _rows(self, table: Table) -> Iterator[Row]:
        """Yield a table's rows with a place for every variable."""
        problem = self._problem
        rows = table.rows(self._options.time_unit, problem.sample_time, self.remarks)
        if len(self._tables) == 1:
            return rows
        variables = [*problem.measured, *problem.inputs]
        has = list(table.header.columns)
        order = [has.index(variable) if variable in has else None for variable in variables]
        return (
            (stamp, [None if at is None else values[at] for at in order], line)
            for stamp, values, line in rows
        )


def _complete(values: Sequence[float | None]) -> bool:
    return None not in values and math.isfinite(sum(values))  # type: ignore[arg-type]


def _given(values: Sequence[float | None]) -> tuple[list[int], list[float]]:
    """Return the places and the values of the cells that are not blank."""
    cells = {place: value for place, value in enumerate(values) if value is not None}
    return list(cells), list(cells.values())
