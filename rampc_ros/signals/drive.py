"""Follow a drive that ramps through a stream of commands, which need not keep to ``max_rate``."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.ramps import Ramps
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND


class _Heard(NamedTuple):
    """A command, which is None if unreadable, and bounds on the drive when the command came."""

    stamp: int
    command: Array | None
    low: Array
    high: Array


class Drive:
    """Bounds each input from the commands that were heard. Times are nanoseconds.

    Args:
        silence: After so long without a command, the ``initial`` input may have taken over.
        history: How many commands to keep.
    """

    def __init__(self, problem: Problem, silence: float, history: int) -> None:
        self._ramps, self._silence = Ramps(problem), silence
        self._limits = problem.inputs.lower, problem.inputs.upper
        self._initial = np.array([u.initial or (u.min, u.max) for u in problem.inputs]).T
        self._heard: deque[_Heard] = deque(maxlen=history)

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
