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

    def note(self, now: float, destination: object) -> bool:
        """Take in a target. Tell whether it ends where the last one did, or belongs to a stream.

        Args:
            now: When it came, in seconds.
            destination: Where it ends, as any value that can be compared.
        """
        (earlier, last), same = self._times, destination == self._destination
        self._destination, self._times = destination, (last, now)
        return same or (abs(now - last) < _STREAM_SECONDS and abs(last - earlier) < _STREAM_SECONDS)
