"""A base of a Jackal's size among posts and walls. It shares no code with the package.

It has lag, latency and slip, and its odometry drifts. Points of the plane are complex numbers.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Points = NDArray[np.complex128]

HALF_LENGTH, HALF_WIDTH, POST_RADIUS = 0.254, 0.215, 0.075
SAMPLE, SUBSTEPS = 0.1, 10
# The drive's time constant in seconds, its true gains, and its latency in substeps.
LAG, SPEED_GAIN, TURN_GAIN, LATENCIES = 0.08, 0.96, 1.07, (4, 8)
SLIP = 0.018
# The bounds on the errors of x, y, heading, speed and turn rate.
NOISE = np.array([0.002, 0.002, 0.005, 0.01, 0.02])
# In m per m, m per rad, rad per m and rad per rad. It is 90 % of what jackal.yaml declares.
DRIFT = 0.9 * np.array([0.01, 0.002, 0.005, 0.01])
LIDAR_RANGE = 10.0


class World:
    """Round posts, and walls that are each a pair of ends."""

    def __init__(
        self, posts: Sequence[complex] | Points = (), walls: Sequence[Sequence[complex]] = ()
    ) -> None:
        self.posts = np.array(posts, dtype=complex)
        self.walls = np.array(walls, dtype=complex).reshape(-1, 2)
        dots = [np.linspace(a, b, 2 + int(abs(b - a) / 0.002)) for a, b in self.walls]
        self._centres = np.concatenate([self.posts, *dots])
        self._radii = POST_RADIUS * (np.arange(len(self._centres)) < len(self.posts))

    def gap(self, places: Points, headings: Reals) -> float:
        """Return the least distance of the body from anything, at poses near each other."""
        near = np.abs(self._centres - places[0]) < 0.8
        local = (self._centres[near] - places[:, None]) * np.exp(-1j * headings[:, None])
        outside = np.abs(local.real) - HALF_LENGTH, np.abs(local.imag) - HALF_WIDTH
        return float((np.hypot(*np.maximum(outside, 0)) - self._radii[near]).min(initial=0.3))

    def ranges(self, origins: Points, angles: Reals) -> Reals:
        """Return how far each beam goes. The angles increase, and the origins are close."""
        found, back = np.full(len(angles), math.inf), np.exp(-1j * angles)
        # Each post is tried only against the beams that point about its way.
        offsets = self.posts - origins[0]
        blur = POST_RADIUS + np.abs(origins - origins[0]).max()
        widths = np.arcsin(np.minimum(blur / np.abs(offsets), 1.0)) * (1 + (np.abs(offsets) < blur))
        middles = (np.angle(offsets) - angles[0]) % math.tau + angles[0]
        middles, widths = (
            np.add.outer([-math.tau, 0, math.tau], middles).ravel(),
            np.tile(widths, 3),
        )
        firsts, ends = np.searchsorted(angles, [middles - widths, middles + widths])
        posts = np.repeat(np.arange(len(firsts)), ends - firsts)
        beams = np.arange(len(posts)) + (ends - np.cumsum(ends - firsts))[posts]
        seen = (np.tile(self.posts, 3)[posts] - origins[beams]) * back[beams]
        hit = (np.abs(seen.imag) < POST_RADIUS) & (seen.real > 0)
        depths = seen.real[hit] - np.sqrt(POST_RADIUS**2 - seen.imag[hit] ** 2)
        np.minimum.at(found, beams[hit], depths)
        for wall in self.walls:
            a, b = (wall[:, None] - origins) * back
            crosses = a.imag * b.imag < 0
            depths = (a.real * b.imag - b.real * a.imag) / np.where(crosses, b.imag - a.imag, 1.0)
            found = np.where(crosses & (depths > 0), np.minimum(found, depths), found)
        return np.where(found < LIDAR_RANGE, found, math.inf)


class Robot:
    """The base. Its odometry starts out true.

    Attributes:
        place, heading: The true pose.
        least_gap: How near the body has come to anything. At 0 or less it has collided.
        way: The true place and heading, and the odometry's, at each substep of the last sample.
    """

    def __init__(self, world: World, place: complex, heading: float, seed: int) -> None:
        self.world, self.random = world, np.random.default_rng(seed)
        self.place, self.heading = self._odometry = place, heading
        self.speed = self._turn = 0.0
        self._acting, self._drift = (0.0, 0.0), (DRIFT * self.random.choice([-1, 1], 4)).tolist()
        self._drift_way = cmath.exp(1j * self.random.uniform(0, math.tau))
        self.least_gap = world.gap(np.array([place]), np.array([heading]))
        self.way = deque([(place, heading, place, heading)] * (SUBSTEPS + 1), SUBSTEPS + 1)

    def measure(self) -> Reals:
        """Return x, y, heading, speed and turn rate, as the odometry gives them."""
        place, heading = self._odometry
        values = [place.real, place.imag, math.remainder(heading, math.tau), self.speed, self._turn]
        return values + self.random.uniform(-NOISE, NOISE)

    def in_odometry(self, points: Points) -> Reals:
        """Return true points as rows (x, y) in the odometry's frame, as a localiser would."""
        place, heading = self._odometry
        moved = place + (points - self.place) * cmath.exp(1j * (heading - self.heading))
        return np.column_stack([moved.real, moved.imag])

    def advance(self, command: Reals) -> None:
        """Send a speed and a turn rate, and drive for one sample."""
        latency = self.random.integers(LATENCIES[0], LATENCIES[1] + 1)
        speed_slip, turn_slip, side_slip = self.random.uniform(-SLIP, SLIP, 3).tolist()
        seconds = SAMPLE / SUBSTEPS
        kept = math.exp(-seconds / LAG)
        for substep in range(SUBSTEPS):
            if substep == latency:
                self._acting = float(command[0]), float(command[1])
            speed = (SPEED_GAIN + speed_slip) * self._acting[0]
            turn = (TURN_GAIN + turn_slip) * self._acting[1]
            run = speed * seconds + (self.speed - speed) * LAG * (1 - kept)
            angle = turn * seconds + (self._turn - turn) * LAG * (1 - kept)
            self.speed = speed + (self.speed - speed) * kept
            self._turn = turn + (self._turn - turn) * kept
            move, (place, heading) = run * complex(1, side_slip), self._odometry
            self._odometry = place + move * cmath.exp(1j * (heading + angle / 2)), heading + angle
            shift_by_run, shift_by_angle, turn_by_run, turn_by_angle = self._drift
            move += self._drift_way * (shift_by_run * abs(run) + shift_by_angle * abs(angle))
            angle += turn_by_run * abs(run) + turn_by_angle * angle
            self.place += move * cmath.exp(1j * (self.heading + angle / 2))
            self.heading += angle
            self.way.append((self.place, self.heading, *self._odometry))
        way = np.array(self.way)
        self.least_gap = min(self.least_gap, self.world.gap(way[:, 0], way[:, 1].real))
