"""The controller's end of the link to the FollowPath server: goals in, progress out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rampc_ros.control.navigation import FAILURE_TOLERANCE, Navigation, failure_of
from rampc_ros.control.runtime.deadline_loop import DeadlineLoop
from rampc_ros.control.step import Step
from rampc_ros.control.task import Task
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import RampcError
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.costs.path import PathCost
from rampc_ros.msg import PathGoal, PathProgress
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.messages import MOST_ENTRIES
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.follow_path import (
    GOAL_TOPIC,
    HEARTBEAT,
    PROGRESS_TOPIC,
    SILENCE,
    Code,
    Ending,
)

SERVER_SILENT = Cause(
    Reason.RESTING,
    "server_silent",
    "Stopping: the FollowPath server was last heard {age:.2g} s ago.",
)
# The robot rests once the server has missed this many heartbeats.
_MISSED_BEATS = 5
# In bytes: three doubles for each pose of the longest path, and a little more.
_LARGEST_GOAL = 25 * MOST_ENTRIES
_STOPPED = Ending(Code.INVALID_CONTROLLER, "The controller was stopped, or has another task.")
_CONTRADICTED = Ending(
    Code.INVALID_CONTROLLER,
    "The data contradicted the model, so the robot stays at rest until a reset. Find the cause, "
    "and then call the service controller/reset_estimate.",
)
_RULES = ("xy_goal_tolerance", "yaw_goal_tolerance", "progress_distance", "progress_timeout")


class PathLink:
    """Follows the server's goals, and says how each ends. The supervisor watches the heartbeat.

    Goals that pre-empt each other form one run, which the messages number as their ``task``.

    After a contradiction, a new task would make the robot drive with no guarantee. Nav2 sends goals
    again by itself, which is no user's decision to do that. So every goal fails until a reset.

    Hold the loop's lock while calling a public method.

    Args:
        path_through: Returns the cost of a path, given a row of x, y and yaw for each pose.
        follow: Makes such a cost the task, given the path's frame.
    """

    def __init__(
        self,
        node: BaseNode,
        loop: DeadlineLoop,
        path_through: Callable[[Array], PathCost],
        follow: Callable[[PathCost, str], Task],
    ) -> None:
        self._node, self._controller = node, loop.controller
        self._path_through, self._follow = path_through, follow
        self._supervisor, self._lock = loop.supervisor, loop.lock
        self._progress = PathProgress()
        self._navigation = Navigation(*(node.settings[name] for name in _RULES))
        self._waiting: tuple[PathCost, str] | None = None
        self._followed: tuple[PathCost, Task] | None = None
        self._heard = self._waiting_since = self._instant = 0.0
        self._publisher = node.publisher(PathProgress, PROGRESS_TOPIC, qos.NEWEST)
        node.subscribe(PathGoal, GOAL_TOPIC, self._on_goal, qos.QUEUED, most=_LARGEST_GOAL)
        node.every(2 * HEARTBEAT, self._report)
        loop.supervisor.watch(self)

    def objection(self, now: float) -> Objection | None:
        self._instant, age = now, time.monotonic() - self._heard
        if self._followed is None or age < _MISSED_BEATS * HEARTBEAT:
            return None
        if age > SILENCE:
            self._end(Ending(Code.CONTROLLER_TIMED_OUT, str(SERVER_SILENT(age=age))))
        return SERVER_SILENT(age=age)

    def before_tick(self) -> None:
        """Hand the newest goal to the supervisor."""
        self._end_if_contradicted()
        if self._waiting is not None and not self._was_ended(None):
            (path, frame), self._waiting = self._waiting, None
            try:
                self._followed = path, self._follow(path, frame)
            except RampcError as error:
                self._end(Ending(Code.INVALID_PATH, str(error)))

    def after_tick(self, step: Step | None) -> None:
        """Judge a tick's result, or None once control has stopped."""
        self._end_if_contradicted()
        if step is None and self._followed is not None:
            code = Code.CONTROLLER_TIMED_OUT if self._node.active else Code.INVALID_CONTROLLER
            self._end(Ending(code, "Control has stopped."))
        if step is None or self._followed is None or self._was_ended(step) or self._waiting:
            return
        path = self._followed[0]
        self._progress.remaining = path.remaining
        self._progress.speed = float(np.linalg.norm(path.drive.gains.dot(step.input)))
        place = step.state_estimate[path.position].tolist()
        if ending := self._navigation.judge(self._instant, step, path, place):
            self._end(ending)
        self._publisher.publish(self._progress)

    def cancel(self) -> None:
        """Refuse a goal that waits for the next tick, since the controller has been stopped."""
        if self._waiting is not None:
            self._end(_STOPPED)

    def _end_if_contradicted(self) -> None:
        if self._controller.contradicted and (self._waiting or self._followed):
            self._end(_CONTRADICTED)

    def _was_ended(self, step: Step | None) -> bool:
        """If the path is no longer the task, end the run, so that no later goal resumes it."""
        if self._followed is None or self._followed[1] is self._supervisor.task:
            return False
        self._end((step and failure_of(step)) or _STOPPED)
        return True

    def _on_goal(self, goal: Any) -> None:
        with self._lock:
            self._heard, progress = time.monotonic(), self._progress
            new_goal = len(goal.x) > 0 and goal.goal != progress.goal
            # A goal sent before the server heard of the last goal's success starts a new run.
            succeeded = progress.ended and not progress.error_code
            if goal.task != progress.task or (new_goal and succeeded):
                self._stop()
                self._progress = progress = PathProgress(active=progress.active, task=goal.task)
                self._navigation = Navigation(*(self._node.settings[name] for name in _RULES))
            if not len(goal.x) or goal.goal == progress.goal:
                return
        try:
            path = self._path_through(np.column_stack([goal.x, goal.y, goal.yaw]))
            path.tolerance, refusal = self._navigation.xy_tolerance, None
        except (RampcError, ValueError) as error:
            refusal = Ending(Code.INVALID_PATH, str(error))
        with self._lock:
            progress.goal, progress.remaining = goal.goal, math.nan
            if refusal or not self._node.active:
                self._end(refusal or _STOPPED)
            elif not progress.ended:
                if self._waiting is None:
                    self._waiting_since = self._node.now() / SECOND
                self._waiting = path, goal.header.frame_id

    def _report(self) -> None:
        with self._lock:
            patience = FAILURE_TOLERANCE + self._node.settings.state_timeout
            if self._waiting and self._node.now() / SECOND - self._waiting_since > patience:
                self._end(Ending(Code.CONTROLLER_TIMED_OUT, "The controller gets no state."))
            self._progress.active = self._node.active
            self._publisher.publish(self._progress)

    def _end(self, ending: Ending) -> None:
        self._stop()
        progress = self._progress
        if not progress.ended:
            progress.ended = True
            progress.error_code, progress.error_msg = int(ending.code), ending.words
        self._publisher.publish(progress)

    def _stop(self) -> None:
        # With no task in force, this path may be suspended, and a reset would resume it.
        if self._followed is not None and self._supervisor.task in (self._followed[1], None):
            self._supervisor.stop()
        self._followed = self._waiting = None
