"""A path from a planner, cleaned of noise and pauses, and split where the robot must stop."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.costs.polyline import Polyline

MAX_PATH_POINTS = 100_000

# Points closer together than this many metres, or this share of the path's extent, are one point.
_GRAIN, _GRAIN_SHARE = 0.05, 0.05
# A bend is a hairpin if it turns by over 135 degrees within so many grains on either side.
_HAIRPIN_COSINE, _HAIRPIN_GRAINS = -0.7, 3
# A segment is driven in reverse if its cosines with its two ends' headings sum to less than this.
_AGAINST = -0.5

Flags = NDArray[np.bool_]


class Route:
    """Legs that are each driven in one direction. One ends at each cusp and at each hairpin.

    Args:
        points: A row for each point, with none repeated in a row.
        forwards: For each segment between two points, whether it is driven forwards.
        grain: The size below which the path's shape counts as noise.

    Attributes:
        line: All the legs together.
        ends: The distance along ``line`` at which each leg ends.
        directions: For each leg, 1 if it is driven forwards and -1 if in reverse.
    """

    def __init__(self, points: Array, forwards: Flags, grain: float) -> None:
        self.line = line = Polyline(points)
        self.grain, self._forwards = grain, forwards
        spans, corners = np.diff(points, axis=0), line.distances[1:-1]
        before, after = (line.at(corners + side * _HAIRPIN_GRAINS * grain) for side in (-1, 1))
        hairpins = _turns_back(points[1:-1] - before, after - points[1:-1])
        hairpins &= (spans[:-1] * spans[1:]).sum(axis=1) <= 0
        stops = np.flatnonzero(hairpins | np.diff(forwards))
        self.ends: list[float] = [*corners[stops].tolist(), line.length]
        self.directions = [1 if forwards[k] else -1 for k in (*stops, -1)] if len(spans) else [1]

    @classmethod
    def through(cls, points: Array, headings: Array | None) -> Route:
        """Clean a path. A segment that points against ``headings``, in radians, is reversed."""
        grain = min(_GRAIN, _GRAIN_SHARE * float(np.ptp(points, axis=0).max())) or _GRAIN
        kept = _thinned(points, grain)
        spans = np.diff(points[kept], axis=0)
        forwards = np.ones(len(spans), dtype=bool)
        if headings is not None:
            along = np.arctan2(spans[:, 1], spans[:, 0])
            # Both ends have a say, since a planner may give the first or last pose any heading.
            agreement = np.cos(headings[kept[:-1]] - along) + np.cos(headings[kept[1:]] - along)
            forwards = agreement > _AGAINST
        return cls(points[kept], forwards, grain)

    def approached(self, place: Array, entry: float) -> Route:
        """Return the route that leads straight from ``place`` to the distance ``entry``, and on."""
        later = self.line.distances > entry + 1e-9
        points = np.vstack([place, self.line.at(np.array([entry])), self.line.points[later]])
        return Route(points, np.append(True, self._forwards[later[1:]]), self.grain)


def _thinned(points: Array, grain: float) -> list[int]:
    """Return the indices of points at least ``grain`` apart, with both ends and each cusp's tip."""
    rows, kept = points.tolist(), [0]
    for index, row in enumerate(rows):
        if math.dist(row, rows[kept[-1]]) > grain:
            kept.append(index)
    if len(kept) > 1:
        kept[-1] = len(rows) - 1
    spans = np.diff(points[kept], axis=0)
    for k in np.flatnonzero(_turns_back(spans[:-1], spans[1:])).tolist():
        first, last = kept[k] + 1, kept[k + 2]
        kept[k + 1] = first + int(points[first:last].dot(spans[k]).argmax())
    moves = np.diff(points[kept], axis=0).any(axis=1)
    return [0, *np.array(kept[1:], dtype=int)[moves].tolist()]


def _turns_back(before: Array, after: Array) -> Flags:
    lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    return (before * after).sum(axis=1) < _HAIRPIN_COSINE * lengths
