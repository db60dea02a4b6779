"""Undo the wrapping of measured angles."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem, Variable


class Unwrapper:
    """Moves each ``angle`` state of a densely sampled log by whole turns.

    Where the limits span less than a turn, it goes nearest to their middle. Otherwise it goes
    nearest to the previous sample, so it must move by less than π between two. ``TurnTracker``
    needs no such assumption.

    Attributes:
        leapt: Whether the last sample was placed more than π from the one before it.
    """

    def __init__(self, problem: Problem) -> None:
        self._angles = [(i, state) for i, state in enumerate(problem.states) if state.angle]
        self.reset()

    def __call__(self, x: ArrayLike) -> Array:
        """Return a copy of ``x`` with its angles unwrapped. Other entries do not change."""
        state = np.array(x, dtype=float)
        self.leapt = False
        for index, limits in self._angles:
            value, previous = float(state[index]), self._previous.get(index)
            if not math.isfinite(value):
                continue
            if previous is not None and spans_a_turn(limits):
                value = nearest_turn(previous, value)
            else:
                value = turn_in_limits(limits, value)
                self.leapt |= previous is not None and abs(value - previous) > math.pi
            state[index] = self._previous[index] = value
        return state

    def reset(self) -> None:
        """Take the next sample as a first one."""
        self._previous: dict[int, float] = {}
        self.leapt = False


def spans_a_turn(limits: Variable) -> bool:
    """Whether an angle's limits hold more than one turn of some direction."""
    return limits.max - limits.min >= math.tau


def nearest_turn(reference: float, angle: float) -> float:
    """Return ``angle``, moved by whole turns to within π of ``reference``."""
    return angle + math.tau * round((reference - angle) / math.tau)


def turn_in_limits(limits: Variable, angle: float) -> float:
    """Return ``angle`` if it keeps the limits, and otherwise its turn that is nearest to them."""
    if not spans_a_turn(limits):
        return nearest_turn((limits.min + limits.max) / 2, angle)
    if limits.min <= angle <= limits.max:
        return angle
    return nearest_turn(min(max(angle, limits.min + math.pi), limits.max - math.pi), angle)
