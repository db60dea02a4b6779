"""The poses of paths and goals, as planners send them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.costs.route import MAX_PATH_POINTS
from rampc_ros.signals.readers import quaternion_angle

# Yaws are headings if at least this share of the path's length lies along them.
_ALONG = 0.8


def read_pose(pose: Any) -> tuple[float, float, float]:
    """Return x, y and yaw of a ``geometry_msgs/Pose``. A quaternion of zeros gives a yaw of NaN."""
    place, turn = pose.position, pose.orientation
    if not all(map(math.isfinite, (place.x, place.y, turn.x, turn.y, turn.z, turn.w))):
        raise InputError("A pose has a NaN or an infinity.", code="not_finite")
    return place.x, place.y, quaternion_angle(turn, "yaw")


def read_path(message: Any) -> tuple[str, Array]:
    """Return the frame of a ``nav_msgs/Path``, and a row as from `read_pose` for each pose."""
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
        pivots: Whether the robot can turn on the spot. If it cannot, yaws that are all zero count
            as headings too if they lie along the path, since only reversing can reach a goal
            straight behind it.
    """
    yaws, spans = poses[:, 2], np.diff(poses[:, :2], axis=0)
    if np.isnan(yaws).any() or (pivots and not yaws[:-1].any()):
        return None
    along = np.abs(spans[:, 0] * np.cos(yaws[:-1]) + spans[:, 1] * np.sin(yaws[:-1]))
    return yaws if along.sum() >= _ALONG * np.linalg.norm(spans, axis=1).sum() else None
