"""Keeps a task fixed in its own frame, while the plant is controlled in the state's frame.

A localiser's jump thus moves only the targets, which no proof rests on.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from rampc_ros.control.supervisor import Supervisor
from rampc_ros.control.task import Task, TaskState
from rampc_ros.core.errors import InputError
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.core.text import shorten
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.transforms import Transform

NO_TRANSFORM = Cause(
    Reason.RESTING, "no_transform", "Stopping: the goal is in the frame '{frame}', but {cause}"
)
_NEVER_TRANSFORMED = Cause(
    Reason.RESTING,
    "transform_timeout",
    "The task has ended, since its frame '{frame}' had no transform for {seconds:g} s.",
)
# A task ends after this many seconds with no transform, so that it cannot start much later unasked.
_PATIENCE = 5.0
# A frame whose vertical is further off than this, in radians, does not lie in the robot's plane.
_MOST_TILT = 0.3

#: Moves a task's targets, given the x, y and yaw of their frame in that of the states.
Move = Callable[[tuple[float, float, float]], None]


class Anchor:
    """A source for the supervisor, which moves the task at each tick or else objects.

    Args:
        lookup: Returns the newest pose of a frame in that of the states, or raises an InputError.
        body: Returns the name of the robot's own frame.
        timeout: The age in seconds at which a transform is stale.
    """

    def __init__(
        self,
        supervisor: Supervisor,
        lookup: Callable[[str], Transform],
        body: Callable[[], str],
        timeout: float,
    ) -> None:
        self._supervisor = supervisor
        self._lookup = lookup
        self._body = body
        self._timeout = timeout
        self._held: tuple[Task, str, Move] | None = None
        self._missing_since = math.inf
        supervisor.watch(self)

    def hold(self, task: Task, frame: str, move: Move) -> None:
        """Keep ``task`` in ``frame`` until it has arrived or ended."""
        self._held, self._missing_since = (task, frame, move), math.inf

    def release(self) -> None:
        """Leave the task where it is."""
        self._held = None

    def objection(self, now: float) -> Objection | None:
        if self._held is None or self._held[0] is not self._supervisor.task:
            return None
        task, frame, move = self._held
        try:
            transform = self._lookup(frame)
            x, y, _, roll, pitch, yaw = transform.pose
            if transform.stamp is not None and now - transform.stamp / SECOND > self._timeout:
                raise InputError(f"its transform is {now - transform.stamp / SECOND:.3g} s old.")
            if max(abs(roll), abs(pitch)) > _MOST_TILT:
                raise InputError("that frame is tilted against the state's.")
            move((x, y, yaw))
        except InputError as error:
            self._missing_since = min(self._missing_since, now)
            if now - self._missing_since > _PATIENCE:
                self._supervisor.stop(_NEVER_TRANSFORMED(frame=shorten(frame), seconds=_PATIENCE))
            return NO_TRANSFORM(frame=shorten(frame), cause=str(error))
        self._missing_since = math.inf
        # A goal in a frame on the robot would move along with it, and never be reached.
        if task.state is TaskState.ARRIVED or self._body() in transform.frames:
            self.release()
        return None
