"""The simulator's way to evaluate expressions many times."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from rampc_ros.core.buffers import BufferedFunction


def buffered(arguments: Sequence[ca.SX], results: Sequence[ca.SX]) -> BufferedFunction:
    """Return the function from symbols to expressions, with a place for every entry of each."""
    return BufferedFunction(ca.Function("plant", arguments, [ca.densify(r) for r in results]))
