"""The shape of a robot's body. Points of the plane are complex numbers, in the robot's frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array

Points = NDArray[np.complex128]

MAX_CORNERS = 64
#: A body is bounded by half-planes in so many directions, as in the C files.
DIRECTIONS = 16


@dataclass(frozen=True, eq=False)
class Footprint:
    """A convex polygon with a clearance round it. A round robot's polygon is a single point.

    Attributes:
        corners: Anticlockwise.
        concave: Whether this is only the convex hull of the polygon that was given.
    """

    corners: Points
    clearance: float
    concave: bool = False

    @classmethod
    def around(cls, polygon: Sequence[Sequence[float]], clearance: float) -> Footprint:
        """Return the footprint of a polygon's corners (x, y), or a round one if there are none."""
        if not polygon:
            return cls(np.zeros(1, dtype=complex), clearance)
        # SciPy takes long to import, and most problems have no polygon.
        from scipy.spatial import ConvexHull

        points, hull = np.array([complex(*corner) for corner in polygon]), ConvexHull(polygon)
        return cls(points[hull.vertices], clearance, hull.volume > _area(points) * (1 + 1e-9))

    @property
    def is_round(self) -> bool:
        return len(self.corners) == 1

    @cached_property
    def radius(self) -> float:
        """How far the furthest corner is from the robot's position."""
        return float(np.abs(self.corners).max())

    @property
    def extent(self) -> float:
        """The same, with the clearance."""
        return self.radius + self.clearance

    @cached_property
    def normals(self) -> Points:
        """The directions of the half-planes, anticlockwise. Each long edge has its own."""
        normals = np.exp(1j * math.tau / DIRECTIONS * np.arange(DIRECTIONS))
        edges = np.roll(self.corners, -1) - self.corners
        for edge in [] if self.is_round else sorted(edges, key=abs):
            outwards = edge / abs(edge) / 1j
            normals[round(np.angle(outwards) / math.tau * DIRECTIONS) % DIRECTIONS] = outwards
        return normals

    @cached_property
    def supports(self) -> Array:
        """How far the polygon reaches in each of those directions."""
        return (self.corners[:, None] * self.normals.conj()).real.max(axis=0)

    def gaps(self, points: Points) -> Array:
        """Return about how far points lie beyond the polygon and its clearance."""
        if self.is_round:
            return np.abs(points) - self.clearance
        beyond = (points[:, None] * self.normals.conj()).real - self.supports
        return beyond.max(axis=1) - self.clearance

    def exits(self, start: complex, directions: Points) -> Array:
        """Return how far rays from a point go before they leave the polygon and its clearance."""
        room = self.supports + self.clearance - (start * self.normals.conj()).real
        approach = (directions[:, None] * self.normals.conj()).real
        return (room.clip(0) / approach.clip(1e-9) + 1e9 * (approach <= 0)).min(axis=1)

    def rim(self, margin: float = 0.0) -> Points:
        """Return a closed line that is nowhere further than the clearance and a margin away."""
        ways = np.exp(1j * math.tau * (np.arange(4 * DIRECTIONS) + 0.5) / (4 * DIRECTIONS))
        furthest = (self.corners[:, None] * ways.conj()).real.argmax(axis=0)
        return self.corners[furthest] + (self.clearance + margin) * ways


def polygon_fault(polygon: Sequence[Sequence[float]]) -> str:
    """Say why these corners (x, y) are not those of a polygon, in order. Empty if they are."""
    starts = np.array([complex(*corner) for corner in polygon])
    edges = np.roll(starts, -1) - starts
    # Entry (i, j) is positive if the start of edge j lies to the left of edge i.
    sides = ((starts - starts[:, None]) * edges[:, None].conj()).imag
    tolerance = 1e-9 * np.abs(edges).max() ** 2
    straddles = sides * np.roll(sides, -1, axis=1) < -(tolerance**2)
    if len(crossing := np.argwhere(straddles & straddles.T)):
        first, second = crossing[0] + 1
        return f"the edges after corners {first} and {second} cross. Give the corners in order"
    return "" if _area(starts) > tolerance else "its corners enclose no area"


def _area(corners: Points) -> float:
    return float(abs((np.roll(corners, -1) * corners.conj()).imag.sum())) / 2
