"""Whether a command really acted in time, judged by the topic that reports the applied input."""

from __future__ import annotations

from rampc_ros.arrays import Array
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE

# Of each input's range: enough for a value that has passed through single precision.
_SAME = 1e-6


class Echo:
    """Compares the applied input with the last command. Times are integer nanoseconds."""

    def __init__(self, problem: Problem) -> None:
        self._latency = round(problem.latency * SECOND)
        self._slack = _SAME * (problem.inputs.upper - problem.inputs.lower)
        self._sent: Array | None = None
        self._applied: Array | None = None
        self._closes = 0
        self._heard = self._in_time = self._changed = False

    def expect(self, values: Array, instant: int) -> None:
        """Note the command that answers the sample of ``instant``."""
        self._sent, self._closes = values, instant + self._latency + TOLERANCE
        self._heard, self._in_time, self._changed = False, self._agrees(), False

    def hear(self, stamp: int, values: Array | None) -> None:
        """Take the input that acts from ``stamp`` on, or None if it could not be read."""
        self._applied, self._heard = values, True
        if stamp <= self._closes:
            self._in_time = self._agrees()
        elif not self._agrees():
            self._changed = True

    @property
    def fault(self) -> str:
        """Why the last command cannot be taken to have acted as planned. Empty if it can."""
        if not self._heard:
            return "no applied input was heard since the last command"
        if self._changed or not self._agrees():
            return "the applied input differs from the last command"
        return "" if self._in_time else "the last command was applied later than the latency allows"

    def _agrees(self) -> bool:
        if self._sent is None or self._applied is None:
            return False
        return bool((abs(self._applied - self._sent) <= self._slack).all())
