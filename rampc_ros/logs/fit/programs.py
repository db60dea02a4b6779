"""The linear programs of a fit, over the windows of one length.

Each window and equation gives |r + Gz| ≤ allowance + gains·b, where the parameters are z in
[−1, 1] and b holds the disturbances' bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from rampc_ros.core.arrays import Array

#: A program starts with so many rows, and each pass adds at most so many that were broken.
ROWS_PER_PASS = 100
MOST_PASSES = 40
STANDARD_ERRORS = 4


@dataclass(frozen=True, eq=False)
class Rows:
    """Those inequalities, by window and equation, in units of each equation's typical residual."""

    residuals: Array
    slopes: Array
    allowance: Array
    gains: Array

    def only(self, windows: NDArray[np.bool_]) -> Rows:
        return Rows(*(values[windows] for values in vars(self).values()))

    def widths(self, bounds: Array) -> Array:
        return self.allowance + self.gains @ bounds

    def smallest_bounds(
        self, prices: Array, least: Array, box: Array
    ) -> tuple[Array, Array] | None:
        """Return the z within ``box`` and the b ≥ ``least`` of least cost, if there are any."""
        unit = self.gains.max(axis=(0, 1), initial=0) + 1e-300
        scaled = replace(self, gains=self.gains / unit)
        limits = [*map(tuple, box), *((low, None) for low in least * unit)]
        point = scaled._solve(np.r_[np.zeros(len(box)), prices / unit], limits)
        return None if point is None else (point[: len(box)], point[len(box) :] / unit)

    def smallest_factor(self, bounds: Array, box: Array) -> float:
        """Return by how much all widths must be multiplied for some z in ``box`` to fit."""
        rows = replace(self, allowance=0 * self.allowance, gains=self.widths(bounds)[..., None])
        found = rows.smallest_bounds(np.ones(1), np.zeros(1), box)
        return np.inf if found is None else found[1].item()

    def extreme(self, direction: Array, bounds: Array, box: Array) -> Array | None:
        """Return the z in ``box`` that fits these bounds and lies farthest in a direction."""
        rows = replace(self, allowance=self.widths(bounds), gains=self.gains[..., :0])
        return rows._solve(-direction, [*map(tuple, box)])

    def confidence_box(self, overlap: float) -> tuple[Array, Array]:
        """Return the corners of a box around the z of least squares, some standard errors wide.

        Args:
            overlap: How many of the windows share each step.
        """
        slopes = self.slopes.reshape(self.residuals.size, -1) / np.sqrt(overlap)
        inverse = np.linalg.pinv(np.vstack([slopes, np.eye(slopes.shape[1])]))
        z = -inverse[:, : len(slopes)] @ self.residuals.ravel() / np.sqrt(overlap)
        reach = STANDARD_ERRORS * np.linalg.norm(inverse, axis=1)
        return z - reach, z + reach

    def _solve(self, cost: Array, limits: list[tuple[float | None, ...]]) -> Array | None:
        """Solve on a few rows, add those that the solution breaks most, and repeat."""
        count = self.residuals.size
        slopes, gains = self.slopes.reshape(count, -1), self.gains.reshape(count, -1)
        residuals, allowance = self.residuals.ravel(), self.allowance.ravel()
        matrix = np.block([[slopes, -gains], [-slopes, -gains]])
        room = np.r_[allowance - residuals, allowance + residuals]
        active = np.unique(np.linspace(0, len(room) - 1, ROWS_PER_PASS).astype(int))
        for _ in range(MOST_PASSES):
            answer = linprog(cost, matrix[active], room[active], bounds=limits)
            if answer.status != 0:
                return None
            excess = matrix @ answer.x - room
            broken = np.setdiff1d(np.flatnonzero(excess > 1e-6), active)
            if not len(broken):
                break
            # Neighbouring windows are nearly the same, so each group gives only its worst.
            groups = np.array_split(broken, min(len(broken), ROWS_PER_PASS))
            active = np.r_[active, [group[excess[group].argmax()] for group in groups]]
        return np.asarray(answer.x)
