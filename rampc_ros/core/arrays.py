"""The array type, and the one check that every vector from a caller passes."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rampc_ros.core.errors import InputError

Array = NDArray[np.float64]


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy of ``values`` as floats."""
    array = np.array(values, dtype=float)
    array.setflags(write=False)
    return array


def clipped(values: Array, lower: Array, upper: Array) -> Array:
    """Do as ``np.clip`` does, without its overhead on short vectors."""
    return np.minimum(np.maximum(values, lower), upper)


def at_most(values: Array, bounds: Array) -> bool:
    """Do as ``(values <= bounds).all()`` does, without its overhead on short vectors."""
    return all(map(operator.le, values.tolist(), bounds.tolist()))


def as_vector(values: ArrayLike, names: Sequence[str], what: str) -> Array:
    """Return a copy of ``values`` as a finite vector with one entry per name.

    Raises:
        InputError: naming ``what``, what was expected and what came.
    """
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be {len(names)} numbers: {error}") from None
    if vector.shape != (len(names),):
        if vector.size != len(names) or vector.squeeze().ndim > 1:
            raise InputError(
                f"{what} must have {len(names)} entries ({', '.join(names)}), "
                f"but has shape {vector.shape}."
            )
        vector = vector.reshape(-1)
    if not all(map(math.isfinite, vector.tolist())):
        index = int(np.argmin(np.isfinite(vector)))
        raise InputError(f"{what} must be finite, but '{names[index]}' is {vector[index]}.")
    return vector


def as_points(values: ArrayLike, what: str, most: int, columns: Sequence[str] = ()) -> Array:
    """Return a copy of 1 to ``most`` finite numbers, or of as many rows with these ``columns``.

    Raises:
        InputError: naming ``what``, with the code ``empty``, ``shape``, ``too_long`` or
            ``not_finite``.
    """
    form = f"a row ({', '.join(columns)})" if columns else "a number"
    try:
        if np.ma.is_masked(values):
            raise ValueError("some are masked.")
        # NumPy would turn dates and durations into counts of whichever unit they have.
        if (points := np.array(values, ndmin=1)).dtype.kind in "cmM":
            raise TypeError(f"it has the type {points.dtype}.")
        points = points.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must have {form} for each point: {error}", code="shape") from None
    if points.size == 0:
        raise InputError(f"{what} must not be empty.", code="empty")
    if points.shape[1:] != ((len(columns),) if columns else ()):
        raise InputError(
            f"{what} must have {form} for each point, not shape {points.shape}.", code="shape"
        )
    if len(points) > most:
        raise InputError(f"{what} may have {most:,} points, not {len(points):,}.", code="too_long")
    # From 1e150 on, the squares in a distance overflow.
    if not (usable := (np.abs(points) < 1e150).reshape(len(points), -1).all(axis=1)).all():
        index = int(usable.argmin())
        words = f"{what} must be finite, but point {index} is {points[index].tolist()}."
        raise InputError(words, code="not_finite", point=index)
    return points
