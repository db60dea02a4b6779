"""Straight lines through points, addressed by the distance along them."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array

# In the search for the nearest point, each point gets a bonus of this share of its distance ahead.
# The bonus moves the search past a corner that the robot cuts.
_FORWARD_BIAS = 0.2
# The most points of the lines that one search compares.
_MOST_SAMPLES = 2000


class Polyline:
    """The lines through ``points``, which has a row for each point and repeats none in a row.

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
        """Return the distance, from ``start`` to ``end``, that each of a row of places has come.

        Each is looked for between the one before, or ``start``, and its own reach beyond that. So
        the distances never fall, and never jump to another pass of a crossing.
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
