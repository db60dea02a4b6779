"""Angles: how to undo their wrapping, and whether a whole turn changes anything in the model."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.problem.graph import walk
from rampc_ros.problem.types import Problem, Variable


class Unwrapper:
    """Moves each ``angle`` state of a densely sampled log by whole turns.

    An angle whose limits span less than a turn goes nearest to their middle. Any other angle goes
    nearest to its previous value, so it must move by less than π between two samples.
    ``TurnTracker`` needs no such assumption.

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
    """Whether an angle's limits span at least 2π, so that a direction can occur twice."""
    return limits.max - limits.min >= math.tau


def nearest_turn(reference: float, angle: float) -> float:
    """Return ``angle``, moved by whole turns to within π of ``reference``."""
    return angle + math.tau * round((reference - angle) / math.tau)


def turn_in_limits(limits: Variable, angle: float) -> float:
    """Return ``angle`` if it keeps the limits, and else moved nearest to them by whole turns."""
    if not spans_a_turn(limits):
        return nearest_turn((limits.min + limits.max) / 2, angle)
    if limits.min <= angle <= limits.max:
        return angle
    return nearest_turn(min(max(angle, limits.min + math.pi), limits.max - math.pi), angle)


def equations_are_periodic(problem: Problem, angle: int) -> bool:
    """Whether the plant moves alike on every turn of the state with index ``angle``."""
    arguments = (0, 4) if problem.kind == "implicit" else (0,)
    carried = {angle: 1.0} if problem.kind == "discrete" else {}
    return _gains(problem.equations, arguments, angle) == carried


def turn_is_free(problem: Problem, angle: int) -> bool:
    """Whether that state is an angle whose turn matters to no equation, limit, obstacle or cost."""
    state = problem.states[angle]
    return (
        state.angle
        and (state.min, state.max) == (-math.inf, math.inf)
        and not (problem.obstacles and angle in problem.obstacles.position)
        and equations_are_periodic(problem, angle)
        and not _gains(problem.cost_function, (0,), angle)
        and not any(_gains(limit.exact, (0,), angle) for limit in problem.constraints)
    )


def _gains(function: ca.Function, arguments: tuple[int, ...], entry: int) -> dict[int, float]:
    """Return the turns that each row gains when an entry of these arguments gains one.

    Rows that gain nothing are left out. NaN stands for a change that is not constant.
    """
    # A value is a node's gain, and its number if it is a constant.
    values = walk(
        function,
        lambda argument, index: (float(argument in arguments and index == entry), math.nan),
        lambda number: (0.0, number),
        lambda code, *operands: (_gain(code, operands), math.nan),
    )
    rows = function.sparsity_out(0).row()
    return {row: gain for row, (gain, _) in zip(rows, values, strict=True) if gain}


def _gain(operation: int, operands: tuple[tuple[float, float], ...]) -> float:
    if not any(gain for gain, _ in operands):
        return 0.0
    (a, a_value), (b, b_value) = operands[0], operands[-1]
    gains = {
        ca.OP_ADD: a + b,
        ca.OP_SUB: a - b,
        ca.OP_NEG: -a,
        ca.OP_TWICE: 2 * a,
        ca.OP_MUL: a * b_value if a else b * a_value,
        ca.OP_DIV: a / (b_value or math.nan),
        ca.OP_SIN: 0.0 if a.is_integer() else math.nan,
        ca.OP_COS: 0.0 if a.is_integer() else math.nan,
        ca.OP_TAN: 0.0 if (2 * a).is_integer() else math.nan,
    }
    return gains.get(operation, math.nan)
