"""From "y − Gθ lies in a zonotope" to slabs in parameter space.

For any direction d, |dᵀ(y − Gθ)| ≤ ‖dᵀ·generators‖₁. The choice of directions decides only how
tight the result is, and the zonotope's facets lose nothing.
"""

from __future__ import annotations

import itertools
import math

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.sets.base import EPSILON
from rampc_ros.problem.types import Variables

#: A group of coupled states gets all of its facets if it has at most this many.
MOST_FACETS = 36
NEGLIGIBLE = 1e-12


def directions(generators: Array, scale: Array) -> Array:
    """Return facet normals of the zonotope plus any box, as rows. The axes are among them.

    Args:
        generators: n-by-k.
        scale: A typical size of each of the n entries, which makes the result free of units.
    """
    scaled = generators / scale[:, None]
    oblique = scaled[:, np.count_nonzero(scaled, axis=0) > 1]
    found = [np.eye(len(scale))]
    for group in _groups(oblique != 0):
        columns = oblique[group][:, oblique[group].any(axis=0)]
        normals = _facets(columns[:, np.argsort(-np.linalg.norm(columns, axis=0), kind="stable")])
        rows = np.zeros((len(normals), len(scale)))
        rows[:, group] = normals
        found.append(rows)
    rows = np.vstack(found)
    rows[np.abs(rows) < NEGLIGIBLE] = 0.0
    return _distinct(rows) / scale


def _groups(pattern: np.ndarray) -> list[list[int]]:
    """Return the sets of rows that the columns tie together."""
    groups: list[set[int]] = []
    for column in pattern.T:
        rows = set(np.flatnonzero(column).tolist())
        rows = rows.union(*(group for group in groups if group & rows))
        groups = [group for group in groups if not group & rows] + [rows]
    return [sorted(group) for group in groups]


def _distinct(rows: Array) -> Array:
    """Return the rows at unit length, without those parallel to an earlier one."""
    kept = np.empty((0, rows.shape[1]))
    for row in rows / np.linalg.norm(rows, axis=1, keepdims=True):
        gaps = np.minimum(np.abs(kept - row).max(axis=1), np.abs(kept + row).max(axis=1))
        if not (gaps < NEGLIGIBLE).any():
            kept = np.vstack([kept, row])
    return kept


def _facets(columns: Array) -> Array:
    """Return normals for one group. ``columns`` come longest first."""
    size = len(columns)
    edges = _distinct(np.vstack([columns.T, np.eye(size)]))
    if math.comb(len(edges), size - 1) <= MOST_FACETS:
        normals = []
        for chosen in itertools.combinations(edges, size - 1):
            _, values, vectors = np.linalg.svd(np.array(chosen))
            if values[-1] > NEGLIGIBLE:
                normals.append(vectors[-1])
        return np.array(normals)
    # Too many: take the facets of the parallelotope that the longest independent edges span.
    # Where the zonotope is flat, these include every direction in which it is.
    basis: list[Array] = []
    for edge in edges:
        if len(basis) < size and np.linalg.svd([*basis, edge], compute_uv=False)[-1] > 1e-6:
            basis.append(edge)
    inverse = np.linalg.inv(np.array(basis).T)
    return inverse / np.linalg.norm(inverse, axis=1, keepdims=True)


def slab_rows(
    normals: Array, y: ca.SX, G: ca.SX, widths: ca.SX, magnitude: ca.SX, prior: Variables
) -> ca.SX:
    """Return one row ``[a, m, w]``, meaning |aᵀθ − m| ≤ w, for each direction in ``normals``.

    Args:
        widths: The error set's half-width in each direction.
        magnitude: The size of the terms that were added up to give ``y``. Each width gets an
            allowance in proportion, for the round-off here and in the linear programs.
    """
    largest = ca.DM(np.maximum(np.abs(prior.lower), np.abs(prior.upper)).reshape(-1, 1))
    error = 4 * EPSILON * (normals.shape[1] + len(prior) + 8)
    allowance = product(np.abs(normals), magnitude + ca.mtimes(ca.fabs(G), largest))
    width = widths * (1 + error) + error * allowance
    return ca.horzcat(product(normals, G), product(normals, y), width)


def product(matrix: Array, expression: ca.SX) -> ca.SX:
    """Multiply by a matrix of numbers, whose zeros cost nothing."""
    return ca.mtimes(ca.sparsify(ca.DM(matrix)), expression)
