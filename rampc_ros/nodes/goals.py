"""The topics that tell the controller where to go: ``reference``, ``path`` and ``goal_pose``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from trajectory_msgs.msg import JointTrajectory

from rampc_ros.control.supervisor import Supervisor
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import RampcError
from rampc_ros.costs.path import PathCost
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.signals.pose import PoseStates, read_path, read_pose, require_frame
from rampc_ros.signals.trajectory import SplineTrajectory, TrajectoryNames

_MOST_WAITING = 100

#: Changes the task, given the next tick's instant, the state's frame and the present values.
_Order = Callable[[int, str, Mapping[str, float]], None]


class Goals:
    """Reads each message as it comes, and carries it out at the next tick.

    Only then are the time, the frame and the state sure to be known. A message that is refused, at
    either moment, gets a warning and ends the task. An empty message withdraws the task.

    Args:
        now: Returns the time in nanoseconds at which an unstamped trajectory starts.
    """

    def __init__(
        self, node: BaseNode, supervisor: Supervisor, pose: PoseStates, now: Callable[[], int]
    ) -> None:
        self._node, self._supervisor, self._pose, self._now = node, supervisor, pose, now
        self._problem = node.settings.problem
        self._names = TrajectoryNames(self._problem, node.settings.wiring.state)
        self._orders: list[tuple[str, _Order]] = []
        self._path: PathCost | None = None
        self._final_heading: float | None = None
        for message_type, topic, read in (
            (JointTrajectory, "reference", self._read_reference),
            (Path, "path", self._read_path),
            (PoseStamped, "goal_pose", self._read_goal),
        ):
            node.subscribe(message_type, topic, self._receiver(topic, read), qos.NEWEST)

    @property
    def path(self) -> tuple[tuple[str, str], Array] | None:
        """The names of the position states and the points, while a path is being followed."""
        task = self._supervisor.task
        if self._path is None or task is None or task.cost is not self._path:
            return None
        return self._pose.position(), self._path.points

    def cancel(self) -> None:
        """Drop what waits for the next tick, since something newer has come after it."""
        self._orders.clear()

    def carry_out(
        self, instant: int, frame: str, present: Callable[[], Mapping[str, float]]
    ) -> None:
        """Change the task as the messages since the last tick ask."""
        orders, self._orders = self._orders, []
        for topic, order in orders:
            try:
                order(instant, frame, present())
            except RampcError as error:
                self._warn(topic, error)
                self._supervisor.refuse()

    def _receiver(self, topic: str, read: Callable[[Any], _Order]) -> Callable[[Any], None]:
        def receive(message: Any) -> None:
            try:
                self._orders = [*self._orders[1 - _MOST_WAITING :], (topic, read(message))]
            except RampcError as error:
                self._warn(topic, error)
                self._orders = [(topic, lambda *_: self._supervisor.refuse())]

        return receive

    def _warn(self, topic: str, error: RampcError) -> None:
        self._node.warn(topic, f"Refused a message on {topic}: {error}")

    def _read_reference(self, message: Any) -> _Order:
        if not message.points:
            return lambda *_: self._supervisor.stop()
        trajectory = SplineTrajectory(message, self._names, self._now())

        def follow(instant: int, frame: str, present: Mapping[str, float]) -> None:
            period, targeted = self._problem.sample_time, self._supervisor.held
            self._supervisor.set_reference(*trajectory.sampled(instant, period, present, targeted))

        return follow

    def _read_path(self, message: Any) -> _Order:
        if not message.poses:
            return lambda *_: self._supervisor.stop()
        position, yaw = self._pose.position(), self._pose.yaw
        points, final_heading = read_path(message)
        final_heading = None if yaw is None else final_heading
        given_frame, speed = message.header.frame_id, self._node.settings["path_speed"]

        def follow(instant: int, frame: str, present: Mapping[str, float]) -> None:
            require_frame(given_frame, frame)
            # A path that is only published again must not restart a loop.
            if (
                self.path
                and np.array_equal(self.path[1], points)
                and final_heading == self._final_heading
            ):
                return
            held = self._supervisor.held
            path = PathCost(self._problem, points, speed, position, yaw, final_heading, held)
            self._supervisor.set_cost(path)
            self._path, self._final_heading = path, final_heading

        return follow

    def _read_goal(self, message: Any) -> _Order:
        names = (*self._pose.position(), self._pose.yaw)
        pairs = zip(names, read_pose(message.pose), strict=True)
        targets = {name: value for name, value in pairs if name is not None and value is not None}

        def go(instant: int, frame: str, present: Mapping[str, float]) -> None:
            require_frame(message.header.frame_id, frame)
            self._supervisor.set_setpoint(targets)

        return go
