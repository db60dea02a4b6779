"""Values of an expression at fixed points of a box. They choose scales, and prove nothing."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Variables

POINTS = 256


def typical_box(*vectors: Variables) -> tuple[Array, Array]:
    """Return the corners of a finite box of these vectors, stacked: their limits, where given."""
    lower, upper = zip(*(vector.typical_range for vector in vectors), strict=True)
    return np.concatenate(lower), np.concatenate(upper)


def sample_values(matrix: ca.SX, variables: ca.SX, lower: Array, upper: Array) -> Array:
    """Return the matrix at some corners and inner points, stacked. Undefined entries are 0."""
    shares = np.random.default_rng(0).random((POINTS, len(lower)))
    shares[: POINTS // 2] = shares[: POINTS // 2].round()
    if matrix.numel() == 0:
        return np.zeros((POINTS, *matrix.shape))
    function = ca.Function("sampled", [variables], [ca.vec(matrix.T)]).map(POINTS)
    values = function((lower + shares * (upper - lower)).T).full().T
    return np.where(np.isfinite(values), values, 0.0).reshape(POINTS, *matrix.shape)


def largest_values(matrix: ca.SX, variables: ca.SX, lower: Array, upper: Array) -> Array:
    """Return the largest magnitude that was found of each entry."""
    return np.abs(sample_values(matrix, variables, lower, upper)).max(axis=0)
