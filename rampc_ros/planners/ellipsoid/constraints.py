"""Split a nonlinear constraint into a smooth part and Euclidean norms of affine terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca

from rampc_ros.core.errors import DesignError
from rampc_ros.planners.ellipsoid.dynamics import operations
from rampc_ros.problem.types import Constraint

_KINKS = {ca.OP_FABS: "abs", ca.OP_SIGN: "sign", ca.OP_FMIN: "min", ca.OP_FMAX: "max"}


@dataclass(frozen=True)
class SplitConstraint:
    """``h = smooth(x, u) + sum of factor * ||terms(x, u)||``, with each ``terms`` affine."""

    smooth: ca.Function
    norms: tuple[tuple[float, ca.Function], ...]


def split_constraint(constraint: Constraint, n: int, m: int) -> SplitConstraint:
    """Split ``constraint``, or refuse it by name if it has any other kink."""
    x, u = ca.SX.sym("x", n), ca.SX.sym("u", m)
    smooth, norms = ca.SX(0), []
    for factor, term in summands(constraint.function(x, u)):
        terms = _norm_terms(term, ca.vertcat(x, u))
        if terms is None:
            smooth += factor * term
        else:
            norms.append((factor, ca.Function("terms", [x, u], [terms])))
    function = ca.Function("smooth", [x, u], [smooth])
    for operation in operations(function) & _KINKS.keys():
        raise DesignError(
            f"The constraint '{constraint.text}' uses {_KINKS[operation]}, so it is not smooth.\n"
            "Write it as several constraints, or with a norm of affine terms such as "
            "sqrt((x - 1)^2 + y^2).",
            code="constraint_not_smooth",
            constraint=constraint.text,
        )
    return SplitConstraint(function, tuple(norms))


def summands(expression: ca.SX) -> Iterator[tuple[float, ca.SX]]:
    """Yield the terms of a sum, each with its constant factor."""
    pending = [(1.0, expression)]
    while pending:
        factor, term = pending.pop()
        if term.is_op(ca.OP_ADD) or term.is_op(ca.OP_SUB):
            sign = 1 if term.is_op(ca.OP_ADD) else -1
            pending += [(sign * factor, term.dep(1)), (factor, term.dep(0))]
        elif term.is_op(ca.OP_NEG) or term.is_op(ca.OP_TWICE):
            pending.append((factor * (-1 if term.is_op(ca.OP_NEG) else 2), term.dep(0)))
        elif term.is_op(ca.OP_MUL) and term.dep(0).is_constant():
            pending.append((factor * float(term.dep(0)), term.dep(1)))
        elif term.is_op(ca.OP_MUL) and term.dep(1).is_constant():
            pending.append((factor * float(term.dep(1)), term.dep(0)))
        elif term.is_op(ca.OP_DIV) and term.dep(1).is_constant():
            pending.append((factor / float(term.dep(1)), term.dep(0)))
        else:
            yield factor, term


def _norm_terms(term: ca.SX, variables: ca.SX) -> ca.SX | None:
    """Return the affine vector whose norm ``term`` is, if it is one."""
    if term.is_op(ca.OP_FABS):
        entries = [term.dep(0)]
    elif term.is_op(ca.OP_SQRT):
        entries = []
        for factor, square in summands(term.dep(0)):
            if square.is_constant() and factor * float(square) >= 0:
                entries.append(ca.SX((factor * float(square)) ** 0.5))
            elif square.is_op(ca.OP_SQ) and factor >= 0:
                entries.append(factor**0.5 * square.dep(0))
            else:
                return None
    else:
        return None
    terms = ca.vertcat(*entries)
    kinked = operations(ca.Function("terms", [variables], [terms])) & _KINKS.keys()
    return terms if not kinked and ca.is_linear(terms, variables) else None
