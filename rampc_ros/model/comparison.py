"""The linear comparison system that bounds how errors spread.

If e′ = A(t) e + w(t), with A(t) in an interval matrix and |w| ≤ w̄, then |e| ≤ z, where
z′ = M z + w̄. M is the Metzler majorant: the largest diagonal, and the largest magnitudes off it.
"""

from __future__ import annotations

import math

import numpy as np

from rampc_ros.core.arrays import Array

_ROUNDING = 1 + 1e-12
_SERIES_TAIL = 1e-30


class Comparison:
    """The system z′ = M z + w̄. ``scale`` is a typical size of each state."""

    def __init__(self, lower: Array, upper: Array, scale: Array) -> None:
        self._lower, self._upper, self._scale = lower, upper, scale
        self.matrix = np.maximum(np.abs(lower), np.abs(upper))
        np.fill_diagonal(self.matrix, np.diag(upper))

    def without_decay(self) -> Comparison:
        """Return a larger system whose solutions never fall, and so peak at their final time."""
        return Comparison(self._lower, np.maximum(self._upper, 0.0), self._scale)

    def backwards(self) -> Comparison:
        """Return the comparison system in reversed time."""
        return Comparison(-self._upper, -self._lower, self._scale)

    def free(self, time: float) -> Array:
        """Bound exp(M · time) from above."""
        return self._unscaled(_exponential(self._scaled() * time))

    def forced(self, time: float, power: int = 0) -> Array:
        """Bound ∫ exp(M (time - t)) · t^power dt over [0, time] from above."""
        n = len(self.matrix)
        # A chain of integrators in the time t / time generates the polynomial.
        chain = np.eye(n * (power + 2), k=n)
        chain[:n, :n] = self._scaled() * time
        response = _exponential(chain)[:n, -n:]
        return self._unscaled(response) * (math.factorial(power) * time ** (power + 1))

    def _scaled(self) -> Array:
        return self.matrix * self._scale / self._scale[:, None]

    def _unscaled(self, matrix: Array) -> Array:
        return matrix * self._scale[:, None] / self._scale * _ROUNDING


def _exponential(metzler: Array) -> Array:
    """Bound the exponential of a Metzler matrix from above, in each entry.

    After a shift no term is negative, so nothing cancels and relative allowances are enough.
    """
    size = len(metzler)
    shift = max(0.0, -float(np.diag(metzler).min()))
    shifted = metzler + shift * _ROUNDING * np.eye(size)
    norm = max(float(shifted.sum(axis=1).max()), shift)
    if not norm < 1e12:
        return np.full((size, size), np.inf)
    squarings = max(0, math.frexp(norm)[1] + 1)
    shifted = shifted * (_ROUNDING / 2**squarings)
    term = total = np.eye(size)
    # With more terms than rows, an entry that is still zero stays zero.
    for order in range(1, size + 25):
        term = term @ shifted / order
        total = total + term
    total = (total + _SERIES_TAIL * (total > 0)) * (math.exp(-shift / 2**squarings) * _ROUNDING**10)
    for _ in range(squarings):
        total = total @ total * _ROUNDING
    return total
