"""Whether a FollowPath goal has succeeded or failed, by the rules of Nav2's own controller."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rampc_ros.control.anchor import NO_TRANSFORM
from rampc_ros.control.step import Status, Step
from rampc_ros.core.reasons import Reason
from rampc_ros.costs.path import PathCost
from rampc_ros.signals.follow_path import Code, Ending

# A goal fails once the robot could not follow it for this many seconds. The robot rests meanwhile.
FAILURE_TOLERANCE = 1.0
# A robot that is told to stop keeps turning for about this many samples.
_BRAKING_SAMPLES = 3


@dataclass
class Navigation:
    """Judges one run of goals, each of which pre-empts the last.

    Args:
        xy_tolerance, yaw_tolerance: How near to the last pose is success, in metres and radians.
        progress_distance, progress_timeout: The robot must move that distance in that time.
    """

    xy_tolerance: float
    yaw_tolerance: float
    progress_distance: float
    progress_timeout: float

    def __post_init__(self) -> None:
        self._baseline: tuple[float, Sequence[float]] | None = None
        self._failing_since, self._turn = math.inf, 0.0

    def judge(
        self, now: float, step: Step, path: PathCost, place: Sequence[float]
    ) -> Ending | None:
        """Return how the run ends at the step of ``now`` seconds, or None if it goes on."""
        if failure := failure_of(step):
            self._failing_since = min(self._failing_since, now)
            return failure if now - self._failing_since >= FAILURE_TOLERANCE else None
        self._failing_since = math.inf
        turn, before, self._turn = path.turn_left, self._turn, path.turn_left
        # A robot that only swings through the right heading would come to rest beyond it.
        later = turn + _BRAKING_SAMPLES * math.remainder(turn - before, math.tau)
        if path.remaining <= self.xy_tolerance and max(abs(turn), abs(later)) <= self.yaw_tolerance:
            return Ending(Code.NONE)
        if self._baseline is None or math.dist(place, self._baseline[1]) > self.progress_distance:
            self._baseline = now, place
        if now - self._baseline[0] <= self.progress_timeout:
            return None
        words = (
            f"The robot moved under {self.progress_distance:g} m in {self.progress_timeout:g} s."
        )
        return Ending(Code.FAILED_TO_MAKE_PROGRESS, f"{words} {step.reason}".rstrip())


def failure_of(step: Step) -> Ending | None:
    """Return what kept a step from following the path, if anything did."""
    if step.status == Status.LOST:
        return Ending(Code.NO_VALID_CONTROL, step.reason)
    if any(objection.cause is NO_TRANSFORM for objection in step.reasons):
        return Ending(Code.TF_ERROR, step.reason)
    if any(
        why.reason is Reason.OBSTACLES_UNKNOWN or why.code == "stale_state" for why in step.reasons
    ):
        return Ending(Code.CONTROLLER_TIMED_OUT, step.reason)
    return None
