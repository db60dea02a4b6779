"""Serves Nav2's FollowPath action, and passes each goal on to the controller as plain arrays.

It is a process of its own, so that it answers while the controller is still being designed, and so
that decoding a long path never holds up a tick. The controller decides how each goal ends.
"""

from __future__ import annotations

import math
import secrets
import time
from array import array
from typing import Any

from nav2_msgs.action import FollowPath
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future

from rampc_ros.core.errors import InputError
from rampc_ros.msg import PathGoal, PathProgress
from rampc_ros.nodes import qos
from rampc_ros.signals.follow_path import (
    GOAL_TOPIC,
    HEARTBEAT,
    PROGRESS_TOPIC,
    SILENCE,
    Code,
    Ending,
)
from rampc_ros.signals.paths import read_path

# Seconds for which the result of an ended goal can still be fetched.
_RESULT_TIMEOUT = 60
# A goal is sent again if the controller has not taken it up so many seconds later.
_RESEND = 0.5


class FollowPathNode(Node):
    """A node with no parameters and no lifecycle. It takes goals while the controller is active."""

    configuring, exit_status = False, None

    def __init__(self) -> None:
        super().__init__("follow_path")
        self._order = PathGoal()
        self._handle: Any = None
        self._endings: dict[bytes, Any] = {}
        self._active, self._heard, self._sent, self._taken = False, -math.inf, 0.0, 0
        self._orders = self.create_publisher(PathGoal, GOAL_TOPIC, qos.QUEUED)
        self.create_subscription(PathProgress, PROGRESS_TOPIC, self._on_progress, qos.NEWEST)
        self.create_timer(HEARTBEAT, self._beat, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._server = ActionServer(
            self,
            FollowPath,
            "rampc/follow_path",
            self._execute,
            goal_callback=self._on_request,
            handle_accepted_callback=self._on_goal,
            cancel_callback=self._on_cancel,
            result_timeout=_RESULT_TIMEOUT,
        )

    def start(self) -> bool:
        return True

    def survive(self, trouble: str) -> None:
        self.get_logger().error(trouble)

    def close(self) -> None:
        """Stop the robot and abort the goal, before the process ends."""
        if self._handle is not None and self.executor is not None:
            self._end(Ending(Code.INVALID_CONTROLLER, "The FollowPath server is shutting down."))
            for _ in range(3):
                self.executor.spin_once(HEARTBEAT)
        self._server.destroy()

    def _on_request(self, request: Any) -> GoalResponse:
        if self._active and time.monotonic() - self._heard < SILENCE:
            return GoalResponse.ACCEPT
        self.get_logger().warning("Rejected a goal, since the controller is not active.")
        return GoalResponse.REJECT

    def _on_goal(self, handle: Any) -> None:
        # As in Nav2, a goal that is pre-empted is aborted with no error, and the robot drives on.
        self._resolve(None)
        self._handle, self._endings[bytes(handle.goal_id.uuid)] = handle, Future()
        handle.execute()
        path, task = handle.request.path, self._order.task or 1 + secrets.randbits(63)
        self._order = order = PathGoal(task=task, goal=self._order.goal + 1)
        try:
            order.header.frame_id, poses = read_path(path)
            order.x, order.y, order.yaw = (array("d", column) for column in poses.T.tolist())
            if order.header.frame_id:
                self._send(order)
            else:
                self._end(Ending(Code.TF_ERROR, "The path names no frame."))
        except InputError as error:
            self._end(Ending(Code.INVALID_PATH, str(error)))
        # rclpy keeps each goal until its result expires.
        path.poses = []

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if handle is self._handle:
            self._end(None)
        return CancelResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        key, result = bytes(handle.goal_id.uuid), FollowPath.Result()
        ending = await self._endings[key]
        del self._endings[key]
        if handle.is_cancel_requested:
            handle.canceled()
        elif ending is not None and ending.code is Code.NONE:
            handle.succeed()
        else:
            handle.abort()
            if ending is not None:
                _fill(result, error_code=int(ending.code), error_msg=ending.words)
        return result

    def _on_progress(self, progress: Any) -> None:
        self._active, self._heard, order = progress.active, time.monotonic(), self._order
        if self._handle is None or (progress.task, progress.goal) != (order.task, order.goal):
            return
        self._taken = progress.goal
        if progress.ended:
            self._end(Ending(Code(progress.error_code), progress.error_msg))
        elif math.isfinite(left := progress.remaining):
            feedback = FollowPath.Feedback()
            # From ROS Lyrical on, the figures are nested in `tracking_feedback`.
            figures = getattr(feedback, "tracking_feedback", feedback)
            _fill(figures, distance_to_goal=left, remaining_path_length=left, speed=progress.speed)
            self._handle.publish_feedback(feedback)

    def _beat(self) -> None:
        order, now = self._order, time.monotonic()
        if self._handle is not None and now - max(self._heard, self._sent) > SILENCE:
            self._end(Ending(Code.CONTROLLER_TIMED_OUT, "The controller does not answer."))
        elif order.task and self._taken != order.goal and self._heard > self._sent + _RESEND:
            # A first message can be lost while the two nodes discover each other.
            self._send(order)
        else:
            self._orders.publish(PathGoal(task=order.task, goal=order.goal))

    def _send(self, order: Any) -> None:
        self._orders.publish(order)
        self._sent = time.monotonic()

    def _end(self, ending: Ending | None) -> None:
        """End the active goal and its run, so that the robot comes to rest."""
        self._resolve(ending)
        self._order = PathGoal(goal=self._order.goal)
        self._orders.publish(self._order)
        if ending is not None and ending.code:
            self.get_logger().warning(f"Aborted a goal with code {ending.code:d}. {ending.words}")

    def _resolve(self, ending: Ending | None) -> None:
        if self._handle is not None:
            self._endings[bytes(self._handle.goal_id.uuid)].set_result(ending)
            self._handle = None


def _fill(message: Any, **values: object) -> None:
    """Set those of the fields that this release of Nav2 has."""
    for name in values.keys() & message.get_fields_and_field_types().keys():
        setattr(message, name, values[name])
