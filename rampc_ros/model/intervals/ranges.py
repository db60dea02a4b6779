"""Rigorous ranges of expressions over a box."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals.program import IntervalProgram
from rampc_ros.model.intervals.search import DEFAULT_BUDGET, Estimate, Search

RANGE_BUDGET = DEFAULT_BUDGET / 10


def enclose(
    expressions: ca.SX,
    variables: ca.SX,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    relative: float = 0.05,
    absolute: ArrayLike = 0.0,
    budget: float = RANGE_BUDGET,
    allow_cut: bool = True,
) -> tuple[Array, Array]:
    """Return lower and upper bounds on each entry of ``expressions`` over the box.

    A column gives two vectors, and any other matrix two matrices. The search stops when each bound
    is within ``absolute``, or ``relative`` times the entry's largest magnitude, of a value that
    is attained, or when the budget is spent. The bounds hold either way. An entry that may be
    undefined somewhere in the box gets (-inf, inf); without ``allow_cut``, so does one in which
    atan2 may jump.
    """
    rows, columns = ca.SX(expressions).shape
    shape = (rows,) if columns == 1 else (rows, columns)
    program = IntervalProgram(expressions, variables, allow_cut=allow_cut)
    box = program.box(lower, upper)
    tolerances = np.broadcast_to(np.asarray(absolute, dtype=float), shape).ravel()
    if not tolerances.size:
        return np.zeros(shape), np.zeros(shape)
    high, low = np.split(Search(_BothEnds(program, relative, tolerances), *box, budget).upper, 2)
    return -low.reshape(shape), high.reshape(shape)


class _BothEnds:
    """Each entry as an objective, and then each entry's negative."""

    def __init__(self, program: IntervalProgram, relative: float, absolute: Array) -> None:
        self._program, self._relative, self._absolute = program, max(relative, 1e-10), absolute
        self.work_per_box = program.work_per_box + 1000.0
        self.work_per_call = program.work_per_call + 500_000.0
        self.boxes_per_call = program.boxes_per_call

    def at(self, points: Array) -> Array:
        values = self._program.at(points)
        return np.where(np.tile(np.isfinite(values), 2), np.hstack([values, -values]), np.inf)

    def over(self, lower: Array, upper: Array) -> Estimate:
        forms = self._program.over(lower, upper)
        bound = np.vstack([forms.upper, -forms.lower]).T
        shares, signs = forms.shares.transpose(2, 0, 1), np.sign(forms.slopes).transpose(2, 0, 1)
        return Estimate(
            np.where(np.isnan(bound), np.inf, bound),
            np.hstack([shares, shares]),
            np.hstack([signs, -signs]),
        )

    def goal(self, attained: Array) -> Array:
        size = np.maximum(*np.split(np.abs(attained), 2))
        return attained + np.tile(np.maximum(self._absolute, self._relative * size), 2) + 1e-100
