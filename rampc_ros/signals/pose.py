"""Which states are a robot's position and heading, and the poses of paths and goals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.costs.path import MAX_PATH_POINTS
from rampc_ros.problem.types import Problem
from rampc_ros.signals.readers import quaternion_angle
from rampc_ros.signals.wiring import Channel, fields_by_name

_POSITIONS = ("position", "translation", "point")
# Yaws are headings if at least this share of the path's length lies along them.
_ALONG = 0.8


@dataclass(frozen=True)
class PoseStates:
    """The names of the states that are the robot's pose, where there are such states."""

    x: str | None = None
    y: str | None = None
    z: str | None = None
    yaw: str | None = None

    @classmethod
    def find(cls, problem: Problem, channel: Channel, named: Sequence[str] = ()) -> PoseStates:
        """Take them from the parameter ``pose_states``, or else from the state's fields.

        Where those say nothing, the position is that of the problem's ``obstacles`` or the states
        named x and y, and the yaw is the only state that is an ``angle``.
        """
        names = problem.states.names
        if named:
            if len(named) not in (2, 3) or len(set(named) & set(names)) < len(named):
                raise InputError(
                    "pose_states must be the states that are x, y and, if there is one, yaw, "
                    f"out of {', '.join(names)}."
                )
            return cls(named[0], named[1], yaw=named[2] if len(named) == 3 else None)
        found = {}
        for name, field in fields_by_name(channel, problem.measured.names).items():
            parent, last = ("", *field.steps)[-2:]
            if last == "yaw" or (last in ("x", "y", "z") and parent in _POSITIONS):
                found[str(last)] = name
        if found:
            return cls(**found)
        position = (
            [names[i] for i in problem.obstacles.position] if problem.obstacles else ["x", "y"]
        )
        if not set(position) <= set(names):
            return cls()
        angles = [state.name for state in problem.states if state.angle]
        return cls(
            **dict(zip("xyz", position, strict=False)), yaw=angles[0] if len(angles) == 1 else None
        )

    def position(self) -> tuple[str, str]:
        """Return the names of x and y, or refuse if the robot has none."""
        if self.x is None or self.y is None:
            raise InputError(
                "No states are known to be the robot's x and y. Name them in pose_states."
            )
        return self.x, self.y


def read_pose(pose: Any) -> tuple[float, float, float | None]:
    """Return x, y and yaw of a ``geometry_msgs/Pose``. A quaternion of zeros gives no yaw."""
    place, turn = pose.position, pose.orientation
    if not all(map(math.isfinite, (place.x, place.y, turn.x, turn.y, turn.z, turn.w))):
        raise InputError("A pose has a NaN or an infinity.", code="not_finite")
    yaw = quaternion_angle(turn, "yaw")
    return place.x, place.y, None if math.isnan(yaw) else yaw


def read_path(message: Any) -> tuple[str, Array]:
    """Return the frame of a ``nav_msgs/Path``, and a row of x, y and yaw for each of its poses.

    A quaternion of zeros gives a yaw of NaN.
    """
    entries = message.poses
    if not 0 < len(entries) <= MAX_PATH_POINTS:
        words = f"A path needs from 1 to {MAX_PATH_POINTS:,} poses, but has {len(entries):,}."
        raise InputError(words, code="too_long" if len(entries) else "empty")
    poses = np.array([read_pose(entry.pose) for entry in entries], dtype=float)
    return message.header.frame_id or entries[0].header.frame_id, poses


def stated_headings(poses: Array, pivots: bool) -> Array | None:
    """Return the yaws of a path's poses if they say how the robot faces on the way, else None.

    Many planners leave all but the last at zero, or at some other value that ignores the path.

    Args:
        poses: A row of x, y and yaw for each pose.
        pivots: Whether the robot can turn on the spot. For one that cannot, zeros that lie along
            the path count too, since only reversing can reach a goal straight behind it.
    """
    yaws, spans = poses[:, 2], np.diff(poses[:, :2], axis=0)
    if np.isnan(yaws).any() or (pivots and not yaws[:-1].any()):
        return None
    along = np.abs(spans[:, 0] * np.cos(yaws[:-1]) + spans[:, 1] * np.sin(yaws[:-1]))
    return yaws if along.sum() >= _ALONG * np.linalg.norm(spans, axis=1).sum() else None
