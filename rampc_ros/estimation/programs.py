"""Linear programs over slabs, whose answers hold whatever the solver did.

A slab is a row ``[a, m, w]`` and stands for |aᵀθ − m| ≤ w. The solver only proposes
multipliers λ. For any λ, every t in [−1, 1]^p that lies in all slabs satisfies

    cᵀt ≥ −λᵀm − |λ|ᵀw − ‖c + Aᵀλ‖₁,

which is evaluated here with room for its own round-off. With c = 0, a positive right-hand side
proves that there is no such t.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import daqp
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.sets import EPSILON, sealed

#: The solver sees no slab thinner than this, relative to the box: it would take it for an equality.
THINNEST = 1e-7
TOLERANCE = 1e-9
ITERATIONS = 1000


@cache
def face_normals(size: int) -> Array:
    """Return the costs of the 2p programs: row i finds θᵢ's minimum, row p + i its maximum."""
    return sealed(np.vstack([np.eye(size), -np.eye(size)]))


def solve(cost: Array, normals: Array, lower: Array, upper: Array) -> tuple[Array, Array] | None:
    """Minimise costᵀt subject to lower ≤ (t, normals·t) ≤ upper.

    Returns:
        The point and the rows' multipliers, or None if the solver gave none that are usable.
    """
    point, _, flag, details = daqp.solve(
        None, cost, normals, upper, lower, primal_tol=TOLERANCE, iter_limit=ITERATIONS
    )
    return (point, details["lam"][len(cost) :]) if flag > 0 else None


class Polytope:
    """The part of a box that lies in some slabs, in coordinates where the box is [−1, 1]^p.

    The slabs' widths must allow for the round-off of this change of coordinates, as those from an
    `Evidence` do.
    """

    def __init__(self, slabs: Array, lower: Array, upper: Array) -> None:
        size = len(lower)
        self.centre = (lower + upper) * 0.5
        self.reach = np.nextafter(np.maximum(upper - self.centre, self.centre - lower), np.inf)
        normals, widths = slabs[:, :size], slabs[:, size + 1]
        middles = slabs[:, size] - normals.dot(self.centre)
        norms = np.abs(normals).dot(self.reach)
        # Only slabs that cut the box matter. Each is scaled to a normal of unit 1-norm.
        cutting = (np.abs(middles) + norms > widths).nonzero()[0]
        middles, norms, widths = middles[cutting], norms[cutting], widths[cutting]
        #: Whether one slab alone misses the box.
        self.missed = True in (np.abs(middles) - norms > widths).tolist()
        if self.missed:
            return
        self.normals = normals.take(cutting, axis=0) * self.reach / norms[:, None]
        self.middles, self.widths = middles / norms, widths / norms

    def extremes(self, faces: Sequence[int]) -> tuple[list[float], Array]:
        """Solve the programs of these faces.

        Returns:
            For each, a proved lower bound on its cost, and its optimal θ (NaN if none was found).
        """
        count, size = self.normals.shape
        costs = face_normals(size).take(faces, axis=0)
        if count == 0:
            return [-1.0] * len(faces), self.centre - costs * self.reach
        lower, upper = np.empty(size + count), np.empty(size + count)
        lower[:size], upper[:size] = -1.0, 1.0
        widths = np.maximum(self.widths, THINNEST)
        np.subtract(self.middles, widths, out=lower[size:])
        np.add(self.middles, widths, out=upper[size:])
        points, multipliers = np.empty((len(faces), size)), np.zeros((len(faces), count))
        for row in range(len(faces)):
            answer = solve(costs[row], self.normals, lower, upper)
            if answer is None:
                points[row] = np.nan
            else:
                points[row], multipliers[row] = answer
        return self._proved(costs, multipliers).tolist(), points * self.reach + self.centre

    def proved_empty(self) -> bool:
        """Look for multipliers that prove emptiness, by minimising the widest violation."""
        count, size = self.normals.shape
        ones = np.ones((count, 1))
        rows = np.block([[self.normals, -ones], [self.normals, ones]])
        free = np.full(count, np.inf)
        lower = np.concatenate([np.full(size + 1, -1.0), -free, self.middles - self.widths])
        upper = np.concatenate([np.ones(size), [4.0], self.middles + self.widths, free])
        answer = solve(np.eye(size + 1)[size], rows, lower, upper)
        if answer is None:
            return False
        multipliers = answer[1][:count] + answer[1][count:]
        return bool(self._proved(np.zeros((1, size)), multipliers[None])[0] > 0)

    def _proved(self, costs: Array, multipliers: Array) -> Array:
        # A slab that cuts the box has |m| ≤ w + 1, so that its terms add up to under 2(w + 1).
        error = 4 * EPSILON * (sum(self.normals.shape) + 4)
        widths = self.widths * (1 + 2 * error) + 2 * error
        residual = np.abs(multipliers.dot(self.normals) + costs).sum(axis=1)
        return -(multipliers.dot(self.middles) + np.abs(multipliers).dot(widths) + residual + error)
