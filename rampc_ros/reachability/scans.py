"""What one scan of a planar lidar shows: an outline that is free, and discs that hold its returns.

Points of the plane are complex numbers. docs/theory/seen-space.md has the proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array

Points = NDArray[np.complex128]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Scan:
    """The beams of one scan, and where the robot was when each was measured.

    Attributes:
        source: The name of the lidar.
        ranges: In metres. NaN is no measurement, +inf no return, and -inf an object that is too
            near to be measured.
        angles: Each beam's direction on the robot, in radians. Neighbours follow each other.
        mount: The lidar's place on the robot, in metres.
        poses: The robot's measured x, y and heading, with shape (timings, beams or 1, 3). There is
            a timing for each way in which the beams may have been measured, and one is true.
        pose_errors: Bounds on the errors of those beyond the states' noise, with shape (beams, 3).
        noise, noise_share: A range is off by at most ``noise`` metres, or by that share of itself
            if that is more.
        empty_range: How many metres a beam with no return shows to be free.
        range_min: Within how many metres an object is too near; 0 if that is not known.
    """

    source: str
    ranges: Array
    angles: Array
    mount: complex
    poses: Array
    pose_errors: Array
    noise: float
    noise_share: float
    empty_range: float
    range_min: float

    def range_errors(self, ranges: Array) -> Array:
        return np.maximum(self.noise, self.noise_share * ranges)


class Rays(NamedTuple):
    """A scan's beams in the odometry frame, with a row for each timing and a column for each beam.

    Attributes:
        shifts, turns: For each beam, how far its origin may be off along either axis, in metres,
            and by how many radians its direction may.
    """

    origins: Points
    directions: Points
    shifts: Array
    turns: Array

    @classmethod
    def of(cls, scan: Scan, shift: float, turn: float) -> Rays:
        """Place the beams, given what every pose may be off by, in metres and radians."""
        x, y, heading = np.moveaxis(scan.poses, -1, 0)
        facing, turns = np.exp(1j * heading), turn + scan.pose_errors[:, 2]
        shifts = shift + scan.pose_errors[:, :2].max(axis=1) + abs(scan.mount) * turns
        directions = facing * np.exp(1j * scan.angles)
        origins = np.broadcast_to(x + 1j * y + facing * scan.mount, directions.shape)
        return cls(origins, directions, shifts, turns)

    def only(self, beams: Flags) -> Rays:
        origins, directions = self.origins[:, beams], self.directions[:, beams]
        return Rays(origins, directions, self.shifts[beams], self.turns[beams])

    def points(self, distances: Array) -> tuple[Points, Array]:
        """Return the point at a distance along each beam, and its error along either axis."""
        candidates = self.origins + distances * self.directions
        middle = candidates.mean(axis=0)
        spread = np.abs(candidates - middle).max(axis=0)
        return middle, spread + self.shifts + self.turns * distances

    def discs(self, distances: Array, errors: Array) -> tuple[Points, Array]:
        """Return the centre and the radius of a disc that holds each return."""
        centres, off = self.points(distances)
        return centres, errors + math.sqrt(2) * off

    def outline(self, free: Array, thinnest: float) -> tuple[Points, Array]:
        """Return the vertices of a closed outline that holds no obstacle, and the error of each.

        An obstacle is made of discs that are ``thinnest`` wide. None fits between two neighbouring
        beams where they are closer than that, so it can enter their wedge only through the far
        end, and by no more than half the width there.

        Args:
            free: For each beam, the distance up to which it met nothing.
        """
        origins, directions = self.origins, self.directions
        between = np.angle(_following(directions) / directions) / 2
        sine, cosine = np.abs(np.sin(between)), np.cos(between)
        # The lidar moves from one beam to the next, most of all from the last back to the first.
        moved = (_following(origins) - origins) / (directions * (cosine + 1j * np.sin(between)))
        ahead, aside = np.abs(moved.real), np.abs(moved.imag)
        narrow = (thinnest - aside) / (2 * sine + 1e-12)
        length = np.minimum(np.minimum(free, _following(free)), narrow).clip(0)
        depths = (length * (cosine - sine) - ahead - aside).min(axis=0).clip(0)
        return self.points(np.minimum(depths, np.roll(depths, 1)))


def _following(values: np.ndarray) -> np.ndarray:
    """Return each beam's next neighbour. That of the last is the first."""
    return np.concatenate([values[..., 1:], values[..., :1]], axis=-1)
