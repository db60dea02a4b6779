"""Read arithmetic as a CasADi graph, and note which parts are not affine. Nothing is executed."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, NamedTuple, TypeAlias

import casadi as ca

from rampc_ros.core.text import shorten, suggestion
from rampc_ros.problem.graph import NONSMOOTH

# Combining marks belong to a name, so that a dotted Greek letter is one.
NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})(?P<call>\s*\()?|(?P<sign>\*\*|\S)|(?P<end>\Z)"
)
_SPELLINGS = {"**": "^", "−": "-", "–": "-", "·": "*", "×": "*"}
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
MAX_DEPTH = 200
# An integrator that is written out in a CasADi function gives long chains of definitions.
MAX_DEPTH_WITH_DEFINITIONS = 2000


class ExpressionError(Exception):
    """An expression is malformed. The caller knows where it stands, and says so."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason if reason.endswith((".", "?")) else f"{reason}.")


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


def names_in(text: str) -> list[str]:
    """Return the names that an expression uses, without those of its functions."""
    return [match[0] for match in _TOKEN.finditer(text) if match.lastgroup == "name"]


def evaluate(
    text: str, names: Mapping[str, Term], following: Mapping[str, Term] | None = None
) -> Term:
    """Return the value of ``text``. ``following`` holds what ``next(state)`` stands for."""
    if not text.strip():
        raise ExpressionError("is empty")
    parser = _Parser(text, names, following)
    term = parser.sum(0)
    parser.close(None)
    return term


class _Token(NamedTuple):
    """``kind`` is a group of ``_TOKEN``. ``start`` and ``end`` are places in the text."""

    kind: str | None
    text: str
    start: int
    end: int

    def unexpected(self, hint: str) -> ExpressionError:
        word = shorten(self.text, 30)
        return ExpressionError(f"unexpected '{word}' at column {self.start + 1}: {hint}")


class _Parser:
    """Recursive descent. Each ``depth`` counts the brackets, signs and powers that are open."""

    def __init__(
        self, text: str, names: Mapping[str, Term], following: Mapping[str, Term] | None
    ) -> None:
        self._text, self._names, self._following = text, names, following
        self._tokens = (
            _Token(m.lastgroup, m["name"] or _SPELLINGS.get(m[0], m[0]), *m.span())
            for m in _TOKEN.finditer(text)
        )
        self._last = self._next = next(self._tokens)

    def sum(self, depth: int) -> Term:
        start, term = self._next.start, self._product(depth)
        while self._next.text in ("+", "-"):
            term = self._applied(self._take().text, [term, self._product(depth)], start)
        return term

    def close(self, opened: _Token | None) -> None:
        """Take the ')' that matches ``opened``, or without that the end of the text."""
        token = self._take()
        if token.kind == "end" and opened:
            raise ExpressionError(f"the '(' at column {opened.end} is never closed")
        if token.kind == "end" or (token.text == ")" and opened):
            return
        if token.kind != "sign" or token.text == "(":
            raise token.unexpected("an operator such as '*' is missing before it")
        hints = {")": "no bracket is open", ",": "a comma only separates a function's arguments"}
        raise token.unexpected(hints.get(token.text, "the operators are + - * / ^ and **"))

    def _take(self) -> _Token:
        self._last, self._next = self._next, next(self._tokens, self._next)
        return self._last

    def _product(self, depth: int) -> Term:
        start, term = self._next.start, self._factor(depth)
        while self._next.text in ("*", "/"):
            term = self._applied(self._take().text, [term, self._factor(depth)], start)
        return term

    def _factor(self, depth: int) -> Term:
        """Read a value with its sign and its exponent. Powers group to the right."""
        if depth > MAX_DEPTH:
            raise ExpressionError(
                f"is nested deeper than the limit of {MAX_DEPTH} on expression depth"
            )
        token = self._take()
        if token.text in ("+", "-"):
            return self._applied(token.text, [self._factor(depth + 1)], token.start)
        if token.kind == "call" and token.text == "next":
            term = self._next_state()
        elif token.kind == "call" or token.text == "(":
            terms = [self.sum(depth + 1)]
            while token.kind == "call" and self._next.text == ",":
                self._take()
                terms.append(self.sum(depth + 1))
            self.close(token)
            term = terms[0] if token.text == "(" else self._applied(token.text, terms, token.start)
        else:
            term = self._value(token, depth)
        if self._next.text == "^":
            return self._applied(self._take().text, [term, self._factor(depth + 1)], token.start)
        return term

    def _value(self, token: _Token, depth: int) -> Term:
        if token.kind == "end":
            raise ExpressionError("ends where a value should follow")
        if token.kind == "sign":
            raise token.unexpected("a number, a name or '(' should stand here")
        if token.kind == "number" or token.text == "pi":
            number = math.pi if token.text == "pi" else float(token.text)
            return _finite(Term(number, depth=depth), token.text)
        if token.text in RESERVED:
            raise ExpressionError(f"'{token.text}' is a function: write {token.text}(...)")
        if token.text not in self._names:
            hint = suggestion(token.text, [*self._names, "pi"])
            raise ExpressionError(f"unknown name '{shorten(token.text, 40)}'. {hint}")
        term = self._names[token.text]
        if term.depth + depth > MAX_DEPTH_WITH_DEFINITIONS:
            raise ExpressionError(
                "with its definitions written out, it is nested deeper than the limit of "
                f"{MAX_DEPTH_WITH_DEFINITIONS} on expression depth"
            )
        return replace(term, depth=term.depth + depth)

    def _next_state(self) -> Term:
        if self._following is None:
            raise ExpressionError("next(...) belongs in 'implicit' equations only")
        state = self._take()
        if state.kind != "name" or state.text not in self._following or self._take().text != ")":
            raise ExpressionError("next(...) takes the name of one state")
        return self._following[state.text]

    def _applied(self, word: str, terms: list[Term], start: int) -> Term:
        """Apply an operator or a function, whose text runs from ``start`` to the last token."""
        written = self._text[start : min(self._last.end, start + 400)]
        return _finite(_apply(word, terms, written), written)


def _finite(term: Term, written: str) -> Term:
    if term.constant and not math.isfinite(term.value):
        raise ExpressionError(f"'{shorten(written)}' is not a finite real number")
    return term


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


# By the sign and the number of operands.
_OPERATORS: dict[tuple[str, int], tuple[_Operation, _Operation]] = {
    ("+", 1): (float, lambda value: value),
    ("-", 1): (operator.neg, operator.neg),
    ("+", 2): (operator.add, operator.add),
    ("-", 2): (operator.sub, operator.sub),
    ("*", 2): (operator.mul, operator.mul),
    ("/", 2): (operator.truediv, operator.truediv),
    ("^", 2): (math.pow, _power),
}


def _function(name: str, count: int) -> tuple[_Operation, _Operation]:
    if name not in FUNCTIONS:
        hint = suggestion({"ln": "log"}.get(name, name), FUNCTIONS)
        raise ExpressionError(f"unknown function '{shorten(name, 40)}'. {hint}")
    if name in ("min", "max"):
        if count < 2:
            raise ExpressionError(f"{name} takes two or more arguments")
    elif count != 1 + (name == "atan2"):
        wanted = "two arguments" if name == "atan2" else "one argument"
        raise ExpressionError(f"{name} takes {wanted}, not {count}")
    return FUNCTIONS[name]


def _keeps_affine(word: str, terms: Sequence[Term]) -> bool:
    """Tell from the operation whether it keeps affine terms affine.

    Second derivatives would not do: those of sign(theta) vanish, yet it is not affine.
    """
    if not any(term.uncertain for term in terms) or word in ("+", "-"):
        return True
    if word == "*":
        return not all(term.uncertain for term in terms)
    if word == "/":
        return not terms[1].uncertain
    return word == "^" and terms[1].constant and terms[1].value in (0.0, 1.0)


def _nonlinearity(word: str, terms: Sequence[Term], written: str) -> Nonlinearity | None:
    """Return the part to report: the first one, unless a later one is harder to remove."""
    found = [term.not_affine for term in terms if term.not_affine]
    if not _keeps_affine(word, terms):
        inside = terms[1:] if word == "/" else terms
        names = frozenset[str]().union(*(term.uncertain for term in inside))
        if word == "/" and ca.SX(terms[1].value).is_symbolic():
            found.append(Nonlinearity(shorten(written), names, "reciprocal"))
        elif word == "*" or not any(term.varying for term in inside):
            found.append(Nonlinearity(shorten(written), names, "separable"))
        else:
            found.append(Nonlinearity(shorten(written), names, "mixed"))
    return max(found, key=lambda part: part.form == "mixed", default=None)


def _apply(word: str, terms: Sequence[Term], written: str) -> Term:
    on_numbers, on_symbols = _OPERATORS.get((word, len(terms))) or _function(word, len(terms))
    values = [term.value for term in terms]
    depth = max(term.depth for term in terms)
    if word == "/" and terms[1].constant and values[1] == 0:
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
        _nonlinearity(word, terms, written),
        tuple(dict.fromkeys(nonsmooth))[:20],
        depth,
        any(term.varying for term in terms),
    )
