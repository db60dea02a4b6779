"""When the planner is switched off, so that only the fallback keeps the plant safe."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rampc_ros.core.errors import InputError

# A long outage lasts this many samples more than the horizon, to outlast the whole plan.
_BEYOND_HORIZON = 20
# Between long outages, the planner misses this share of the samples.
_MISSED_SHARE = 0.3


def outage_steps(outages: bool | Iterable[int], steps: int, horizon: int, seed: int) -> set[int]:
    """Return the steps with no planner: those listed, or for True, some drawn from ``seed``.

    Drawn outages leave the first step its planner. A longer run has the same ones, and more.
    """
    if not isinstance(outages, bool | np.bool_):
        listed = list(outages) if isinstance(outages, Iterable) else [None]
        whole = [s for s in listed if isinstance(s, int | np.integer) and not isinstance(s, bool)]
        if len(whole) < len(listed):
            raise InputError("outages must be True, False or step numbers, such as range(20, 80).")
        return set(map(int, whole))
    rng = np.random.default_rng([seed, 3])
    off: list[bool] = [False]
    while outages and len(off) < steps:
        off += (rng.random(rng.integers(2 * horizon + _BEYOND_HORIZON)) < _MISSED_SHARE).tolist()
        off += [True] * (horizon + _BEYOND_HORIZON)
    return set(np.flatnonzero(off).tolist())
