"""Numbers and times as spreadsheets and loggers write them. What is ambiguous is refused."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise

from rampc_ros.signals.clock import SECOND

TIME_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_UNIT_NAMES = {
    **{unit: unit for unit in TIME_UNITS},
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("nsec", "nanos", "nanosec", "nanoseconds"), "ns"),
}
_MISSING = frozenset(("nan", "na", "n/a", "#n/a", "null", "none", "-"))
_SPACES = "' \u00a0\u202f\u2009’"
_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T _])?(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_EPOCH_DAY = date(1970, 1, 1).toordinal()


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
    # A lone 1,234 among decimal points could as well be a row saved with other settings.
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


def time_unit(text: str) -> str | None:
    """Return the key of ``TIME_UNITS`` that the text names."""
    return _UNIT_NAMES.get(text.strip().casefold())


def time_reader(
    head: Sequence[str], mark: str, unit: str | None, sample_time: float
) -> Callable[[str], int]:
    """Return a function from a time cell to nanoseconds, given the column's first cells."""
    if head and _CLOCK.fullmatch(head[0].strip()):
        return _clock_time
    scale = TIME_UNITS[unit or _guess_unit(head, mark, sample_time)]
    return lambda cell: round(_exact(cell, mark) * scale)


def _exact(cell: str, mark: str) -> Decimal:
    """Read a time in decimal, since a float cannot hold an epoch time to the nanosecond."""
    try:
        plain = mark == "." and "," not in cell and cell.isascii()
        value = Decimal(cell if plain else plain_number(cell, mark))
        if value.is_finite() and value.adjusted() < 25:
            return value
    except ArithmeticError:
        pass
    raise ValueError(
        f"is '{cell[:40]}', which is neither a number nor an ISO date such as "
        "2024-03-01T12:00:00.250"
    )


def _clock_time(cell: str) -> int:
    parts = _CLOCK.fullmatch(cell.strip())
    if parts is None or int(parts[5]) > 59 or int(parts[6]) > 60:
        raise ValueError(f"is '{cell[:40]}', which is not a date or time like the first row's")
    year, month, day, hours, minutes, seconds, fraction, sign, *zone = parts.groups("")
    try:
        days = date(int(year), int(month), int(day)).toordinal() - _EPOCH_DAY if year else 0
    except ValueError:
        raise ValueError(f"is '{cell[:40]}', a date that does not exist") from None
    offset = (60 * int(zone[0]) + int(zone[1] or 0)) * int(f"{sign}1") if sign else 0
    whole = 60 * (60 * (24 * days + int(hours)) + int(minutes) - offset) + int(seconds)
    return whole * SECOND + int(fraction[:9].ljust(9, "0"))


def _guess_unit(head: Sequence[str], mark: str, sample_time: float) -> str:
    """Take seconds if they fit, and another unit only if it alone does."""
    times = []
    for cell in head:
        try:
            times.append(_exact(cell, mark))
        except ValueError:
            continue  # The row is refused, with its line, when its turn comes.
    steps = [float(b - a) for a, b in pairwise(times) if b > a]
    if not steps:
        return "s"
    step, start = statistics.median(steps), float(times[0])
    fitting = [u for u, size in TIME_UNITS.items() if step * size <= 1.5 * sample_time * SECOND]
    # Epoch times from 2001 to 2096 show their unit by their size.
    dated = [unit for unit in fitting if 1e18 <= start * TIME_UNITS[unit] <= 4e18]
    if dated or "s" in fitting or fitting == ["ns"]:
        return (dated or fitting)[0]
    raise ValueError(
        f"the rows' times are {step:.6g} apart, and the problem's sample_time is "
        f"{sample_time:g} s. If the times are in seconds, raise sample_time; if not, give "
        "--time-unit ms, us or ns"
    )
