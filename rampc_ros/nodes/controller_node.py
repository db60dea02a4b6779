"""The controller node: states, bounds and setpoints in; commands and plans out."""

from __future__ import annotations

import sys
import time
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from visualization_msgs.msg import MarkerArray

from rampc_ros.arrays import Array
from rampc_ros.errors import InputError, RampcError
from rampc_ros.msg import ParameterBounds, Plan, Setpoint
from rampc_ros.nodes import messages, qos
from rampc_ros.nodes.base import (
    CHORE_PERIOD,
    ERROR,
    OK,
    WARN,
    BaseNode,
    Health,
    blank_message,
    message_class,
)
from rampc_ros.nodes.command_subscribers import Audience
from rampc_ros.nodes.markers import TubeMarkers
from rampc_ros.runtime.bounds_inbox import BoundsInbox, next_epoch
from rampc_ros.runtime.deadline_loop import Report, Ticker
from rampc_ros.runtime.lock_step import Gate
from rampc_ros.runtime.scheduling import run_in_real_time
from rampc_ros.signals.clock import UNKNOWN_GAP, Sample, SampleClock
from rampc_ros.signals.writers import Writer

_ESTIMATOR_SILENCE = 20  # samples


class ControllerNode(BaseNode):
    """Connects a ``Ticker`` to the topics, and decides when control stops."""

    def __init__(self) -> None:
        super().__init__("controller")
        # The thread that sends the fallback must not wait Python's usual 5 ms for its turn.
        sys.setswitchinterval(1e-4)

    def configure(self) -> None:
        settings, problem = self.settings, self.settings.problem
        command, names = settings.wiring.command, problem.inputs.names
        self._writer = Writer(command, names, blank_message)
        self._safe_writer = Writer(command, names, blank_message, settings["safe_constants"])
        self.listen(settings.wiring.state, problem.states.names, self._on_state, qos.NEWEST_STATE)
        design = settings.design(self.inform)
        deadline = None if settings.lock_step else settings.deadline
        applied = settings.wiring.input
        echoed = applied.topic != command.topic and not settings.lock_step
        self._ticker = Ticker(design, self, deadline, settings.fallback_margin, echoed=echoed)
        self._take_priority(settings["priority"])
        self._ticker.start()
        self.own(self._ticker.close)
        if echoed:
            self.listen(applied, names, self._on_applied, qos.SENSOR)
        self._inbox = BoundsInbox(problem)
        self._gate = Gate(settings["bounds_timeout"]) if settings.lock_step else None
        self._plan = messages.blank_plan(problem)
        self._certificate = design.certificate.level
        self._scheduled: dict[str, float] = {}
        self._number = -1
        self._sampled_at: float | None = None
        self._without_bounds = 0

        self._commands = self.publisher(message_class(command.type), command.topic, qos.NEWEST)
        self._audience = Audience(self, self._commands, settings.wiring.state.topic)
        self._plans = self.publisher(Plan, "plan", qos.RECORDED)
        markers = self.publisher(MarkerArray, "markers", qos.NEWEST)
        self._markers = TubeMarkers(
            design, settings["marker_frame"], settings["marker_states"], markers
        )
        self.subscribe(ParameterBounds, "parameter_bounds", self._on_bounds, qos.LATCHED)
        self.subscribe(Setpoint, "setpoint", self._on_setpoint, qos.QUEUED)
        self.offer_reset(self._reset)
        any_step = JumpThreshold(min_forward=Duration(nanoseconds=1), min_backward=None)
        jumps = self.get_clock().create_jump_callback(any_step, post_callback=self._on_clock)
        self.own(jumps.unregister)
        if any("=" in field for field in command.fields) and not settings["safe_constants"]:
            self.get_logger().warning(
                "The safe input keeps the constants of command_fields. If one of them is a "
                "speed, set it to zero in safe_constants."
            )

    def activate(self) -> None:
        self._sent: tuple[Array, int, int] | None = None
        self._last_stamp: int | None = None
        self._frozen_stamp: int | None = None
        self._restart()

    def deactivate(self, reason: str) -> None:
        self._stop(reason)
        if self._sent is not None:
            # The process may end next, and must not take the safe input with it.
            self._commands.wait_for_all_acked(Duration(seconds=1))
            self._plans.wait_for_all_acked(Duration(seconds=0.2))

    def chores(self) -> None:
        if self._gate is not None:
            for source in self._gate.expire():
                self.warn(source, f"No {source} came for this step. Going on without waiting.")
            self._open_gate()
            return
        self._poll()
        timeout = self.settings.state_timeout
        if self._sampled_at is not None and time.monotonic() - self._sampled_at > timeout:
            self._stop(f"no usable state came for {timeout:g} s")
            self._restart()
            self._frozen_stamp = self._last_stamp
            self.get_logger().error(self._plan.reason)

    def health(self) -> Health:
        plan = self._plan
        values = {
            "status": plan.status,
            "guaranteed": plan.guaranteed,
            "certificate": self._certificate,
            "missed deadlines": self._ticker.missed_deadlines,
            "missed samples": self._ticker.missed_samples,
            "refused bounds": self._inbox.refused,
            "tick seconds": f"{plan.tick_seconds:.3g}",
        }
        if self._sent is None:
            return WARN, f"Waiting for a state on {self.settings.wiring.state.topic}.", values
        if plan.status == Plan.LOST:
            return ERROR, plan.reason, values
        if self._ticker.contradicted:
            return ERROR, "The data contradicted the model: no guarantee until a reset.", values
        if not self._audience.present():
            return WARN, f"Nobody listens on {self.settings.wiring.command.topic}.", values
        if self._without_bounds > _ESTIMATOR_SILENCE:
            return WARN, "No bounds from the estimator: using the controller's own.", values
        if not plan.guaranteed and plan.on_time:
            return WARN, f"Controlling, without a guarantee. {plan.reason}", values
        return OK, "Controlling.", values

    def send(self, values: Array, stamp: int, number: int) -> None:
        self._commands.publish(self._writer.write(values, stamp, number))
        self._sent = values, stamp, number

    def report(self, report: Report) -> None:
        messages.fill_plan(self._plan, report)
        self._publish_plan()
        if report.remark:
            self.warn("timing", report.remark)
        if report.step.status == Plan.LOST:
            self.warn("lost", f"Lost: {self._plan.reason}")

    def _take_priority(self, priority: int) -> None:
        try:
            if priority:
                run_in_real_time(priority)
        except OSError as error:
            self.get_logger().warning(
                f"Running without priority {priority}: {error.strerror}. It needs Linux, and an "
                "rtprio limit of at least that (see `ulimit -r`)."
            )

    def _publish_plan(self) -> None:
        plan = self._plan
        plan.epoch = self._inbox.epoch
        plan.missed_deadlines = self._ticker.missed_deadlines
        plan.missed_samples = self._ticker.missed_samples
        self._plans.publish(plan)
        self._markers.draw(plan)

    def _on_state(self, stamp: int, state: Array | None, step: int) -> None:
        # A driver that repeats its last message must not end a time-out.
        if state is None or stamp == self._frozen_stamp:
            return
        self._last_stamp, self._frozen_stamp = stamp, None
        sample = self._samples.offer(stamp)
        if self._gate is None:
            if sample is not None:
                self._sampled_at = time.monotonic()
                self._number += 1 if sample.elapsed in (0, UNKNOWN_GAP) else sample.elapsed
                self._tick(sample, self._number, state)
                self._poll()
        elif sample is not None:
            self._gate.hold(sample, step, state)
            self._open_gate()
        elif self._sent is not None and not self._plan.stopped:
            # A repeated state means that the plant or the estimator lacks the last command.
            self.send(*self._sent)

    def _on_applied(self, stamp: int, values: Array | None, step: int) -> None:
        self._ticker.hear_applied(stamp, values)

    def _tick(self, sample: Sample, number: int, state: Array) -> None:
        bounds, age = self._inbox.take(sample)
        self._without_bounds = self._without_bounds + 1 if bounds is None else 0
        # In lock-step a command is repeated until it is heard.
        heard = self._gate is not None or self._audience.present(hurried=True)
        fault = "" if heard else f"nobody listens on {self.settings.wiring.command.topic}"
        self._ticker.tick(sample, number, state, bounds, age, fault)

    def _poll(self) -> None:
        # Simulated time only moves while this thread is free to hear it.
        self._ticker.poll(0.0 if self.sim_time else 2 * CHORE_PERIOD)

    def _on_clock(self, jump: Any) -> None:
        self._ticker.poll()

    def _open_gate(self, source: str = "", step: int = 0) -> None:
        if self._gate is None:
            return
        if source:
            self._gate.hear(source, step)
        if self.active and (held := self._gate.release()) is not None:
            self._tick(*held)

    def _on_bounds(self, message: Any) -> None:
        try:
            if self._inbox.receive(message):
                self._ticker.reset()
            if self._inbox.contradicted:
                self._ticker.mark_contradicted()
        except InputError as error:
            self.warn("bounds", f"Refused the estimator's bounds: {error}.")
        self._open_gate("bounds", message.step)

    def _on_setpoint(self, message: Any) -> None:
        try:
            if len(message.names) != len(message.values):
                raise InputError("it needs one name for each value.")
            targets = dict(zip(message.names, message.values, strict=True))
            if message.scheduled:
                known, self._scheduled = self._scheduled, targets
                targets = {name: to for name, to in targets.items() if known.get(name) != to}
            if targets:
                self._ticker.set_setpoint(targets)
        except RampcError as error:
            self.warn("setpoint", f"Refused a setpoint: {error}")
        if message.scheduled:
            self._open_gate("setpoint", message.step)

    def _reset(self) -> None:
        self._ticker.reset()
        self._inbox.reset(next_epoch(self._inbox.epoch))

    def _restart(self) -> None:
        """Let the next state start a new sample grid."""
        problem = self.settings.problem
        self._samples = SampleClock(problem.sample_time, problem.latency)
        self._sampled_at = None

    def _stop(self, reason: str) -> None:
        """Send the safe input, if any command went out since the activation, and say so."""
        with self._ticker.lock:
            self._ticker.stop()
            if self._sent is None:
                return
            safe, (_, stamp, number) = self.settings.safe_input, self._sent
            if self._gate is None:
                stamp = self.now()
            else:
                stamp, number = stamp + round(self._samples.period), number + 1
            if safe is not None:
                self._commands.publish(self._safe_writer.write(safe, stamp, number))
            messages.fill_stop(self._plan, stamp, f"Control has stopped: {reason}.", safe)
            self._publish_plan()
