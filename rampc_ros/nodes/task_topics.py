"""Passes goals, desired commands and scans on to the supervisor, and draws each step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from visualization_msgs.msg import MarkerArray

from rampc_ros.control.runtime.deadline_loop import DeadlineLoop
from rampc_ros.control.step import Step
from rampc_ros.control.supervisor import Supervisor
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError, RampcError
from rampc_ros.costs.path import PathCost
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.frames import Frames
from rampc_ros.nodes.goals import Goals
from rampc_ros.nodes.listener import Listener
from rampc_ros.nodes.markers import Markers, marker_axes
from rampc_ros.nodes.path_link import PathLink
from rampc_ros.nodes.scan_topics import ScanTopics
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.pose import PoseStates
from rampc_ros.signals.wiring import Channel, read_channel
from rampc_ros.simulation.scenario import scenario_obstacles, scenario_path
from rampc_ros.simulation.world import told_obstacles

_TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
# Seconds between looks for a publisher of the desired commands.
_LOOK_PERIOD = 0.1


class TaskTopics:
    """Turns the messages that say what to do, and what to avoid, into calls of the supervisor.

    Args:
        states: The node's listener to the state, which knows the state's frame.
    """

    def __init__(self, node: BaseNode, loop: DeadlineLoop, states: Listener) -> None:
        self._node, self._loop, self._states = node, loop, states
        supervisor = self._supervisor = loop.supervisor
        settings = self._settings = node.settings
        problem = self._problem = settings.problem
        pose = PoseStates.find(problem, settings.wiring.state, settings["pose_states"])
        self._stamp = 0
        self._scheduled: dict[str, float] = {}
        self._measured = problem.measured.centre
        self._step: Step | None = None
        self._goals: Goals | None = None
        self._scans: ScanTopics | None = None
        self._link: PathLink | None = None
        self._frames = frames = Frames(node, states)
        if settings.desired is None or settings["follow_path"]:
            self._goals = Goals(node, supervisor, pose, frames, self._now)
        if self._goals is not None and settings["follow_path"]:
            pose.position()
            frames.listen()
            self._link = PathLink(node, loop, self._goals)
        if settings.desired is not None:
            self._hear_desired(settings.desired)
        if any(settings["scan_topic"]):
            self._scans = ScanTopics(node, supervisor, self._now, frames)
            states.on_passed_over = self._scans.hear_state
        elif settings.simulation:
            supervisor.surroundings.set_obstacles(
                told_obstacles(problem, scenario_obstacles(problem))
            )
        if settings.simulation and (path := scenario_path(problem)):
            supervisor.set_path(PathCost(problem, *path))
        if settings["wait_for_goal"] or settings["follow_path"] or settings.desired is not None:
            supervisor.stop()
        axes = marker_axes(problem, pose, settings["marker_states"])
        self._markers = Markers(problem, axes, node.publisher(MarkerArray, "markers", qos.NEWEST))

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
            if self._goals and (targets or (self._problem.cost and not message.scheduled)):
                self._goals.cancel()
                with self._loop.lock:
                    self._supervisor.set_setpoint(targets)
        except RampcError as error:
            self._node.warn("setpoint", f"Refused a setpoint: {error}")
            self.end_task(Supervisor.refuse)

    def end_task(self, how: Callable[[Supervisor], None]) -> None:
        """Drop the goals that wait, and end the task by one of the supervisor's methods."""
        if self._goals is not None:
            self._goals.cancel()
        with self._loop.lock:
            how(self._supervisor)
            if self._link is not None:
                self._link.cancel()

    def before_tick(self, instant: int) -> None:
        """Hand over the goals and scans that wait for the sample at an instant in nanoseconds."""
        with self._loop.lock:
            if self._goals is not None:
                self._goals.carry_out(instant, self._present)
            if self._link is not None:
                self._link.before_tick()
            if self._scans is not None:
                self._scans.before_tick(instant)

    def after_tick(self, step: Step | None) -> None:
        """Take and draw a tick's result, or None once control has stopped."""
        self._step = step
        if self._link is not None:
            self._link.after_tick(step)
        frame = self._settings["marker_frame"] or self._frames.fixed or "map"
        path = None if self._goals is None else self._goals.path
        self._markers.draw(frame, step, path, self._supervisor.surroundings)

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

    def _hear_desired(self, channel: Channel) -> None:
        """Listen to the desired commands. Nav2's publisher decides whether they have a stamp."""
        node, settings = self._node, self._settings

        def listen(channel: Channel) -> None:
            node.listen(channel, self._problem.inputs.names, self._on_desired, qos.NEWEST_STATE)

        def look() -> None:
            for publisher in node.get_publishers_info_by_topic(topic)[:1]:
                timer.cancel()
                kind = publisher.topic_type if publisher.topic_type in _TWISTS else channel.type
                listen(read_channel("desired", {"desired_type": kind}, channel))

        if settings["desired_type"] or not settings["follow_path"] or channel.type not in _TWISTS:
            listen(channel)
            return
        topic = node.resolve_topic_name(channel.topic)
        timer = node.create_timer(_LOOK_PERIOD, look, clock=node.steady_clock)
        node.own(lambda: node.destroy_timer(timer))

    def _on_desired(self, stamp: int, values: Array | None, step: int) -> None:
        now, timeout = self._now(), self._settings["desired_timeout"]
        given = now if self._settings.lock_step else min(stamp or now, now)
        with self._loop.lock:
            self._supervisor.offer_command(values, given / SECOND, timeout)
