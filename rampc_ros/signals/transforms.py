"""A buffer of tf's transforms, which answers as tf2's does. Times are integer nanoseconds."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.text import shorten
from rampc_ros.signals.clock import SECOND

#: How far back each link's transforms are kept, as in tf2.
HISTORY = 10 * SECOND
#: The most frames, and the most transforms kept of each. Both bound the memory.
MAX_FRAMES, _MOST_SAMPLES = 1000, 2000
# tf2 refuses a quaternion whose square differs from 1 by this much.
_UNIT = 0.01


class _Sample(NamedTuple):
    stamp: int
    parent: str
    translation: Sequence[float]
    quaternion: Sequence[float]


class Transform(NamedTuple):
    """The pose of one frame in another.

    Attributes:
        matrix: Maps homogeneous coordinates from the source frame to the target frame.
        stamp: The time for which it holds, or None if every link on the way is static.
        frames: The frames on the way, both ends included.
    """

    matrix: Array
    stamp: int | None
    frames: frozenset[str]

    @property
    def pose(self) -> list[float]:
        """The x, y and z in metres, and the roll, pitch and yaw in radians."""
        m = self.matrix
        roll, yaw = math.atan2(m[2, 1], m[2, 2]), math.atan2(m[1, 0], m[0, 0])
        return [*m[:3, 3].tolist(), roll, math.atan2(-m[2, 0], math.hypot(*m[2, 1:3])), yaw]


class TransformBuffer:
    """Interpolates between the transforms of each link, and never extrapolates."""

    def __init__(self) -> None:
        self._moving: dict[str, list[_Sample]] = {}
        self._static: dict[str, _Sample] = {}

    def add(
        self,
        parent: str,
        child: str,
        stamp: int | None,
        translation: Sequence[float],
        quaternion: Sequence[float],
    ) -> None:
        """Take the pose of ``child`` in ``parent``, in metres and as x, y, z, w.

        Args:
            stamp: None for a static transform.

        Raises:
            InputError: for a transform that tf2 would ignore too, or for too many frames.
        """
        parent, child = parent.removeprefix("/"), child.removeprefix("/")
        unit = abs(sum(part * part for part in quaternion) - 1) < _UNIT
        if not (parent and child and parent != child and unit and math.isfinite(sum(translation))):
            raise InputError(
                f"The transform from '{shorten(parent)}' to '{shorten(child)}' needs two names, "
                "finite numbers and a quaternion of length 1.",
                code="bad_transform",
            )
        links, others = (self._static, self._moving)[:: 1 if stamp is None else -1]
        if child not in links and len(links) >= MAX_FRAMES:
            raise InputError(f"tf has more than {MAX_FRAMES} frames.", code="too_many_frames")
        others.pop(child, None)
        sample = _Sample(stamp or 0, parent, translation, quaternion)
        if stamp is None:
            self._static[child] = sample
            return
        samples = self._moving.setdefault(child, [])
        first, after = _index(samples, stamp), _index(samples, stamp + 1)
        samples[first:after] = [sample]
        old = _index(samples, samples[-1].stamp - HISTORY)
        del samples[: max(old, len(samples) - _MOST_SAMPLES)]

    def forget(self) -> None:
        """Drop all but the static transforms, as when time has jumped back."""
        self._moving.clear()

    def lookup(self, target: str, source: str, stamp: int | None = None) -> Transform:
        """Return the pose of ``source`` in ``target``, at ``stamp`` or else as late as is known.

        Raises:
            InputError: with the code ``not_connected`` or ``extrapolation``.
        """
        up, down = (self._ancestors(name.removeprefix("/"), stamp) for name in (source, target))
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            raise InputError(
                f"tf does not connect '{shorten(source)}' with '{shorten(target)}'.",
                code="not_connected",
            )
        up, down = up[: up.index(common)], down[: down.index(common)]
        newest = [self._moving[frame][-1].stamp for frame in up + down if frame in self._moving]
        stamp = None if not newest else min(newest) if stamp is None else stamp
        source_pose, target_pose = np.eye(4), np.eye(4)
        for pose, frames in ((source_pose, up), (target_pose, down)):
            for frame in frames:
                pose[:] = self._link(frame, stamp or 0).dot(pose)
        matrix = np.linalg.inv(target_pose).dot(source_pose)
        return Transform(matrix, stamp, frozenset([*up, *down, common]))

    def _ancestors(self, frame: str, stamp: int | None) -> list[str]:
        """Return the frame, its parent and so on. A loop in the tree ends the list."""
        chain = {frame: None}
        while samples := self._moving.get(frame) or (
            frame in self._static and [self._static[frame]]
        ):
            frame = samples[-1 if stamp is None else max(_index(samples, stamp + 1) - 1, 0)].parent
            if frame in chain:
                break
            chain[frame] = None
        return list(chain)

    def _link(self, child: str, stamp: int) -> Array:
        if child in self._static:
            before = after = self._static[child]
        else:
            samples = self._moving[child]
            if not samples[0].stamp <= stamp <= samples[-1].stamp:
                words = f"tf has no pose of '{shorten(child)}' for the time {stamp / SECOND:.3f} s."
                raise InputError(words, code="extrapolation")
            before, after = samples[_index(samples, stamp + 1) - 1], samples[_index(samples, stamp)]
        rotation, translation = Rotation.from_quat(before.quaternion), np.array(before.translation)
        if before is not after and before.parent == after.parent:
            share = (stamp - before.stamp) / (after.stamp - before.stamp)
            turn = (rotation.inv() * Rotation.from_quat(after.quaternion)).as_rotvec()
            rotation = rotation * Rotation.from_rotvec(share * turn)
            translation = translation + share * (after.translation - translation)
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = rotation.as_matrix(), translation
        return matrix


def _index(samples: list[_Sample], stamp: int) -> int:
    """Return the index of the first sample that is stamped at or after ``stamp``."""
    return bisect.bisect_left(samples, stamp, key=lambda sample: sample.stamp)
