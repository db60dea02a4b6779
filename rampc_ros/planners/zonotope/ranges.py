"""Typical values and sizes of the states and inputs, where the limits say little."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem

# A range of this many times a variable's target stands for "no limit". Without a target, the
# range must be wider still.
_GENEROUS = 1e3


def first_targets(problem: Problem) -> Array:
    """Return the problem's own target for each state and output at time 0, or NaN."""
    if problem.reference:
        return problem.reference_values([0.0])[0]
    return np.array([problem.setpoint.get(name, np.nan) for name in problem.target_names])


def typical_box(problem: Problem) -> tuple[Array, Array]:
    """Return a typical value, and a typical distance from it, for each state and each input."""
    entries = [*problem.states, *problem.inputs]
    targets = [*first_targets(problem)[: len(problem.states)], *[np.nan] * len(problem.inputs)]
    centres, sizes = [], []
    for entry, target in zip(entries, targets, strict=True):
        magnitude = max(1.0, abs(entry.centre if np.isnan(target) else target))
        generous = entry.half_width > _GENEROUS * magnitude * (20 if np.isnan(target) else 1)
        size = entry.half_width
        if generous or not entry.bounded:
            size = np.pi if entry.angle else 3 * magnitude
        inside = min(max(0.0, entry.min + size / 10), entry.max - size / 10)
        centres.append(inside if generous else entry.centre)
        sizes.append(size)
    return np.array(centres), np.array(sizes)
