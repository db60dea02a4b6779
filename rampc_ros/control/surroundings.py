"""What the plant must keep clear of: the obstacles that were given, and unseen space."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.control.progress import blocked_cause
from rampc_ros.control.step import Step
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.obstacles import NO_OBSTACLES, Obstacles
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.body import Body
from rampc_ros.reachability.scans import Scan
from rampc_ros.reachability.seen_space import MAX_LIDARS, SeenSpace

# This many scans may wait for the next tick. Older ones are dropped.
_WAITING_SCANS = 2 * MAX_LIDARS
# A part of the fence holds the robot if it is within _HOLDING cells of the body, plus twice the
# pose's error. That part stands for unseen space if no return is remembered within _BEHIND cells.
_HOLDING, _BEHIND = 7, 8


def _unknown(code: str, clause: str) -> Cause:
    words = f"The obstacles are not known: on {{source}}, {clause}."
    return Cause(Reason.OBSTACLES_UNKNOWN, code, words)


_NO_SCAN = _unknown("no_scan", "no usable scan has come yet")
_STALE_SCAN = _unknown("stale_scan", "no usable scan came for {seconds:g} s")
_FROZEN = _unknown("frozen_scan", "the ranges stay the same bit for bit, although the robot moved")
_BLIND = _unknown(
    "blind_scan",
    "no beam has a return. The lidar is covered or has failed, or nothing is within its range",
)
NO_POSE = _unknown(
    "scan_without_pose",
    "the last scan ended {seconds:+.3g} s from the state's time, where no pose is known",
)
REFUSED = Cause(
    Reason.OBSTACLES_UNKNOWN,
    "scan_refused",
    "The obstacles are not known: on {source}, the last scan was refused. {error}",
)
_OBSTACLE = "An obstacle is {obstacle}. "
_UNSEEN = (
    "Space that no scan has shown to be free lies {unseen}. A beam with no return shows nothing "
    "unless scan_empty_range (empty_range in add_scan) is set, nor beside a near surface that may "
    "run into the lidar's blind ring. Beams show nothing where they are further apart than "
    "seen_space.thinnest. Where no lidar can look, only the start_margin and the way that the "
    "robot came are known."
)
# What holds the robot, by whether there is an obstacle and whether there is unseen space.
_HELD = {
    (True, False): blocked_cause("obstacle_in_the_way", _OBSTACLE),
    (False, True): blocked_cause("unseen_space", _UNSEEN),
    (True, True): blocked_cause("unseen_space", _OBSTACLE + _UNSEEN),
}
_SIDES = ("ahead", "on its left", "behind", "on its right")


@dataclass
class _Source:
    """One lidar: when its last usable scan ended, and why a later scan could not be used."""

    timeout: float
    heard: float | None = None
    fault: Objection | None = None


class Surroundings:
    """Keeps the obstacles and the map of seen space. The supervisor watches it as a `Source`.

    Times are seconds on the supervisor's clock. Bad input raises an InputError and changes nothing.

    Attributes:
        obstacles: All that this tick's plan must clear.
        space: The map, once a lidar is expected.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._given = problem, NO_OBSTACLES
        self.obstacles = NO_OBSTACLES
        self.space: SeenSpace | None = None
        self._columns: list[int] = []
        self._sources: dict[str, _Source] = {}
        self._waiting: deque[tuple[Scan, float | None]] = deque(maxlen=_WAITING_SCANS)
        self._pose: Array | None = None
        # The poses before and after the last jump, and its time.
        self._left: Array | None = None
        self._jump: tuple[Array, Array, float] | None = None

    def set_obstacles(self, obstacles: ArrayLike) -> None:
        """Replace the given obstacles. Each is its centre's coordinates and its radius."""
        options = self._problem.obstacles
        self._given = Obstacles.checked(obstacles, len(options.position) if options else 0)

    def expect(self, source: str, timeout: float) -> None:
        """From now on, let the plant move only while a lidar's last scan is at most this old."""
        if source not in self._sources and len(self._sources) == MAX_LIDARS:
            message = f"'{source}' would be one lidar too many; the most is {MAX_LIDARS}."
            raise InputError(message, code="too_many_lidars", most=MAX_LIDARS)
        if self.space is None:
            body, self._columns = _scanning_body(self._problem)
            self.space = SeenSpace(body)
        self._sources.setdefault(source, _Source(timeout)).timeout = timeout

    def add_scan(self, scan: Scan, ended: float | None = None) -> None:
        """Take a scan of an expected lidar. By default it counts as ending at the next tick."""
        self._waiting.append((scan, ended))

    def note_fault(self, source: str, fault: Objection) -> None:
        """Keep the reason why a scan was unusable, to report it if no usable scan comes in time."""
        self._sources[source].fault = fault

    def pose_in(self, measurement: Array) -> Array:
        """Return x, y and the heading out of the measured states. Without a lidar, it is empty."""
        return measurement[self._columns]

    def measure(self, measurement: Array) -> None:
        """Take the measured states of the tick that is about to be reviewed."""
        if self.space is not None:
            self._pose = self.pose_in(measurement)

    def clear(self) -> None:
        """Forget the map and the scans that wait, since the robot may be somewhere else."""
        if self.space is not None:
            self._left = self.space.pose if self.space.begun else self._left
            self.space.clear()
            self._waiting.clear()
            for source in self._sources.values():
                source.heard = source.fault = None

    def objection(self, now: float) -> Objection | None:
        """Bring ``obstacles`` up to the tick at ``now``, and say why they are not known."""
        space, pose, self.obstacles = self.space, self._pose, self._given
        if space is None or pose is None:
            return None
        if self._left is not None:
            self._jump, self._left = (self._left, pose, now), None
        if space.begun or self._waiting:
            space.move_to(pose)
            with np.errstate(over="ignore", invalid="ignore"):
                while self._waiting:
                    self._use(space, *self._waiting.popleft(), now)
            self.obstacles = space.obstacles(self._given)
        for name, source in self._sources.items():
            if source.heard is None or abs(now - source.heard) > source.timeout * (1 + 1e-9):
                cause = _NO_SCAN if source.heard is None else _STALE_SCAN
                return source.fault or cause(source=name, seconds=source.timeout)
        return None

    def holds(self, step: Step) -> Objection | None:
        """Say which part of the fence is beside a robot that makes no progress, if any."""
        space, obstacles = self.space, self.obstacles
        if space is None or obstacles.map is None:
            return None
        body, cell = space.body, space.grid.cell
        points = obstacles.centres[obstacles.given :].dot((1, 1j))
        local = (points - complex(*space.pose[:2])) * cmath.exp(-1j * space.pose[2])
        near = body.footprint.gaps(local) < _HOLDING * cell + 2 * body.error
        seen = np.array([space.grid.has_hit_near(p, _BEHIND * cell) for p in points[near]], bool)
        sides = np.round(np.angle(local[near]) / (math.pi / 2)).astype(int) % 4
        obstacle, unseen = (
            " and ".join(_SIDES[side] for side in np.unique(sides[kind])) for kind in (seen, ~seen)
        )
        cause = _HELD.get((bool(obstacle), bool(unseen)))
        return cause(obstacle=obstacle, unseen=unseen) if cause else None

    def _use(self, space: SeenSpace, scan: Scan, ended: float | None, now: float) -> None:
        source = self._sources[scan.source]
        if self._is_from_before_the_jump(scan, now - source.timeout):
            return
        if (dated := space.lidar(scan.source).dated(scan)) is None:
            source.fault = _FROZEN(source=scan.source)
        elif space.add(dated):
            source.heard, source.fault = now if ended is None else ended, None
        else:
            source.fault = _BLIND(source=scan.source)

    def _is_from_before_the_jump(self, scan: Scan, since: float) -> bool:
        """Tell whether the pose jumped after ``since``, and a scan's pose is nearer the old one."""
        if self._jump is None or self.space is None or self._jump[2] < since:
            return False
        before, after = (
            math.hypot(x, y) + abs(math.remainder(turn, math.tau))
            for x, y, turn in scan.poses[0, 0] - self._jump[:2]
        )
        return bool(before + self.space.body.jitter.sum() < after)


def _scanning_body(problem: Problem) -> tuple[Body, list[int]]:
    """Return the body of a robot with a planar lidar, and where its pose is among the measured."""
    options = problem.obstacles
    if options is None or len(options.position) != 2:
        raise InputError(
            "A scan needs a section like this in the problem, with the robot's radius as the "
            "clearance or with its footprint: obstacles: {position: [x, y], clearance: 0.12}.",
            code="no_position",
        )
    body, measured = Body(problem), list(problem.measured_indices)
    if body.heading is None:
        message = "A scan needs the robot's heading. Name that state in obstacles.heading."
        raise InputError(message, code="no_heading")
    pose = [*options.position, body.heading]
    if not set(pose) <= set(measured):
        message = "A scan needs the robot's x, y and heading to be measured."
        raise InputError(message, code="pose_not_measured")
    return body, [measured.index(state) for state in pose]
