"""The sample clock: which of a sensor's messages are samples. Times are integer nanoseconds."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from rampc_ros.estimation.sets import UNKNOWN_GAP as UNKNOWN_GAP

SECOND = 1_000_000_000

TOLERANCE = 1000
"""Stamps this close, in nanoseconds, count as equal, since many were rounded to a float."""

SAMPLE_FAULTS = {
    "time_jump": "time jumped",
    "late_state": "the state was measured later than the latency allows",
    "missing_sample": "a sample is missing",
    "grid_moved": "the sample grid moved to follow the sensor",
}


@dataclass(frozen=True)
class Sample:
    """A state message that was chosen as the sample of one instant.

    Attributes:
        stamp: When the state was measured.
        instant: The sample instant.
        delay: Seconds from the instant to the stamp.
        elapsed: Sample times since the previous sample: 0 for the first, normally 1.
        late: The delay exceeds the latency, or three quarters of the sample time.
        shifted: The grid has moved since the previous sample.
    """

    stamp: int
    instant: int
    delay: float
    elapsed: int
    late: bool = False
    shifted: bool = False

    @property
    def fault_code(self) -> str:
        """The key in ``SAMPLE_FAULTS`` of how this sample breaks the model's timing, or nothing."""
        if self.elapsed == UNKNOWN_GAP:
            return "time_jump"
        if self.late:
            return "late_state"
        if self.elapsed > 1:
            return "missing_sample"
        return "grid_moved" if self.shifted else ""

    @property
    def fault(self) -> str:
        """That fault in words, or nothing."""
        return SAMPLE_FAULTS.get(self.fault_code, "")

    @property
    def missed(self) -> int:
        """How many instants, up to and including this one, had no state in time."""
        return 0 if self.elapsed == UNKNOWN_GAP else max(self.elapsed - 1, 0) + self.late


class SampleClock:
    """Picks the first state stamped at or after each instant of a grid.

    The grid starts at the first state. It moves when it no longer fits the sensor: back, when a
    state comes just before an instant and the next would be too late; forward, after two late
    samples in a row. A stamp that runs backwards or leaps ahead is ignored as a straggler unless
    the next one confirms it.
    """

    def __init__(self, sample_time: float, latency: float) -> None:
        self.period = sample_time * SECOND
        # A state later than 3/4 of a sample counts as late, so that a drifting sensor is noticed.
        self.latency = round(min(latency, 0.75 * sample_time) * SECOND)
        self._leap = max(10 * self.period, SECOND)  # A longer step ahead needs a second stamp.
        self._spacings: deque[int] = deque(maxlen=4)
        self._newest: int | None = None
        self._suspect: int | None = None
        self._anchor = 0
        self._index = 0
        self._was_late = False
        self._shifted = False

    def offer(self, stamp: int) -> Sample | None:
        """Take the stamp of a usable state, and say whether that state is a sample."""
        newest = self._newest
        if newest is None:
            return self._start(stamp, stamp, elapsed=0)
        if stamp == newest:
            return None
        suspect, self._suspect = self._suspect, None
        if not 0 < stamp - newest <= self._leap:
            if suspect is None or stamp < suspect or (stamp < newest) != (suspect < newest):
                self._suspect = stamp
                return None
            if stamp < newest:
                return self._start(stamp, stamp, UNKNOWN_GAP)
        self._spacings.append(stamp - newest)
        self._newest = stamp
        return self._choose(stamp)

    def align(self, instant: int) -> None:
        """Move the grid, by at most half a sample time, so that it holds ``instant``."""
        if self._newest is None:
            return
        nearest = self._instant(round((instant - self._anchor) / self.period))
        if abs(instant - nearest) > TOLERANCE:
            self._anchor += instant - nearest
            self._shifted = True

    def _choose(self, stamp: int) -> Sample | None:
        rounding = _rounding(stamp) if self.latency else TOLERANCE
        index = int((stamp - self._anchor + rounding) // self.period)
        elapsed = min(index - self._index, UNKNOWN_GAP)
        instant = self._instant(index)
        late = stamp - instant > self.latency + TOLERANCE
        if (elapsed <= 0 or late) and elapsed >= 0:
            early = self._instant(index + 1) - stamp
            if early <= self.latency < min(self._spacings) - early:
                # The slack keeps a sensor whose clock runs fast from moving the grid every time.
                slack = self.latency // 10
                return self._start(stamp, stamp - slack, min(elapsed + 1, UNKNOWN_GAP))
        if elapsed <= 0:
            return None
        if late and self._was_late:
            return self._start(stamp, stamp, elapsed)
        offset = stamp - instant
        delay = (offset if late else min(offset, self.latency)) / SECOND
        sample = Sample(
            stamp, instant, delay if offset > rounding else 0.0, elapsed, late, self._shifted
        )
        self._index, self._was_late, self._shifted = index, late, False
        return sample

    def _start(self, stamp: int, instant: int, elapsed: int) -> Sample:
        self._newest, self._anchor, self._index = stamp, instant, 0
        self._was_late = self._shifted = False
        return Sample(stamp, instant, (stamp - instant) / SECOND, elapsed, shifted=elapsed > 0)

    def _instant(self, index: int) -> int:
        return self._anchor + round(index * self.period)


def _rounding(stamp: int) -> float:
    """Return by how many nanoseconds rounding alone may have put a stamp off its instant.

    A larger offset counts as a delay, since even a microsecond matters for a state with no noise.
    """
    if stamp % 1000 == 0:
        return TOLERANCE
    return min(2 + 2 * SECOND * math.ulp(stamp / SECOND), TOLERANCE)
