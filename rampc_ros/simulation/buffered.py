"""CasADi expressions, evaluated in place. Converting arrays would cost more than the arithmetic."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from rampc_ros.arrays import Array


class Buffered:
    """Write into ``arguments``, call ``evaluate``, and read ``results``. Each is a flat array."""

    def __init__(self, arguments: Sequence[ca.SX], results: Sequence[ca.SX]) -> None:
        packed = [[ca.densify(ca.veccat(*parts))] for parts in (arguments, results)]
        self._function = ca.Function("plant", *packed)
        self._buffer, self.evaluate = self._function.buffer()
        given, self.arguments = _storage(arguments)
        found, self.results = _storage(results)
        self._buffer.set_arg(0, memoryview(given))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(found))  # type: ignore[arg-type]


def _storage(parts: Sequence[ca.SX]) -> tuple[Array, list[Array]]:
    ends = np.cumsum([part.numel() for part in parts])
    whole = np.zeros(ends[-1])
    return whole, np.split(whole, ends[:-1])
