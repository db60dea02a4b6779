"""Call a CasADi function on NumPy arrays, without its conversions."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array


class BufferedFunction:
    """A CasADi function that reads and writes fixed arrays. Use it from one thread at a time.

    Each array is flat, and holds the nonzeros of its matrix column by column.

    Attributes:
        arguments: One array for each input. Write into them in place.
        results: One array for each output. Every evaluation overwrites them.
        evaluate: Computes ``results`` from ``arguments``, and allocates nothing.
    """

    def __init__(self, function: ca.Function) -> None:
        self.arguments: tuple[Array, ...] = tuple(
            np.zeros(function.nnz_in(index)) for index in range(function.n_in())
        )
        self.results: tuple[Array, ...] = tuple(
            np.zeros(function.nnz_out(index)) for index in range(function.n_out())
        )
        # The buffer holds only pointers, so this object keeps what they point to alive.
        self._function = function
        self._buffer, evaluate = function.buffer()
        self.evaluate: Callable[[], None] = evaluate
        for index, argument in enumerate(self.arguments):
            self._buffer.set_arg(index, argument.data)
        for index, result in enumerate(self.results):
            self._buffer.set_res(index, result.data)

    @classmethod
    def of(cls, symbols: list[ca.SX], expressions: list[ca.SX]) -> BufferedFunction:
        """Return the function from symbols to expressions, with a place for every entry of each."""
        return cls(ca.Function("buffered", symbols, [ca.densify(e) for e in expressions]))

    def __call__(self, *values: ArrayLike) -> Array:
        """Evaluate the function at ``values``, and return a copy of its first result."""
        for index, argument in enumerate(self.arguments):
            argument[:] = values[index]
        self.evaluate()
        return self.results[0].copy()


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
