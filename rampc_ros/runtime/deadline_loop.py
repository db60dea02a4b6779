"""The controller against the clock: a command for every sample, by its deadline. Needs no ROS."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from queue import SimpleQueue
from time import perf_counter
from typing import TYPE_CHECKING, Any, Protocol

from rampc_ros.arrays import Array
from rampc_ros.control.controller import TubeController
from rampc_ros.model.angles import Unwrapper
from rampc_ros.runtime.scheduling import step_down
from rampc_ros.signals.applied_input import Echo
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP, Sample

if TYPE_CHECKING:
    from rampc_ros.control.step import Step
    from rampc_ros.estimation.bounds import Bounds
    from rampc_ros.planning.design import Design

_GUESSED_TURN = (
    "States were missing, so an angle's turn is a guess. Check it in this plan's state, and reset "
    "to confirm it, or restart the nodes."
)


@dataclass(frozen=True)
class Report:
    """One finished tick. ``remark`` says what was wrong with its timing, if anything."""

    sample: Sample
    number: int
    state: Array
    setpoint: Mapping[str, float]
    step: Step
    on_time: bool
    remark: str
    seconds: float
    command_delay: float


class Outlet(Protocol):
    """The ticker's surroundings. Calls come from two threads, but never at once."""

    @property
    def sim_time(self) -> bool: ...
    def now(self) -> int: ...
    def send(self, values: Array, stamp: int, number: int) -> None: ...
    def report(self, report: Report) -> None: ...
    def warn(self, subject: str, text: str) -> None: ...


@dataclass(eq=False)
class _Job:
    sample: Sample
    number: int
    state: Array
    setpoint: Mapping[str, float]
    tick: Any
    started: float
    fault: str = ""
    give_up: int | None = None
    sent: int | None = None
    input: Array | None = None
    wanted: bool = True
    done: threading.Event = field(default_factory=threading.Event)


class Ticker:
    """Runs a ``TubeController`` with its solver in a worker thread.

    Each tick holds a fallback before the solver starts. The worker sends the command if it ends in
    time; otherwise ``poll`` sends the fallback. The worker takes up only the newest tick.

    Args:
        deadline: Seconds from a sample instant by which its command must be out. None, in
            lock-step, solves in the caller's thread however long that takes.
        margin: The solver is given up this many seconds before the deadline.
        echoed: Whether ``hear_applied`` will be told each input that really acts.
    """

    def __init__(
        self,
        design: Design,
        outlet: Outlet,
        deadline: float | None,
        margin: float = 0.0,
        *,
        echoed: bool = False,
    ) -> None:
        self.lock = threading.RLock()
        self.missed_deadlines = self.missed_samples = 0
        self._design, self._outlet = design, outlet
        self._controller = TubeController(design)
        self._unwrap = Unwrapper(design.problem)
        self._deadline = None if deadline is None else round(deadline * SECOND)
        self._budget = round(((deadline or 0.0) - margin) * SECOND)
        self._period = round(design.problem.sample_time * SECOND)
        self._actuation = round(design.problem.latency * SECOND) - (self._deadline or 0)
        self._echo = Echo(design.problem) if echoed else None
        self._input: Array | None = None
        self._sent_at = 0
        self._open: _Job | None = None
        self._queue: SimpleQueue[_Job | None] = SimpleQueue()
        self._worker = threading.Thread(target=self._work, name="solver", daemon=True)
        if deadline is not None:
            self._controller.warm_up()

    def start(self) -> None:
        """Start the worker, just below the caller's priority. Call it before the first tick."""
        if self._deadline is not None:
            self._worker.start()

    def tick(
        self,
        sample: Sample,
        number: int,
        state: Array,
        bounds: Bounds | None,
        age: int,
        fault: str = "",
    ) -> None:
        """Answer a sample. The command goes out now, from the worker, or from a later ``poll``.

        Args:
            fault: Why the command cannot act in time, if the caller knows.
        """
        started = perf_counter()
        with self.lock:
            if self._open is not None:
                self._close(self._open, None, late=True, clock=sample.stamp)
            if sample.elapsed > 1:
                self._controller.skip(sample.elapsed - 1)
            fault = fault or sample.fault or self._input_fault(sample)
            if fault:
                self._controller.mark_overridden()
            delay = 0.0 if sample.late else sample.delay
            x = self._design.model.rewind(self._unwrapped(sample, state), self._input, delay)
            tick = self._controller.begin(x, bounds, age)
            setpoint = self._controller.setpoint
            job = self._open = _Job(sample, number, x, setpoint, tick, started, fault)
            if self._deadline is None:
                self._close(job, self._controller.solve(tick))
                return
            self.missed_samples += sample.missed
            self._schedule(job, self._deadline)
            if tick.pinned:
                job.give_up = None
                self._send(job, tick.fallback.input)
        self._queue.put(job)

    def poll(self, patience: float = 0.0) -> None:
        """Send the fallback if it is due, waiting up to ``patience`` seconds for that."""
        job = self._open
        if job is None or job.give_up is None:
            return
        left = (job.give_up - self._outlet.now()) / SECOND
        if left > patience or (left > 0 and job.done.wait(left)):
            return
        with self.lock:
            if self._open is job:
                self._close(job, None, late=True)

    def stop(self) -> None:
        """Give up the open tick without a command. The next sample comes after an unknown gap."""
        with self.lock:
            job, self._open = self._open, None
            if job is not None:
                job.wanted = False
                self._controller.finish(job.tick, None, on_time=False)
            if job is not None or self._input is not None:
                self._controller.skip(UNKNOWN_GAP)
            self._input = None
            self._unwrap.lose_track()

    def reset(self) -> None:
        """Go back to the prior, with no plan. An open tick is answered first."""
        with self.lock:
            if self._open is not None:
                self._close(self._open, None)
            self._controller.reset()

    def set_setpoint(self, targets: Mapping[str, float]) -> None:
        with self.lock:
            self._controller.set_setpoint(targets)

    def hear_applied(self, stamp: int, values: Array | None) -> None:
        """Take the input that really acts from ``stamp`` on, or None if it is unreadable."""
        with self.lock:
            if self._echo is not None:
                self._echo.hear(stamp, values)

    @property
    def contradicted(self) -> bool:
        return self._controller.contradicted

    def mark_contradicted(self) -> None:
        with self.lock:
            self._controller.mark_contradicted()

    def close(self) -> None:
        """End the worker, unless it is inside a solve."""
        self._queue.put(None)
        if self._worker.is_alive():
            self._worker.join(0.2)

    def _unwrapped(self, sample: Sample, state: Array) -> Array:
        if (sample.elapsed + sample.late + sample.shifted) * self._design.largest_turn >= math.pi:
            self._unwrap.lose_track()
        state = self._unwrap(state)
        if self._unwrap.guessed:
            self._controller.mark_in_doubt(_GUESSED_TURN)
        return state

    def _input_fault(self, sample: Sample) -> str:
        """Say why the last command may not have been acting by this sample's instant."""
        if self._deadline is None or self._input is None:
            return ""
        if self._sent_at + self._actuation > sample.instant + TOLERANCE:
            return "the last command came after this sample's instant"
        return "" if self._echo is None else self._echo.fault

    def _schedule(self, job: _Job, deadline: int) -> None:
        sample, now = job.sample, self._outlet.now()
        job.give_up = sample.instant + self._budget
        # The clock's topic may be a step behind the state's.
        lag = 2 * self._period if self._outlet.sim_time else TOLERANCE
        ahead = sample.stamp - now > lag
        if ahead or now > sample.instant + deadline:
            # The timing is lost whatever is sent, so the solver may as well have its usual time.
            job.give_up = now + self._budget
        if self._input is None and not job.tick.safe:
            # At the start there is no fallback, and a late plan is better than none.
            job.give_up = max(job.give_up, min(sample.instant, now) + self._period // 2)
        if ahead or now - sample.stamp > SECOND + deadline:
            job.fault = (
                f"the state's stamp is {(sample.stamp - now) / SECOND:+.3g} s from this node's "
                "clock (check use_sim_time, and that the hosts' clocks agree)"
            )

    def _send(self, job: _Job, values: Array, clock: int = 0) -> None:
        stamp = job.sample.stamp
        if self._deadline is not None:
            stamp = max(stamp, self._outlet.now())
        self._outlet.send(values, stamp, job.number)
        self._input = job.input = values
        job.sent = stamp if self._deadline is None else max(stamp, clock, self._outlet.now())
        self._sent_at = job.sent
        if self._echo is not None:
            self._echo.expect(values, job.sample.instant)

    def _close(self, job: _Job, plan: Any, *, late: bool = False, clock: int = 0) -> None:
        """Finish the open tick. ``clock`` is a time that is known to have passed."""
        self._open = None
        step = self._controller.finish(job.tick, plan, on_time=not job.fault)
        seconds = perf_counter() - job.started
        if job.sent is None:
            self._send(job, step.input, clock)
        job.wanted = step.status == "lost"
        delay = (job.sent or 0) - job.sample.instant
        overrun = self._deadline is not None and delay > self._deadline + TOLERANCE
        self.missed_deadlines += late or overrun
        if overrun:
            self._controller.mark_overridden()
        remark = "The solver did not finish in time." if late else ""
        if job.fault or overrun:
            cause = job.fault or f"the command left {delay / 1e6:.3g} ms after the sample instant"
            remark = f"The timing was not kept: {cause}."
        on_time = not (job.fault or overrun)
        self._outlet.report(
            Report(
                job.sample,
                job.number,
                job.state,
                job.setpoint,
                step,
                on_time,
                remark,
                seconds,
                delay / SECOND,
            )
        )
        job.done.set()

    def _solve(self, job: _Job) -> None:
        controller, tick = self._controller, job.tick
        plan = controller.solve(tick)
        with self.lock:
            if self._open is job:
                self._close(job, plan)
                return
            controller.offer(tick, plan)
        if plan is not None and job.input is not None and not tick.pinned and self._queue.empty():
            plan = controller.solve_after(tick, plan, job.input)
            with self.lock:
                controller.offer(tick, plan)

    def _work(self) -> None:
        step_down()
        while (job := self._queue.get()) is not None:
            if not job.wanted or not self._queue.empty():
                continue
            try:
                self._solve(job)
            except Exception as error:
                # The fallback still goes out; a dead worker would leave nothing else for good.
                self._outlet.warn("solver", f"The solver failed: {error!r}")
