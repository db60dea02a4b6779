"""Straight lines through points, addressed by the distance along them."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array

# Among points that are about as near, a later one wins by this share of its lead. That gets a
# robot round a hairpin, where the way back lies on the way out.
_FORWARD_BIAS = 0.2
_MOST_SAMPLES = 2000


class Polyline:
    """The lines through ``points``, which has a row for each point.

    Attributes:
        length: The distance from the first point to the last, along the lines.
    """

    def __init__(self, points: Array) -> None:
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        self._points = points[np.concatenate([[True], lengths > 0])]
        self._columns = np.ascontiguousarray(self._points.T)
        self._distances = np.concatenate([[0.0], np.cumsum(lengths[lengths > 0])])
        self.length = float(self._distances[-1])

    def at(self, distances: Array) -> Array:
        """Return the point at each distance. Beyond an end, that is the end."""
        return np.column_stack([np.interp(distances, self._distances, c) for c in self._columns])

    def entry(self, place: Array, tolerance: float) -> float:
        """Return the distance at which to join from ``place``: where the lines come nearest.

        Of passes that come about as near, such as the two ends of a loop, the first is taken.
        """
        if self.length == 0:
            return 0.0
        starts, spans = self._points[:-1], np.diff(self._points, axis=0)
        shares = np.clip(((place - starts) * spans).sum(axis=1) / (spans**2).sum(axis=1), 0, 1)
        gaps = np.linalg.norm(starts + shares[:, None] * spans - place, axis=1)
        near = gaps <= 1.5 * gaps.min() + 5 * tolerance
        first = int(near.argmax())
        last = first + int(np.append(near[first:], False).argmin())
        best = first + int(gaps[first:last].argmin())
        return float(self._distances[best] + shares[best] * np.linalg.norm(spans[best]))

    def follow(self, places: Array, start: float, reaches: Array, resolution: float) -> Array:
        """Return the distance along the lines that each of a sequence of places has come.

        Each is looked for between the one before, or ``start``, and its own reach beyond that. So
        the distances never fall, and never jump to another pass of a crossing.
        """
        end = min(start + float(reaches.sum()), self.length)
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
