"""The tube's cross-section as seen along up to three states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rampc_ros.arrays import Array


def shadow(P: Array, axes: Sequence[int]) -> tuple[Array, Array]:
    """Project {e : eᵀPe ≤ 1} on the states ``axes``, taken as x, y and z.

    The shadow is the ellipsoid with shape matrix (P⁻¹)[axes, axes].

    Returns:
        Its three semi-axes, 0 where it is flat, and their orientation as a quaternion (x, y, z, w).
    """
    shape = np.zeros((3, 3))
    shape[: len(axes), : len(axes)] = np.linalg.inv(P)[np.ix_(axes, axes)]
    squares, rotation = np.linalg.eigh(shape)
    rotation *= np.sign(np.linalg.det(rotation))
    # For a rotation R with quaternion q, the matrix below is 4 q qᵀ.
    trace, skew = np.trace(rotation), rotation - rotation.T
    outer = np.empty((4, 4))
    outer[:3, :3] = rotation + rotation.T + (1 - trace) * np.eye(3)
    outer[3] = outer[:, 3] = skew[2, 1], skew[0, 2], skew[1, 0], 1 + trace
    column = outer[np.argmax(np.diag(outer))]
    return np.sqrt(np.maximum(squares, 0.0)), column / np.linalg.norm(column)
