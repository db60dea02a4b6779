"""Pair stamped states and inputs into the transitions that the model describes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.signals.clock import TOLERANCE, UNKNOWN_GAP, Sample, SampleClock

UNKNOWN_INPUT = "the input is unknown"
CHANGED_INPUT = "the input changed later than the latency allows"
UNCONFIRMED_INPUT = "the controller does not confirm that this input went out in time"

_Input = tuple[float, ...] | None
_WAITING_SAMPLES = 2
_HISTORY = 4096
_CLAIMS = 256
_TRUSTED_SAMPLES = 20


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
        input: What acted from the latency on. None unless the model describes the interval.
        previous_input: What acted until then, if that is known.
        fault: Why there is no input. Empty before the first sample.
    """

    start: Measurement | None
    end: Measurement
    input: Array | None = None
    previous_input: Array | None = None
    fault: str = ""


class Pairing:
    """Takes states and inputs, each in its own order of time, and gives one interval per sample.

    An interval has an input if an input message falls in it, and the input changes at most once,
    within the latency of its start. The two topics are not ordered among themselves, so an
    interval is held back until the inputs have passed its end, and given up after two more
    samples. In ``lock_step`` nothing can change the input later, and its one message is enough.

    The grid is the controller's, if ``align`` tells it. Otherwise it follows the input's changes.
    """

    def __init__(self, sample_time: float, latency: float, *, lock_step: bool = False) -> None:
        self._clock = SampleClock(sample_time, latency)
        self._lock_step = lock_step
        self._inputs: deque[tuple[int, _Input]] = deque(maxlen=_HISTORY)
        self._stamps: deque[int] = deque(maxlen=_HISTORY)
        self._waiting: deque[Measurement] = deque()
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
        return list(self._complete(0 if sample.elapsed == UNKNOWN_GAP else _WAITING_SAMPLES))

    def add_input(self, stamp: int, values: Array | None) -> list[Interval]:
        """Take the input that acts from ``stamp`` on, or None if it could not be read."""
        if self._inputs and stamp < self._inputs[-1][0]:
            self._inputs.clear()
        self._inputs.append((stamp, None if values is None else tuple(values.tolist())))
        return list(self._complete(_WAITING_SAMPLES))

    def flush(self) -> list[Interval]:
        """Return the intervals held back, once no more input will come."""
        return list(self._complete(0, ended=True))

    def align(self, instant: int) -> None:
        """Adopt the grid of the controller, which ticked for ``instant``."""
        self._clock.align(instant)
        self._trust = _TRUSTED_SAMPLES

    def confirm(self, instant: int, values: Sequence[float], on_time: bool) -> None:
        """Take the controller's own account of the command that answered ``instant``.

        While these come, an interval is used only if it agrees with one. A command's stamp hides
        the actuation delay, and a command with no stamp may be dated a whole sample wrong.
        """
        if self._claims and instant <= self._claims[-1][0]:
            self._claims.clear()
        self._claims.append((instant, tuple(values), on_time))

    def forget(self) -> None:
        """Let no interval start from a state or rest on an input that came before this call."""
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
            oldest = end.sample.instant - round(self._clock.period) - TOLERANCE
            while self._inputs and self._inputs[0][0] < oldest:
                self._inputs.popleft()
            yield interval

    def _inputs_cover(self, start: Sample, end: Sample) -> bool:
        needed = start.instant if self._lock_step else end.stamp
        return bool(self._inputs) and self._inputs[-1][0] >= needed - TOLERANCE

    def _interval(self, start: Measurement, end: Measurement) -> Interval:
        opens = start.sample.instant - TOLERANCE
        closes = start.sample.instant + self._clock.latency + TOLERANCE
        before: list[_Input] = []
        within: list[_Input] = []
        after: list[tuple[int, _Input]] = []
        for stamp, values in self._inputs:
            if stamp >= end.sample.stamp - TOLERANCE:
                break
            if stamp < opens:
                before = [values] if stamp >= opens - self._clock.period else []
            elif stamp <= closes:
                within.append(values)
            else:
                after.append((stamp, values))
        previous = before[0] if before else None
        held = (before + within)[-1] if before or within else None
        changes = [stamp for stamp, values in after if values != held]
        if changes:
            self._follow(changes[0])
            return Interval(start, end, fault=CHANGED_INPUT)
        self._misfits = 0
        runs = [values for values, _ in groupby([previous, *within])]
        unknown_start = previous is None and start.sample.delay > 0
        if held is None or not (within or after) or len(runs) > 2 or unknown_start:
            return Interval(start, end, fault=UNKNOWN_INPUT)
        if self._claims and self._trust and not self._confirmed(start.sample, held, previous):
            return Interval(start, end, fault=UNCONFIRMED_INPUT)
        return Interval(
            start, end, np.array(held), None if previous is None else np.array(previous)
        )

    def _confirmed(self, start: Sample, held: tuple[float, ...], previous: _Input) -> bool:
        confirmed = False
        for instant, values, on_time in reversed(self._claims):
            if instant < start.instant - TOLERANCE:
                return confirmed and (previous is None or _same(values, previous))
            if instant <= start.instant + TOLERANCE:
                confirmed = on_time and _same(values, held)
        return confirmed

    def _follow(self, change: int) -> None:
        """After two misfits in a row, move the grid to the state that the change answered."""
        self._misfits += 1
        if self._misfits < 2 or self._trust:
            return
        for stamp in reversed(self._stamps):
            if -TOLERANCE <= change - stamp <= self._clock.latency + TOLERANCE:
                self._clock.align(stamp)
                self._misfits = 0
                return
            if stamp < change:
                return


def _same(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two inputs are one, although a message may hold it in single precision."""
    pairs = zip(first, second, strict=False)
    return all(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-30) for a, b in pairs)
