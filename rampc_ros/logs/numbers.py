"""Numbers as spreadsheets and loggers write them. What is ambiguous is refused."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable

_MISSING = frozenset(("nan", "na", "n/a", "#n/a", "null", "none", "-"))
_SPACES = "' \u00a0\u202f\u2009’"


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
