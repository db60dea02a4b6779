"""The controller against the clock: a command for every sample, by its deadline. Needs no ROS."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from queue import SimpleQueue
from time import perf_counter

import numpy as np

from rampc_ros.control.controller import Tick, TubeController
from rampc_ros.control.runtime.records import Outlet, Report
from rampc_ros.control.runtime.scheduling import step_down
from rampc_ros.control.runtime.timing import Timing
from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Cause, Objection, Reason, timing_cause
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.planners.design import Design
from rampc_ros.planners.planner import Plan
from rampc_ros.signals.applied_input import AppliedInput
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP, Sample

#: The first command waits for a first plan for this many seconds or samples, whichever is longer.
_FIRST_PLAN_SECONDS, _FIRST_PLAN_SAMPLES = 0.5, 3

_UNACKNOWLEDGED = timing_cause(
    "unacknowledged", "the connection to the robot is new, and the command was not acknowledged"
)
_OVERDUE = timing_cause("overdue_command", "an earlier command came after this sample's instant")
_LATE_COMMAND = timing_cause(
    "late_command", "the command left {milliseconds:.3g} ms after the sample instant"
)
_COARSE_CLOCK = Cause(
    Reason.COARSE_CLOCK,
    "coarse_clock",
    "The timing is unknown: the clock moves in steps of {milliseconds:.3g} ms, too coarse to show "
    "lateness.",
)
_SOLVER_LATE = Cause(
    Reason.PREVIOUS_PLAN,
    "solver_late",
    "The solver did not finish in time, so the previous plan goes on.",
)


@dataclass(eq=False, slots=True)
class _Answer:
    """One sample, until its command is out and reported. Times are nanoseconds.

    Attributes:
        give_up: When the fallback replaces the solve. None if nothing waits for the solve.
        release: The command is held back until then.
        optional: Whether the tick may end with no command, because none has gone out yet.
        input: What acts in answer to this sample, once that is known.
        wanted: Whether its solve is still of use.
        epoch: The epoch in which the tick began.
    """

    sample: Sample
    number: int
    measurement: Array
    setpoint: Mapping[str, float]
    tick: Tick
    started: float
    epoch: int
    give_up: int | None = None
    release: int = 0
    optional: bool = False
    input: Array | None = None
    sent: int | None = None
    seconds: float = 0.0
    given_up: bool = False
    wanted: bool = True


class DeadlineLoop:
    """Runs a ``TubeController`` with its solver in a worker thread. Every method is thread-safe.

    Each tick holds a fallback before the solver starts. The worker decides on the command if it
    ends in time; otherwise ``poll`` takes the fallback. The worker takes up only the newest tick.
    Commands go out in their order, each no sooner than ``latency.min`` allows.

    Args:
        timing: When commands are due. None, in lock-step, solves in the caller's thread however
            long that takes.
        echoed: Whether ``hear_applied`` will be told each input that really acts.
        safe_input: The input that goes out when control stops, if there is one.

    Attributes:
        supervisor: The task and the obstacles. Hold ``lock`` while using it.
    """

    def __init__(
        self,
        design: Design,
        outlet: Outlet,
        timing: Timing | None,
        *,
        echoed: bool = False,
        safe_input: Array | None = None,
    ) -> None:
        self.lock = threading.RLock()
        self.missed_deadlines = self.missed_samples = 0
        self._outlet, self._timing = outlet, timing
        self.controller = TubeController(design, safe_input)
        self.supervisor = self.controller.supervisor
        self._period = design.problem.sample_time * SECOND
        self._measured = list(design.problem.measured_indices)
        self._applied = AppliedInput(design.problem) if echoed else None
        self._instant: int | None = None
        self._silent_until: int | None = None
        self._safe_since: int | None = None
        self._commanding = self._unaccounted = self._closed = False
        self._overdue_until = self._epoch = 0
        self._open: _Answer | None = None
        self._outbox: deque[_Answer] = deque()
        self._held, self._decided = threading.Condition(self.lock), threading.Condition(self.lock)
        self._queue: SimpleQueue[_Answer | None] = SimpleQueue()
        self._threads = []
        if timing is not None:
            self.controller.warm_up()
            self._threads.append(threading.Thread(target=self._work, name="solver", daemon=True))
            if timing.release:
                sender = threading.Thread(target=self._hold, name="sender", daemon=True)
                self._threads.append(sender)

    def start(self) -> None:
        """Start the threads, the solver's just below the caller's priority, before any tick."""
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        """End the threads, unless one is inside a solve."""
        with self.lock:
            self._closed = True
            self._held.notify()
        self._queue.put(None)
        for thread in self._threads:
            if thread.is_alive():
                thread.join(0.2)

    def tick(
        self,
        sample: Sample,
        number: int,
        state: Array,
        bounds: Bounds | None,
        age: int,
        fault: Objection | None = None,
    ) -> None:
        """Answer a sample. The command goes out now, from another thread, or from ``poll``.

        Args:
            state: The measured states, as they were measured.
            age: How many samples old the bounds are.
            fault: Why the command may not act at all, if the caller knows.
        """
        started, controller, timing = perf_counter(), self.controller, self._timing
        with self.lock:
            if self._open is not None:
                self._give_up(self._open, sample.stamp)
            now = 0 if timing is None else self._outlet.now()
            if timing is not None:
                fault = fault or timing.clock_fault(sample, now, self._outlet.sim_time)
            fault = self._read(sample, state, fault)
            state_age = 0 if timing is None else now - sample.stamp
            tick = controller.take_up(bounds, age, sample.instant / SECOND, state_age / SECOND)
            if fault:
                tick.objections[Reason.TIMING] = fault
            given = controller.history.measurement, self.supervisor.setpoint
            answer = self._open = _Answer(sample, number, *given, tick, started, self._epoch)
            if timing is None:
                self._decide(answer, controller.solve(tick))
                return
            self.missed_samples += sample.missed
            self._schedule(answer, timing, now)
        self._queue.put(answer)

    def poll(self, patience: float = 0.0) -> None:
        """Send what is due, waiting up to ``patience`` seconds for the time of the fallback."""
        if self._outbox:
            with self.lock:
                self._send_due()
        answer = self._open
        if answer is None or answer.give_up is None:
            return
        left = (answer.give_up - self._outlet.now()) / SECOND
        if left > patience:
            return
        with self.lock:
            if not self._decided.wait_for(lambda: self._open is not answer, left):
                self._give_up(answer)

    def stop(self, safe_input: Array | None = None) -> None:
        """Drop all commands that are not out. The next sample comes after an unknown gap.

        Args:
            safe_input: What the caller sends in their place, if anything.
        """
        with self.lock:
            if self._open is not None:
                self._open.wanted = False
            self._open = self._silent_until = None
            self._outbox.clear()
            self.supervisor.pause(np.inf if safe_input is None else self._outlet.now() / SECOND)
            self._decided.notify_all()
            if self._instant is not None:
                self.controller.skip(UNKNOWN_GAP, timed=False)
                self.controller.history.commands.restart()
                self.controller.history.commands.count_from(safe_input)
                self._safe_since = None if safe_input is None else self._outlet.now()
            if self._applied is not None:
                self._applied.forget()
            self._instant, self._commanding, self._overdue_until = None, False, 0

    def reset(self, epoch: int = 0) -> None:
        """Go back to the prior, with no plan. An open tick is answered first.

        Args:
            epoch: Marks the reports of the ticks that begin from now on. An earlier tick may still
                be reported, with a contradiction that must not count against the new estimate.
        """
        with self.lock:
            if self._open is not None:
                self._give_up(self._open)
            self.controller.reset()
            self._epoch = epoch

    def withhold(self, reason: Reason, objection: Objection | None) -> None:
        """Object to every step from now on. With None, drop the objection for ``reason``."""
        with self.lock:
            if objection:
                self.controller.guarantee.withhold(objection)
            else:
                self.controller.guarantee.restore(reason)

    def mark_contradicted(self) -> None:
        """Withhold the guarantee until the next reset."""
        with self.lock:
            self.controller.mark_contradicted()

    def hear_applied(self, stamp: int, values: Array | None) -> None:
        """Take the input that really acts from ``stamp`` on, or None if it is unreadable."""
        with self.lock:
            if self._applied is not None:
                self._applied.hear(stamp, values)

    def _read(self, sample: Sample, state: Array, fault: Objection | None) -> Objection | None:
        """Bring the history up to a sample. Return what is wrong with the timing, if anything."""
        controller, time_error = self.controller, 0.0
        if sample.elapsed == UNKNOWN_GAP:
            self.stop()
        elif sample.elapsed > 1:
            controller.skip(sample.elapsed - 1)
        if self._safe_since is not None and not self._commanding:
            controller.history.commands.wait(max(sample.instant - self._safe_since, 0) / SECOND)
            self._safe_since = sample.instant
        if sample.shifted and self._instant is not None:
            time_error = (sample.instant - self._instant - sample.elapsed * self._period) / SECOND
        if self._applied is not None:
            mismatch, strays = self._applied.review(sample.instant)
            fault = fault or mismatch
            if strays:
                controller.history.lose_commands(*strays)
        # While it is unknown what acts, no step is guaranteed, and the commands are a best guess.
        if self._unaccounted and not fault:
            controller.mark_overridden()
        self._instant, self._unaccounted = sample.instant, bool(fault)
        if not fault and sample.fault_code:
            fault = timing_cause(sample.fault_code, sample.fault)()
        if not fault and sample.instant < self._overdue_until:
            fault = _OVERDUE()
        if fault:
            controller.history.followed = False
        controller.history.read(state, sample.delay, time_error)
        return fault

    def _schedule(self, answer: _Answer, timing: Timing, now: int) -> None:
        sample, tick = answer.sample, answer.tick
        answer.give_up, answer.release, in_time = timing.due(sample, now, self._outlet.sim_time)
        if self._silent_until is None:
            patience = max(_FIRST_PLAN_SECONDS * SECOND, _FIRST_PLAN_SAMPLES * self._period)
            self._silent_until = sample.instant + round(patience)
        waiting = not self._commanding and sample.instant < self._silent_until
        answer.optional = waiting and in_time and not tick.safe
        if tick.pinned and tick.start is not None:
            answer.give_up = None
            self._post(answer, tick.start.first_input)

    def _give_up(self, answer: _Answer, clock: int = 0) -> None:
        """End the open tick without its solve. ``clock`` is a time that is known to have passed."""
        answer.given_up = True
        if answer.optional:
            self._withdraw(answer)
        else:
            self._decide(answer, None, clock)

    def _withdraw(self, answer: _Answer) -> None:
        """Send nothing yet, since a first command without a plan would be a guess."""
        self._open = None
        self.controller.withdraw()
        acting = self.controller.history.commands.last
        answer.input = acting if np.isfinite(acting).all() else None
        self._decided.notify_all()

    def _decide(self, answer: _Answer, plan: Plan | None, clock: int = 0) -> None:
        self._open = None
        command = self.controller.decide(answer.tick, plan)
        answer.seconds, answer.wanted = perf_counter() - answer.started, answer.tick.plan is None
        if answer.input is None:
            self._post(answer, command, clock)
        elif answer.sent is not None:
            self._report(answer, answer.sent)
        self._decided.notify_all()

    def _post(self, answer: _Answer, command: Array, clock: int = 0) -> None:
        answer.input, self._commanding = command, True
        self._outbox.append(answer)
        self._send_due(clock)
        if self._outbox:
            self._held.notify()

    def _send_due(self, clock: int = 0) -> None:
        outlet = self._outlet
        while self._outbox:
            answer = self._outbox[0]
            stamp = sent = answer.sample.stamp
            if self._timing is not None and (stamp := max(stamp, outlet.now())) < answer.release:
                return
            self._outbox.popleft()
            assert answer.input is not None
            outlet.send(answer.input, stamp, answer.number)
            answer.sent = sent if self._timing is None else max(stamp, clock, outlet.sent_by())
            if self._applied is not None:
                self._applied.expect(answer.input, answer.sample.instant)
            if answer is not self._open:
                self._report(answer, answer.sent)

    def _report(self, answer: _Answer, sent: int) -> None:
        sample, objections = answer.sample, answer.tick.objections
        late = self._timing is not None and self._object_if_late(answer, self._timing, sent)
        if self._timing is not None and not self._outlet.delivered():
            self._void(answer, _UNACKNOWLEDGED())
            history = self.controller.history
            history.lose_commands(*history.commands.uncommanded)
        self.missed_deadlines += late or answer.given_up
        remark = objections.get(Reason.COARSE_CLOCK) or objections.get(Reason.TIMING)
        if (on_time := not remark) and answer.given_up:
            remark = objections[Reason.PREVIOUS_PLAN] = _SOLVER_LATE()
        step = self.controller.describe(answer.tick)
        state = step.state_estimate.copy()
        if not sample.delay:
            state[self._measured] = answer.measurement
        timing = answer.seconds, (sent - sample.instant) / SECOND, on_time, remark, answer.epoch
        self._outlet.report(
            Report(sample.instant, answer.number, state, answer.setpoint, step, *timing)
        )

    def _object_if_late(self, answer: _Answer, timing: Timing, sent: int) -> bool:
        """Void a tick whose command may have been late. Tell whether it was certainly late."""
        delay, step = sent - answer.sample.instant, self._outlet.clock_step()
        overrun = delay + step - timing.deadline
        if overrun <= TOLERANCE:
            return False
        late = overrun - step > TOLERANCE
        cause, nanoseconds = (_LATE_COMMAND, delay) if late else (_COARSE_CLOCK, step)
        self._void(answer, cause(milliseconds=nanoseconds / 1e6))
        self.controller.mark_late(answer.tick, overrun / SECOND)
        self._overdue_until = sent + timing.overdue_after - TOLERANCE
        return late

    def _void(self, answer: _Answer, objection: Objection) -> None:
        """Object to a tick whose command is in doubt, and to the later ones that count on it."""
        self.controller.history.followed = False
        for affected in (answer, *self._outbox, *filter(None, [self._open])):
            affected.tick.objections.setdefault(objection.reason, objection)

    def _solve(self, answer: _Answer) -> None:
        controller, tick = self.controller, answer.tick
        plan = controller.solve(tick)
        with self.lock:
            if self._open is answer:
                too_late = answer.optional and self._outlet.now() > (answer.give_up or 0)
                if not too_late:
                    self._decide(answer, plan)
                    return
                self._withdraw(answer)
            controller.offer(tick, plan)
        sent = answer.input
        if plan and sent is not None and (plan.first_input != sent).any() and self._queue.empty():
            plan = controller.solve_after(tick, plan, sent)
            with self.lock:
                controller.offer(tick, plan)

    def _work(self) -> None:
        step_down()
        while (answer := self._queue.get()) is not None:
            if not answer.wanted or not self._queue.empty():
                continue
            try:
                self._solve(answer)
            except Exception as error:
                # The fallback still goes out. If this thread died, no solve would ever run again.
                with self.lock:
                    self._outlet.warn("solver", f"The solver failed: {error!r}")

    def _hold(self) -> None:
        """Send each command that is held back when its time comes."""
        with self.lock:
            while not self._closed:
                self._send_due()
                if self._outbox:
                    self._held.wait((self._outbox[0].release - self._outlet.now()) / SECOND)
                else:
                    self._held.wait()
