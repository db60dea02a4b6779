"""The plant node: a problem's own equations, in lock-step or in real time."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory

from rampc_ros.control.runtime.records import truth_fields
from rampc_ros.core.arrays import Array
from rampc_ros.msg import Command, Setpoint, State, Truth
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import OK, WARN, BaseNode, Health
from rampc_ros.nodes.forecast_topic import forecast_message
from rampc_ros.nodes.listener import Listener
from rampc_ros.nodes.messages import FieldPublisher, blank_message, message_class
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.trajectory import FORECAST_TOPIC
from rampc_ros.signals.wiring import SIMULATED_INPUT, Channel
from rampc_ros.signals.writers import Writer
from rampc_ros.simulation.dynamics import DivergenceError
from rampc_ros.simulation.extremes import Extremes
from rampc_ros.simulation.plant import Plant

# Nanoseconds by which the timer runs ahead, so that a state is ready when its instant comes.
_LEAD = 2_000_000


class PlantNode(BaseNode):
    """Rests at its initial state until the first command, and exits after its last step.

    In lock-step it repeats state k until command k arrives. In real time it waits for nobody:
    a command acts from ``actuation_delay`` after it is received, until the next one does.

    Where commands are sent a whole sample or more after their state, the first would come too late
    to start the plant. In real time the plant then starts as soon as a controller is there.
    """

    kind = "plant"

    def configure(self) -> None:
        settings, problem, wiring = self.settings, self.settings.problem, self.settings.wiring
        self._plant = Plant(problem, seed=settings["seed"], disturbance=settings["disturbance"])
        self._steps = settings.steps
        self._started = False
        self._delay: float = settings["actuation_delay"]
        self._starts_unasked = problem.latency_min - self._delay >= problem.sample_time
        self._instant = self._time = 0
        self._shown = -1
        self._targets: dict[str, float] = {}
        self._extreme_names = Extremes.names(problem)
        self._writer = Writer(wiring.state, problem.measured.names, blank_message)
        self._applied_writer = Writer(SIMULATED_INPUT, problem.inputs.names, blank_message)
        state_type = message_class(wiring.state.type)
        self._states = self.publisher(state_type, wiring.state.topic, qos.NEWEST)
        self._applied = self.publisher(Command, SIMULATED_INPUT.topic, qos.QUEUED)
        self._setpoints = FieldPublisher(self.publisher(Setpoint, "setpoint", qos.NEWEST))
        if problem.forecast_errors:
            self._forecasts = self.publisher(JointTrajectory, FORECAST_TOPIC, qos.QUEUED)
        self._truths = FieldPublisher(self.publisher(Truth, "truth", qos.RECORDED))
        self._extremes = FieldPublisher(self.publisher(State, "extremes", qos.RECORDED))
        # Any constant, such as a speed, is the model's business; a plant takes only its inputs.
        fields = tuple(field for field in wiring.command.fields if "=" not in field)
        command = Channel("command", wiring.command.topic, wiring.command.type, fields)
        self._command_topic = self.resolve_topic_name(command.topic)
        self._commands = Listener(self, command, problem.inputs.names, self._on_command, qos.QUEUED)

    def activate(self) -> None:
        if self.settings.lock_step:
            self._publish(self._step_stamp())
            return
        self._timer = self.create_timer(self.settings.problem.sample_time, self._on_timer)
        self._period = self._timer.timer_period_ns
        self._lead = 0 if self.sim_time else min(_LEAD, self._period // 4)
        self._due = self.now() + (self._timer.time_until_next_call() or 0) + self._lead
        self._time = self._due - self._period

    def deactivate(self, reason: str) -> None:
        if not self.settings.lock_step:
            self.destroy_timer(self._timer)
        for topic in (self._truths, self._extremes):
            topic.publisher.wait_for_all_acked(Duration(seconds=2))

    def chores(self) -> None:
        if self.settings.lock_step and self._shown == self._plant.step_index:
            self._publish_sample()
        self._shown = self._plant.step_index

    def health(self) -> Health:
        values = {"step": self._plant.step_index}
        if not self._started:
            return WARN, "Waiting for the first command.", values
        return OK, "Simulating.", values

    def _awaits_recorder(self) -> bool:
        waits = not self._started and self.settings["wait_for_recorder"]
        return bool(waits and not self._truths.publisher.get_subscription_count())

    def _step_stamp(self) -> int:
        return round(self._plant.step_index * self.settings.problem.sample_time * SECOND)

    def _on_command(self, stamp: int, values: Array | None, step: int) -> None:
        if values is None or self.exit_status is not None or self._awaits_recorder():
            return
        if not self.settings.lock_step:
            self._apply(values)
        elif step == self._plant.step_index and self._move(lambda: self._plant.advance(values)):
            self._started = True
            self._applied.publish(self._applied_writer.write(values, self._instant, step))
            self._publish(self._step_stamp())

    def _apply(self, values: Array) -> None:
        # How long this process took to wake is no part of the controller's latency.
        now = self.now() if self.sim_time else self._commands.received
        self._catch_up(now)
        # Since the last sample instant, which this command answers, the initial input has acted.
        self._started = True
        self._flow(now)
        self._plant.send(values, self._delay)
        acts = self._time + round(self._delay * SECOND)
        self._applied.publish(self._applied_writer.write(values, acts, self._plant.step_index))

    def _on_timer(self) -> None:
        self._catch_up(self.now() + self._lead)

    def _catch_up(self, now: int) -> None:
        while self._due <= now and self.exit_status is None:
            self._flow(self._due)
            self._time = self._due
            if self._lead:
                time.sleep(min(max(self._due - self.now(), 0), self._lead) / SECOND)
            # Commands are still ignored, and a controller that got a state would assume otherwise.
            if not self._awaits_recorder():
                self._publish(self._due)
                if self._starts_unasked and not self._started:
                    self._started = self.count_publishers(self._command_topic) > 0
            self._due += self._period

    def _flow(self, until: int) -> None:
        # The timer's period is in whole nanoseconds, and must count as exactly one sample.
        seconds = (until - self._time) / self._period * self.settings.problem.sample_time
        if self._started and seconds > 0 and self._move(lambda: self._plant.wait(seconds)):
            self._time = until

    def _move(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except DivergenceError as error:
            self.get_logger().error(str(error))
            self.exit_status = 1
        return self.exit_status is None

    def _publish(self, instant: int) -> None:
        """Publish a new sample, or end the run."""
        if self.exit_status is not None:
            return
        plant, self._instant = self._plant, instant
        self._targets.update(plant.setpoint_change or {})
        if plant.step_index == self._steps:
            self.get_logger().info(f"Finished after {self._steps} steps.")
            self.exit_status = 0
        else:
            self._publish_sample()
        if plant.extremes is not None:
            extremes = {"names": self._extreme_names, "values": plant.extremes.values()}
            self._extremes.publish(instant, {"step": plant.step_index, **extremes})
        truth = truth_fields(self.settings.problem, plant.step_index, plant.state, plant.parameters)
        self._truths.publish(instant, truth)

    def _publish_sample(self) -> None:
        step, settings = self._plant.step_index, self.settings
        # In real time, the signals stand still until the first command, so no forecast would hold.
        if settings.problem.forecast_errors and (self._started or settings.lock_step):
            forecast = self._plant.signals.forecast(step)
            self._forecasts.publish(forecast_message(self._instant, *forecast))
        self._states.publish(self._writer.write(self._plant.measure(), self._instant, step))
        targets = {"names": list(self._targets), "values": np.array([*self._targets.values()])}
        self._setpoints.publish(self._instant, {"step": step, "scheduled": True, **targets})
