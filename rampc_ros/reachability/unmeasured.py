"""The range that an unmeasured state keeps when nothing else is known of it.

That range is the state's limits. A missing limit is replaced by a value that the state cannot pass,
because there the equations lead back inwards for every input, parameter and disturbance.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.model.intervals.ranges import enclose
from rampc_ros.problem.types import Problem

# Where no such value is found, control goes on without a guarantee, from this many times the
# state's first bounds or its typical size. Over a wider range, many models have no enclosure.
_TIMES_INITIAL, _TIMES_TYPICAL = 1000, 50
# The search starts at this share of the typical size, and doubles its values so many times.
_FIRST_SHARE, _DOUBLINGS = 2.0**-6, 36
# Stands for no limit on a measured state, which may break its own while there is no guarantee.
_ANYWHERE = 1e100
# The work for one enclosure. A rough one only costs another doubling.
_BUDGET = 2e4


class Ranges(NamedTuple):
    """Bounds with an entry for each state, of which only the unmeasured states' mean anything.

    Attributes:
        guessed: The names of the states whose bounds are neither limits nor proved.
    """

    lower: Array
    upper: Array
    guessed: tuple[str, ...]


@lru_cache(maxsize=8)
def unmeasured_ranges(problem: Problem) -> Ranges:
    """Return the ranges of a problem's unmeasured states."""
    states, signs = problem.states, np.array([[-1.0], [1.0]])
    hidden = np.array([not state.measured for state in states])
    # Row 0 holds the lower sides with their signs turned, and row 1 the upper sides.
    first = signs * np.array([state.initial or (0.0, 0.0) for state in states]).T
    limits = np.maximum(signs * [states.lower, states.upper], first)
    missing, size = np.isinf(limits), np.abs(first).max(axis=0)
    guess = np.maximum(_TIMES_INITIAL * size, _TIMES_TYPICAL * states.half_width)
    sides = np.where(missing, np.maximum(size, _FIRST_SHARE * states.half_width), limits)
    for _ in range(_DOUBLINGS):
        low, high = signs * np.where(hidden, sides, _ANYWHERE)
        leaks = [
            (s, i) for s, i in np.argwhere(missing & hidden) if _leaks(problem, low, high, s, i)
        ]
        if not leaks:
            return Ranges(frozen(-sides[0]), frozen(sides[1]), ())
        sides[tuple(np.transpose(leaks))] *= 2
    lower, upper = frozen(signs * np.where(missing, guess, limits))
    return Ranges(lower, upper, tuple(dict.fromkeys(states[int(i)].name for _, i in leaks)))


def _leaks(problem: Problem, low: Array, high: Array, upper: int, index: int) -> bool:
    """Tell whether a state might leave the box of states through its upper or its lower side."""
    symbols, others = problem.equations.sx_in(), (problem.inputs, problem.parameters)
    least = np.concatenate([low, *(v.lower for v in (*others, problem.disturbances))])
    most = np.concatenate([high, *(v.upper for v in (*others, problem.disturbances))])
    side, bound = (high if upper else low)[index], 0.0
    if problem.kind == "continuous":
        least[index] = most[index] = side
    else:
        bound = side
    value = problem.equations(*symbols)[index]
    (below,), (above,) = enclose(value, ca.vertcat(*symbols), least, most, budget=_BUDGET)
    return not (above < bound if upper else below > bound)
