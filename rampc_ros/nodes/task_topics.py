"""The topics that tell the controller what to do, and what to avoid."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future
from importlib.util import find_spec
from typing import Any, NamedTuple

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from trajectory_msgs.msg import JointTrajectory

from rampc_ros.control.anchor import Anchor
from rampc_ros.control.repeats import Repeats
from rampc_ros.control.runtime.deadline_loop import DeadlineLoop
from rampc_ros.control.step import Step
from rampc_ros.control.supervisor import Supervisor
from rampc_ros.control.task import Task
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError, RampcError
from rampc_ros.costs.path import PathCost, drive_of
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.frames import Frames
from rampc_ros.nodes.listener import Listener
from rampc_ros.nodes.markers import Markers
from rampc_ros.nodes.messages import BackgroundReader, message_class
from rampc_ros.nodes.path_link import PathLink
from rampc_ros.nodes.scan_topics import ScanTopics
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.paths import read_path, read_pose, stated_headings
from rampc_ros.signals.pose import PoseStates
from rampc_ros.signals.trajectory import SplineReference, Trajectory, trajectory_names
from rampc_ros.signals.wiring import Channel, read_channel
from rampc_ros.simulation.scenario import scenario_obstacles, scenario_path
from rampc_ros.simulation.world import told_obstacles

_TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
# Seconds between looks for a publisher of the desired commands.
_LOOK_PERIOD = 0.1
_MOST_WAITING = 100
_AWAITS_RESET = "The data contradict the model, so call controller/reset_estimate first."


class _Order(NamedTuple):
    """What a message asks for.

    Attributes:
        carry_out: Changes the task, given the next tick's instant.
        destination: Where the task ends. None if the message withdraws the task.
    """

    carry_out: Callable[[int], object]
    destination: object = None


class TaskTopics:
    """Turns messages into calls of the supervisor, and draws each step.

    A reference, a path or a goal pose is read as it comes, and carried out at the next tick. Only
    then are the time, the frame and the state sure to be known. A message that is refused, at
    either moment, gets a warning and ends the task. An empty message withdraws the task.

    Args:
        states: The node's listener to the state, which knows the state's frame.
    """

    def __init__(self, node: BaseNode, loop: DeadlineLoop, states: Listener) -> None:
        self._node, self._lock = node, loop.lock
        supervisor = self._supervisor = loop.supervisor
        settings = self._settings = node.settings
        problem = self._problem = settings.problem
        self._pose = PoseStates.find(problem, settings.wiring.state, settings["pose_states"])
        self._names = trajectory_names(problem, settings.wiring.state)
        self._stamp, self._measured = 0, problem.measured.centre
        self._speed = settings["path_speed"]
        self._scheduled: dict[str, float] = {}
        self._orders: deque[tuple[str, bool, Future[_Order]]] = deque(maxlen=_MOST_WAITING)
        self._repeats: dict[str, Repeats] = defaultdict(Repeats)
        self._step: Step | None = None
        self._scans: ScanTopics | None = None
        self._link: PathLink | None = None
        self._frames = frames = Frames(node, states)
        timeout = settings["transform_timeout"]
        self._anchor = Anchor(supervisor, frames.place, lambda: frames.body, timeout)
        self._takes_goals = settings.desired is None or settings["follow_path"]
        if self._takes_goals:
            self._listen_to_goals()
        if settings["follow_path"]:
            self._pose.position()
            frames.listen()
            self._link = PathLink(node, loop, self._path_through, self._follow)
        if settings.desired is not None:
            self._listen_to_desired(settings.desired)
        if any(settings["scan_topic"]):
            self._scans = ScanTopics(node, supervisor, self._now, frames)
            states.on_passed_over = self._scans.hear_state
        elif settings.simulation:
            obstacles = told_obstacles(problem, scenario_obstacles(problem))
            supervisor.surroundings.set_obstacles(obstacles)
        if settings.simulation and (path := scenario_path(problem)):
            supervisor.set_path(PathCost(problem, *path))
        if settings["wait_for_goal"] or settings["follow_path"] or settings.desired is not None:
            supervisor.stop()
        self._markers = Markers(node, supervisor, self._pose)

    def hear_state(self, stamp: int, measured: Array) -> None:
        """Take every usable state, whether or not it is a sample."""
        self._stamp, self._measured = stamp, measured
        if self._scans is not None:
            self._scans.hear_state(stamp, measured)

    def hear_setpoint(self, message: Any) -> None:
        """Change the targets that a ``Setpoint`` names, and drop the goals that came before it."""
        try:
            if len(message.names) != len(message.values):
                raise InputError("it needs one name for each value.")
            targets = dict(zip(message.names, message.values, strict=True))
            if message.scheduled:
                known, self._scheduled = self._scheduled, targets
                targets = {name: to for name, to in targets.items() if known.get(name) != to}
            # With no names, a setpoint takes up the problem's own cost again.
            if self._takes_goals and (targets or (self._problem.cost and not message.scheduled)):
                with self._lock:
                    if self._is_heeded("setpoint", self._is_stream("setpoint"), targets):
                        self._orders.clear()
                        self._supervisor.set_setpoint(targets)
        except RampcError as error:
            self._node.warn("setpoint", f"Refused a setpoint: {error}")
            self.end_task(Supervisor.refuse)

    def end_task(self, how: Callable[[Supervisor], None]) -> None:
        """Drop the goals that wait, and end the task by one of the supervisor's methods."""
        self._orders.clear()
        with self._lock:
            how(self._supervisor)
            if self._link is not None:
                self._link.cancel()

    def before_tick(self, instant: int) -> None:
        """Hand over the goals and scans that wait for the sample at an instant in nanoseconds."""
        with self._lock:
            self._carry_out_orders(instant)
            if self._link is not None:
                self._link.before_tick()
            if self._scans is not None:
                self._scans.before_tick(instant)

    def after_tick(self, step: Step | None) -> None:
        """Take and draw a tick's result, or None once control has stopped."""
        self._step = step
        if self._link is not None:
            self._link.after_tick(step)
        self._markers.draw(self._settings["marker_frame"] or self._frames.fixed or "map", step)

    def _now(self) -> int:
        # In lock-step the plant has its own time, and what comes now counts from its next step.
        if self._settings.lock_step:
            return self._stamp + round(self._problem.sample_time * SECOND)
        return self._node.now()

    def _present(self) -> dict[str, float]:
        """Return the states and outputs as they were last measured or estimated."""
        problem = self._problem
        values = dict(zip(problem.measured.names, self._measured.tolist(), strict=True))
        if self._step is not None:
            for state, estimate in zip(problem.states, self._step.state_estimate, strict=True):
                value = values.get(state.name, estimate)
                turns = round((estimate - value) / math.tau) if state.angle else 0
                values[state.name] = value + turns * math.tau
        if len(problem.outputs) and len(values) == len(problem.states):
            outputs = problem.output_function([values[name] for name in problem.states.names])
            values.update(zip(problem.outputs.names, outputs.elements(), strict=True))
        return values

    def _listen_to_goals(self) -> None:
        self._listen(JointTrajectory, "reference", self._read_reference)
        self._listen(Path, "path", self._read_path)
        # Beside Nav2, a goal pose is meant for its navigator.
        if not self._settings["follow_path"]:
            self._listen(PoseStamped, "goal_pose", self._read_goal)
        if self._pose.x is not None and find_spec("nav2_msgs"):
            limits = message_class("nav2_msgs/SpeedLimit")
            self._node.subscribe(limits, "speed_limit", self._on_speed_limit, qos.NEWEST)

    def _listen(self, message_type: Any, topic: str, read: Callable[[Any], _Order]) -> None:
        reader = BackgroundReader(message_type, read)
        self._node.own(reader.close)

        def receive(data: bytes) -> None:
            self._orders.append((topic, self._is_stream(topic), order := reader.submit(data)))
            if order.done() and (error := order.exception()):
                self._node.warn(topic, f"Refused a message on {topic}: {error}")

        self._node.subscribe_raw(message_type, topic, receive, qos.NEWEST)

    def _carry_out_orders(self, instant: int) -> None:
        # A long message that is still being read waits, unless a later one has overtaken it.
        while any(_is_read(order) for *_, order in self._orders):
            topic, stream, order = self._orders.popleft()
            try:
                if _is_read(order) and self._is_heeded(topic, stream, order.result().destination):
                    order.result().carry_out(instant)
            except RampcError as error:
                self._node.warn(topic, f"Refused a message on {topic}: {error}")
                self._supervisor.refuse()

    def _is_stream(self, topic: str) -> bool:
        return self._repeats[topic].is_stream(self._now() / SECOND)

    def _is_heeded(self, topic: str, stream: bool, destination: object) -> bool:
        """Tell whether to act on a message. After a contradiction, only a new target counts."""
        if destination is None:
            return True
        repeated = self._repeats[topic].is_same(destination) or stream
        if ignored := repeated and self._supervisor.halted:
            self._node.warn(topic, f"Ignored a repeated target on {topic}. {_AWAITS_RESET}")
        return not ignored

    def _read_reference(self, message: Any) -> _Order:
        if not message.points:
            return _Order(lambda _: self._supervisor.stop())
        trajectory = Trajectory(message, self._names, self._now())

        def follow(instant: int) -> None:
            held = self._supervisor.held
            reference = SplineReference(self._problem, trajectory, instant, self._present(), held)
            self._supervisor.set_cost(reference, reference.duration)

        return _Order(follow, trajectory.derivatives[-1, 0].tolist())

    def _read_path(self, message: Any) -> _Order:
        if not message.poses:
            return _Order(lambda _: self._supervisor.stop())
        frame, poses = read_path(message)
        path = self._path_through(poses)
        return _Order(lambda _: self._follow(path, frame), poses[-1, :2].tolist())

    def _path_through(self, poses: Array) -> PathCost:
        """Return the cost of a path, given a row of x, y and yaw for each pose."""
        problem, position, yaw = self._problem, self._pose.position(), self._pose.yaw
        final_heading = headings = None
        if yaw is not None and not math.isnan(poses[-1, 2]):
            final_heading = poses.item(-1, 2)
            headings = stated_headings(poses, drive_of(problem, position, yaw).pivots)
        return PathCost(problem, poses[:, :2], self._speed, position, yaw, final_heading, headings)

    def _follow(self, path: PathCost, frame: str) -> Task:
        """Make a path the task, and keep it in its frame."""
        self._frames.expect(frame)
        path.speed, task = self._speed, self._supervisor.set_path(path)
        if self._frames.is_foreign(frame):
            self._anchor.hold(task, frame, lambda origin: setattr(path, "origin", origin))
        return task

    def _read_goal(self, message: Any) -> _Order:
        names, (x, y, yaw) = (*self._pose.position(), self._pose.yaw), read_pose(message.pose)
        frame, last_origin = message.header.frame_id, None
        self._frames.expect(frame)

        def targets(origin: tuple[float, float, float]) -> dict[str, float]:
            place = complex(*origin[:2]) + complex(x, y) * cmath.exp(1j * origin[2])
            values = place.real, place.imag, yaw + origin[2]
            return {n: v for n, v in zip(names, values, strict=True) if n and not math.isnan(v)}

        def move(origin: tuple[float, float, float]) -> None:
            nonlocal last_origin
            if origin != last_origin:
                self._supervisor.move_setpoint(targets(origin))
                last_origin = origin

        def go(instant: int) -> None:
            given = targets((0.0, 0.0, 0.0))
            if self._frames.is_foreign(frame):
                # The goal is where the robot stands, until a transform has placed it.
                here = {name: value for name, value in self._present().items() if name in given}
                self._anchor.hold(self._supervisor.set_setpoint(here), frame, move)
            else:
                self._supervisor.set_setpoint(given)

        return _Order(go, repr((x, y, yaw)))

    def _on_speed_limit(self, message: Any) -> None:
        limit, speed = message.speed_limit, self._settings["path_speed"]
        if not limit >= 0:
            self._node.warn("speed_limit", f"Ignored a speed limit of {limit}.")
            return
        self._speed = min(speed * limit / 100 if message.percentage else limit, speed) or speed
        if isinstance(path := getattr(self._supervisor.task, "cost", None), PathCost):
            path.speed = self._speed

    def _listen_to_desired(self, channel: Channel) -> None:
        """Listen to the desired commands. Nav2's publisher decides whether they have a stamp."""
        node, settings = self._node, self._settings

        def listen(channel: Channel) -> None:
            Listener(node, channel, self._problem.inputs.names, self._on_desired, qos.NEWEST_STATE)

        def look() -> None:
            for publisher in node.get_publishers_info_by_topic(topic)[:1]:
                timer.cancel()
                kind = publisher.topic_type if publisher.topic_type in _TWISTS else channel.type
                listen(read_channel("desired", {"desired_type": kind}, channel))

        if settings["desired_type"] or not settings["follow_path"] or channel.type not in _TWISTS:
            listen(channel)
            return
        topic = node.resolve_topic_name(channel.topic)
        timer = node.every(_LOOK_PERIOD, look)

    def _on_desired(self, stamp: int, values: Array | None, step: int) -> None:
        now, timeout = self._now(), self._settings["desired_timeout"]
        given = now if self._settings.lock_step else min(stamp or now, now)
        with self._lock:
            self._supervisor.offer_command(values, given / SECOND, timeout)


def _is_read(order: Future[_Order]) -> bool:
    return order.done() and not order.cancelled()
