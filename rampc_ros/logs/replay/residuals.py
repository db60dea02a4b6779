"""How far each equation is from a log, as a share of what the problem allows."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.logs.replay.extremes import Curve, Decimator
from rampc_ros.logs.replay.method import Slabs
from rampc_ros.logs.replay.slab_spool import MIDDLE, TIME, WIDTH, SlabSpool
from rampc_ros.problem.types import Problem

_TINY = 1e-300


def equation_names(problem: Problem) -> tuple[str, ...]:
    """Name each equation that a log can test: by its state, or by its number if it is implicit."""
    if problem.kind == "implicit":
        return tuple(f"number {k + 1}" for k in range(len(problem.equation_labels)))
    return problem.measured.names


def contradicted_equation(problem: Problem, slabs: Slabs, before: Bounds) -> str:
    """Return the name of the equation whose slab lies farthest from the bounds before it."""
    names = equation_names(problem)
    rows = slabs.rows[: len(names)]
    normals, middles, widths = rows[:, :-2], rows[:, -2], rows[:, -1]
    centre = (before.parameter_max + before.parameter_min) / 2
    reach = np.abs(normals) @ (before.parameter_max - centre)
    return names[int(np.argmax(np.abs(middles - normals @ centre) / (widths + reach + _TINY)))]


def residual_curves(problem: Problem, spool: SlabSpool, point: Array | None) -> tuple[Curve, ...]:
    """Return each equation's residual over its bound: beyond ±1, the bound is broken.

    Args:
        point: The parameters to take. The default is those of least squares.
    """
    count = len(equation_names(problem))
    point = _least_squares(problem, spool, count) if point is None else point
    curves = Decimator(count)
    for block in spool.blocks():
        rows = block[:, :count]
        residuals = rows[..., MIDDLE] - rows[..., :MIDDLE] @ point
        curves.extend(block[:, 0, TIME], residuals / (rows[..., WIDTH] + _TINY))
    return curves.curves()


def _least_squares(problem: Problem, spool: SlabSpool, count: int) -> Array:
    prior = problem.parameters
    factor = np.empty((0, len(prior) + 1))
    for block in spool.blocks():
        rows = block[:, :count]
        scaled = rows[..., :WIDTH] / (np.median(rows[..., WIDTH], axis=0)[:, None] + 1e-30)
        factor = np.linalg.qr(np.vstack([factor, scaled.reshape(-1, len(prior) + 1)]))[1]
    normals, middles = factor[:, :-1], factor[:, -1]
    step = np.linalg.lstsq(normals, middles - normals @ prior.centre, rcond=None)[0]
    return np.clip(prior.centre + step, prior.lower, prior.upper)
