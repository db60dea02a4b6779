"""The topics that tell the controller where to go: ``reference``, ``path`` and ``goal_pose``."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from trajectory_msgs.msg import JointTrajectory

from rampc_ros.control.anchor import Anchor
from rampc_ros.control.supervisor import Supervisor
from rampc_ros.control.task import Task
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import RampcError
from rampc_ros.costs.path import PathCost, drive_of
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.decoding import BackgroundReader, message_class
from rampc_ros.nodes.frames import Frames
from rampc_ros.signals.paths import read_path, read_pose, stated_headings
from rampc_ros.signals.pose import PoseStates
from rampc_ros.signals.trajectory import SplineTrajectory, TrajectoryNames

_MOST_WAITING = 100

#: Changes the task, given the next tick's instant and the present values.
_Order = Callable[[int, Mapping[str, float]], object]


class Goals:
    """Reads each message as it comes, and carries it out at the next tick.

    Only then are the time, the frame and the state sure to be known. A message that is refused, at
    either moment, gets a warning and ends the task. An empty message withdraws the task.

    Args:
        now: Returns the time in nanoseconds at which an unstamped trajectory starts.
    """

    def __init__(
        self,
        node: BaseNode,
        supervisor: Supervisor,
        pose: PoseStates,
        frames: Frames,
        now: Callable[[], int],
    ) -> None:
        self._node, self._supervisor, self._pose, self._now = node, supervisor, pose, now
        self._problem = node.settings.problem
        self._names = TrajectoryNames(self._problem, node.settings.wiring.state)
        self._orders: list[tuple[str, Future[_Order]]] = []
        self._frames, self._speed = frames, node.settings["path_speed"]
        self._anchor = Anchor(
            supervisor, frames.place, lambda: frames.body, node.settings["transform_timeout"]
        )
        self._listen(JointTrajectory, "reference", self._read_reference)
        self._listen(Path, "path", self._read_path)
        # Beside Nav2, a goal pose is meant for its navigator.
        if not node.settings["follow_path"]:
            self._listen(PoseStamped, "goal_pose", self._read_goal)
        if pose.x is not None and find_spec("nav2_msgs"):
            limits = message_class("nav2_msgs/SpeedLimit")
            node.subscribe(limits, "speed_limit", self._on_speed_limit, qos.NEWEST)

    @property
    def path(self) -> tuple[tuple[str, str], Array] | None:
        """The names of the position states and the points, while a path is being followed."""
        path = getattr(self._supervisor.task, "cost", None)
        return (self._pose.position(), path.placed()) if isinstance(path, PathCost) else None

    def path_through(self, poses: Array) -> PathCost:
        """Return the cost of a path, given a row of x, y and yaw for each pose."""
        problem, position, yaw = self._problem, self._pose.position(), self._pose.yaw
        final_heading = headings = None
        if yaw is not None and not math.isnan(poses[-1, 2]):
            final_heading = poses.item(-1, 2)
            headings = stated_headings(poses, drive_of(problem, position, yaw).pivots)
        return PathCost(problem, poses[:, :2], self._speed, position, yaw, final_heading, headings)

    def follow(self, path: PathCost, frame: str) -> Task:
        """Make a path the task, and keep it in its frame."""
        path.speed, task = self._speed, self._supervisor.set_path(path)
        if self._frames.is_foreign(frame):
            self._anchor.hold(task, frame, lambda origin: setattr(path, "origin", origin))
        return task

    def cancel(self) -> None:
        """Drop the goals that wait for the next tick, since a newer instruction replaces them."""
        self._orders.clear()

    def carry_out(self, instant: int, present: Callable[[], Mapping[str, float]]) -> None:
        """Change the task as the messages since the last tick ask."""
        # A long message that is still being read waits, unless a later one has overtaken it.
        self._orders = [entry for entry in self._orders if not entry[1].cancelled()]
        done = [index for index, (_, order) in enumerate(self._orders) if order.done()]
        ready = [self._orders[index] for index in done]
        del self._orders[: max(done, default=-1) + 1]
        for topic, order in ready:
            try:
                order.result()(instant, present())
            except RampcError as error:
                self._node.warn(topic, f"Refused a message on {topic}: {error}")
                self._supervisor.refuse()

    def _listen(self, message_type: Any, topic: str, read: Callable[[Any], _Order]) -> None:
        reader = BackgroundReader(message_type, read)
        self._node.own(reader.close)

        def receive(data: bytes) -> None:
            order = reader.submit(data)
            self._orders = [*self._orders[1 - _MOST_WAITING :], (topic, order)]
            if order.done() and (error := order.exception()):
                self._node.warn(topic, f"Refused a message on {topic}: {error}")

        self._node.subscribe_raw(message_type, topic, receive, qos.NEWEST)

    def _read_reference(self, message: Any) -> _Order:
        if not message.points:
            return lambda *_: self._supervisor.stop()
        trajectory = SplineTrajectory(message, self._names, self._now())

        def follow(instant: int, present: Mapping[str, float]) -> None:
            reference = trajectory.reference(self._problem, instant, present, self._supervisor.held)
            self._supervisor.set_cost(reference, reference.duration)

        return follow

    def _read_path(self, message: Any) -> _Order:
        if not message.poses:
            return lambda *_: self._supervisor.stop()
        frame, poses = read_path(message)
        path = self.path_through(poses)

        def follow(*_: object) -> None:
            self._frames.expect(frame)
            self.follow(path, frame)

        return follow

    def _read_goal(self, message: Any) -> _Order:
        names, (x, y, yaw) = (*self._pose.position(), self._pose.yaw), read_pose(message.pose)
        frame = message.header.frame_id
        origins: list[tuple[float, float, float]] = []
        self._frames.expect(frame)

        def targets(origin: tuple[float, float, float]) -> dict[str, float]:
            place = complex(*origin[:2]) + complex(x, y) * cmath.exp(1j * origin[2])
            pairs = zip(
                names,
                (place.real, place.imag, None if yaw is None else yaw + origin[2]),
                strict=True,
            )
            return {name: value for name, value in pairs if name is not None and value is not None}

        def move(origin: tuple[float, float, float]) -> None:
            if origins != [origin]:
                self._supervisor.move_setpoint(targets(origin))
                origins[:] = [origin]

        def go(instant: int, present: Mapping[str, float]) -> None:
            given = targets((0.0, 0.0, 0.0))
            if self._frames.is_foreign(frame):
                # The goal is where the robot stands, until a transform has placed it.
                here = {name: present[name] for name in given if name in present}
                self._anchor.hold(self._supervisor.set_setpoint(here), frame, move)
            else:
                self._supervisor.set_setpoint(given)

        return go

    def _on_speed_limit(self, message: Any) -> None:
        limit, speed = message.speed_limit, self._node.settings["path_speed"]
        if not limit >= 0:
            self._node.warn("speed_limit", f"Ignored a speed limit of {limit}.")
            return
        self._speed = min(speed * limit / 100 if message.percentage else limit, speed) or speed
        if isinstance(path := getattr(self._supervisor.task, "cost", None), PathCost):
            path.speed = self._speed
