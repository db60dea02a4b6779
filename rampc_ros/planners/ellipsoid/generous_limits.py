"""Limits such as 1e6 that stand for no limit, and the range that the plant really uses.

Costs and tubes are scaled by the limits. A range a million times too wide would make every other
weight vanish beside its own, and the controller would do almost nothing.
"""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array

# A limit counts as generous if the plant uses less than this share of it.
_GENEROUS = 1 / 64


@np.errstate(all="ignore")
def used_shares(slopes: Array, weights: Array, shares: Array, samples: int) -> Array:
    """Return ``shares``, lowered for each state and input whose limits are generous.

    Args:
        slopes: The Jacobian of the next state by the state and the input, scaled to the limits.
        weights: The cost of each state and input at its limit.
        shares: The share of each half-range that is known to be enough.
        samples: The time over which the plant's motion counts.
    """
    n = len(slopes)
    A, B = slopes[:, :n], slopes[:, n:]
    if not np.isfinite(slopes).all():
        return shares
    # The response to periodic inputs bounds the useful range of stable and unstable states alike.
    turns = np.exp(1j * np.geomspace(1 / samples, np.pi, 24))[:, None, None] * (1 + 1 / samples)
    sustained = np.abs(np.linalg.solve(turns * np.eye(n) - A, B[None])).sum(axis=2).max(axis=0)
    # An input is of no use beyond what takes a state across its whole range in one sample.
    crossing = 1 / (np.abs(B) / shares[:n, None]).max(axis=0)
    used = np.minimum(shares, np.concatenate([4 * sustained, crossing]))
    # A range does no harm while its cost is no larger than that of another which is used.
    harmless = np.sqrt((weights * used**2).max() / weights)
    lowered = 2 ** np.ceil(np.log2(np.fmax(used, harmless)))
    return np.where((lowered > 0) & (lowered < _GENEROUS * shares), lowered, shares)
