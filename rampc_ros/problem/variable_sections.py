"""The sections that declare variables, checked and turned into ``Variables``."""

from __future__ import annotations

import math
from collections.abc import Callable

from rampc_ros.problem import schema
from rampc_ros.problem.document import Place
from rampc_ros.problem.fields import Variable, Variables
from rampc_ros.problem.scope import Scope


def read_variables(section: Place, scope: Scope) -> Variables:
    """Return the states, inputs, parameters or disturbances of a document."""
    return Variables(tuple(_variable(entry, section.key, scope) for entry in section.entries()))


def read_outputs(section: Place, scope: Scope) -> Variables:
    """Return the name, unit and weight of each output. An output has no limits."""
    outputs = []
    for entry in section.entries():
        if isinstance(entry.value, str):
            raise entry.error("must be a mapping, such as {value: sin(q), weight: 1}.")
        entry.entries(schema.OUTPUT_KEYS)
        unit, weight = entry["unit"].text(), _weight(entry, scope)
        outputs.append(Variable(entry.key, -math.inf, math.inf, unit, weight))
    return Variables(tuple(outputs))


def _variable(entry: Place, section: str, scope: Scope) -> Variable:
    entry.entries(schema.VARIABLE_KEYS[section])
    limits = _limits(entry, section, scope)
    safe = scope.number(entry["safe"]) if entry["safe"].given else None
    if safe is not None:
        _require_within(entry["safe"], (safe, safe), limits)
    measured = entry["measured"].flag(default=True)
    noise = scope.not_negative(entry["noise"])
    if noise and not measured:
        raise entry["noise"].error(
            "cannot stand beside 'measured: false': there is no sensor.", "conflict"
        )
    if section == "states":
        initial = _initial_state(entry["initial"], measured, limits, scope)
    else:
        initial = _initial_input(entry["initial"], safe, limits, scope)
    rate, hint = entry["max_rate"], "Leave it out for no limit."
    return Variable(
        entry.key,
        *limits,
        unit=entry["unit"].text(),
        weight=_weight(entry, scope),
        noise=noise,
        angle=entry["angle"].flag(),
        safe=safe,
        drift=scope.not_negative(entry["drift"], infinite=True),
        measured=measured,
        initial=initial,
        max_rate=scope.positive(rate, hint, infinite=True) if rate.given else math.inf,
        rate_weight=scope.not_negative(entry["rate_weight"]),
        ramps=entry["ramps"].flag(default=True),
    )


def _weight(entry: Place, scope: Scope) -> float | None:
    return scope.not_negative(entry["weight"]) if entry["weight"].given else None


def _limits(entry: Place, section: str, scope: Scope) -> tuple[float, float]:
    if section == "states":
        low, high = (
            scope.number(entry[key], infinite=True) if entry[key].given else default
            for key, default in (("min", -math.inf), ("max", math.inf))
        )
    else:
        hint = "Only a state may go without a limit."
        low, high = (scope.number(entry[key].required(hint)) for key in schema.RANGE_KEYS)
    may_be_equal = section == "disturbances" or entry["pinned"].flag()
    if low > high or (low == high and not may_be_equal):
        known = low == high and math.isfinite(low)
        hint = " A known value belongs under 'constants'." if known else ""
        raise entry.error(f"min ({low:g}) must be below max ({high:g}).{hint}", "out_of_range")
    sizes = [abs(limit) for limit in (low, high) if math.isfinite(limit)]
    if sizes and not math.isfinite(sizes[0] + sizes[-1]):
        raise entry.error("the range from min to max is too wide to compute with.", "out_of_range")
    return low, high


def read_range(
    place: Place, default: tuple[float, float], number: Callable[[Place], float]
) -> tuple[float, float]:
    """Read a number, or ``{min, max}`` with ``default`` for a side that is left out."""
    if isinstance(place.value, list):
        raise place.error("must be a number or {min: ..., max: ...}, but is a list.")
    if place.given and not isinstance(place.value, dict):
        return number(place), number(place)
    place.entries(schema.RANGE_KEYS)
    low, high = (
        number(place[key]) if place[key].given else side
        for key, side in zip(schema.RANGE_KEYS, default, strict=True)
    )
    if low > high:
        raise place.error(f"min ({low:g}) must not be above max ({high:g}).", "out_of_range")
    return low, high


def _require_within(place: Place, values: tuple[float, float], limits: tuple[float, float]) -> None:
    for value in values:
        if not limits[0] <= value <= limits[1]:
            raise place.error(
                f"{value:g} is outside the input's limits, {limits[0]:g} to {limits[1]:g}.",
                "out_of_range",
            )


def _initial_state(
    place: Place, measured: bool, limits: tuple[float, float], scope: Scope
) -> tuple[float, float] | None:
    if measured:
        if place.given:
            raise place.error(
                "bounds a state that has 'measured: false'. A simulation starts from "
                "simulation.initial_state.",
                "conflict",
            )
        return None
    low, high = read_range(place, limits, scope.number)
    if not math.isfinite(high - low):
        raise place.error(
            "needs a min and a max, because this state is not measured and lacks a limit.",
            "missing",
        )
    if high < limits[0] or low > limits[1]:
        raise place.error(
            f"lies outside the state's limits, {limits[0]:g} to {limits[1]:g}.", "out_of_range"
        )
    return low, high


def _initial_input(
    place: Place, safe: float | None, limits: tuple[float, float], scope: Scope
) -> tuple[float, float] | None:
    if not place.given:
        return None if safe is None else (safe, safe)
    initial = read_range(place, limits, scope.number)
    _require_within(place, initial, limits)
    return initial
