"""The states and inputs in one CSV file, or in several that each have some of them."""

from __future__ import annotations

import heapq
import math
import os
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.logs.events import Event, EventKind, LogOptions, Parts, Remarks, usual_spacing
from rampc_ros.logs.forecasts import Logged, measurement, wanted_disturbances
from rampc_ros.logs.table import Row, Table
from rampc_ros.problem.types import Problem, Variable


def csv_logs(paths: Sequence[str], problem: Problem, options: LogOptions) -> list[CsvLog]:
    """Return a log for each file that has every column, and one for all the other files."""
    variables = [*problem.measured, *problem.inputs]
    names = [os.path.basename(path) for path in paths]
    tables, weather = [], {}
    for path, name in zip(paths, names, strict=True):
        wanted, sources = _wanted_from(name, names, wanted_disturbances(problem), options.sources)
        weather[path] = [(path, v, sources) for v in wanted if _table_if_any(path, [v], sources)]
        # A file may hold disturbances alone.
        read = _table_if_any if weather[path] and len(paths) > 1 else Table
        if table := read(
            path, *_wanted_from(name, names, variables, options.sources), len(paths) > 1
        ):
            tables.append(table)
    shared = [path for path in paths if all(table.path != path for table in tables)]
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
    return [
        CsvLog(
            group,
            problem,
            options,
            [t for path in [*(t.path for t in group), *shared] for t in weather[path]],
        )
        for group in groups
    ]


def _table_if_any(
    path: str, variables: Sequence[Variable], sources: Mapping[str, str], partial: bool = False
) -> Table | None:
    try:
        return Table(path, variables, sources, partial)
    except InputError as error:
        if error.code != "no_column":
            raise
        return None


def _wanted_from(
    file: str, files: Sequence[str], variables: Sequence[Variable], sources: Mapping[str, str]
) -> tuple[list[Variable], dict[str, str]]:
    """Return the variables to look for in a file, and their columns, given ``FILE:COLUMN``s."""
    columns, elsewhere = dict(sources), set()
    for name, source in sources.items():
        prefix, _, column = source.partition(":")
        if column and os.path.basename(prefix) in files:
            columns[name] = column
            elsewhere |= {name} if os.path.basename(prefix) != file else set()
    return [variable for variable in variables if variable.name not in elsewhere], columns


class CsvLog:
    """The rows of some tables in order of time. A row's input acts from that row's time on.

    Args:
        disturbances: For each logged disturbance: its file, itself, and the mapped columns.
    """

    def __init__(
        self,
        tables: Sequence[Table],
        problem: Problem,
        options: LogOptions,
        disturbances: Sequence[tuple[str, Variable, Mapping[str, str]]] = (),
    ) -> None:
        self._disturbances = disturbances
        self.name = " + ".join(table.path for table in tables)
        self.remarks = Remarks()
        self._tables, self._problem, self._options = tables, problem, options

    def input_delay(self, head: Sequence[Event]) -> float | None:
        """Return the seconds from an input's row to its effect, if the nodes' parameters say.

        It is None for one row in each sample, where a command stands beside the state it answers.
        """
        delay = self._options.parameters.get("actuation_delay")
        spacing = usual_spacing([stamp for kind, stamp, _ in head if kind is EventKind.INPUT])
        sampled = math.isclose(spacing or 0, self._problem.sample_time, rel_tol=0.1)
        return None if delay is None or sampled else float(delay)

    def forecasts(self) -> dict[str, Iterator[Logged]]:
        """Return the measurements in each disturbance's column, by its name."""

        def column(path: str, variable: Variable, sources: Mapping[str, str]) -> Iterator[Logged]:
            table, unit = Table(path, [variable], sources, False), self._options.time_unit
            for stamp, (value,), _ in table.rows(unit, self._problem.sample_time, Remarks()):
                if value is not None and math.isfinite(value):
                    yield measurement(stamp, variable.name, value)

        # A run's own files come first, and win.
        return {found[1].name: column(*found) for found in reversed(self._disturbances)}

    def __iter__(self) -> Iterator[Event]:
        problem, remarks, hold = self._problem, self.remarks, bool(self._options.hold_inputs)
        states, inputs = (
            Parts(kind, problem, remarks, hold) for kind in (EventKind.STATE, EventKind.INPUT)
        )
        size, width = len(problem.measured), len(problem.inputs)
        sparse = len(self._tables) > 1
        for stamp, values, line in heapq.merge(*map(self._rows, self._tables), key=_stamp):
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
                sparse = sparse or len(places) < width
                if len(places) < width:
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


def _stamp(row: Row) -> int:
    return row[0]


def _complete(values: Sequence[float | None]) -> bool:
    return None not in values and math.isfinite(sum(values))  # type: ignore[arg-type]


def _given(values: Sequence[float | None]) -> tuple[list[int], list[float]]:
    """Return the places and the values of the cells that are not blank."""
    cells = {place: value for place, value in enumerate(values) if value is not None}
    return list(cells), list(cells.values())
