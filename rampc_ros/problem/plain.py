"""Copy a document as plain JSON values, within the limits on its size."""

from __future__ import annotations

import math
import numbers
import unicodedata
from collections.abc import Mapping

import casadi as ca
import numpy as np

from rampc_ros.core.errors import ProblemError
from rampc_ros.problem.schema import MAX_BYTES, MAX_NESTING
from rampc_ros.problem.yaml_node import KeyPath, Place

TOO_LARGE = "is larger than the limit of 1 MB for a problem, counted after aliases expand."
TOO_NESTED = f"is nested more than {MAX_NESTING} levels deep, or contains itself."


def json_number(value: float) -> float | str:
    """Return ``value``, or its YAML spelling where strict JSON has none."""
    if math.isfinite(value):
        return value
    return ".nan" if math.isnan(value) else ".inf" if value > 0 else "-.inf"


def from_mapping(mapping: object, source: str) -> Place:
    """Return a copy of a caller's mapping as plain values, under the limits of a file."""
    size = 0

    def plain(value: object, path: KeyPath) -> object:
        nonlocal size
        size += len(value) + 1 if isinstance(value, str) else 1
        if size > MAX_BYTES or len(path) > MAX_NESTING:
            raise ProblemError(f"{source}: {TOO_LARGE if size > MAX_BYTES else TOO_NESTED}")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, str):
            return well_formed(value)
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, numbers.Real):
            if isinstance(value, int) and abs(value) < 10**18:
                return int(value)
            try:
                return json_number(float(value))
            except OverflowError:
                return "-.inf" if value < 0 else ".inf"
        if isinstance(value, list | tuple):
            return [plain(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, Mapping):
            result = {plain(str(k), path): plain(v, (*path, str(k))) for k, v in value.items()}
            if len(result) < len(value):
                raise Place(None, source, {}, path).error("has a key that is given twice.")
            return result
        kind = type(value).__name__
        if callable(value) or isinstance(value, ca.SX | ca.MX):
            kind += ". Give the whole model as one casadi.Function, in place of the equations"
        raise Place(None, source, {}, path).error(f"must be a number or text, but is a {kind}.")

    return Place(plain(mapping, ()), source, {})


def well_formed(text: str) -> str:
    """Join escaped surrogate pairs, replace lone ones, and spell each accent in one way."""
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return unicodedata.normalize("NFC", text)
