"""Pair stamped states and inputs into the transitions that the model describes.

Times are integer nanoseconds.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.ramps import Ramps
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP, Sample, SampleClock

UNKNOWN_INPUT = "the input is unknown"
CHANGED_INPUT = "the input changed at another time than the latency allows"
UNCONFIRMED_INPUT = "the controller does not confirm that this input went out in time"

_Input = tuple[float, ...] | None
_HISTORY = 16384  # Messages kept of each topic: 16 s of a sensor at 1 kHz.
_CLAIMS = 256  # Commands kept of the controller's account: far more than can be in flight.
_TRUSTED_SAMPLES = 20  # After this many samples of silence, the controller's grid no longer binds.


@dataclass(frozen=True)
class Measurement:
    """A sample and its state as measured. ``step`` is whatever the caller gave with it."""

    sample: Sample
    state: Array
    step: int = 0


@dataclass(frozen=True)
class Interval:
    """The time from one sample to the next.

    Attributes:
        start: None before the first sample.
        commands: Lower and upper bounds on the command that answered ``start``, and on each of
            those in flight then, newest first. None unless the model describes the interval.
        fault: Why there are no commands. Empty before the first sample.
        reached: The same bounds, widened to hold a drive that is still ramping after a large jump.
    """

    start: Measurement | None
    end: Measurement
    commands: tuple[Array, Array] | None = None
    fault: str = ""
    reached: tuple[Array, Array] | None = None

    @property
    def input(self) -> Array | None:
        """The command that answered ``start``, if it is known."""
        return None if self.commands is None else self.commands[0][0]


class _Heard(NamedTuple):
    """A command, which is None if unreadable, and bounds on the drive when the command came."""

    stamp: int
    command: Array | None
    low: Array
    high: Array


class _Drive:
    """Bounds a drive that ramps through a stream of commands, which need not keep to ``max_rate``.

    Args:
        silence: After so long without a command, the ``initial`` input may have taken over.
    """

    def __init__(self, problem: Problem, silence: float) -> None:
        self._ramps, self._silence = Ramps(problem), silence
        self._limits = problem.inputs.lower, problem.inputs.upper
        self._initial = np.array([u.initial or (u.min, u.max) for u in problem.inputs]).T
        self._heard: deque[_Heard] = deque(maxlen=_HISTORY)

    def hear(self, stamp: int, command: Array | None) -> None:
        """Take the command that acts from ``stamp`` on, or None if it could not be read."""
        if self._heard and stamp < self._heard[-1].stamp:
            self._heard.clear()
        low, high = self.bounds(stamp, stamp)
        if self._heard and stamp - self._heard[-1].stamp > self._silence:
            low, high = np.minimum(low, self._initial[0]), np.maximum(high, self._initial[1])
        self._heard.append(_Heard(stamp, None if command is None else command.copy(), low, high))

    def bounds(self, until: int, at: int) -> tuple[Array, Array]:
        """Bound the drive at the time ``at``, if it gets no command after the time ``until``."""
        last = next((heard for heard in reversed(self._heard) if heard.stamp <= until), None)
        if last is None or last.command is None:
            return self._limits
        seconds = max(at - last.stamp, 0) / SECOND
        return self._ramps.reached(last.command, last.low, last.high, seconds)


class Pairing:
    """Takes states and inputs, each in its own order of time, and gives one interval per sample.

    Each sample has a window, from ``latency.min`` to ``latency`` after its instant, in which its
    command takes effect. An interval has commands if an input message tells of it, and the input
    changes only in those windows, at most once in each. The two topics are not ordered among
    themselves, so an interval is held back until the inputs have passed its end and its window,
    and given up two samples later. In ``lock_step`` its one command is enough.

    The grid is the controller's, if ``align`` tells it. Otherwise it follows the input's changes.

    Args:
        input_delay: Seconds from an input's stamp to its effect: 0 for the input that was applied,
            and the actuation delay for commands stamped when sent. None is for commands that are
            stamped with the state that they answer, as in a table or in lock-step.
    """

    def __init__(
        self, problem: Problem, *, lock_step: bool = False, input_delay: float | None = None
    ) -> None:
        self._clock = SampleClock(problem.sample_time, problem.latency)
        self._period, self._in_flight = problem.sample_time * SECOND, problem.commands_in_flight
        self._earliest = round(problem.latency_min * SECOND)
        self._width = round(problem.latency * SECOND) - self._earliest
        self._input_delay = self._earliest if input_delay is None else round(input_delay * SECOND)
        self._limits = problem.inputs.lower.tolist(), problem.inputs.upper.tolist()
        self._lock_step = lock_step
        # In lock-step only the controller commands, and it keeps to max_rate.
        silence = self._period + self._width + 2 * TOLERANCE
        self._drive = _Drive(problem, silence) if problem.ramps and not lock_step else None
        self._stamp_lag = self._width if input_delay is None else 0
        self._inputs: deque[tuple[int, _Input]] = deque(maxlen=_HISTORY)
        self._stamps: deque[int] = deque(maxlen=_HISTORY)
        self._waiting: deque[Measurement] = deque()
        self._patience = self._in_flight + 1
        self._last: Measurement | None = None
        self._misfits = 0
        self._trust = 0
        self._claims: deque[tuple[int, tuple[float, ...], bool]] = deque(maxlen=_CLAIMS)

    def add_state(self, stamp: int, state: Array, step: int = 0) -> list[Interval]:
        """Take a state measured at ``stamp`` nanoseconds. Return the intervals now complete."""
        self._stamps.append(stamp)
        sample = self._clock.offer(stamp)
        if sample is None:
            return []
        self._waiting.append(Measurement(sample, state, step))
        return list(self._complete(0 if sample.elapsed == UNKNOWN_GAP else self._patience))

    def add_input(self, stamp: int, values: Array | None) -> list[Interval]:
        """Take the input with this stamp, or None if it could not be read."""
        stamp += self._input_delay
        if self._inputs and stamp < self._inputs[-1][0]:
            self._inputs.clear()
        self._inputs.append((stamp, None if values is None else tuple(values.tolist())))
        if self._drive is not None:
            self._drive.hear(stamp, values)
        return list(self._complete(self._patience))

    def flush(self) -> list[Interval]:
        """Return the intervals held back, once no more input will come."""
        return list(self._complete(0, ended=True))

    def align(self, instant: int) -> None:
        """Adopt the grid of the controller, which ticked for ``instant``."""
        self._clock.align(instant)
        self._trust = _TRUSTED_SAMPLES

    def confirm(self, instant: int, values: Sequence[float], on_time: bool) -> None:
        """Take the controller's own account of the command that answered ``instant``.

        While the controller reports, an interval is used only if its inputs match the reports. The
        input topic alone can mislead: a command with no stamp may be dated a whole sample wrong.
        """
        if self._claims and instant <= self._claims[-1][0]:
            self._claims.clear()
        self._claims.append((instant, tuple(values), on_time))

    def forget(self) -> None:
        """Keep the states and inputs that have come so far out of all later intervals."""
        self._last = None
        self._inputs.clear()

    def _complete(self, may_wait: int, *, ended: bool = False) -> Iterator[Interval]:
        while self._waiting:
            start, end = self._last, self._waiting[0]
            if start is None:
                interval = Interval(None, end)
            elif end.sample.fault or start.sample.late:
                interval = Interval(start, end, fault=end.sample.fault or start.sample.fault)
            elif ended or self._inputs_cover(start.sample, end.sample):
                interval = self._interval(start, end)
            elif len(self._waiting) > may_wait:
                interval = Interval(start, end, fault=UNKNOWN_INPUT)
            else:
                return
            self._last = self._waiting.popleft()
            self._trust = max(self._trust - 1, 0)
            oldest = self._begins(end.sample) - self._period - self._width
            while self._inputs and self._inputs[0][0] < oldest:
                self._inputs.popleft()
            yield interval

    def _opens(self, start: Sample, ago: int = 0) -> int:
        """Return the first moment at which the command ``ago`` samples before ``start`` can act."""
        return start.instant + self._earliest - round(ago * self._period) - TOLERANCE

    def _begins(self, start: Sample) -> int:
        """Return from when on changes of the input matter to the interval after ``start``."""
        return min(start.instant - TOLERANCE, self._opens(start, self._in_flight - 1))

    def _inputs_cover(self, start: Sample, end: Sample) -> bool:
        needed = self._opens(start)
        if not self._lock_step:
            needed = max(needed + self._width, end.stamp - TOLERANCE)
        return bool(self._inputs) and self._inputs[-1][0] >= needed

    def _interval(self, start: Measurement, end: Measurement) -> Interval:
        commands, fault = self._commands(start.sample, end.sample)
        if not fault and (None in commands[:1] or (start.sample.delay and None in commands)):
            fault = UNKNOWN_INPUT
        if not fault and not self._confirmed(start.sample, commands):
            fault = UNCONFIRMED_INPUT
        if fault:
            return Interval(start, end, fault=fault)
        lower, upper = (np.array([row or side for row in commands]) for side in self._limits)
        return Interval(start, end, (lower, upper), "", self._reached(start.sample, lower, upper))

    def _reached(self, start: Sample, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Widen each command's bounds to where the drive may be a sample after its window."""
        if self._drive is None:
            return lower, upper
        closes = [
            self._opens(start, ago) + self._width + 2 * TOLERANCE for ago in range(len(lower))
        ]
        ramp, begins = round(self._period) - self._stamp_lag, self._begins(start)
        drives = [self._drive.bounds(max(close, begins), close + ramp) for close in closes]
        low, high = zip(*drives, strict=True)
        return np.minimum(lower, low), np.maximum(upper, high)

    def _commands(self, start: Sample, end: Sample) -> tuple[list[_Input], str]:
        """Return the input after each window, newest first, or why the inputs fit no such list."""
        begins, ends = self._begins(start), end.stamp - TOLERANCE
        first, count = self._opens(start, self._in_flight - 1), self._in_flight
        commands: list[_Input] = [None] * (count + 1)
        changed, heard, fault = -1, False, ""
        for stamp, values in self._inputs:
            window, offset = divmod(stamp - first, self._period)
            punctual = offset <= self._width + 2 * TOLERANCE
            if stamp < begins or (window < 0 and punctual):
                fresh = stamp >= begins - self._period - self._width
                commands = [values if fresh else None] * (count + 1)
                continue
            inside = punctual and window < count
            if stamp >= ends and not inside:
                break
            heard |= window >= count - 1 or (count > 1 and window >= 0)
            if values == commands[0]:
                continue
            if not inside:
                self._follow(stamp - self._earliest)
                return [], CHANGED_INPUT
            if window == changed or values is None:
                fault = UNKNOWN_INPUT
            changed = int(window)
            commands[: count - changed] = [values] * (count - changed)
        self._misfits = 0
        return commands, fault if heard else UNKNOWN_INPUT

    def _confirmed(self, start: Sample, commands: list[_Input]) -> bool:
        """Whether a controller that reports sent these commands, and those in flight on time."""
        if not (self._claims and self._trust):
            return True
        earlier = (c for c in reversed(self._claims) if c[0] <= start.instant + TOLERANCE)
        pairs = list(zip(commands, earlier, strict=False))
        for ago, (command, (instant, values, on_time)) in enumerate(pairs):
            punctual = on_time and abs(start.instant - ago * self._period - instant) <= TOLERANCE
            differs = command is not None and not same_input(values, command)
            if differs or (ago < self._in_flight and not punctual):
                return False
        return len(pairs) >= self._in_flight

    def _follow(self, change: int) -> None:
        """Note an input change outside its window. After two, sample the state that it answered."""
        self._misfits += 1
        if self._misfits < 2 or self._trust:
            return
        for stamp in reversed(self._stamps):
            if -TOLERANCE <= change - stamp <= min(self._width, self._clock.latency) + TOLERANCE:
                self._clock.align(stamp)
                self._misfits = 0
                return
            if stamp < change:
                return


def same_input(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two inputs are equal, allowing for a message that holds single precision."""
    pairs = zip(first, second, strict=False)
    return all(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-30) for a, b in pairs)
