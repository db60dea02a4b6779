"""A path from a planner, cleaned of noise and pauses, and split where the robot must stop."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array

MAX_PATH_POINTS = 100_000

# Points count as one if they are within _GRAIN metres, and within _GRAIN_SHARE of the path's size.
_GRAIN, _GRAIN_SHARE = 0.05, 0.05
# A bend is a hairpin if it turns by over 135 degrees within _HAIRPIN_GRAINS grains on either side.
_HAIRPIN_COSINE, _HAIRPIN_GRAINS = -0.7, 3
# A segment is driven in reverse if its cosines with its two ends' headings sum to less than this.
_AGAINST = -0.5

Flags = NDArray[np.bool_]
# In the search for the nearest point, each point gets a bonus of this share of its distance ahead.
# The bonus moves the search past a corner that the robot cuts.
_FORWARD_BIAS = 0.2
# The most points of the lines that one search compares.
_MOST_SAMPLES = 2000


class Polyline:
    """Straight lines through the rows of ``points``. No row may equal the one before it.

    Attributes:
        distances: The distance of each point from the first, along the lines.
        length: The last of those.
    """

    def __init__(self, points: Array) -> None:
        self.points, self._columns = points, np.ascontiguousarray(points.T)
        self.distances = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        self.length = float(self.distances[-1])

    def at(self, distances: Array) -> Array:
        """Return the point at each distance. Beyond an end, that is the end."""
        return np.array([np.interp(distances, self.distances, c) for c in self._columns]).T

    def passes(self, place: Array, tolerance: float) -> tuple[Array, Array]:
        """Return where the lines pass ``place``: each pass's distance along them, and its gap.

        A pass counts if its gap is at most ``tolerance`` more than 1.5 times the least.
        """
        if self.length == 0:
            return np.zeros(1), np.linalg.norm(self.points - place, axis=1)
        starts, spans = self.points[:-1], np.diff(self.points, axis=0)
        shares = np.clip(((place - starts) * spans).sum(axis=1) / (spans**2).sum(axis=1), 0, 1)
        gaps = np.linalg.norm(starts + shares[:, None] * spans - place, axis=1)
        # A segment whose nearest point is an end has a pass only if its neighbour comes no nearer.
        least = (np.append(shares[1:] == 0, True) | (shares < 1)) & (shares > 0)
        least[0] |= shares[0] == 0
        least[gaps.argmin()] = True
        least &= gaps <= 1.5 * gaps.min() + tolerance
        return (self.distances[:-1] + shares * np.diff(self.distances))[least], gaps[least]

    def follow(
        self, places: Array, start: float, end: float, reaches: Array, resolution: float
    ) -> Array:
        """Return how far along the lines each of ``places`` is, between ``start`` and ``end``.

        The search for a place begins at the previous place's distance, and covers only its entry of
        ``reaches``. So the distances never fall, and never jump to another pass of a crossing.
        """
        end = min(start + float(reaches.sum()), end)
        if end <= start:
            return np.full(len(places), start)
        count = min(int((end - start) / resolution) + 2, _MOST_SAMPLES)
        distances = np.linspace(start, end, count)
        gaps = np.linalg.norm(places[:, None] - self.at(distances), axis=2)
        gaps -= _FORWARD_BIAS * distances
        widths = np.minimum(reaches * (count - 1) / (end - start), count).astype(int) + 2
        found, index = [], 0
        for row, width in zip(gaps, widths.tolist(), strict=True):
            index += int(row[index : index + width].argmin())
            found.append(index)
        return distances[found]


class Route:
    """Legs that are each driven in one direction. One ends at each cusp and at each hairpin.

    Args:
        points: A row for each point. No row may equal the one before it.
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
