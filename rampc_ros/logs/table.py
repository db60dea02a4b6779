"""One CSV file, read as a stream of stamped rows."""

from __future__ import annotations

import csv
import io
import math
import pickle
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice, pairwise
from types import SimpleNamespace

import charset_normalizer

from rampc_ros.core.errors import InputError
from rampc_ros.logs import cells, units
from rampc_ros.logs.events import Remarks
from rampc_ros.logs.header import cells_of, find_header, folded, is_fraction, matches, split_rows
from rampc_ros.problem.types import Variable
from rampc_ros.signals.readers import quaternion_angle

#: This many rows decide the formats of numbers and times.
HEAD = 200
#: The search for the header ends after this many lines, or once ``HEAD`` lines look like data.
LONGEST_PREAMBLE = 10_000
LONGEST_LINE = 1_000_000
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|###+[,;\t]")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"#ROSBAG": "a ROS 1 bag, which rosbags-convert can turn into a ROS 2 bag",
}

#: A stamp in nanoseconds, a value for each of the header's columns (None if blank), and the line.
Row = tuple[int, list[float | None], int]


class Table:
    """Opens a file and finds its header. ``rows`` can then be called once.

    Args:
        variables, sources, partial: As for ``find_header``.
    """

    def __init__(
        self, path: str, variables: Sequence[Variable], sources: Mapping[str, str], partial: bool
    ) -> None:
        self.path = path
        self._line, self._unfinished = 0, False
        self._lines = self._read_lines()
        with self._naming_the_place():
            self._first = _preamble(self._lines)
            self.header = find_header(self._first, variables, sources, partial)
        self._used = [self.header.time, *chain.from_iterable(self.header.columns.values())]

    def rows(self, time_unit: str | None, sample_time: float, remarks: Remarks) -> Iterator[Row]:
        """Yield the rows, the oldest first even if the file starts with the newest.

        Args:
            time_unit: A key of ``units.TIME_UNITS``, if the file does not show it.
            sample_time: The problem's, in seconds, from which that unit may be inferred.
        """
        with self._naming_the_place():
            rows = self._parsed(time_unit, sample_time, remarks)
            head = list(islice(rows, HEAD))
            steps = [after[0] - before[0] for before, after in pairwise(head)]
            backwards = sum(step < 0 for step in steps) > 4 * sum(step > 0 for step in steps)
            yield from _reversed(chain(head, rows)) if backwards else chain(head, rows)

    @contextmanager
    def _naming_the_place(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror or error}.") from None
        except (InputError, csv.Error) as error:
            place = f":{self._line}" if self._line else ""
            code = getattr(error, "code", "")
            raise InputError(f"{self.path}{place}: {error}", code=code) from None

    def _read_lines(self) -> Iterator[str]:
        with open(self.path, "rb", buffering=1 << 16) as raw:
            start = raw.peek(1 << 16)  # type: ignore[attr-defined]
            for magic, what in _OTHER_FORMATS.items():
                if start.startswith(magic):
                    raise InputError(f"it is not a CSV file, but {what}.")
            match = charset_normalizer.from_bytes(start, cp_isolation=ENCODINGS).best()
            stream = io.TextIOWrapper(raw, match.encoding if match else "utf-8", "replace")
            while line := stream.readline(LONGEST_LINE):
                if len(line) == LONGEST_LINE:
                    raise InputError("it is not a CSV file: a line has over a million characters.")
                yield line.replace("\0", "")

    def _parsed(self, unit: str | None, sample_time: float, remarks: Remarks) -> Iterator[Row]:
        header, rows = self.header, self._cells(remarks)
        head = list(islice(rows, HEAD))
        unit = self._time_unit(head, unit)
        try:
            mark = cells.decimal_mark(row[i] for _, row in head for i in self._used[::-1])
            read_stamp = self._stamp_reader([row for _, row in head], mark, unit, sample_time)
        except ValueError as error:
            raise InputError(f"{error}.") from None
        read = cells.number_reader(mark)
        wanted = [(columns, header.angles.get(v)) for v, columns in header.columns.items()]
        for self._line, row in chain(head, rows):
            column, values = header.time, []
            try:
                stamp = read_stamp(row)
                for columns, angle in wanted:
                    for column in columns:
                        values.append(read(row[column]))
                    if angle:
                        values[-4:] = [_angle(angle, values[-4:])]
            except ValueError as error:
                raise InputError(f"'{header.titles[column].strip()}' {error}.") from None
            yield stamp, values, self._line

    def _time_unit(self, head: list[tuple[int, list[str]]], given: str | None) -> str | None:
        """Check the rows of units around the header, and return the unit of time, if known."""
        header, unit_rows = self.header, []
        plain = {v: at[0] for v, at in header.columns.items() if v not in header.angles}
        for number, line in enumerate(self._first):
            if number < header.line or (number > header.line and line.startswith("#")):
                row = cells_of(line, header.delimiter) + [""] * len(header.titles)
                self._line = number + 1
                units.check_units({v: row[column].strip(" -[]") for v, column in plain.items()})
        self._line = 0
        above, below = self._first[: header.line][-1:], self._first[header.line + 1 :][:1]
        for line in [*above, *(line for line in below if line.startswith("#"))]:
            row = cells_of(line, header.delimiter)
            if len(row) == len(header.titles) and units.time_unit(row[header.time].strip(" []()")):
                unit_rows.append(row)
        if head and not any(_is_number(head[0][1][i]) for i in self._used):
            self._line, row = head.pop(0)
            unit_rows.append(row)
        stated = {given, units.title_time_unit(header.titles[header.time])}
        for row in unit_rows:
            for variable, column in plain.items():
                units.check_unit(variable, row[column].strip(" -"))
            stated.add(units.stated_time_unit(row[header.time].strip(" -[]()")))
        self._line, known = 0, sorted(filter(None, stated))
        if len(known) > 1:
            raise InputError(f"its times are said to be in both {' and '.join(known)}.")
        return known[0] if known else None

    def _stamp_reader(
        self, head: list[list[str]], mark: str, unit: str | None, sample_time: float
    ) -> Callable[[list[str]], int]:
        """Return a function from a row to its stamp, which may be spread over two columns."""
        titles, time = self.header.titles, self.header.time
        read = cells.time_reader([row[time] for row in head], mark, unit, sample_time)
        if is_fraction(titles, time + 1) and all(row[time].strip().isdigit() for row in head):
            part = cells.time_reader([], mark, units.title_time_unit(titles[time + 1]), 0)
            if all(part(row[time + 1]) < 10**9 for row in head):
                return lambda row: read(row[time]) + part(row[time + 1])
        for day in matches(titles, "date")[:1] if head else ():
            # If the date cannot be read, the time of day is enough for all but midnight.
            with suppress(ValueError):
                if cells.clock_time(head[0][time]) <= units.TIME_UNITS["d"]:
                    cells.midnight(head[0][day].strip())
                    return lambda row: read(f"{row[day].strip()} {row[time].strip()}")
        return lambda row: read(row[time])

    def _cells(self, remarks: Remarks) -> Iterator[tuple[int, list[str]]]:
        """Yield the rows that hold data, each with its line number."""
        header, number = self.header, self.header.line + 1
        # The first line of the row that is being read, and its number.
        opening: tuple[str, int] | None = None

        def counted() -> Iterator[str]:
            nonlocal number, opening
            for line in chain(self._first[header.line + 1 :], self._lines):
                number += 1
                self._unfinished = not line.endswith("\n")
                if line.startswith("#") and not _SPREADSHEET_ERROR.match(line):
                    continue
                if opening is None:
                    opening = line, number
                elif self._holds_data(opening[0]) and self._holds_data(line):
                    self._line = opening[1]
                    raise InputError("a quote opens here, and would swallow the rows below.")
                yield line

        width, title = len(header.titles), folded(header.titles[header.time])
        for row in split_rows(counted(), header.delimiter):
            opening = None
            if len(row) == width and row[header.time][:1].isdigit():
                yield number, row
            elif not "".join(row).strip() or not self._fits(row, number, remarks):
                continue
            elif folded(row[header.time]) != title:
                yield number, row + [""] * (width - len(row))
            elif any(folded(row[i]) != folded(header.titles[i]) for i in self._used):
                self._line = number
                raise InputError(
                    f"this header differs from the one in line {header.line + 1}. Split the "
                    "file, or delete the header that is wrong."
                )

    def _fits(self, row: list[str], number: int, remarks: Remarks) -> bool:
        """Refuse a row whose cells do not match the titles. Return False for a cut-off row."""
        titles, delimiter = self.header.titles, self.header.delimiter
        short = bool("".join(titles[len(row) :]).strip())
        if len(row) < len(titles) and self._unfinished:
            remarks.add("The last row is cut off, and was left out.")
            return False
        long = bool("".join(row[len(titles) :]).strip())
        if long or len(row) <= max(self._used) or (short and delimiter == " "):
            self._line = number
            hints = {
                ",": " Decimal commas need another delimiter, or quotes." * long,
                " ": " Spaces separate the columns here, so join the words of a title with '_'.",
            }
            raise InputError(
                f"the row has {len(row)} cell{'s' * (len(row) != 1)}, but the header has "
                f"{len(titles)}.{hints.get(delimiter, '')}"
            )
        if short:
            remark = "A row is short of cells, which were taken to be its last ones."
            remarks.add(remark, f"line {number}")
        return True

    def _holds_data(self, line: str) -> bool:
        """Tell whether a line would be a row of its own, were it not for quotes."""
        row = cells_of(line.replace('"', ""), self.header.delimiter)
        return len(row) > max(self._used) and row[self.header.time].strip(" +-")[:1].isdigit()


def _preamble(lines: Iterator[str]) -> list[str]:
    """Return the first lines, which must hold the header."""
    first, rows = [], 0
    for line in islice(lines, LONGEST_PREAMBLE):
        first.append(line)
        rows += line[:1] not in "#%/" and len(re.findall(r"(?<![\w.])\d", line)) > 1
        if rows == HEAD:
            break
    return first


def _angle(which: str, parts: Sequence[float | None]) -> float | None:
    """Return an angle of the quaternion x, y, z, w: None if all are blank, and NaN if some are."""
    if None in parts:
        return None if set(parts) == {None} else math.nan
    return quaternion_angle(SimpleNamespace(**dict(zip("xyzw", parts, strict=True))), which)


def _is_number(cell: str) -> bool:
    return cell.strip(" +-−.,")[:1].isdigit() and "/" not in cell


def _reversed(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield the rows from the last to the first, through a temporary file."""
    with tempfile.TemporaryFile() as spool:
        offsets = []
        while batch := list(islice(rows, 10_000)):
            offsets.append(spool.tell())
            pickle.dump(batch, spool)
        for offset in reversed(offsets):
            spool.seek(offset)
            yield from reversed(pickle.load(spool))
