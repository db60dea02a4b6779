"""Find the operations at which a built expression graph is not smooth.

CasADi rewrites expressions as it builds them, so that ``sqrt(x^2)`` becomes ``abs(x)``. Only the
graph, and not the text, shows what a model does.
"""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

#: The operations with a kink or a jump, and their names in expressions.
NONSMOOTH = {ca.OP_FABS: "abs", ca.OP_SIGN: "sign", ca.OP_FMIN: "min", ca.OP_FMAX: "max"}


def operation_nodes(expressions: ca.SX, seen: set[int] | None = None) -> Iterator[ca.SX]:
    """Yield each operation in the graph once, after its operands.

    Args:
        expressions: The entries whose graph is walked.
        seen: The ``element_hash`` of each node to skip. The walk adds those that it visits.
    """
    seen = set() if seen is None else seen
    pending = [(entry, False) for entry in reversed(ca.vertsplit(ca.densify(ca.vec(expressions))))]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            yield node
        elif node.n_dep() and node.element_hash() not in seen:
            seen.add(node.element_hash())
            pending.append((node, True))
            pending += [(node.dep(index), False) for index in range(node.n_dep())]


def smoothness_witnesses(expressions: ca.SX) -> ca.SX:
    """Return expressions that are all finite only where the roots, powers and arcs are smooth.

    Bounded derivatives do not show that. CasADi writes the slope of ``(x^2)^1.5`` with ``abs``, and
    then differentiates across that kink as if it were not there.
    """
    witnesses = ca.SX(0, 1)
    for node in operation_nodes(expressions):
        if node.op() in (ca.OP_ASIN, ca.OP_ACOS):
            witnesses = ca.vertcat(witnesses, 1 / (1 - node.dep(0) ** 2))
        elif node.op() == ca.OP_SQRT or _is_fractional_power(node):
            witnesses = ca.vertcat(witnesses, 1 / node.dep(0))
    return witnesses


def _is_fractional_power(node: ca.SX) -> bool:
    if node.op() not in (ca.OP_POW, ca.OP_CONSTPOW):
        return False
    return not (node.dep(1).is_constant() and float(node.dep(1)).is_integer())


def without_jumps(expressions: ca.SX) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
    """Put a new symbol in the place of each ``sign``.

    Returns:
        The column ``expressions`` in those symbols, and each symbol with the argument of its
        ``sign``. An argument may hold the symbols that come before it.
    """
    rebuilt: dict[int, ca.SX] = {}
    jumps = []
    for node in operation_nodes(expressions):
        operands = [node.dep(index) for index in range(node.n_dep())]
        changed = [rebuilt.get(operand.element_hash(), operand) for operand in operands]
        if node.op() == ca.OP_SIGN:
            rebuilt[node.element_hash()] = ca.SX.sym("sign")
            jumps.append((rebuilt[node.element_hash()], changed[0]))
        elif any(new is not old for new, old in zip(changed, operands, strict=True)):
            build = ca.SX.unary if len(changed) == 1 else ca.SX.binary
            rebuilt[node.element_hash()] = build(node.op(), *changed)
    entries = ca.vertsplit(ca.densify(expressions))
    return ca.vertcat(*(rebuilt.get(entry.element_hash(), entry) for entry in entries)), jumps
