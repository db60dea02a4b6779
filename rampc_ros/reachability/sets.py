"""What is known about the state, as a set whose place depends on the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.reachability.library import ROUND_OFF


def centre_and_radius(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return a box that holds the one from ``lower`` to ``upper``, round-off included."""
    return (lower + upper) / 2, (upper - lower) / 2 + ROUND_OFF * (np.abs(lower) + np.abs(upper))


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
        return cls.around(*centre_and_radius(lower, upper), origin)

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

    def corrected(
        self, reading: StateSet, rows: NDArray[np.int_], lower: Array, upper: Array
    ) -> StateSet:
        """Return a smaller set, given that ``reading`` holds the state's ``rows`` too.

        For any gain, x = x + gain (reading − x[rows]). The gain is that of a Kalman filter.

        Args:
            lower, upper: Bounds on the parameters.
        """
        first, width = 1 + len(self.origin), self.table.shape[1]
        seen = reading.table[rows]
        # The columns of both sets: they share the centre and the slopes, but no generator.
        table = np.zeros((len(self.table), width + seen.shape[1] - first + len(self.table)))
        gap = np.zeros((len(rows), table.shape[1]))
        table[:, :width], gap[:, :first] = self.table, seen[:, :first]
        gap[:, width : -len(table)] = seen[:, first:]
        own, scales = table[rows], np.ones(table.shape[1])
        scales[1:first] = np.maximum(upper - self.origin, self.origin - lower)
        sizes, gap_sizes = np.abs(table).dot(scales), (np.abs(gap) + np.abs(own)).dot(scales)
        gap -= own
        scales[0], scales[1:first] = 0.0, (upper - lower) / 2
        weighted = gap * (scales * scales)
        covariance = weighted.dot(gap.T)
        covariance.flat[:: len(rows) + 1] = covariance.diagonal() * (1 + 1e-9) + 1e-200
        gain = np.linalg.solve(covariance, -weighted.dot(table.T)).T
        table += gain.dot(gap)
        np.fill_diagonal(table[:, -len(table) :], ROUND_OFF * (sizes + np.abs(gain).dot(gap_sizes)))
        return StateSet(table, self.origin)
