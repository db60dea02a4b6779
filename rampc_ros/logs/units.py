"""The units that a log's titles state, and whether they are the declared ones."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping

from rampc_ros.core.errors import InputError
from rampc_ros.problem.types import Variable
from rampc_ros.signals.clock import SECOND

#: Nanoseconds in each unit of time.
TIME_UNITS = {
    "d": 86_400 * SECOND,
    "h": 3600 * SECOND,
    "min": 60 * SECOND,
    "s": SECOND,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
}

# The units of each quantity. A bar separates the spellings of one unit.
_QUANTITIES = {
    "time": "d|day|days h|hr|hrs|hour|hours min|mins|minute|minutes s|sec|secs|second|seconds "
    "ms|msec|millis|millisecond|milliseconds us|μs|usec|micros|microsec|microsecond|microseconds "
    "ns|nsec|nsecs|nanos|nanosec|nanosecond|nanoseconds",
    "angle": "rad|rads|radian|radians deg|°|degs|degree|degrees mrad rev|revs|turns rpm rps dps "
    "ticks|counts",
    "length": "m|meter|meters|metre|metres|mps mm cm km um|μm inch|inches ft|feet kmh|kph mph",
    "temperature": "degC|°C|C|celsius degF|°F|F|fahrenheit K|kelvin",
    "force": "N|Nm|newton kN|kNm mN|mNm Ncm Nmm lbf kgf",
    "power": "W|watt|watts kW mW MW hp",
    "voltage": "V|volt|volts mV kV",
    "current": "A|amp|amps mA",
    "pressure": "Pa hPa kPa MPa bar mbar psi",
    "mass": "kg g|gram|grams lb",
    "share": "%|percent|pct",
}
_UNITS = {
    spelling: (quantity, unit.split("|")[0])
    for quantity, units in _QUANTITIES.items()
    for unit in units.split()
    for spelling in unit.split("|")
}
# Case is a matter of style in "RAD", but not in "a" against "A", or "mW" against "MW".
_ANY_CASE = {
    text.casefold(): unit for text, unit in _UNITS.items() if len(text) > 1 and text[1:] != "W"
} | {"kw": _UNITS["kW"], "s": _UNITS["s"]}


def words(title: str) -> list[str]:
    """Split a title such as ``speed_deg/s`` or ``timeMs`` into its words."""
    text = re.sub(r"(?<=[a-z]{4})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", title))
    return re.findall(r"°?[^\W\d_][^\W_]*|[°%]", text)


def split_unit(title: str) -> tuple[str, str]:
    """Split "position [rad]" or "position (rad)" into the name and the unit."""
    text = unicodedata.normalize("NFKC", title)
    parts = re.fullmatch(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))\s*", text, re.DOTALL)
    return (parts[1], parts[2] or parts[3] or "") if parts else (title, "")


def _look_up(word: str) -> tuple[str, str]:
    """Return a word's quantity and its usual spelling. The quantity is empty if it is no unit."""
    return _UNITS.get(word) or _ANY_CASE.get(word.casefold(), ("", word))


def time_unit(word: str) -> str | None:
    """Return the key of ``TIME_UNITS`` that the word names."""
    quantity, unit = _look_up(word)
    return unit if quantity == "time" else None


def stated_time_unit(text: str) -> str | None:
    """Return the unit in a time column's brackets, or None if they only describe a clock."""
    text = text.strip().casefold()
    if text in ("", "utc", "iso", "epoch", "unix") or ":" in text:
        return None
    scaled = re.search(r"^\W*\d|/", text)
    if not scaled and (unit := time_unit("".join(words(text)[:1]))):
        return unit
    raise InputError(f"the time column is in '{text}', but must be in {', '.join(TIME_UNITS)}.")


def title_time_unit(title: str) -> str | None:
    """Return the unit that a time column's title states, in brackets or as one of its words."""
    name, bracket = split_unit(title)
    named = filter(None, map(time_unit, words(re.sub(r"(?i)of[ _]day", "", name))))
    # If it names two units, as in "seconds since the day began", the finer one is meant.
    return stated_time_unit(bracket) or min(named, key=TIME_UNITS.__getitem__, default=None)


def check_unit(variable: Variable, unit: str) -> None:
    """Refuse a column whose unit is not the declared one, since nothing is converted."""
    declared = _declared(variable)
    if not variable.unit and not any(_look_up(word)[0] for word in words(unit)):
        return
    if _letters(unit) and declared and not _same(unit, declared):
        raise InputError(
            f"the column of '{variable.name}' is in '{unit}', but the problem declares "
            f"'{declared}'. Nothing is converted: change the data or the declared unit."
        )


def check_units(cells: Mapping[Variable, str]) -> None:
    """Check a row that may hold units, or else other words, given each variable's cell.

    A cell counts if it names a unit of the declared quantity, or if all the cells name units.
    """
    units = {
        variable: [_look_up(word)[0] for word in words(cell)] for variable, cell in cells.items()
    }
    only_units = all(all(quantities) for quantities in units.values())
    for variable, quantities in units.items():
        declared = [_look_up(word)[0] for word in words(_declared(variable))]
        number = re.match(r"\W*\d(?!\s*/)", cells[variable])
        is_unit = quantities and all(quantities) and not number
        if is_unit and (only_units or quantities[0] in declared):
            check_unit(variable, cells[variable])


def check_title(variable: Variable, title: str, bracket_is_unit: bool) -> None:
    """Check the unit in a title's brackets, or among its words as in ``angle_deg``.

    Args:
        bracket_is_unit: False if the brackets may hold something else, as in ``data[0]``.
    """
    name, bracket = split_unit(title)
    if bracket and (bracket_is_unit or any(_look_up(word)[0] for word in words(bracket))):
        check_unit(variable, bracket)
        return
    if name.strip().casefold() == variable.name.casefold():
        return
    # Most words of a title are no units, so only another unit of the same quantity counts.
    declared = [_look_up(word) for word in words(_declared(variable))]
    # In a topic's path, only the last part describes the value.
    found = words(name.rpartition("/")[2] if name.startswith("/") else name)
    for index, (quantity, unit) in enumerate(map(_look_up, found)):
        after_a_unit = index > 1 and (_look_up(found[index - 1]) in declared or "per" in found)
        rivals = declared if after_a_unit else declared[:1]
        counts = quantity and (index > 0 or len(found[0]) > 2)
        if counts and (quantity, unit) not in declared and quantity in dict(rivals):
            check_unit(variable, " ".join(found[index - after_a_unit :]))


def _declared(variable: Variable) -> str:
    return variable.unit or ("rad" if variable.angle else "")


def _letters(unit: str) -> str:
    return re.sub(r"[\s*·⋅.^()\[\]]", "", unicodedata.normalize("NFKC", unit))


def _same(first: str, second: str) -> bool:
    one, other = _letters(first), _letters(second)
    prefixes_differ = {one[:1], other[:1]} == {"m", "M"} and one[1:] == other[1:] != ""
    if one.casefold() == other.casefold():
        return not prefixes_differ
    return _usual_spelling(one) == _usual_spelling(other)


def _usual_spelling(unit: str) -> str:
    """Respell a unit word by word, so that ``radians/sec`` becomes ``rad/s``."""
    return re.sub(
        r"°?[^\W\d_]+|°", lambda w: w[0] if w[0] in ("Nm", "mps") else _look_up(w[0])[1], unit
    )
