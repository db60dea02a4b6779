"""How far a simulated clock may trail the true time, and whether it has stalled. Needs no ROS."""

from __future__ import annotations

import math
import time
from collections import deque

from rampc_ros.signals.clock import TOLERANCE

_REMEMBERED_STEPS = 16
#: A state that arrives this many seconds after the clock reached its stamp was sent separately.
_APART = 0.02


class SimulatedClock:
    """Watches ``/clock`` beside the states' stamps. ROS times are integer nanoseconds.

    A simulator that shows its time together with each state, and stamps no state in between, is
    taken to stand still between two steps. For any other, the true time may be a step ahead.

    Attributes:
        previous: The reading before the newest.
    """

    def __init__(self, now: int = 0) -> None:
        self._now, self.previous, self._stamp = now, now, 0
        self._steps: deque[int] = deque(maxlen=_REMEMBERED_STEPS)
        self._unshown: int | None = None
        self._runs_between = 0
        # Counts the states in a row that came apart from the clock. The clock is distrusted after
        # two, since a busy computer can delay a single state. The count starts at 1, so that the
        # very first state is enough.
        self._apart = 1
        self._moved_at, self._pause = -math.inf, 0.0

    @property
    def step(self) -> int:
        """How far the true time may be ahead of the clock."""
        return min(self._steps, default=0) if self._runs_between or self._apart > 1 else 0

    def show(self, now: int) -> None:
        """Take a new reading of the clock."""
        self.previous = min(self._now, now)
        step, self._now, wall = now - self._now, now, time.monotonic()
        self._pause, self._moved_at = wall - self._moved_at if self._steps else 0.0, wall
        if step > 0:
            self._steps.append(step)
        self._runs_between = max(self._runs_between - 1, 0)
        if self._unshown is not None and self._unshown <= now + TOLERANCE:
            # A step longer than usual only means that a reading was dropped.
            if self._unshown < now - TOLERANCE and 0 < step < 1.5 * min(self._steps):
                self._runs_between = _REMEMBERED_STEPS
            if self._unshown >= now - TOLERANCE:
                self._apart = 0
            self._unshown = None

    def hear(self, stamp: int, waited: float = 0.0) -> None:
        """Take the stamp of a state that came ``waited`` seconds ago, while this node was busy."""
        if stamp == self._stamp:
            return
        self._stamp = stamp
        if stamp <= self._now + TOLERANCE:
            passed = stamp < self._now - TOLERANCE
            apart = passed or time.monotonic() - waited - self._moved_at > _APART
            self._apart = self._apart + 1 if apart else 0
        elif self._unshown is None or stamp < self._unshown:
            self._unshown = stamp

    def stalled(self, timeout: float) -> bool:
        """Whether the clock has stood for ``timeout`` seconds, and well beyond its last pause."""
        return time.monotonic() - self._moved_at > max(timeout, min(4 * self._pause, 10.0), 1.0)
