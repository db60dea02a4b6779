"""The search for a steady state, with the input that holds it."""

from __future__ import annotations

from collections.abc import Callable

import daqp
import numpy as np

from rampc_ros.core.arrays import Array

#: Takes a state and an input in one vector. Returns the state's change, of shape (n,), and its
#: Jacobian by that vector, of shape (n, n + m). The change may be a rate, or the step over one
#: sample.
Change = Callable[[Array], tuple[Array, Array]]

_MAX_ITERATIONS = 40
# Each state's change is normalised and then weighted by this, so that it outweighs any pull.
_STEADINESS = 1e3
# A cost on each step's length, which keeps the entries that nothing pulls on where they are.
_DAMPING = 1e-2
# In scales: the longest step that a linearisation is trusted for, and the step that ends a search.
_LONGEST_STEP, _CONVERGED = 0.4, 1e-6


def nearest_steady(
    change: Change,
    pair: Array,
    pull: Array,
    scales: Array,
    bounds: tuple[Array, Array],
    counted: Array | float = 1.0,
    start: Array | None = None,
) -> Array:
    """Return a steady state and input near ``pair``, or the steadiest that the search found.

    It takes Gauss-Newton steps, so it finds a local solution. Each array but ``counted``
    has an entry for each state and then each input, in the problem's units.

    Args:
        pull: The weight, from 0 to about 10, on each entry's scaled distance from ``pair``.
        scales: The typical size of each entry.
        bounds: The least and the greatest value of each entry.
        counted: For each state, 1 if it must be steady and 0 if it may go on moving.
        start: Where the search begins, if not at ``pair``.
    """
    lower, upper = bounds
    point = last_finite = np.clip(pair if start is None else start, lower, upper)
    for _ in range(_MAX_ITERATIONS):
        motion, slopes = change(point)
        if not np.isfinite(slopes).all():
            point = (point + last_finite) / 2
            continue
        rows = slopes * scales
        weights = _STEADINESS * counted / (np.abs(rows).sum(axis=1) + 1e-9 * scales[: len(rows)])
        rows, last_finite = rows * weights[:, None], point
        step, _, flag, _ = daqp.solve(
            rows.T.dot(rows) + np.diag(pull + _DAMPING),
            rows.T.dot(motion * weights) + pull * (point - pair) / scales,
            np.empty((0, len(pair))),
            np.minimum((upper - point) / scales, _LONGEST_STEP),
            np.maximum((lower - point) / scales, -_LONGEST_STEP),
        )
        if flag <= 0:
            break
        point = point + step * scales
        if np.abs(step).max() < _CONVERGED:
            return point
    return last_finite
