"""The effects in a discrete-time model, whose f and G are exact."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.model.effects import Effects, axis_aligned
from rampc_ros.model.graphs import Box, Symbols
from rampc_ros.model.intervals.ranges import enclose


def discrete_effects(s: Symbols, states: Box) -> Effects:
    """Return E · D. A column of E that varies is its middle, plus a box for the variation.

    Latency has no effect: the equations say nothing of what happens within a sample.
    """
    generators = []
    for j, half_width in enumerate(s.problem.disturbances.half_width):
        column = ca.densify(ca.jacobian(s.equations, s.d[j]))
        if column.is_constant():
            generators.append(ca.evalf(column).full() * half_width)
            continue
        lower, upper = enclose(column, s.all, *s.box(states), relative=0.005)
        middle, variation = (lower + upper) / 2 * half_width, (upper - lower) / 2 * half_width
        generators.append(np.column_stack([middle, axis_aligned(variation)]))
    zero, no_gain = np.zeros(s.x.numel()), np.zeros((s.x.numel(), s.u.numel()))
    return Effects(0, tuple(generators), (zero, zero), zero, no_gain, zero, proved=True)
