"""One integration step of a smooth motion, and the points within it at which something turns."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np
from scipy.optimize import brentq

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction

_SUBSTEPS = (2, 4, 6, 8, 10)
# A turning point is found to this share of the step. The error in its value is of second order.
_TURN_TOLERANCE = 1e-6


class Extrapolation:
    """The Gragg-Bulirsch-Stoer step of order 10.

    Args:
        rate: The derivative, as an expression in ``x`` and ``held``.
        watched: Expressions in the same symbols, whose extremes are of interest.

    Attributes:
        state, errors: The end of the last step, and a bound on its error in each state.
        first, last: What is watched, at the start and at the end of the last step.
    """

    def __init__(self, rate: ca.SX, watched: ca.SX, x: ca.SX, held: ca.SX) -> None:
        h = ca.SX.sym("h")
        end, errors = _step(ca.Function("rate", [x, held], [rate]), x, held, h)
        slopes = ca.jtimes(watched, x, rate)
        last, last_slopes = ca.Function("watched", [x, held], [watched, slopes])(end, held)
        bends = _double_turn(last - watched, h * slopes, h * last_slopes)
        turning = ca.logic_or(slopes * last_slopes < 0, bends > 0)
        self._step = BufferedFunction.of(
            [x, held, h], [end, errors, watched, last, slopes, last_slopes, bends, turning]
        )
        self._start, self._held, self._length = self._step.arguments
        self.state, self.errors, self.first, self.last, *turns = self._step.results
        self._first_slopes, self._last_slopes, self._bends, self._turning = turns

    def start(self, x: Array, held: Array) -> None:
        """Set where the following steps start."""
        self._start[:], self._held[:] = x, held

    def take(self, seconds: float) -> Array:
        """Take a step of that length from the start, and return ``last``."""
        self._length[0] = seconds
        self._step.evaluate()
        return self.last

    def turns(self, first: int) -> list[float]:
        """Return the times in the last step at which a watched entry from ``first`` on turns.

        Finding them takes other steps, which overwrite the attributes.
        """
        (entries,) = self._turning[first:].nonzero()
        if not len(entries):
            return []
        seconds = float(self._length[0])
        found = [
            (entry, {0.0: self._first_slopes[entry], seconds: self._last_slopes[entry]}, bend)
            for entry, bend in zip(entries + first, self._bends[entries + first], strict=True)
        ]
        times = []
        for entry, known, bend in found:
            slope = partial(self._slope, int(entry), known)
            for start, end in ((0.0, bend * seconds), (bend * seconds, seconds)):
                if slope(start) * slope(end) < 0:
                    times.append(brentq(slope, start, end, xtol=_TURN_TOLERANCE * seconds))
        return sorted(times)

    def _slope(self, entry: int, known: dict[float, float], time: float) -> float:
        if time not in known:
            self.take(time)
            known[time] = float(np.nan_to_num(self._last_slopes[entry]))
        return known[time]


def _step(rate: ca.Function, x: ca.SX, held: ca.SX, h: ca.SX) -> tuple[ca.SX, ca.SX]:
    slope = rate(x, held)
    rows: list[list[ca.SX]] = []
    for index, count in enumerate(_SUBSTEPS):
        # The midpoint rule runs on the change in x, which keeps round-off small.
        before, change = 0, h / count * slope
        for _ in range(count - 1):
            before, change = change, before + 2 * h / count * rate(x + change, held)
        row = [change]
        for column in range(index):
            ratio = (count / _SUBSTEPS[index - column - 1]) ** 2
            row.append(row[-1] + (row[-1] - rows[-1][column]) / (ratio - 1))
        rows.append(row)
    *_, sixth, eighth, tenth = rows[-1]
    # Two orders can agree on a wrong answer, as they do for a pole at exactly -10 / h.
    return x + tenth, ca.fabs(tenth - eighth) + 1e-6 * ca.fabs(tenth - sixth)


def _double_turn(change: ca.SX, first: ca.SX, last: ca.SX) -> ca.SX:
    """Return a share of the step that lies between two turns, or 0 where there are not two.

    It is judged by the cubic that has this change over the step, and these slopes at its ends.
    """
    square, linear = 3 * (first + last) - 6 * change, 6 * change - 4 * first - 2 * last
    share = -linear / (2 * square)
    reverses = (first + linear * share / 2) * (first + last) < 0
    return ca.if_else((first * last >= 0) * reverses * (share > 0) * (share < 1), share, 0)
