"""What surrounds a simulated robot: obstacles and walls, its distance from them, and its lidar.

The distances are the audit's own. They use the polygon as it was given, even if it is concave.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.body import Body

# A controller with no lidar is told of each wall as a row of discs. They are _WALL_SPACING metres
# apart, unless the wall would then need more than _MOST_WALL_DISCS.
_WALL_SPACING, _MOST_WALL_DISCS = 0.02, 2000


def obstacle_gaps(problem: Problem, obstacles: Array, x: ca.SX) -> list[ca.SX]:
    """Return the distance from the bare body at the state ``x`` to each obstacle, and each wall.

    It is negative where they overlap.
    """
    if (options := problem.obstacles) is None:
        return []
    place, walls = x[list(options.position)], np.reshape(problem.simulation.walls, (-1, 2, 2))
    if not options.footprint:
        discs = [ca.norm_2(place - row[:-1]) - row[-1] for row in obstacles]
        return [*discs, *(_from_segment(place, ca.SX(a), ca.SX(b)) for a, b in walls)]
    cosine, sine = ca.cos(x[options.heading]), ca.sin(x[options.heading])
    into_body = ca.blockcat([[cosine, sine], [-sine, cosine]])
    corners = [ca.SX(list(corner)) for corner in options.footprint]
    edges = list(zip(corners, [*corners[1:], corners[0]], strict=True))
    gaps = [_from_polygon(into_body @ (row[:2] - place), edges) - row[2] for row in obstacles]
    for a, b in ((into_body @ (end - place) for end in wall) for wall in walls):
        ends = [_from_polygon(end, edges) for end in (a, b)]
        gap = ca.mmin(ca.vertcat(*ends, *(_from_segment(corner, a, b) for corner in corners)))
        crossings = sum(_straddles(a, b, p, q) * _straddles(p, q, a, b) for p, q in edges)
        gaps.append(ca.if_else(crossings > 0, -ca.fabs(gap), gap))
    return gaps


def told_obstacles(problem: Problem, obstacles: Array) -> Array:
    """Return the obstacles, and discs that cover the walls, for a controller with no lidar."""
    rows = [obstacles]
    for a, b in np.reshape(problem.simulation.walls, (-1, 2, 2)):
        count = min(math.ceil(math.dist(a, b) / _WALL_SPACING) + 2, _MOST_WALL_DISCS)
        radius = math.dist(a, b) / (count - 1) / 2
        rows.append(np.linspace([*a, radius], [*b, radius], count))
    return np.vstack(rows)


class Scanner:
    """The scenario's lidar. It measures all of its beams at once, with the noise that it states."""

    def __init__(self, problem: Problem, obstacles: Array, seed: int) -> None:
        assert problem.obstacles is not None and problem.simulation.lidar is not None
        self._lidar = lidar = problem.simulation.lidar
        # Where no state is the heading, `add_scan` says so.
        self._pose = [*problem.obstacles.position, Body(problem).heading or 0]
        self._measured, self._count = list(problem.measured_indices), len(problem.states)
        self._angles = lidar.view * ((np.arange(lidar.beams) + 0.5) / lidar.beams - 0.5)
        self._centres, self._radii = obstacles[:, :2].dot((1, 1j)), obstacles[:, 2]
        self._walls = np.reshape(problem.simulation.walls, (-1, 2, 2)).dot((1, 1j))
        self._random = np.random.default_rng([seed, lidar.beams])

    def scan(self, state: Array, measurement: Array) -> dict[str, Any]:
        """Return the arguments of ``add_scan``, given the true state and its measurement."""
        lidar, (x, y, heading) = self._lidar, state[self._pose]
        origin = complex(x, y) + complex(*lidar.mount[:2]) * np.exp(1j * heading)
        # Each row turns the plane so that one beam runs along the real axis.
        turned = np.exp(-1j * (heading + lidar.mount[2] + self._angles))[:, None]
        centres = (self._centres - origin) * turned
        a, b = ((end - origin) * turned for end in self._walls.T)
        with np.errstate(invalid="ignore", divide="ignore"):
            discs = centres.real - np.sqrt(self._radii**2 - centres.imag**2)
            walls = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
        depths = np.hstack([discs, np.where(a.imag * b.imag <= 0, walls, np.nan)])
        ranges = np.where((depths > 0) & (depths < lidar.range), depths, np.inf)
        ranges = ranges.min(axis=1, initial=np.inf)
        known = np.zeros(self._count)
        known[self._measured] = measurement
        return {
            "ranges": ranges + self._random.uniform(-lidar.noise, lidar.noise, lidar.beams),
            "angles": self._angles,
            "pose": known[self._pose],
            "mount": lidar.mount,
            "noise": lidar.noise,
            "noise_share": 0.0,
            "empty_range": min(lidar.empty_range, lidar.range),
        }


def _from_segment(point: ca.SX, start: ca.SX, end: ca.SX) -> ca.SX:
    along = ca.dot(point - start, end - start) / (ca.sumsqr(end - start) + 1e-300)
    return ca.norm_2(point - start - ca.fmin(ca.fmax(along, 0), 1) * (end - start))


def _from_polygon(point: ca.SX, edges: list[tuple[ca.SX, ca.SX]]) -> ca.SX:
    """Return the distance from the rim, which is negative where the edges wind round the point."""
    distance = ca.mmin(ca.vertcat(*(_from_segment(point, *edge) for edge in edges)))
    turn = sum(
        ca.atan2(_cross(p - point, q - point), ca.dot(p - point, q - point)) for p, q in edges
    )
    return ca.if_else(ca.fabs(turn) > math.pi, -distance, distance)


def _straddles(a: ca.SX, b: ca.SX, p: ca.SX, q: ca.SX) -> ca.SX:
    """Tell whether p and q lie on opposite sides of the line through a and b."""
    return _cross(b - a, p - a) * _cross(b - a, q - a) < 0


def _cross(u: ca.SX, v: ca.SX) -> ca.SX:
    return u[0] * v[1] - u[1] * v[0]
