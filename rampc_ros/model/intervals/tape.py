"""Rewrite a CasADi SX graph as nonlinear operations on weighted sums.

All additions and multiplications by constants are folded into the sums. Like terms then cancel
before any interval is formed, which is what keeps R · A · R⁻¹ and fast linear poles tight.
"""

from __future__ import annotations

import decimal
from decimal import Decimal
from typing import NamedTuple

import casadi as ca

from rampc_ros.core.errors import InputError
from rampc_ros.problem.graph import operation_name, walk

#: A weight for each atom. Atom 0 is the constant 1, and the variables follow.
Sum = dict[int, Decimal]

#: A longer sum becomes an atom itself, which limits the work and the round-off of the next one.
LONGEST_SUM = 400
_WEIGHTS = decimal.Context(prec=100, traps=[])
_ONE: Sum = {0: Decimal(1)}
_NAMED = {
    getattr(ca, f"OP_{name.upper()}"): name
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log")
} | {ca.OP_FABS: "abs", ca.OP_SIGN: "sign", ca.OP_NOT: "is_zero"}
_POWERS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}
_SCALINGS = {ca.OP_NEG: -1, ca.OP_TWICE: 2, ca.OP_ASSIGN: 1}


class Atom(NamedTuple):
    """A variable, or one nonlinear operation. A number for ``operation`` is an exponent."""

    operation: str | float
    arguments: tuple[Sum, ...] = ()


class Tape:
    """The atoms, in order of evaluation, and the outputs of an SX function of one dense vector."""

    def __init__(self, function: ca.Function) -> None:
        self.atoms = [Atom("one")] + [Atom("variable")] * function.nnz_in(0)
        self._known: dict[object, int] = {}
        with decimal.localcontext(_WEIGHTS):
            self.outputs: list[Sum] = walk(
                function,
                lambda _, index: {index + 1: Decimal(1)},
                lambda number: scaled(_ONE, Decimal(number)),
                self._short_sum,
            )

    def _short_sum(self, code: int, *arguments: Sum) -> Sum:
        result = self._operate(code, *arguments)
        return self._atom("identity", result) if len(result) > LONGEST_SUM else result

    def _operate(self, code: int, *arguments: Sum) -> Sum:
        a = arguments[0]
        if code in _SCALINGS:
            return scaled(a, Decimal(_SCALINGS[code]))
        if code in _NAMED:
            return self._atom(_NAMED[code], a)
        if code in _POWERS:
            return self._power(a, _POWERS[code])
        b = arguments[-1]
        match code:
            case ca.OP_ADD:
                return added(a, b)
            case ca.OP_SUB:
                return _minus(a, b)
            case ca.OP_MUL:
                return self._product(a, b)
            case ca.OP_DIV if set(b) == {0}:
                return scaled(a, 1 / b[0])
            case ca.OP_DIV:
                return self._product(a, self._power(b, -1.0))
            case ca.OP_POW | ca.OP_CONSTPOW if set(b) == {0}:
                return self._power(a, float(b[0]))
            case ca.OP_POW | ca.OP_CONSTPOW:
                return self._atom("exp", self._product(b, self._atom("log", a)))
            case ca.OP_ATAN2:
                return self._atom("atan2", a, b)
            case ca.OP_HYPOT:
                return self._power(added(self._power(a, 2.0), self._power(b, 2.0)), 0.5)
        return self._switch(code, a, b)

    def _switch(self, code: int, a: Sum, b: Sum) -> Sum:
        if code in (ca.OP_FMAX, ca.OP_FMIN) and set(a) <= {0}:
            a, b = b, a
        match code:
            case ca.OP_FMAX:
                return added(b, self._atom("ramp", _minus(a, b)))
            case ca.OP_FMIN:
                return _minus(b, self._atom("ramp", _minus(b, a)))
            case ca.OP_LT:
                return self._is_positive(_minus(b, a))
            case ca.OP_LE:
                return _minus(_ONE, self._is_positive(_minus(a, b)))
            case ca.OP_EQ:
                return self._atom("is_zero", _minus(a, b))
            case ca.OP_NE:
                return self._truth(_minus(a, b))
            case ca.OP_AND:
                return self._product(self._truth(a), self._truth(b))
            case ca.OP_OR:
                return self._truth(added(self._truth(a), self._truth(b)))
            case ca.OP_IF_ELSE_ZERO:
                return self._product(self._truth(a), b)
        raise InputError(f"The operation '{operation_name(code)}' has no interval form.")

    def _truth(self, a: Sum) -> Sum:
        return _minus(_ONE, self._atom("is_zero", a))

    def _is_positive(self, a: Sum) -> Sum:
        """Write a > 0 and -a > 0 with one atom: the slope of min and max divides by their sum."""
        if a and a[max(a)].is_signed():
            opposite = _minus({}, a)
            return _minus(self._truth(opposite), self._atom("is_positive", opposite))
        return self._atom("is_positive", a)

    def _power(self, a: Sum, exponent: float) -> Sum:
        if len(a) == 1 and exponent in (2.0, -1.0):
            weight, a = factored(a)
            return scaled(self._atom(exponent, a), weight ** int(exponent))
        return self._atom(exponent, a)

    def _product(self, a: Sum, b: Sum) -> Sum:
        for constant, other in ((a, b), (b, a)):
            if set(constant) <= {0}:
                return scaled(other, constant.get(0, Decimal(0)))
        (weight_a, a), (weight_b, b) = factored(a), factored(b)
        atom = self._atom(2.0, a) if a == b else self._atom("product", *sorted((a, b), key=max))
        return scaled(atom, weight_a * weight_b)

    def _atom(self, operation: str | float, *arguments: Sum) -> Sum:
        key = (operation, *(frozenset(argument.items()) for argument in arguments))
        index = self._known.setdefault(key, len(self.atoms))
        if index == len(self.atoms):
            self.atoms.append(Atom(operation, arguments))
        return {index: Decimal(1)}


def factored(a: Sum) -> tuple[Decimal, Sum]:
    """Take the weight out of a sum of one term."""
    if len(a) > 1:
        return Decimal(1), a
    ((atom, weight),) = a.items()
    return weight, {atom: Decimal(1)}


def scaled(a: Sum, factor: Decimal) -> Sum:
    return {atom: weight * factor for atom, weight in a.items()} if factor else {}


def added(a: Sum, b: Sum) -> Sum:
    total, shorter = (dict(a), b) if len(a) >= len(b) else (dict(b), a)
    for atom, weight in shorter.items():
        total[atom] = total[atom] + weight if atom in total else weight
        if not total[atom]:
            del total[atom]
    return total


def _minus(a: Sum, b: Sum) -> Sum:
    return added(a, scaled(b, Decimal(-1)))
