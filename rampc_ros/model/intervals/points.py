"""Evaluate functions and matrix norms at many points, in plain floating point."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction


def vector_function(expressions: ca.SX, variables: ca.SX) -> ca.Function:
    """Return the function from the variables to all entries of ``expressions``, row by row."""
    return ca.Function("entries", [variables], [ca.densify(ca.vec(ca.SX(expressions).T))])


def at_points(function: ca.Function, points: Array) -> Array:
    """Return one row of a `vector_function`'s values for each row of ``points``."""
    shape = (len(points), function.nnz_out(0))
    if 0 in shape:
        return np.empty(shape)
    return BufferedFunction(function.map(len(points)))(np.ravel(points)).reshape(shape)


def evaluate(expression: ca.SX, variables: ca.SX, points: Array) -> Array:
    """Evaluate a matrix at each row of ``points``, giving shape (points, rows, columns)."""
    values = at_points(vector_function(expression, variables), points)
    return values.reshape(len(points), *expression.shape)


def scattered(lower: Array, upper: Array, count: int, random: np.random.Generator) -> Array:
    """Return points of a box, from its inside through its faces and edges to its corners."""
    shape = (count, len(lower))
    inside = random.random(shape)
    on_face = random.random(shape) < np.linspace(0, 1.3, count)[:, None]
    return np.clip(
        lower + np.where(on_face, inside.round(), inside) * (upper - lower), lower, upper
    )


@np.errstate(all="ignore")
def spectral_norms(matrices: Array) -> Array:
    """Return the norm of each matrix in a stack: inf where an entry is not finite."""
    if matrices.shape[-2] < matrices.shape[-1]:
        matrices = matrices.swapaxes(-1, -2)
    if matrices.shape[-1] == 1:
        norms = frobenius_norms(matrices)
    elif matrices.shape[-2:] == (2, 2):
        (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
        norms = (np.sqrt((a + d) ** 2 + (b - c) ** 2) + np.sqrt((a - d) ** 2 + (b + c) ** 2)) / 2
    else:
        gram = matrices.swapaxes(-1, -2) @ matrices
        finite = np.isfinite(np.trace(gram, axis1=-2, axis2=-1))
        gram[~finite] = 0.0
        norms = np.where(finite, np.sqrt(np.linalg.eigvalsh(gram)[..., -1]), np.inf)
    return np.where(np.isnan(norms), np.inf, norms)


def frobenius_norms(matrices: Array) -> Array:
    return np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices))
