"""Linear programs with a row for each interval of a log, of which only a few rows matter."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rampc_ros.core.arrays import Array

#: Each pass adds at most this many rows. Fewer need more passes, and more slow the solver.
ROWS_PER_PASS = 100
#: Measured logs need fewer than ten passes. This limit ends a cycle that round-off causes.
MOST_PASSES = 50
#: A row counts as broken beyond this, in units in which its terms are of order 1.
TOLERANCE = 1e-6


def minimise(
    cost: Array,
    limits: Sequence[Sequence[float | None]],
    start: Array,
    broken_rows: Callable[[Array], Array],
) -> Array | None:
    """Return the x of least ``cost @ x``, or None if no x keeps all rows.

    Args:
        limits: The least and the largest value of each entry of x, or None for no limit.
        start: The first rows. A row ``[a, b]`` says that a·x ≤ b.
        broken_rows: Returns some of the rows that an x breaks most, and none if it keeps all.
    """
    from scipy.optimize import linprog

    rows = start
    for _ in range(MOST_PASSES):
        answer = linprog(cost, rows[:, :-1], rows[:, -1], bounds=limits)
        if answer.status != 0:
            return None
        broken = broken_rows(answer.x)
        if not len(broken):
            break
        rows = np.vstack([rows, broken])
    return np.asarray(answer.x)
