"""Finding a CSV file's header row, and in it the columns that a problem needs."""

from __future__ import annotations

import csv
import re
import statistics
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from rampc_ros.core.errors import InputError
from rampc_ros.core.text import nearest
from rampc_ros.logs.units import check_title, check_unit, split_unit, time_unit, words
from rampc_ros.problem.types import Variable

TIME = "time"
_TIME_NAMES = ("time", "timestamp", "stamp", "t", "datetime", "date time", "header stamp", "")
#: A space stands for any run of white space.
_DELIMITERS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True)
class Header:
    """Where things are in a CSV file. Lines and columns count from 0.

    Attributes:
        time: The time's column.
        columns: The column of each variable that the file has, or a quaternion's x, y, z and w.
        angles: ``roll``, ``pitch`` or ``yaw``, for each variable that comes from a quaternion.
    """

    line: int
    delimiter: str
    titles: list[str]
    time: int
    columns: dict[Variable, list[int]]
    angles: dict[Variable, str]


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split lines into cells."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split one line, which may be written as a comment."""
    return next(split_rows([_uncommented(line)], delimiter), [])


def _uncommented(line: str) -> str:
    return re.sub(r"^\ufeff*(#|% )?", "", line)


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip()


def folded(text: str) -> str:
    """Return the text without what a reader would overlook: case, outer space, Unicode forms."""
    return _normalised(text).casefold()


def find_header(
    lines: Sequence[str], variables: Sequence[Variable], sources: Mapping[str, str], partial: bool
) -> Header:
    """Return the first of these lines that names the time and every variable.

    Args:
        sources: The column for a variable or for ``time``, where it has another name.
        partial: Whether the line that names the most variables will do, as other files may have
            the rest.
    """
    best = None
    for number, delimiter, titles in _readings(lines):
        found = {v: indices for v in variables if (indices := _column(titles, v.name, sources))}
        times = _time_columns(titles, sources, found, variables)
        missing = [TIME] * (not times) + [v.name for v in variables if v not in found]
        rank = (len(missing), -sum(map(bool, titles)) if delimiter != " " else 0)
        if best is None or rank < best[0]:
            best = rank, missing, number, delimiter, titles, times, found
        if not missing:
            break
    if best is None:
        raise InputError("it is empty.")
    _, missing, number, delimiter, titles, times, found = best
    if missing and not (partial and times and found):
        raise _missing_columns(missing, titles, sources, len(lines))
    _check_columns(titles, [(TIME, times), *((v.name, at) for v, at in found.items())], sources)
    columns, angles = dict(found), {}
    for variable, (column,) in found.items():
        source = sources.get(variable.name, "")
        if quaternion := _quaternion(titles, source):
            angles[variable], columns[variable] = quaternion
            check_unit(variable, "rad")
        else:
            whole_title = folded(titles[column]) == folded(source)
            check_title(variable, titles[column], bracket_is_unit=not whole_title)
    return Header(number, delimiter, titles, times[0], columns, angles)


def _readings(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each line that might be the header, as each delimiter would split it."""
    width = statistics.mode([len(line.split()) for line in lines[-9:] if line.strip()] or [0])
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            try:
                titles = cells_of(line, delimiter) if delimiter in f"{line} ," else []
            except csv.Error:
                continue
            if delimiter == " " and len(titles) > width:
                # A title may have several words. Try wide gaps, then keep brackets with a title.
                for gap in (r"\s{2,}|\t", r"\s+(?![\s\[(])"):
                    wide = re.split(gap, _uncommented(line).strip())
                    titles = wide if len(wide) == width else titles
            if any(titles):
                yield number, delimiter, titles


def matches(titles: Sequence[str], name: str) -> list[int]:
    """Return the columns of this name. Its exact case wins, and then a title with no unit."""
    for form in (_normalised, folded):
        for candidates in (titles, [split_unit(title)[0] for title in titles]):
            if found := [i for i, text in enumerate(candidates) if form(text) == form(name)]:
                return found
    return []


def _quaternion(titles: Sequence[str], source: str) -> tuple[str, list[int]] | None:
    """Return ``yaw`` and the columns ``q.x`` to ``q.w`` for ``q.yaw``, unless that is a column."""
    parts = re.fullmatch(r"(.*)(roll|pitch|yaw)", source, re.DOTALL)
    if parts is None or matches(titles, source):
        return None
    columns = [matches(titles, parts[1] + axis) for axis in "xyzw"]
    return (parts[2], [at[0] for at in columns]) if all(len(at) == 1 for at in columns) else None


def _column(titles: Sequence[str], name: str, sources: Mapping[str, str]) -> list[int]:
    if name in sources:
        angle = _quaternion(titles, sources[name])
        return angle[1][-1:] if angle else matches(titles, sources[name])
    # A simulated run has the true state under the name, and what the sensor gave beside it.
    last = matches(titles, "tick_seconds")
    measured = [i for i in matches(titles, f"{name}_measured") if last and i > last[0]]
    return measured or matches(titles, name)


def _time_columns(
    titles: Sequence[str],
    sources: Mapping[str, str],
    found: Mapping[Variable, list[int]],
    variables: Sequence[Variable],
) -> list[int]:
    if TIME in sources and all(variable.name != TIME for variable in variables):
        return matches(titles, sources[TIME])
    taken = {index for indices in found.values() for index in indices}
    free = [i for i in range(len(titles)) if i not in taken and not is_fraction(titles, i)]
    names = {i: _time_name(titles[i]) for i in free}
    # A title that is only a unit, such as `sec`, names the time only before a `nanosec` column.
    names = {i: name for i, name in names.items() if name or is_fraction(titles, i + 1)}
    for wanted in _TIME_NAMES:
        columns = [i for i, name in names.items() if name == wanted and not _coarse(titles[i])]
        if columns:
            return [i for i in columns if folded(titles[i]) == wanted] or columns
    # A title such as t_min may be a least temperature, so it counts as the time only with --map.
    return [
        i for i, name in names.items() if name in _TIME_NAMES[:3] or split_unit(titles[i])[0] == "t"
    ]


def _coarse(title: str) -> bool:
    return any(time_unit(word) in ("d", "h", "min") for word in words(title))


def _time_name(title: str) -> str:
    """Return a title without its unit: ``time`` for ``Time in ms``, ``time_ms`` or ``%time``."""
    name = folded(split_unit(title)[0]).removeprefix("%")
    parts = words(name)
    if parts and time_unit(parts[-1]):
        parts = parts[: -2 if parts[-2:-1] == ["in"] else -1]
    return name if re.search(r"\d", name) else " ".join(parts)


def is_fraction(titles: Sequence[str], column: int) -> bool:
    """Whether a column holds the fraction of a second that belongs to the column before it."""
    if not 0 < column < len(titles):
        return False
    whole, part = words(titles[column - 1]), words(titles[column])
    return (
        bool(whole and part)
        and time_unit(whole[-1]) == "s"
        and time_unit(part[-1]) in ("ms", "us", "ns")
        and part[:-1] in ([], whole[:-1])
    )


def _check_columns(
    titles: list[str], found: list[tuple[str, list[int]]], sources: Mapping[str, str]
) -> None:
    owners: dict[int, str] = {}
    for name, indices in found:
        if len(indices) > 1:
            numbers = " and ".join(str(index + 1) for index in indices)
            raise InputError(f"columns {numbers} could each be '{name}'. Rename all but one.")
        other = owners.setdefault(indices[0], name)
        if other != name and not (name in sources and other in sources):
            raise InputError(
                f"the column '{titles[indices[0]]}' would be both '{other}' and '{name}'. "
                "Give each its column with --map NAME=COLUMN."
            )


def _missing_columns(
    missing: list[str], titles: list[str], sources: Mapping[str, str], searched: int
) -> InputError:
    titles = [title.strip()[:40] for title in titles if title.strip()]
    wanted = [sources.get(name, name) for name in missing]
    near = nearest(wanted[0], titles)
    listed = ", ".join(titles[:30]) + (", ..." if len(titles) > 30 else "")
    advice = f"Name a column with --map {missing[0]}={near or 'COLUMN'}."
    if angle := re.fullmatch(r"(.*)(roll|pitch|yaw)", sources.get(missing[0], "")):
        advice += f" A quaternion needs the columns {', '.join(angle[1] + a for a in 'xyzw')}."
    return InputError(
        f"it has no column {', '.join(repr(name) for name in wanted)}. The likeliest header in "
        f"its first {searched} lines has: {listed}.\n{advice}",
        code="no_column",
    )
