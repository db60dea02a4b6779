"""The controller node: states, bounds and setpoints in; commands and plans out."""

from __future__ import annotations

import sys
import time
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration

from rampc_ros.control.runtime.bounds_inbox import BoundsInbox, next_epoch
from rampc_ros.control.runtime.deadline_loop import DeadlineLoop
from rampc_ros.control.runtime.lock_step import Gate
from rampc_ros.control.runtime.records import NO_TICK, Report, tick_fields
from rampc_ros.control.runtime.scheduling import run_in_real_time
from rampc_ros.control.runtime.simulated_clock import SimulatedClock
from rampc_ros.control.supervisor import Supervisor
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.reasons import Cause, Objection, Reason, timing_cause
from rampc_ros.msg import ControllerStatus, ParameterBounds, Plan, Setpoint, Tube
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import CHORE_PERIOD, ERROR, OK, WARN, BaseNode, Health
from rampc_ros.nodes.command_topic import CommandPublishers, CommandSubscribers
from rampc_ros.nodes.forecast_topic import listen_to_forecasts
from rampc_ros.nodes.guard import mark_active
from rampc_ros.nodes.listener import Listener
from rampc_ros.nodes.messages import FieldPublisher, blank_message, message_class
from rampc_ros.nodes.task_topics import TaskTopics
from rampc_ros.signals.clock import SECOND, UNKNOWN_GAP, Sample, SampleClock
from rampc_ros.signals.wiring import parse_field

_ESTIMATOR_SILENCE = 20  # samples
_ESTIMATOR_UNHEARD = Cause(
    Reason.ESTIMATOR_UNHEARD,
    "estimator_unheard",
    "The estimator has not yet said whether the data contradicted the model earlier.",
)
_STOPPED = Cause(Reason.STOPPED, "stopped", "Control has stopped: {cause}.")
_RESET_WHILE_OFF = Cause(Reason.STOPPED, "reset", "The estimate was reset while control is off.")
_NO_LISTENER = timing_cause("no_listener", "nobody listens on {topic}")
_RIVAL_COMMANDS = timing_cause("rival_commands", "the commands that act may be another node's")


class ControllerNode(BaseNode):
    """Connects a ``DeadlineLoop`` to the topics, and decides when control stops."""

    kind = "controller"

    def __init__(self) -> None:
        super().__init__()
        self._created_at = time.monotonic()
        # The thread that sends the fallback must not wait Python's usual 5 ms for its turn.
        sys.setswitchinterval(1e-4)

    def configure(self) -> None:
        settings, problem = self.settings, self.settings.problem
        command, names = settings.wiring.command, problem.inputs.names
        self._writer = settings.command_writer(blank_message)
        self._safe_writer = settings.command_writer(blank_message, safe=True)
        self._driven = self._driven_by_constants()
        state, measured = settings.wiring.state, problem.measured.names
        self._states = Listener(self, state, measured, self._on_state, qos.NEWEST_STATE)
        design = settings.design(self.inform)
        applied = settings.wiring.input
        echoed = applied.topic != command.topic and not settings.lock_step
        self._loop = DeadlineLoop(
            design, self, settings.timing, echoed=echoed, safe_input=settings.safe_input
        )
        self._take_priority(settings["priority"])
        self._loop.start()
        self.own(self._loop.close)
        if echoed:
            Listener(self, applied, names, self._on_applied, qos.SENSOR)
        self._inbox = BoundsInbox(problem, proved_only=design.certificate.guaranteed)
        self._simulated = SimulatedClock(self.now() if self.sim_time else 0)
        self._gate = Gate(settings["bounds_timeout"]) if settings.lock_step else None
        self._last = NO_TICK
        self._certificate = design.certificate.level
        self._deactivated = False
        self._number = -1
        # The codes of the last step's reasons for resting or being blocked.
        self._told: set[str] = set()
        self._sampled_at: tuple[float, int] | None = None
        self._without_bounds = 0

        self._commands = self.publisher(message_class(command.type), command.topic, qos.NEWEST)
        self.check_types(self._commands, self.get_subscriptions_info_by_topic)
        self._subscribers = CommandSubscribers(self, self._commands, state.topic)
        self._rivals = CommandPublishers(self, self._commands)
        kinds = {"tube": Tube, "controller_status": ControllerStatus, "plan": Plan}
        self._records = {
            topic: FieldPublisher(self.publisher(kind, topic, qos.RECORDED))
            for topic, kind in kinds.items()
        }
        listen_to_forecasts(self, self._loop.controller.forecasts)
        self._tasks = TaskTopics(self, self._loop, self._states)
        self.subscribe(ParameterBounds, "parameter_bounds", self._on_bounds, qos.LATCHED)
        refuse = partial(self._tasks.end_task, Supervisor.refuse)
        self.subscribe(Setpoint, "setpoint", self._on_setpoint, qos.QUEUED, refused=refuse)
        self.offer_reset(self._reset)
        self.offer("~/stop", lambda: self._tasks.end_task(Supervisor.stop), "The task has ended.")
        any_step = JumpThreshold(
            min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1)
        )
        jumps = self.get_clock().create_jump_callback(any_step, post_callback=self._on_clock)
        self.own(jumps.unregister)

    def activate(self) -> None:
        # An estimator that is running already may know of a contradiction, so it must be found.
        found_by = self._created_at + (0.0 if self._gate else self.settings["estimator_wait"])
        while time.monotonic() < found_by and not self.count_publishers("parameter_bounds"):
            time.sleep(CHORE_PERIOD)
        if self._deactivated:
            # Whoever activates the node may not know of a target that came while it was off.
            self._tasks.end_task(Supervisor.deactivate)
        self._sent: tuple[Array, int, int] | None = None
        self._standing = False
        self._last_stamp: int | None = None
        self._frozen_stamp: int | None = None
        mark_active(True)
        self._restart()
        self._look_around()

    def deactivate(self, reason: str) -> None:
        self._deactivated = True
        self._tasks.end_task(Supervisor.deactivate)
        self._stop(reason)
        if self._sent is not None:
            # The process may end next, and must not take the safe input with it.
            self._commands.wait_for_all_acked(Duration(seconds=1))
            self._records["plan"].publisher.wait_for_all_acked(Duration(seconds=0.2))
        mark_active(False)

    def survive(self, trouble: str) -> None:
        super().survive(trouble)
        if self.active:
            # The exception may have cut a tick short, so the next state starts control afresh.
            self._stop("a message could not be handled")
            self._restart()

    def chores(self) -> None:
        if self._gate is not None:
            for source in self._gate.expire():
                self.warn(source, f"No {source} came for this step. Going on without waiting.")
            self._open_gate()
            return
        self._poll()
        self._look_around()
        if self._timed_out(timeout := self.settings.state_timeout):
            self._stop(f"no usable state came for {timeout:g} s")
            self._restart()
            self._frozen_stamp = self._last_stamp
            self.get_logger().error(f"Control has stopped: no usable state came for {timeout:g} s.")

    def health(self) -> Health:
        last, step = self._last, self._last.step
        values = {
            "status": step.status,
            "guaranteed": step.guaranteed,
            "certificate": self._certificate,
            "missed deadlines": self._loop.missed_deadlines,
            "missed samples": self._loop.missed_samples,
            "refused bounds": self._inbox.refused,
            "tick seconds": f"{last.seconds:.3g}",
        }
        if self._sent is None:
            return WARN, f"Waiting for a state on {self.settings.wiring.state.topic}.", values
        if self._standing and not self._loop.controller.contradicted:
            return OK, step.reason, values
        if step.status == Plan.LOST and last is not NO_TICK:
            return ERROR, step.reason, values
        if self._loop.controller.contradicted:
            return ERROR, "The data contradicted the model: no guarantee until a reset.", values
        if not self._subscribers.present():
            return WARN, f"Nobody listens on {self.settings.wiring.command.topic}.", values
        if self._without_bounds > _ESTIMATOR_SILENCE:
            return WARN, "No bounds from the estimator: using the controller's own.", values
        if self._inbox.ignored:
            return WARN, "The estimator's bounds are not proved, so they are not used.", values
        if not step.guaranteed and last.on_time:
            return WARN, f"Controlling, without a guarantee. {step.reason}", values
        return OK, "Controlling.", values

    def now(self) -> int:
        # The same time, without the objects that rclpy builds, on the way from state to command.
        return super().now() if self.sim_time else time.time_ns()

    def clock_step(self) -> int:
        return self._simulated.step

    def send(self, values: Array, stamp: int, number: int) -> None:
        self._commands.publish(self._writer.write(values, stamp, number))
        self._sent = values, stamp, number
        self._rivals.note_sent(values)

    def sent_by(self) -> int:
        # A simulator may take its next step as soon as it has the command, before this thread runs
        # again. So the newest step of its clock does not show that the command was late.
        return self._simulated.previous if self.sim_time else self.now()

    def delivered(self) -> bool:
        return self._subscribers.received(self.settings.problem.sample_time / 2)

    def report(self, report: Report) -> None:
        self._publish(report)
        self._tasks.after_tick(report.step)
        if self._loop.controller.contradicted and report.epoch == self._inbox.epoch:
            self._inbox.expect_contradiction()
        if report.remark:
            self.warn("timing", str(report.remark))
        news = {
            r.code: r for r in report.step.reasons if r.reason in (Reason.RESTING, Reason.BLOCKED)
        }
        for code in news.keys() - self._told:
            self.warn(code, str(news[code]))
        self._told = set(news)
        if report.step.status == Plan.LOST:
            self.warn("lost", f"Lost: {report.step.reason}")

    def _take_priority(self, priority: int) -> None:
        try:
            if priority:
                run_in_real_time(priority)
        except OSError as error:
            self.get_logger().warning(
                f"Running without priority {priority}: {error.strerror}. It needs Linux, and an "
                "rtprio limit of at least that (see `ulimit -r`)."
            )

    def _look_around(self) -> None:
        """Withhold the guarantee while another node commands, or the estimator is unheard."""
        if self._gate is not None:
            return
        unheard = not self._inbox.informed and self.count_publishers("parameter_bounds") > 0
        self._loop.withhold(Reason.ESTIMATOR_UNHEARD, _ESTIMATOR_UNHEARD() if unheard else None)
        with self._loop.lock:
            self._loop.withhold(Reason.SECOND_CONTROLLER, rival := self._rivals.objection())
            if self._rivals.sending:
                self.warn("rival", str(rival))

    def _timed_out(self, timeout: float) -> bool:
        """Whether the states have stopped, in the plant's own time."""
        if self._sampled_at is None:
            return False
        steady, stamp = self._sampled_at
        silent = time.monotonic() - steady > timeout
        if not self.sim_time:
            return silent
        return self.now() - stamp > timeout * SECOND or (
            silent and self._simulated.stalled(timeout)
        )

    def _publish(self, report: Report) -> None:
        self._last = replace(
            report,
            missed_deadlines=self._loop.missed_deadlines,
            missed_samples=self._loop.missed_samples,
        )
        for topic, fields in tick_fields(self.settings.problem, self._last).items():
            self._records[topic].publish(report.instant, fields)

    def _on_state(self, stamp: int, state: Array | None, step: int) -> None:
        # A driver that repeats its last message must not end a time-out.
        if state is None or stamp == self._frozen_stamp:
            return
        self._last_stamp, self._frozen_stamp = stamp, None
        self._tasks.hear_state(stamp, state)
        sample = self._samples.offer(stamp)
        if self._gate is None:
            if sim_time := self.sim_time:
                self._simulated.hear(stamp, (time.time_ns() - self._states.received) / SECOND)
            if sample is not None:
                self._sampled_at = time.monotonic(), max(stamp, self.now()) if sim_time else stamp
                self._number += 1 if sample.elapsed in (0, UNKNOWN_GAP) else sample.elapsed
                self._tick(sample, self._number, state)
                self._poll()
        elif sample is not None:
            self._gate.hold(sample, step, state)
            self._open_gate()
        elif self._sent is not None and not self._last.stopped:
            # A repeated state means that the plant or the estimator lacks the last command.
            self.send(*self._sent)

    def _on_applied(self, stamp: int, values: Array | None, step: int) -> None:
        self._loop.hear_applied(stamp, values)

    def _tick(self, sample: Sample, number: int, state: Array) -> None:
        bounds, age = self._inbox.take(sample)
        self._without_bounds = self._without_bounds + 1 if bounds is None else 0
        # In lock-step a command is repeated until it is heard.
        heard = self._gate is not None or self._subscribers.present(hurried=True)
        fault = None if heard else _NO_LISTENER(topic=self.settings.wiring.command.topic)
        if self._rivals.sending:
            fault = _RIVAL_COMMANDS()
        self._tasks.before_tick(sample.instant)
        if self._driven and (why := self._must_stand(sample)):
            if not self._standing:
                self._sent = self._sent or (state[:0], sample.stamp, number)
                self._stop(why)
            self._standing = True
        else:
            self._standing = False
            self._loop.tick(sample, number, state, bounds, age, fault)

    def _must_stand(self, sample: Sample) -> str:
        """Say why the plant may not move, or nothing. No plan can stop what a constant drives."""
        reasons: dict[Reason, Objection] = {}
        with self._loop.lock:
            if self._loop.controller.contradicted:
                return "the data contradicted the model, which holds until a reset"
            age = (self.now() - sample.stamp) / SECOND
            if self._loop.supervisor.review(sample.instant / SECOND, age, reasons).may_move:
                return ""
        return " ".join(["the plant must stand.", *map(str, reasons.values())]).rstrip(".")

    def _driven_by_constants(self) -> bool:
        """Tell whether the command holds an amount, such as a speed, that changes at a stop."""
        safe, desired = self._safe_writer.amounts, self.settings.desired
        driven = any(abs(v) > 0 and safe[place] != v for place, v in self._writer.amounts.items())
        if (
            driven
            and desired
            and not any(parse_field(f, desired.type).may_move for f in desired.fields)
        ):
            raise InputError(
                "The command holds a constant that drives the plant, so desired_fields needs that "
                "constant too. Otherwise no desired command could stop the plant."
            )
        return driven and self.settings.safe_input is not None

    def _poll(self) -> None:
        # Simulated time only moves while this thread is free to hear it.
        self._loop.poll(0.0 if self.sim_time else 2 * CHORE_PERIOD)

    def _on_clock(self, jump: Any) -> None:
        self._simulated.show(self.now())
        self._loop.poll()

    def _open_gate(self, source: str = "", step: int = 0) -> None:
        if self._gate is None:
            return
        if source:
            self._gate.hear(source, step)
        if self.active and (held := self._gate.release()) is not None:
            self._tick(*held)

    def _on_bounds(self, message: Any) -> None:
        try:
            with self._loop.lock:
                if self._inbox.receive(message):
                    self._loop.reset(self._inbox.epoch)
            if self._inbox.contradicted:
                self._loop.mark_contradicted()
        except InputError as error:
            self.warn("bounds", f"Refused the estimator's bounds: {error}.")
        self._loop.withhold(Reason.ESTIMATOR_UNHEARD, None)
        self._open_gate("bounds", message.step)

    def _on_setpoint(self, message: Any) -> None:
        self._tasks.hear_setpoint(message)
        if message.scheduled:
            self._open_gate("setpoint", message.step)

    def _reset(self) -> None:
        with self._loop.lock:
            self._inbox.reset(next_epoch(self._inbox.epoch))
            self._loop.reset(self._inbox.epoch)
            if not self.active or self._sent is None or self._last.stopped:
                # No tick will tell the estimator of the new epoch.
                self._announce_stop(self.now(), _RESET_WHILE_OFF(), None)

    def _restart(self) -> None:
        """Let the next state start a new sample grid."""
        problem = self.settings.problem
        self._samples = SampleClock(problem.sample_time, problem.latency)
        self._sampled_at = None

    def _stop(self, reason: str) -> None:
        """Send the safe input, if any command went out since the activation, and say so."""
        with self._loop.lock:
            safe = None if self._sent is None else self.settings.safe_input
            self._loop.stop(safe)
            if self._sent is None:
                return
            _, stamp, number = self._sent
            if self._gate is None:
                stamp = self.now()
            else:
                stamp, number = stamp + round(self._samples.period), number + 1
            if safe is not None:
                self._commands.publish(self._safe_writer.write(safe, stamp, number))
                self._rivals.note_sent(safe)
            self._announce_stop(stamp, _STOPPED(cause=reason), safe)

    def _announce_stop(self, stamp: int, why: Objection, safe_input: Array | None) -> None:
        notice = self._last.stop_notice(stamp, why, safe_input)
        self._publish(replace(notice, epoch=self._inbox.epoch))
        self._tasks.after_tick(None)
