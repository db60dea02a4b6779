"""``set: ball``: a ball from recursive least squares, with a guaranteed radius.

All lengths are in units of the prior's half-widths h, so the prior is the cube [−1, 1]^p.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rampc_ros.core.arrays import Array, clipped, frozen
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.sets.base import EPSILON, ParameterSet, sealed
from rampc_ros.problem.types import Variables

#: A slab counts as at least this wide, relative to the ball, which keeps Σ well conditioned.
THINNEST = 1e-3
#: Balls around cubes are this much too large, so that those at a shared corner nest provably.
ROOM = 1 + 1e-9


def length(vector: Array, prior: Variables) -> float:
    """Return ‖vector / h‖₂ over the parameters that are not fixed."""
    pairs = zip(vector.tolist(), prior.half_width.tolist(), strict=True)
    return math.hypot(*[entry / half for entry, half in pairs if half > 0])


@lru_cache(maxsize=8)
def _blur(prior: Variables) -> float:
    """Bound the length by which round-off can move a point of the prior."""
    return 8 * EPSILON * length(np.abs(prior.centre) + prior.half_width, prior)


@dataclass(frozen=True, eq=False)
class Ball(ParameterSet):
    """{θ : ‖(θ − centre) / h‖₂ ≤ radius}. The centre lies in the prior."""

    centre: Array
    radius: float

    @classmethod
    def around(cls, prior: Variables) -> Ball:
        free = np.count_nonzero(prior.half_width)
        return cls.at(prior, prior.centre, math.sqrt(free) * ROOM + _blur(prior))

    @classmethod
    def at(cls, prior: Variables, centre: Array, radius: float) -> Ball:
        """Return the ball with this centre and radius."""
        reach = radius * prior.half_width
        lower, upper = sealed(centre - reach), sealed(centre + reach)
        return cls(prior, lower, upper, bool(prior.drift.any()), frozen(centre), radius)

    def widened(self, samples: int = 1) -> Ball:
        if not self.drifts or samples <= 0:
            return self
        radius = self.radius + samples * length(self.prior.drift, self.prior) + _blur(self.prior)
        first = Ball.around(self.prior)
        if first.contains(self.centre, radius):
            return Ball.at(self.prior, self.centre, radius)
        return self if self.radius == first.radius else first

    def narrowed(self, bounds: Bounds, age: int = 0) -> Ball | None:
        overlap = self.overlap(bounds, age)
        if overlap is None:
            return None
        if bounds.ball is None:
            return self._around_cube(*overlap)
        other = Ball.at(self.prior, bounds.ball[:-1], float(bounds.ball[-1]))
        return self.meeting(other.widened(age))

    def meeting(self, other: Ball) -> Ball | None:
        """Return a ball in this one that holds all that the two share, or None if that is none."""
        if length(other.centre - self.centre, self.prior) > self.radius + other.radius:
            return None
        if other.radius >= self.radius:
            return self
        if self.contains(other.centre, other.radius):
            return other
        # No ball around a point near the prior's corner nests, but one around a cube there can.
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return self._around_cube(lower, upper)

    def _around_cube(self, lower: Array, upper: Array) -> Ball:
        """Take the ball around the smallest cube in the prior that holds this box, if it nests."""
        prior = self.prior
        lower, upper = np.maximum(lower, prior.lower), np.minimum(upper, prior.upper)
        sides = zip((upper - lower).tolist(), prior.half_width.tolist(), strict=True)
        share = max([0.0, *(side / half for side, half in sides if half > 0)]) / 2
        reach = share * prior.half_width
        centre = clipped((lower + upper) / 2, prior.lower + reach, prior.upper - reach)
        radius = length(reach, prior) * ROOM + _blur(prior)
        return Ball.at(prior, centre, radius) if self.contains(centre, radius) else self

    def contains(self, centre: Array, radius: float) -> bool:
        """Whether the other ball lies in this one, with room for round-off."""
        distance = length(centre - self.centre, self.prior)
        return radius < self.radius - distance - _blur(self.prior)

    def projected(self, point: Array) -> Array:
        """Return the ball's nearest point."""
        distance = length(point - self.centre, self.prior)
        if distance <= self.radius:
            return point
        return self.centre + (point - self.centre) * (self.radius / distance)

    def frame(self) -> tuple[Array, Array]:
        """Return the largest cube inside the ball. For the first ball that is the prior."""
        free = max(int(np.count_nonzero(self.prior.half_width)), 1)
        reach = self.radius / math.sqrt(free) * self.prior.half_width
        return self.centre - reach, self.centre + reach

    def as_bounds(self, estimate: Array, consistent: bool = True) -> Bounds:
        lower = sealed(np.maximum(self.lower, self.prior.lower))
        upper = sealed(np.minimum(self.upper, self.prior.upper))
        estimate = sealed(clipped(self.projected(estimate), lower, upper))
        return Bounds(lower, upper, estimate, consistent, frozen([*self.centre, self.radius]))


class RecursiveLeastSquares:
    """Weighted recursive least squares, started from a ball that contains the truth.

    In t = (θ − centre) / (radius·h) the truth satisfies ‖t‖² ≤ 1, and ((aᵀt − m) / w)² ≤ 1 for
    each slab. The sum of these k + 1 inequalities is ‖t − t̂‖²_Σ ≤ V, where t̂ = Σ⁻¹b is the
    least-squares estimate, Σ = I + Σ aaᵀ/w², b = Σ a·m/w² and V = k + 1 − Σ m²/w² + bᵀt̂.
    So ‖t − t̂‖ ≤ sqrt(V / λ_min(Σ)).
    """

    def __init__(self, start: Ball) -> None:
        self._start = start
        self._free = start.prior.half_width > 0
        self._unit = (start.radius * start.prior.half_width)[self._free]
        self._information = np.eye(len(self._unit))
        self._moment = np.zeros(len(self._unit))
        self._count = 1.0
        self._squares = 0.0

    def add(self, slabs: Array, ball: Ball) -> Ball | None:
        """Take in rows ``[a, m, w]``, and return a new ball if they tell anything."""
        start, prior = self._start, ball.prior
        normals = slabs[:, :-2][:, self._free] * self._unit
        middles = slabs[:, -2] - slabs[:, :-2] @ start.centre
        norms = np.sqrt((normals * normals).sum(axis=1))
        # A slab that is wider than the present ball would add to V and hardly to Σ.
        useful = norms * ball.radius > slabs[:, -1] * start.radius
        if not useful.any():
            return None
        widths = np.maximum(slabs[useful, -1], THINNEST * norms[useful])
        normals, middles = normals[useful] / widths[:, None], middles[useful] / widths
        self._information += normals.T @ normals
        self._moment += normals.T @ middles
        self._count += len(middles)
        self._squares += float(middles @ middles)

        estimate = np.linalg.solve(self._information, self._moment)
        spectrum = np.linalg.eigvalsh(self._information)
        # Sums of `count` terms lose at most count·ε of their size.
        error = 16 * EPSILON * (self._count + len(estimate))
        size = self._count + self._squares + spectrum[-1] * len(estimate)
        spread = self._count - self._squares + self._moment @ estimate + error * size
        smallest = max(1.0, spectrum[0] - error * size)
        radius = math.sqrt(max(spread, 0.0) / smallest) + error * size / smallest
        centre = start.centre.copy()
        centre[self._free] += estimate * self._unit
        # Projecting onto the prior brings the centre no further from the truth.
        centre = clipped(centre, prior.lower, prior.upper)
        return Ball.at(prior, centre, radius * start.radius + _blur(prior))

    def exhausted(self, ball: Ball) -> bool:
        """Whether the ball has become so small that a fresh start from it resolves more."""
        return ball.radius < 10 * THINNEST * self._start.radius
