"""What is known about the state, as a set whose place depends on the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.reachability.library import ROUND_OFF


@dataclass(eq=False, slots=True)
class StateSet:
    """The state is c + S (θ − origin) + G ξ for the true parameters θ and some ξ in [−1, 1]^k.

    Attributes:
        table: The matrix [c, S, G], with a row for each state. It is never changed.
        origin: The centre of the prior.
    """

    table: Array
    origin: Array

    @classmethod
    def around(cls, centre: Array, radius: Array, origin: Array) -> StateSet:
        """Return the box ``centre`` ± ``radius``."""
        size = len(centre)
        table = np.zeros((size, 1 + len(origin) + size))
        table[:, 0] = centre
        table.ravel()[1 + len(origin) :: table.shape[1] + 1] = radius
        return cls(table, origin)

    @classmethod
    def between(cls, lower: Array, upper: Array, origin: Array) -> StateSet:
        """Return a box that holds the one from ``lower`` to ``upper``."""
        radius = (upper - lower) / 2 + ROUND_OFF * (np.abs(lower) + np.abs(upper))
        return cls.around((lower + upper) / 2, radius, origin)

    @property
    def slopes(self) -> Array:
        return self.table[:, 1 : 1 + len(self.origin)]

    @property
    def generators(self) -> Array:
        return self.table[:, 1 + len(self.origin) :]

    def centre_at(self, parameters: Array) -> Array:
        """Return the middle of the set for one value of the parameters."""
        return self.table[:, 0] + self.slopes.dot(parameters - self.origin)

    def hull(self, parameter_min: Array, parameter_max: Array) -> tuple[Array, Array]:
        """Return the centre and the radius of a box that holds the set for all these parameters."""
        middle = (parameter_min + parameter_max) / 2
        size = np.abs(parameter_min) + np.abs(parameter_max) + np.abs(self.origin)
        half = (parameter_max - parameter_min) / 2 + ROUND_OFF * size
        centre = self.centre_at(middle)
        radius = np.abs(self.slopes).dot(half) + np.abs(self.generators).sum(axis=1)
        return centre, radius + ROUND_OFF * (radius + np.abs(centre))

    def corrected(self, reading: StateSet, rows: list[int], lower: Array, upper: Array) -> StateSet:
        """Return a smaller set, given that ``reading`` holds the state's ``rows`` too.

        For any gain, x = x + gain (reading − x[rows]). The gain is that of a Kalman filter.

        Args:
            lower, upper: Bounds on the parameters.
        """
        spread, farthest = (upper - lower) / 2, np.maximum(upper - self.origin, self.origin - lower)
        first, seen = 1 + len(self.origin), reading.table[rows]
        shape = np.hstack([self.slopes * spread, self.generators])
        error = np.hstack([seen[:, 1:first] * spread, seen[:, first:]])
        covariance = shape[rows].dot(shape[rows].T) + error.dot(error.T)
        covariance += np.diag(1e-9 * covariance.diagonal() + 1e-200)
        gain = np.linalg.solve(covariance, shape[rows].dot(shape.T)).T
        own, taken = self.table - gain.dot(self.table[rows]), gain.dot(seen)
        own[:, :first] += taken[:, :first]
        sizes = self._sizes(self.table, farthest)
        sizes += np.abs(gain).dot(sizes[rows] + self._sizes(seen, farthest))
        table = np.hstack([own, taken[:, first:], np.diag(ROUND_OFF * sizes)])
        return StateSet(table, self.origin)

    def _sizes(self, table: Array, farthest: Array) -> Array:
        """Bound the sum of the magnitudes of each row's terms."""
        magnitudes, first = np.abs(table), 1 + len(self.origin)
        return (
            magnitudes[:, 0] + magnitudes[:, 1:first].dot(farthest) + magnitudes[:, first:].sum(1)
        )
