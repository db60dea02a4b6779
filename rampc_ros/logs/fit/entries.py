"""Fitted numbers as entries of a problem file: named, with units, and rounded outwards."""

from __future__ import annotations

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.disturbances import DisturbanceTerm
from rampc_ros.logs.fit.result import FittedDisturbance
from rampc_ros.problem.types import Problem


def outwards(low: float, high: float) -> tuple[float, float]:
    """Round a range outwards, in the third digit of its width."""
    width = max(high - low, 1e-9 * max(abs(low), abs(high)), 1e-300)
    place = Decimal(1).scaleb(math.floor(math.log10(width)) - 2)
    first, last = (
        Decimal(low).quantize(place, ROUND_FLOOR),
        Decimal(high).quantize(place, ROUND_CEILING),
    )
    return float(first), float(max(last, first + place))


def parameter_entries(problem: Problem, box: Array, theta: Array) -> dict[str, dict[str, float]]:
    """Return ``{name: {min, max, estimate}}``. A parameter that may drift keeps its prior."""
    entries = {}
    for prior, ends, estimate in zip(problem.parameters, box.tolist(), theta.tolist(), strict=True):
        low, high = (prior.min, prior.max) if prior.drift else outwards(*ends)
        entries[prior.name] = {
            "min": max(low, prior.min),
            "max": min(high, prior.max),
            "estimate": estimate,
        }
    return entries


def disturbance_entries(
    problem: Problem, terms: list[DisturbanceTerm], bounds: Array, margin: float
) -> tuple[FittedDisturbance, ...]:
    """Return the disturbances that are needed, with ``margin`` on their smallest ``bounds``."""
    taken, entries = set(re.findall(r"\w+", str(problem.document))), []
    variables = [*problem.states, *problem.inputs]
    for term, bound in zip(terms, bounds.tolist(), strict=True):
        if term.own is not None:
            own = problem.disturbances[term.own]
            # A disturbance that never acted in the logs keeps its range.
            reach = margin * bound
            ends = outwards(own.centre - reach, own.centre + reach) if bound else (own.min, own.max)
            entries.append(FittedDisturbance(own.name, *ends, bound, own.unit))
        elif bound > 0:
            state = None if problem.kind == "implicit" else problem.states[term.equation]
            factor = "" if term.factor is None else variables[term.factor].name
            name = state.name if state else f"equation_{term.equation + 1}"
            name += f"_error_per_{factor}" if factor else "_error"
            while name in taken:
                name += "_"
            taken.add(name)
            unit = state.unit if state and not factor else ""
            if unit and problem.kind == "continuous":
                unit = f"{unit}^2" if unit.endswith("/s") else f"{unit}/s"
            ends = outwards(-margin * bound, margin * bound)
            entries.append(FittedDisturbance(name, *ends, bound, unit, term.equation, factor))
    return tuple(entries)
