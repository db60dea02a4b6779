"""A ``sensor_msgs/LaserScan`` as discs in the state's frame.

Each return is placed with the pose that the robot had when its beam was measured. So the age of a
scan moves no obstacle, as long as the obstacle stays put.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.readers import nanoseconds

MAX_BEAMS = 20_000
MAX_DISCS = 1000
LONGEST_SWEEP = 2.0

_MOST_POSES = 4000


@dataclass(frozen=True)
class Scan:
    """The returns of one scan, in the sensor's frame.

    Attributes:
        frame: The name of that frame.
        start, end: When its first and last beams were measured, in nanoseconds.
        times: When each return was measured, in seconds after ``start``.
        angles, ranges: Its direction in radians, and its distance in metres.
        spreads: How far from there the surface may lie, between this beam and the next.
    """

    frame: str
    start: int
    end: int
    times: Array
    angles: Array
    ranges: Array
    spreads: Array


def read_scan(message: Any, received: int) -> Scan:
    """Return the returns of a message. With no stamp, its sweep ended at ``received``.

    As in REP 117, +inf is no return, -inf is an object nearer than ``range_min``, and NaN or a
    number outside the sensor's range is discarded. That includes the 0 of many lidars.

    Raises:
        InputError: if the message says nothing about the robot's surroundings.
    """
    ranges = np.array(message.ranges, dtype=float)
    nearest, step = message.range_min, message.angle_increment
    if not 0 < len(ranges) <= MAX_BEAMS:
        raise InputError(f"It has {len(ranges):,} beams, not from 1 to {MAX_BEAMS:,}.")
    for name in ("angle_min", "angle_increment", "time_increment", "range_min"):
        if not math.isfinite(getattr(message, name)):
            raise InputError(f"Its {name} is {getattr(message, name)}.")
    if not 0 <= nearest < message.range_max:
        raise InputError(f"Its range_min is {nearest:g}, and its range_max {message.range_max:g}.")
    if abs(message.time_increment) * (len(ranges) - 1) > LONGEST_SWEEP:
        raise InputError(f"By its time_increment, it took more than {LONGEST_SWEEP:g} s.")
    if step == 0 and len(ranges) > 1:
        raise InputError("Its angle_increment is 0.")
    if np.isnan(ranges).all():
        raise InputError("All its ranges are NaN.")
    too_near = ranges == -math.inf
    in_range = (
        np.isfinite(ranges) & (ranges > 0) & (ranges >= nearest) & (ranges <= message.range_max)
    )
    beams = np.flatnonzero(in_range | too_near)
    depths = too_near[beams] * nearest / 2
    distances = np.where(too_near[beams], depths, ranges[beams])
    sweep = message.time_increment * (len(ranges) - 1)
    stamp = nanoseconds(message.header.stamp) or received - round(max(sweep, 0) * SECOND)
    return Scan(
        frame=message.header.frame_id,
        start=stamp + round(min(sweep, 0) * SECOND),
        end=stamp + round(max(sweep, 0) * SECOND),
        times=message.time_increment * beams - min(sweep, 0),
        angles=message.angle_min + step * beams,
        ranges=distances,
        spreads=depths + (distances + depths) * abs(step),
    )


class PoseHistory:
    """The robot's measured poses (x, y, yaw) of the last ``span`` seconds."""

    def __init__(self, span: float) -> None:
        self._span = round(span * SECOND)
        self._stamps: deque[int] = deque()
        self._poses: deque[Array] = deque()

    def add(self, stamp: int, pose: Array) -> None:
        """Take a pose, stamped in nanoseconds. One far in the past means that time has jumped."""
        if self._stamps and stamp <= self._stamps[-1]:
            if stamp >= self._stamps[0]:
                return
            self._stamps.clear()
            self._poses.clear()
        self._stamps.append(stamp)
        self._poses.append(pose)
        while len(self._stamps) > 2 and (
            self._stamps[1] < stamp - self._span or len(self._stamps) > _MOST_POSES
        ):
            self._stamps.popleft()
            self._poses.popleft()

    def covers(self, scan: Scan) -> bool:
        return bool(self._stamps) and self._stamps[0] <= scan.start <= scan.end <= self._stamps[-1]

    def during(self, scan: Scan) -> tuple[Array, Array]:
        """Return the pose at each return of a covered scan, and bounds on the error of each.

        Between two measured poses the robot is taken to move at no more than three times its mean
        speed between them. The bounds leave out the noise of the measurements.
        """
        times = (np.array(self._stamps) - scan.start) / SECOND
        poses = np.array(self._poses)
        poses[:, 2] = np.unwrap(poses[:, 2])
        places = np.interp(scan.times, times, np.arange(len(times)))
        before = places.astype(int)
        shares = (places - before)[:, None]
        moves = np.diff(poses, axis=0, append=poses[-1:])[before]
        return poses[before] + shares * moves, 2 * np.minimum(shares, 1 - shares) * np.abs(moves)


@dataclass(frozen=True)
class Lidar:
    """Turns scans into discs that cover every surface that a beam hit.

    Attributes:
        mount: The sensor's x and y on the robot in metres, and its yaw in radians.
        range_noise: The bound on the error of a range, in metres.
        pose_noise: The bounds on the errors of the measured x, y and yaw.
        cell: Returns in one square of this side, in metres, share a disc.
    """

    mount: Sequence[float]
    range_noise: float
    pose_noise: Array
    cell: float

    def discs(self, scan: Scan, history: PoseHistory) -> Array:
        """Return a row (x, y, radius) for each of at most ``MAX_DISCS`` discs."""
        if not len(scan.ranges):
            return np.empty((0, 3))
        poses, errors = history.during(scan)
        errors = errors + self.pose_noise
        x, y, yaw = self.mount
        on_robot = complex(x, y) + scan.ranges * np.exp(1j * (yaw + scan.angles))
        centres = poses[:, 0] + 1j * poses[:, 1] + on_robot * np.exp(1j * poses[:, 2])
        radii = scan.spreads + self.range_noise
        radii = radii + np.hypot(errors[:, 0], errors[:, 1]) + np.abs(on_robot) * errors[:, 2]
        return _merged(centres, radii, self.cell)


def _merged(centres: Array, radii: Array, cell: float) -> Array:
    """Cover the discs whose centres, given as complex numbers, share a square with one disc."""
    while True:
        squares = np.floor(centres.real / cell) + 1j * np.floor(centres.imag / cell)
        _, group, sizes = np.unique(squares, return_inverse=True, return_counts=True)
        if len(sizes) <= MAX_DISCS:
            break
        cell *= 2
    means = (np.bincount(group, centres.real) + 1j * np.bincount(group, centres.imag)) / sizes
    reaches = np.zeros(len(sizes))
    np.maximum.at(reaches, group, np.abs(centres - means[group]) + radii)
    return np.column_stack([means.real, means.imag, reaches])
