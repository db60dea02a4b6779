"""Tells a new target from one that a program only keeps sending.

After a contradiction, a new target moves the plant without the guarantee. That must be somebody's
decision, and not the next message of a planner that sends its path every second.
"""

from __future__ import annotations

import math

# Three targets in a row form a stream if each comes within this many seconds of the one before.
_STREAM_SECONDS = 3.0


class Repeats:
    """Remembers the last targets that came from one source, such as a topic."""

    def __init__(self) -> None:
        self._destination: object = None
        self._times = -math.inf, -math.inf

    def is_stream(self, now: float) -> bool:
        """Take in that a message came at ``now`` seconds. Tell whether it belongs to a stream."""
        (earlier, last), self._times = self._times, (self._times[1], now)
        return abs(now - last) < _STREAM_SECONDS and abs(last - earlier) < _STREAM_SECONDS

    def is_same(self, destination: object) -> bool:
        """Take in where a target ends, as any value. Tell whether the last target ended there."""
        same, self._destination = destination == self._destination, destination
        return same
