"""The obstacles that a stream of scans gives, and whether they are still to be trusted."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.core.text import shorten
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.pose import PoseStates
from rampc_ros.signals.scan import LONGEST_SWEEP, Lidar, PoseHistory, Scan

_WAITING_SCANS = 16
# Returns share a disc if they lie in one square of this share of the clearance, or of this size.
_CELL_SHARE, _SMALLEST_CELL = 0.25, 0.01


def _unknown(code: str, clause: str) -> Cause:
    words = f"The obstacles are not known: on {{topic}}, {clause}."
    return Cause(Reason.OBSTACLES_UNKNOWN, code, words)


_NO_SCAN = _unknown("no_scan", "no usable scan has come yet")
_STALE_SCAN = _unknown("stale_scan", "no usable scan came for {seconds:g} s")
_NO_POSE = _unknown(
    "scan_without_pose",
    "the last scan ended {seconds:+.3g} s from the state's time, where no pose is known",
)


class ScanFeed:
    """Pairs scans with the robot's poses. The supervisor watches it as a `Source`.

    Args:
        mount: The lidar's x and y on the robot in metres, and its yaw in radians.
        range_noise: The bound on the error of a range, in metres.
        timeout: Seconds after the end of the last usable scan at which it is stale.
        topic: The scans' name, for messages.
        deliver: Takes the discs of each new scan.

    Raises:
        InputError: if the problem or the pose cannot take a planar lidar.
    """

    def __init__(
        self,
        problem: Problem,
        pose: PoseStates,
        mount: Sequence[float],
        range_noise: float,
        timeout: float,
        topic: str,
        deliver: Callable[[Array], None],
    ) -> None:
        names, measured = (*pose.position(), pose.yaw), problem.measured
        if pose.yaw is None or not set(names) <= set(measured.names):
            raise InputError("A scan needs the robot's x, y and yaw measured. See pose_states.")
        kept_clear = problem.obstacles.position if problem.obstacles else ()
        if problem.obstacles is None or [problem.states.names[i] for i in kept_clear] != [
            *names[:2]
        ]:
            raise InputError(
                "A scan needs this in the problem, with the robot's radius as the clearance: "
                f"obstacles: {{position: [{pose.x}, {pose.y}], clearance: 0.12}}."
            )
        if len(mount) != 3:
            raise InputError(f"scan_pose must be [x, y, yaw], but has {len(mount)} entries.")
        self._columns = [measured.names.index(name) for name in names]
        noise = np.array([measured[column].noise for column in self._columns])
        cell = max(_CELL_SHARE * problem.obstacles.clearance, _SMALLEST_CELL)
        self._lidar = Lidar(mount, range_noise, noise, cell)
        self._timeout, self._topic, self._deliver = timeout, topic, deliver
        self._history = PoseHistory(timeout + LONGEST_SWEEP)
        self._waiting: deque[Scan] = deque(maxlen=_WAITING_SCANS)
        self._used: Scan | None = None
        self._frame = ""

    def add_state(self, stamp: int, measured: Array) -> None:
        self._history.add(stamp, measured[self._columns])

    def add_scan(self, scan: Scan) -> None:
        """Take a scan. One from a second lidar is refused, since there is only one mount."""
        self._frame = self._frame or scan.frame
        if scan.frame != self._frame:
            raise InputError(
                f"It is in the frame '{shorten(scan.frame)}', but earlier scans were in "
                f"'{shorten(self._frame)}'. Merge the scans of several lidars first."
            )
        self._waiting.append(scan)

    def new_obstacles(self) -> Array | None:
        """Return the discs of the newest scan during which the pose is known, once for each."""
        for index, scan in reversed(list(enumerate(self._waiting))):
            if self._history.covers(scan):
                for _ in range(index + 1):
                    self._waiting.popleft()
                self._used = scan
                return self._lidar.discs(scan, self._history)
        return None

    def objection(self, now: float) -> Objection | None:
        """Deliver the newest obstacles, and say why they are not known at ``now`` seconds."""
        if (obstacles := self.new_obstacles()) is not None:
            self._deliver(obstacles)
        if self._used is not None and abs(now - self._used.end / SECOND) <= self._timeout:
            return None
        if self._waiting:
            return _NO_POSE(topic=self._topic, seconds=self._waiting[-1].end / SECOND - now)
        cause = _NO_SCAN if self._used is None else _STALE_SCAN
        return cause(topic=self._topic, seconds=self._timeout)
