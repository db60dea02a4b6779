"""The numbers and times in a CSV file's cells, as spreadsheets and loggers write them.

What is ambiguous is refused. Times become whole nanoseconds, which a float cannot hold for a date.
"""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from datetime import timezone
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise

from dateutil import parser as dates

from rampc_ros.logs.units import TIME_UNITS
from rampc_ros.signals.clock import SECOND

_MISSING = frozenset(("nan", "na", "n/a", "#n/a", "null", "none", "-"))
_SPACES = "' \u00a0\u202f\u2009’"
_CLOCK = re.compile(
    r"(?:(?P<day>\S.*?\d)[T _]+)?(\d\d?):([0-5]\d):((?:[0-5]\d|60)(?:[.,]\d+)?)"
    r" ?(?P<zone>Z|UTC|[-+]\d\d:?(?:\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


def decimal_mark(cells: Iterable[str]) -> str:
    """Return '.' or ',', whichever the cells show to be the decimal mark.

    Raises:
        ValueError: if commas appear that might all separate thousands.
    """
    doubtful = ""
    for cell in cells:
        text = cell.strip().lstrip("+-−")
        marks = re.findall("[.,]", text)
        if not marks or not re.fullmatch(r"[\d.,]+([eE][-+]?\d+)?", text):
            continue
        if len(set(marks)) == 2:
            return marks[-1]
        if len(marks) == 1 and not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
            return marks[0]
        doubtful = cell if marks == [","] else doubtful
    if doubtful:
        raise ValueError(
            f"in '{doubtful}' the comma may be a decimal mark or separate thousands. "
            "Save the file with decimal points"
        )
    return "."


def plain_number(cell: str, mark: str) -> str:
    """Rewrite a number with a decimal point and no separators."""
    text = cell.strip().replace("−", "-")
    other = "," if mark == "." else "."
    separator = f"[{other}{_SPACES}]"
    grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}((?:{separator}\d{{3}})+)(\{mark}\d*)?", text)
    # In a file with decimal points, a plain 1,234 may have a decimal comma, and so is refused.
    if grouped and (grouped[2] or len(grouped[1]) > 4 or other not in text):
        text = re.sub(separator, "", text)
    elif other in text and re.fullmatch(r"[-+\d.,eE]+", text):
        raise ValueError(f"is '{cell[:40]}', but the file's decimal mark is '{mark}'")
    return text.replace(",", ".")


def number_reader(mark: str) -> Callable[[str], float | None]:
    """Return a function from a cell to its number: None if blank, NaN if marked as missing."""

    def careful(cell: str) -> float | None:
        if not cell.strip():
            return None
        if cell.strip().lower() in _MISSING:
            return math.nan
        text = plain_number(cell, mark)
        try:
            return float(text)
        except ValueError:
            raise ValueError(f"is '{cell[:40]}', which is not a number") from None

    def read(cell: str) -> float | None:
        try:
            if mark == ".":
                return float(cell)
            return careful(cell) if "." in cell else float(cell.replace(",", "."))
        except ValueError:
            return careful(cell)

    return read


def time_reader(
    head: Sequence[str], mark: str, unit: str | None, sample_time: float
) -> Callable[[str], int]:
    """Return a function from a time cell to nanoseconds.

    Args:
        head: The column's first cells.
        mark: The file's decimal mark.
        unit: A key of ``TIME_UNITS``, or None to infer it from ``sample_time``, in seconds.
    """
    if head and is_clock_time(head[0]):
        return clock_time
    scale = TIME_UNITS[unit or _infer_unit(head, mark, sample_time)]
    return lambda cell: round(_exact(cell, mark) * scale)


def is_clock_time(cell: str) -> bool:
    """Whether the cell holds hours, minutes and seconds, with or without a date."""
    return _CLOCK.fullmatch(cell.strip()) is not None


def clock_time(cell: str) -> int:
    """Return the nanoseconds of a time of day, which may follow a date and precede a zone."""
    parts = _CLOCK.fullmatch(cell.strip())
    if parts is None:
        raise ValueError(f"is '{cell[:40]}', which is not a date or time like the first row's")
    day, hours, minutes, seconds, zone = parts.groups("")
    try:
        start = midnight(day or "1970-01-01", zone.upper().rstrip(":"))
    except ValueError as error:
        raise ValueError(f"is '{cell[:40]}', {error}") from None
    whole = start + 3600 * int(hours) + 60 * int(minutes)
    return whole * SECOND + int(Decimal(seconds.replace(",", ".")) * SECOND)


@lru_cache(maxsize=16)
def midnight(day: str, zone: str = "") -> int:
    """Return the epoch second at which a day starts. A date that reads two ways is refused."""
    orders = [False] if day[:4].isdigit() else [False, True]
    try:
        readings = {dates.parse(f"{day} 00:00 {zone}", dayfirst=order) for order in orders}
    except (ValueError, OverflowError):
        raise ValueError("a date that does not exist") from None
    if len(readings) > 1 or not re.search(r"\d{4}", day):
        raise ValueError("a date that can be read in two ways. Write it as 2024-03-01")
    start = readings.pop()
    return int(start.replace(tzinfo=start.tzinfo or timezone.utc).timestamp())


def _exact(cell: str, mark: str) -> Decimal:
    try:
        plain = mark == "." and "," not in cell and cell.isascii()
        value = Decimal(cell if plain else plain_number(cell, mark))
        if value.is_finite() and value.adjusted() < 25:
            return value
    except ArithmeticError:
        pass
    raise ValueError(
        f"is '{cell[:40]}', which is neither a number nor a date such as 2024-03-01T12:00:00.250"
    )


def _infer_unit(head: Sequence[str], mark: str, sample_time: float) -> str:
    """Take seconds if they fit the sample time, and another unit only if no other unit fits."""
    times = []
    for cell in head:
        try:
            times.append(_exact(cell, mark))
        except ValueError:
            continue  # The row is refused, with its line, when its turn comes.
    steps = [float(b - a) for a, b in pairwise(sorted(set(times)))]
    if not steps:
        return "s"
    step, start = statistics.median(steps), float(times[0])
    # A spreadsheet counts days since 1900. As seconds, its steps would be absurdly short.
    if 36_526 < start < 73_050 and step < sample_time / 2000:
        raise ValueError(
            "its times look like a spreadsheet's dates. If they are, give --time-unit d; if they "
            "are seconds, give --time-unit s"
        )
    longest = 1.5 * sample_time * SECOND
    fitting = [unit for unit in ("s", "ms", "us", "ns") if step * TIME_UNITS[unit] <= longest]
    # Epoch times from 2001 to 2096 show their unit by their size.
    dated = [unit for unit in fitting if 1e18 <= start * TIME_UNITS[unit] <= 4e18]
    if dated or "s" in fitting or fitting == ["ns"]:
        return (dated or fitting)[0]
    raise ValueError(
        f"the rows' times are {step:.6g} apart, and the problem's sample_time is "
        f"{sample_time:g} s. If the times are in seconds, raise sample_time; if not, give their "
        "unit with --time-unit"
    )
