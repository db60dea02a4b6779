"""Build CasADi graphs from postfix expressions, and note which parts are not affine."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, TypeAlias

import casadi as ca

from rampc_ros.core.text import shorten, suggestion
from rampc_ros.problem.graph import NONSMOOTH
from rampc_ros.problem.syntax import ExpressionError, Token, parse

_SMOOTH = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh")
_Value: TypeAlias = float | ca.SX
_Operation = Callable[..., _Value]

# Each function for plain numbers, and for symbols.
FUNCTIONS: dict[str, tuple[_Operation, _Operation]] = {
    **{name: (getattr(math, name), getattr(ca, name)) for name in (*_SMOOTH, "exp", "log", "sqrt")},
    "abs": (abs, ca.fabs),
    "sign": (lambda a: float((a > 0) - (a < 0)), ca.sign),
    "min": (min, lambda *values: reduce(ca.fmin, values)),
    "max": (max, lambda *values: reduce(ca.fmax, values)),
}
RESERVED = (*FUNCTIONS, "pi", "next")
_LARGEST_PRODUCT = 1024
# An integrator that is written out in a CasADi function gives long chains of definitions.
MAX_DEPTH_WITH_DEFINITIONS = 2000


@dataclass(frozen=True)
class Nonlinearity:
    """A part of an expression that is not affine in the parameters and disturbances.

    Attributes:
        written: The part, as the user wrote it.
        names: The parameters and disturbances in which it is nonlinear.
        form: ``reciprocal`` for a division by one of them alone, ``separable`` for a product or a
            function of them alone, and ``mixed`` where a state or an input is inside it too.
    """

    written: str
    names: frozenset[str]
    form: Literal["reciprocal", "separable", "mixed"]


@dataclass(frozen=True)
class Term:
    """The value of an expression, and what is known of its form.

    Attributes:
        value: A float where it is constant, else a scalar SX.
        uncertain: The parameters and disturbances that it contains.
        not_affine: A part that is not affine in those, if there is one.
        nonsmooth: The ``element_hash`` of each non-smooth node, and its part as written.
        depth: Its nesting, with each definition counted as a bracket.
        varying: Whether it contains a state or an input.
    """

    value: _Value
    uncertain: frozenset[str] = frozenset()
    not_affine: Nonlinearity | None = None
    nonsmooth: tuple[tuple[int, str], ...] = ()
    depth: int = 0
    varying: bool = False

    @property
    def constant(self) -> bool:
        return isinstance(self.value, float)


def evaluate(
    text: str, names: Mapping[str, Term], following: Mapping[str, Term] | None = None
) -> Term:
    """Return the value of ``text``. ``following`` holds what ``next(state)`` stands for."""
    tokens = parse(text)
    stack: list[tuple[Term, int, int]] = []
    for index, token in enumerate(tokens):
        taken = [stack.pop() for _ in range(token.operands)][::-1]
        start = min([token.start, *(item[1] for item in taken)])
        end = max([token.end, *(item[2] for item in taken)])
        written = text[start : min(end, start + 400)]
        if token.kind in ("number", "name"):
            term = _leaf(token, names)
        elif token.kind == "bracket":
            term = taken[0][0]
        elif token.kind == "call" and token.text == "next":
            term = _next_state(token, tokens[index - 1], following)
        else:
            term = _apply(token, [item[0] for item in taken], written)
        if term.constant and not math.isfinite(term.value):
            raise ExpressionError(f"'{shorten(written)}' is not a finite real number")
        stack.append((term, start, end))
    return stack[0][0]


def _leaf(token: Token, names: Mapping[str, Term]) -> Term:
    if token.kind == "number":
        return Term(float(token.text), depth=token.depth)
    if token.text == "pi":
        return Term(math.pi, depth=token.depth)
    if token.text in RESERVED:
        raise ExpressionError(f"'{token.text}' is a function: write {token.text}(...)")
    if token.text not in names:
        hint = suggestion(token.text, [*names, "pi"])
        raise ExpressionError(f"unknown name '{shorten(token.text, 40)}'. {hint}")
    term = names[token.text]
    if term.depth + token.depth > MAX_DEPTH_WITH_DEFINITIONS:
        raise ExpressionError(
            "with its definitions written out, it is nested deeper than the limit of "
            f"{MAX_DEPTH_WITH_DEFINITIONS} on expression depth"
        )
    return replace(term, depth=term.depth + token.depth)


def _next_state(call: Token, argument: Token, following: Mapping[str, Term] | None) -> Term:
    if following is None:
        raise ExpressionError("next(...) belongs in 'implicit' equations only")
    if call.operands != 1 or argument.kind != "name" or argument.text not in following:
        raise ExpressionError("next(...) takes the name of one state")
    return following[argument.text]


def _power(base: _Value, exponent: _Value) -> _Value:
    """Whole powers become squares and products, which have tight interval bounds."""
    if not isinstance(exponent, float):
        return ca.power(base, exponent)
    if exponent == 0.5:
        return ca.sqrt(base)
    if not exponent.is_integer() or abs(exponent) > _LARGEST_PRODUCT:
        return ca.power(base, exponent)
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent < 2:
        return base if exponent else 1.0
    half = _power(base, exponent // 2)
    return base * (half * half) if exponent % 2 else half * half


_OPERATORS: dict[tuple[str, str], tuple[_Operation, _Operation]] = {
    ("unary", "+"): (float, lambda value: value),
    ("unary", "-"): (operator.neg, operator.neg),
    ("binary", "+"): (operator.add, operator.add),
    ("binary", "-"): (operator.sub, operator.sub),
    ("binary", "*"): (operator.mul, operator.mul),
    ("binary", "/"): (operator.truediv, operator.truediv),
    ("binary", "^"): (math.pow, _power),
}


def _operations(token: Token) -> tuple[_Operation, _Operation]:
    if token.kind != "call":
        return _OPERATORS[token.kind, token.text]
    if token.text not in FUNCTIONS:
        hint = suggestion({"ln": "log"}.get(token.text, token.text), FUNCTIONS)
        raise ExpressionError(f"unknown function '{shorten(token.text, 40)}'. {hint}")
    if token.text in ("min", "max"):
        if token.operands < 2:
            raise ExpressionError(f"{token.text} takes two or more arguments")
    elif token.operands != 1 + (token.text == "atan2"):
        wanted = "two arguments" if token.text == "atan2" else "one argument"
        raise ExpressionError(f"{token.text} takes {wanted}, not {token.operands}")
    return FUNCTIONS[token.text]


def _keeps_affine(token: Token, terms: Sequence[Term]) -> bool:
    """Tell from the operation whether it keeps affine terms affine.

    Second derivatives would not do: those of sign(theta) vanish, yet it is not affine.
    """
    if not any(term.uncertain for term in terms) or token.text in ("+", "-"):
        return True
    if token.text == "*":
        return not all(term.uncertain for term in terms)
    if token.text == "/":
        return not terms[1].uncertain
    return token.text == "^" and terms[1].constant and terms[1].value in (0.0, 1.0)


def _nonlinearity(token: Token, terms: Sequence[Term], written: str) -> Nonlinearity | None:
    """Return the part to report: the first one, unless a later one is harder to remove."""
    found = [term.not_affine for term in terms if term.not_affine]
    if not _keeps_affine(token, terms):
        inside = terms[1:] if token.text == "/" else terms
        names = frozenset[str]().union(*(term.uncertain for term in inside))
        if token.text == "/" and ca.SX(terms[1].value).is_symbolic():
            found.append(Nonlinearity(shorten(written), names, "reciprocal"))
        elif token.text == "*" or not any(term.varying for term in inside):
            found.append(Nonlinearity(shorten(written), names, "separable"))
        else:
            found.append(Nonlinearity(shorten(written), names, "mixed"))
    return max(found, key=lambda part: part.form == "mixed", default=None)


def _apply(token: Token, terms: Sequence[Term], written: str) -> Term:
    on_numbers, on_symbols = _operations(token)
    values = [term.value for term in terms]
    depth = max(term.depth for term in terms)
    if token.text == "/" and terms[1].constant and values[1] == 0:
        raise ExpressionError(f"'{shorten(written)}' divides by zero")
    if all(term.constant for term in terms):
        try:
            return Term(float(on_numbers(*values)), depth=depth)
        except (ArithmeticError, ValueError):
            return Term(math.nan)
    value = on_symbols(*values)
    if isinstance(value, float) or value.is_constant():
        return Term(float(value), depth=depth)
    uncertain = frozenset[str]().union(*(term.uncertain for term in terms))
    nonsmooth = [use for term in terms for use in term.nonsmooth]
    if value.op() in NONSMOOTH and not any(ca.is_equal(value, other) for other in values):
        nonsmooth.append((value.element_hash(), shorten(written)))
    return Term(
        value,
        uncertain,
        _nonlinearity(token, terms, written),
        tuple(dict.fromkeys(nonsmooth))[:20],
        depth,
        any(term.varying for term in terms),
    )
