"""Whether a whole turn of an angle changes anything, as the expression graphs show it."""

from __future__ import annotations

import math

import casadi as ca

from rampc_ros.problem.types import Problem


def equations_are_periodic(problem: Problem, angle: int) -> bool:
    """Whether the plant moves alike on every turn of the state with index ``angle``."""
    arguments = (0, 4) if problem.kind == "implicit" else (0,)
    carried = {angle: 1.0} if problem.kind == "discrete" else {}
    return _gains(problem.equations, arguments, angle) == carried


def turn_is_free(problem: Problem, angle: int) -> bool:
    """Whether that state is an angle whose turn matters to no equation, limit or obstacle."""
    state = problem.states[angle]
    return (
        state.angle
        and (state.min, state.max) == (-math.inf, math.inf)
        and not (problem.obstacles and angle in problem.obstacles.position)
        and equations_are_periodic(problem, angle)
        and not any(_gains(limit.function, (0,), angle) for limit in problem.constraints)
    )


def _gains(function: ca.Function, arguments: tuple[int, ...], entry: int) -> dict[int, float]:
    """Return the turns that each row gains when an entry of these arguments gains one.

    Rows that gain nothing are left out. NaN stands for a change that is not constant.
    """
    rows = function.sparsity_out(0).row()
    found: dict[int, float] = {}
    # For each register: its gain, and its value if it is a constant.
    work: dict[int, tuple[float, float]] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, results = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            if gain := work[sources[0]][0]:
                found[rows[results[1]]] = gain
        elif operation == ca.OP_INPUT:
            work[results[0]] = float(sources[0] in arguments and sources[1] == entry), math.nan
        elif operation == ca.OP_CONST:
            work[results[0]] = 0.0, function.instruction_constant(k)
        else:
            gain = _gain(operation, [work[source] for source in sources])
            work.update(dict.fromkeys(results, (gain, math.nan)))
    return found


def _gain(operation: int, operands: list[tuple[float, float]]) -> float:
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
