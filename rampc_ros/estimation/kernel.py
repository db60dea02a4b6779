"""Expressions that are evaluated in place, without allocating or converting anything."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction


class Kernel:
    """Reads the array ``argument``, and writes one array in ``results`` for each expression.

    Attributes:
        finite: After ``evaluate()``, ``finite[0]`` is 0 if any result is infinite or NaN.
    """

    def __init__(self, symbols: ca.SX, expressions: list[ca.SX]) -> None:
        flat = ca.cse(ca.densify(ca.vertcat(*(ca.vec(matrix.T) for matrix in expressions))))
        finite = ca.sum1(ca.fabs(flat)) < ca.inf
        self._function = BufferedFunction(
            ca.Function("kernel", [symbols], [ca.vertcat(finite, flat)])
        )
        self.evaluate = self._function.evaluate
        (self.argument,), (output,) = self._function.arguments, self._function.results
        self.finite, *parts = np.split(output, np.cumsum([1] + [e.numel() for e in expressions]))
        self.results: list[Array] = [
            part.reshape(matrix.shape) for part, matrix in zip(parts, expressions, strict=False)
        ]
