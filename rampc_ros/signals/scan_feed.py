"""Streams of ``sensor_msgs/LaserScan``, each paired with the poses that the robot had meanwhile.

Times are integer nanoseconds.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.reachability.scans import Scan
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.readers import nanoseconds
from rampc_ros.signals.scan import (
    LidarSettings,
    Mount,
    placed_scan,
    require_beam_count,
    sweep_poses,
)

#: Takes a scan's frame, and returns [x, y, yaw] or [x, y, z, roll, pitch, yaw] of that frame on the
#: robot. It raises an InputError if that is not known.
Mounts = Callable[[str], Sequence[float]]

#: The most seconds that one sweep may take.
LONGEST_SWEEP = 2.0
_MOST_POSES, _WAITING_SCANS = 4000, 16
# No pose is taken to be known between two that are more than so many samples apart.
_WIDEST_GAP = 3.5
# A stamp may be so many samples ahead of the clock, which a simulator publishes in steps.
_AHEAD = 1.1
# A driver may stamp a sweep's start or its end. The median age on arrival of the last _AGES scans
# shows which, as a share of the sweep's duration. Below _STAMPED_AT_END it is the end, and above
# _STAMPED_AT_START the start. In between, both are allowed for.
_AGES, _STAMPED_AT_END, _STAMPED_AT_START = 9, 0.5, 0.95


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A message that waits for its poses. It began at one of ``starts``."""

    beams: tuple[Array, Array]
    mount: Mount
    settings: LidarSettings
    range_min: float
    starts: list[int]
    duration: int

    @property
    def end(self) -> int:
        return self.starts[-1] + self.duration


@dataclass
class _Stream:
    """The scans of one lidar: those that wait, the last stamp, and recent ages on arrival."""

    waiting: deque[_Sweep] = field(default_factory=lambda: deque(maxlen=_WAITING_SCANS))
    stamp: int = 0
    ages: deque[int] = field(default_factory=lambda: deque(maxlen=_AGES))


class ScanFeed:
    """Pairs scans with the robot's poses.

    Args:
        sample_time: The controller's, in seconds.
    """

    def __init__(self, settings: LidarSettings, mounts: Mounts, sample_time: float) -> None:
        self.settings, self._mounts, self._sample = settings, mounts, sample_time * SECOND
        self._poses: deque[tuple[int, Array]] = deque(maxlen=_MOST_POSES)
        self._streams: dict[str, _Stream] = {}

    def clear(self) -> None:
        """Forget the poses and the scans that wait, since the pose has jumped."""
        self._poses.clear()
        for stream in self._streams.values():
            stream.waiting.clear()

    def add_pose(self, stamp: int, pose: Array) -> None:
        """Take the measured x, y and heading.

        If time runs backwards, either this stamp or the stored later ones are wrong, so both are
        dropped.
        """
        poses = self._poses
        if not poses or stamp > poses[-1][0]:
            poses.append((stamp, pose))
        while poses and stamp < poses[-1][0]:
            poses.pop()

    def add_message(self, source: str, message: Any, received: int) -> None:
        """Take a scan. With no stamp, its sweep ended at ``received``.

        Raises:
            InputError: if the message is malformed, or its time or its mount is not known.
        """
        beams, stream = _beams(message), self._streams.setdefault(source, _Stream())
        stamp = nanoseconds(message.header.stamp) or received
        if stamp > received + _AHEAD * self._sample:
            seconds = (stamp - received) / SECOND
            raise InputError(f"Its stamp is {seconds:.3g} s in the future.", code="scan_stamp")
        last, stream.stamp = stream.stamp, stamp
        if stamp < last:
            raise InputError("Its stamp is before that of the last scan.", code="scan_stamp")
        if stamp == last:
            raise InputError("Its stamp is that of the last scan.", code="scan_stamp")
        mount = Mount.checked(self._mounts(message.header.frame_id), "The lidar's mount")
        stream.ages.append(received - stamp)
        duration = round(abs(message.time_increment) * (len(beams[0]) - 1) * SECOND)
        age = statistics.median(stream.ages) / duration if duration else math.inf
        backwards = message.time_increment < 0
        starts = [stamp - duration] * (age < _STAMPED_AT_START or backwards)
        starts += [stamp] * (age >= _STAMPED_AT_END)
        empty_range = min(self.settings.empty_range, message.range_max)
        settings = replace(self.settings, empty_range=empty_range)
        stream.waiting.append(_Sweep(beams, mount, settings, message.range_min, starts, duration))

    def ready(self) -> Iterator[tuple[Scan, int]]:
        """Yield each lidar's newest scan during which the pose is known, once, with its end."""
        for source, stream in self._streams.items():
            for index in reversed(range(len(stream.waiting))):
                sweep = stream.waiting[index]
                if (way := self._way(sweep)) is not None:
                    for _ in range(index + 1):
                        stream.waiting.popleft()
                    placing = sweep.mount, sweep.settings, sweep.range_min
                    yield placed_scan(source, sweep.beams, way, *placing), sweep.end
                    break

    def unplaced(self) -> Iterator[tuple[str, int]]:
        """Yield each lidar that has several scans waiting for poses, with the last one's end."""
        for source, stream in self._streams.items():
            if len(stream.waiting) > 1:
                yield source, stream.waiting[-1].end

    def _way(self, sweep: _Sweep) -> tuple[Array, Array] | None:
        """Return the poses during a sweep and their errors, if they are known."""
        first, around = sweep.starts[0], list[tuple[int, Array]]()
        # The newest poses, back to the second before the sweep.
        for entry in reversed(self._poses):
            around.append(entry)
            if len(around) > 1 and around[-2][0] <= first:
                break
        times = np.array([stamp - first for stamp, _ in reversed(around)])
        if not len(times) or times[0] > 0 or times[-1] < sweep.end - first:
            return None
        during = (times[1:] > 0) & (times[:-1] < sweep.end - first)
        if (np.diff(times)[during] > _WIDEST_GAP * self._sample).any():
            return None
        poses = np.array([pose for _, pose in reversed(around)])
        starts = [(start - first) / SECOND for start in sweep.starts]
        beams = len(sweep.beams[0])
        return sweep_poses(times / SECOND, poses, starts, sweep.duration / SECOND, beams)


def _beams(message: Any) -> tuple[Array, Array]:
    """Return a message's ranges and angles. A number beyond ``range_max`` stands for no return."""
    count = len(message.ranges)
    require_beam_count(count)
    for name in ("angle_min", "angle_increment", "time_increment", "range_min"):
        if not math.isfinite(getattr(message, name)):
            raise InputError(f"Its {name} is {getattr(message, name)}.", code="bad_scan", name=name)
    if not 0 <= message.range_min < message.range_max:
        limits = f"Its range_min is {message.range_min:g}, and its range_max {message.range_max:g}."
        raise InputError(limits, code="bad_scan", name="range_max")
    if abs(message.time_increment) * (count - 1) > LONGEST_SWEEP:
        words = f"By its time_increment, it took more than {LONGEST_SWEEP:g} s."
        raise InputError(words, code="bad_scan", name="time_increment")
    if message.angle_increment == 0 and count > 1:
        raise InputError("Its angle_increment is 0.", code="bad_scan", name="angle_increment")
    ranges = np.array(message.ranges, dtype=float)
    ranges[ranges >= message.range_max] = math.inf
    return ranges, message.angle_min + message.angle_increment * np.arange(count)
