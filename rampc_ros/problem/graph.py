"""The one walker of CasADi's expression graphs, and what it finds of their kinks and jumps.

CasADi rewrites expressions as it builds them, so that ``sqrt(x^2)`` becomes ``abs(x)``. Only the
graph, and not the text, shows what a model does.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

import casadi as ca

#: The operations with a kink or a jump, and their names in expressions.
NONSMOOTH = {ca.OP_FABS: "abs", ca.OP_SIGN: "sign", ca.OP_FMIN: "min", ca.OP_FMAX: "max"}

_Value = TypeVar("_Value")


def walk(
    function: ca.Function,
    variable: Callable[[int, int], _Value],
    constant: Callable[[float], _Value],
    operation: Callable[..., _Value],
) -> list[_Value]:
    """Evaluate an SX function in another arithmetic, and return the nonzeros of its one result.

    Args:
        function: The function. Each of its nodes is visited once, after the node's operands.
        variable: Gives the value of a variable, from its argument's index and its index there.
        constant: Gives the value of a number.
        operation: Gives the value of an operation, from CasADi's code for it and its operands.
    """
    registers: dict[int, _Value] = {}
    results: dict[int, _Value] = {}
    for step in range(function.n_instructions()):
        code = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if code == ca.OP_OUTPUT:
            results[targets[1]] = registers[sources[0]]
        elif code == ca.OP_INPUT:
            registers[targets[0]] = variable(*sources)
        elif code == ca.OP_CONST:
            registers[targets[0]] = constant(function.instruction_constant(step))
        else:
            registers[targets[0]] = operation(code, *(registers[source] for source in sources))
    return [results[index] for index in range(len(results))]


def operation_name(code: int) -> str:
    """Return CasADi's name for an operation, in lower case."""
    return next(key[3:].lower() for key in dir(ca) if key[:3] == "OP_" and getattr(ca, key) == code)


def rewritten(expressions: ca.SX, rules: Mapping[int, Callable[..., ca.SX]]) -> ca.SX:
    """Return a column of expressions, with a rule in the place of each operation that has one."""

    def operation(code: int, *operands: ca.SX) -> ca.SX:
        if code in rules:
            return rules[code](*operands)
        return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(code, *operands)

    function = _function_of(expressions)
    symbols = function.sx_in(0)
    return ca.vertcat(ca.SX(0, 1), *walk(function, lambda _, i: symbols[i], ca.SX, operation))


def operation_nodes(expressions: ca.SX, codes: Collection[int]) -> list[ca.SX]:
    """Return each node of the graph that has one of these operations, in order of evaluation."""
    function = _function_of(expressions)
    nodes = function.instructions_sx()
    return [nodes[k] for k in range(nodes.numel()) if function.instruction_id(k) in codes]


def _function_of(expressions: ca.SX) -> ca.Function:
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(expressions))
    return ca.Function("graph", [symbols], [ca.densify(ca.vec(expressions))])


def smoothness_witnesses(expressions: ca.SX) -> ca.SX:
    """Return expressions that are all finite only where the roots, powers and arcs are smooth.

    Bounded derivatives do not show that. CasADi writes the slope of ``(x^2)^1.5`` with ``abs``, and
    then differentiates across that kink as if it were not there.
    """
    witnesses = ca.SX(0, 1)
    for node in operation_nodes(expressions, (ca.OP_ASIN, ca.OP_ACOS)):
        witnesses = ca.vertcat(witnesses, 1 / (1 - node.dep(0) ** 2))
    for node in operation_nodes(expressions, (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)):
        whole = node.n_dep() == 2 and node.dep(1).is_constant() and float(node.dep(1)).is_integer()
        if not whole:
            witnesses = ca.vertcat(witnesses, 1 / node.dep(0))
    return witnesses
