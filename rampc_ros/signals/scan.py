"""Checks the scans that programs and lidars give, and finds the robot's pose for each beam."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector
from rampc_ros.core.errors import InputError
from rampc_ros.problem.schema import MAX_BEAMS
from rampc_ros.reachability.scans import Scan

# A lidar that is tilted by more than so many radians sees the floor, or over the obstacles.
_MOST_TILT = math.radians(10)
_POSE = ("x", "y", "heading")


@dataclass(frozen=True)
class LidarSettings:
    """What is known of a lidar, as the arguments of ``add_scan`` describe it."""

    noise: float
    noise_share: float
    empty_range: float
    timeout: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if as_vector(value, [name], f"The scan's {name}")[0] < 0:
                message = f"The scan's {name} must be 0 or more, but is {value}."
                raise InputError(message, code="bad_scan", name=name)


@dataclass(frozen=True, eq=False)
class Mount:
    """Where a lidar is on the robot.

    Attributes:
        place: x + iy, in metres.
        axes: The lidar's own x and y axes, as they are seen from above.
    """

    place: complex
    axes: tuple[complex, complex]

    @classmethod
    def checked(cls, values: ArrayLike, what: str) -> Mount:
        """Read [x, y, yaw] or [x, y, z, roll, pitch, yaw], in metres and radians."""
        entries = len(values) if isinstance(values, list | tuple | np.ndarray) else 1
        if entries not in (3, 6):
            raise InputError(
                f"{what} must be [x, y, yaw] or [x, y, z, roll, pitch, yaw], but has {entries} "
                "entries.",
                code="bad_mount",
            )
        names = ("x", "y", "yaw") if entries == 3 else ("x", "y", "z", "roll", "pitch", "yaw")
        x, y, *others, yaw = as_vector(values, names, what).tolist()
        _, roll, pitch = others or (0.0, 0.0, 0.0)
        if (tilt := math.acos(abs(math.cos(roll) * math.cos(pitch)))) > _MOST_TILT:
            raise InputError(
                f"{what} tilts the lidar by {math.degrees(tilt):.0f} degrees. It must be level, or "
                f"upside down, to within {math.degrees(_MOST_TILT):.0f}.",
                code="tilted_lidar",
            )
        facing = complex(math.cos(yaw), math.sin(yaw))
        left = complex(math.sin(pitch) * math.sin(roll), math.cos(roll))
        return cls(complex(x, y), (facing * math.cos(pitch), facing * left))


def checked_beams(ranges: ArrayLike, angles: ArrayLike) -> tuple[Array, Array]:
    """Return copies of a scan's ranges and angles, or raise an InputError."""
    try:
        lengths, directions = np.array(ranges, dtype=float), np.array(angles, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        message = f"A scan's ranges and angles must be numbers: {error}"
        raise InputError(message, code="bad_scan") from None
    if lengths.ndim != 1 or lengths.shape != directions.shape:
        raise InputError(
            f"A scan needs one angle for each range, but the ranges have shape {lengths.shape} and "
            f"the angles {directions.shape}.",
            code="bad_scan",
        )
    require_beam_count(len(lengths))
    if not np.isfinite(directions).all():
        raise InputError("A scan's angles must be finite.", code="bad_scan")
    if (span := float(np.ptp(directions))) > 2 * math.tau:
        message = f"A scan's angles must be in radians, but these span {span:.3g}."
        raise InputError(message, code="bad_scan")
    return lengths, directions


def require_beam_count(count: int) -> None:
    if not 0 < count <= MAX_BEAMS:
        message = f"The scan has {count:,} beams, not from 1 to {MAX_BEAMS:,}."
        raise InputError(message, code="beam_count", count=count)


def given_way(pose: ArrayLike, beams: int) -> tuple[Array, Array]:
    """Return the result of `sweep_poses`, given one pose, or poses at even times in the sweep."""
    table = np.array(pose, dtype=object)
    rows = list(table) if table.ndim == 2 and len(table) else [pose]
    poses = np.array([as_vector(row, _POSE, "The scan's pose") for row in rows])
    if len(poses) == 1:
        return poses[None], np.zeros((beams, 3))
    return sweep_poses(np.linspace(0, 1, len(poses)), poses, [0.0], 1.0, beams)


def sweep_poses(
    times: Array, poses: Array, starts: list[float], duration: float, beams: int
) -> tuple[Array, Array]:
    """Return the ``poses`` and the ``pose_errors`` of a `Scan`. Its beams may be in either order.

    Between two measured poses, the robot is taken to move at no more than three times its mean
    speed there. Its velocity is taken to change monotonically, from the measured pose before those
    two on.

    Args:
        times, poses: The measured x, y and heading, and their times in seconds.
        starts, duration: The times at which the sweep may have begun, and how long it took.
    """
    poses = np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])])
    offsets = np.linspace(0, duration, beams if duration else 1)
    orders = (offsets, offsets[::-1]) if duration else (offsets,)
    moments = [start + order for start in starts for order in orders]
    places = np.interp(moments, times, np.arange(len(times)))
    before = places.astype(int)
    shares = (places - before)[..., None]
    moves, seconds = np.diff(poses, axis=0, append=poses[-1:]), np.diff(times, append=math.inf)
    changes = np.full(poses.shape, 2 * np.abs(moves))
    changes[1:-1] = np.abs(moves[1:-1] - moves[:-2] * (seconds[1:-1] / seconds[:-2])[:, None])
    errors = 2 * np.minimum(shares, 1 - shares) * np.abs(moves[before])
    errors = np.minimum(errors, shares * changes[before]).max(axis=0)
    return poses[before] + shares * moves[before], np.broadcast_to(errors, (beams, 3))


def placed_scan(
    source: str,
    beams: tuple[Array, Array],
    way: tuple[Array, Array],
    mount: Mount,
    settings: LidarSettings,
    range_min: float,
) -> Scan:
    """Return a scan as the map takes it, seen from above.

    As in REP 117, +inf is no return, -inf is an object nearer than ``range_min``, and NaN or a
    number below ``range_min`` is no measurement. Nor is the 0 of many lidars.

    Args:
        beams: The ranges and the angles, in the lidar's frame.
        way: The result of `sweep_poses` or `given_way`.
    """
    ranges, angles = beams
    valid = ((ranges > 0) & (ranges >= range_min)) | (ranges == -math.inf)
    directions = np.cos(angles) * mount.axes[0] + np.sin(angles) * mount.axes[1]
    level = np.abs(directions)
    return Scan(
        source,
        np.where(valid, ranges * level, math.nan),
        np.angle(directions),
        mount.place,
        *way,
        settings.noise,
        settings.noise_share,
        settings.empty_range * float(level.min()),
        range_min,
    )
