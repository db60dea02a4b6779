"""A problem's own ``cost``, in the form that the optimiser takes. No proof depends on it."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem

# _POINTS random points are tried. Near a given point means within _NEARBY of each variable's size.
_POINTS, _NEARBY = 64, 0.6
# A constraint is tried at _CORNERS random corners of the parameters and disturbances. A point's
# room is ample if it is this share of the most that any point has.
_CORNERS, _AMPLE = 32, 0.5


def curvature_rows(cost: ca.SX, pair: ca.SX, sizes: Array) -> ca.SX:
    """Return rows R for which RᵀR is the cost's Hessian where it is convex, and tames it elsewhere.

    This is the modified Cholesky factorisation of Gill and Murray. A linear cost has no rows.

    Args:
        pair, sizes: The states and the inputs, and the typical size of each.
    """
    hessian = ca.sparsify(ca.diag(sizes) @ ca.hessian(cost, pair)[0] @ ca.diag(sizes))
    curved = sorted(set(hessian.sparsity().row()))
    rows, largest = ca.SX(0, pair.numel()), ca.norm_inf(ca.vec(hessian)) + 1e-100
    for index in curved:
        row = hessian[index, :]
        pivot = ca.fmax(ca.fabs(row[index]), ca.norm_inf(row) ** 2 / largest) + 1e-12 * largest
        row[index] = pivot
        hessian = hessian - row.T @ row / pivot
        hessian[index, :], hessian[:, index] = 0, 0
        rows = ca.vertcat(rows, row / ca.sqrt(pivot) / ca.DM(sizes).T)
    return rows


def cost_scale(problem: Problem, pair: Array, sizes: Array) -> float:
    """Return by how much the cost typically changes when a state and input move by their sizes."""
    random, n = np.random.default_rng(0), len(problem.states)
    vectors = problem.parameters, problem.disturbances
    others = [random.uniform(v.lower, v.upper, (_POINTS, len(v))).T for v in vectors]
    points = pair[:, None] + sizes[:, None] * random.uniform(-1, 1, (2, len(pair), _POINTS))
    first, second = (problem.cost_function.map(_POINTS)(p[:n], p[n:], *others) for p in points)
    changes = np.abs((first - second).full())
    changes = changes[np.isfinite(changes) & (changes > 0)]
    return 2 * float(np.median(changes)) if changes.size else 1.0


def within_constraints(problem: Problem, pair: Array, sizes: Array) -> Array:
    """Return ``pair`` if it leaves ample room, and else the nearby point that leaves the most.

    A problem with a cost may have no target to show the design where the plant can be held. The
    room is the distance in ``sizes`` to the nearest limit, or to a constraint at its worst.
    """
    random, variables = np.random.default_rng(0), problem.equations.sx_in()
    offsets = np.vstack([np.zeros(len(pair)), random.uniform(-1, 1, (_POINTS, len(pair)))])
    offsets, n = _NEARBY * offsets, len(problem.states)
    points, rooms = (pair + sizes * offsets).T, 1 - np.abs(offsets[:, :n]).max(axis=1)
    vectors = problem.parameters, problem.disturbances
    for constraint in problem.constraints:
        excess = constraint.exact(*variables)
        slope = ca.fabs(ca.jacobian(excess, ca.vertcat(*variables[:2]))) @ sizes
        room = ca.Function("room", variables, [-excess / (slope + 1e-100)])
        for _ in range(_CORNERS):
            corner = [v.centre + v.half_width * random.choice((-1, 1), len(v)) for v in vectors]
            found = room(points[:n], points[n:], *corner).full()[0]
            rooms = np.minimum(rooms, np.nan_to_num(found, nan=-np.inf))
    return points[:, 0 if rooms[0] > max(_AMPLE * rooms.max(), 0) else rooms.argmax()].copy()
