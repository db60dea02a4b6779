"""The names of a problem, and the values that they stand for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import casadi as ca

from rampc_ros.core.text import shorten
from rampc_ros.problem.document import Place, describe
from rampc_ros.problem.expressions import NAME, RESERVED, ExpressionError, Term, evaluate, names_in
from rampc_ros.problem.schema import NAMING_SECTIONS

MAX_NAME_LENGTH = 200
_NOT_FINITE = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "nan": math.nan}


def check_names(root: Place) -> None:
    """Refuse a name that is malformed, reserved or taken."""
    owners: dict[str, str] = {}
    for section in NAMING_SECTIONS:
        for entry in root[section].entries():
            name = entry.key
            if not NAME.fullmatch(name) or len(name) > MAX_NAME_LENGTH:
                raise entry.error(
                    f"is not a valid name. Use up to {MAX_NAME_LENGTH} letters, digits and "
                    "underscores, and do not start with a digit."
                )
            if name in RESERVED:
                raise entry.error(
                    f"the name '{name}' is built into expressions. Choose another.", "duplicate"
                )
            exposes_definition = owners.get(name) == "definitions" and entry["value"].value == name
            if owners.setdefault(name, section) != section and not exposes_definition:
                raise entry.error(
                    f"the name '{name}' is already used under {owners[name]}.", "duplicate"
                )


@contextmanager
def _reported(place: Place, text: str) -> Iterator[None]:
    """Turn a fault in an expression into a refusal that says where it stands."""
    try:
        yield
    except ExpressionError as error:
        raise place.error(f"{error}\n  in: {shorten(text, 160)}", "bad_expression") from None


class Scope:
    """Evaluates the expressions of one document. It starts out knowing the constants."""

    def __init__(self, root: Place) -> None:
        check_names(root)
        self._names: dict[str, Term] = {}
        self._constants: dict[str, Term] = {}
        self._following: dict[str, Term] | None = None
        for entry in self._in_order(root["constants"]):
            self._names[entry.key] = self._constants[entry.key] = Term(self.number(entry))

    def symbols(self, label: str, names: Sequence[str], *, uncertain: bool = False) -> ca.SX:
        """Bind ``names`` to the entries of a new vector, whose symbols are called ``label``."""
        vector = ca.SX.sym(label, len(names))
        for index, name in enumerate(names):
            self._names[name] = Term(
                vector[index], frozenset([name] if uncertain else []), varying=not uncertain
            )
        return vector

    def next_symbols(self, names: Sequence[str]) -> ca.SX:
        """Allow ``next(state)``, and return the vector that it reads."""
        vector = ca.SX.sym("x_next", len(names))
        self._following = {name: Term(vector[i], varying=True) for i, name in enumerate(names)}
        return vector

    def define(self, section: Place) -> None:
        """Bind each of the named sub-expressions, in whatever order they need."""
        for entry in self._in_order(section):
            self.bind(entry.key, self.term(entry))

    def bind(self, name: str, term: Term) -> None:
        """Let ``name`` stand for ``term`` in the expressions that follow."""
        self._names[name] = replace(term, depth=term.depth + 1)

    def of_time(self, place: Place, **times: ca.SX) -> ca.SX:
        """Evaluate an expression in the constants and the names of ``times``, such as ``t``."""
        names = {name: term for name, term in self._names.items() if term.constant}
        names.update({name: Term(time) for name, time in times.items()})
        text = place.required().text()
        with _reported(place, text):
            for name in names_in(text):
                if name in self._names and name not in names:
                    allowed = f"{', '.join(times)} and constants"
                    raise ExpressionError(f"may use only {allowed}, but uses {name}")
            return ca.SX(evaluate(text, names).value)

    def term(self, place: Place, part: str | None = None) -> Term:
        """Evaluate the expression at ``place``, or one ``part`` of its text."""
        text = place.required().text() if part is None else part
        with _reported(place, text):
            return evaluate(text, self._names, self._following)

    def number(self, place: Place, *, infinite: bool = False) -> float:
        """Return a number, which may be written as arithmetic on constants, such as ``pi / 2``."""
        value = place.required().value
        if isinstance(value, bool | dict | list):
            raise place.error(f"must be a number, but is {describe(value)}.")
        if not isinstance(value, str):
            return float(value)
        special = _NOT_FINITE.get(value.lower().replace(".", "", 1))
        if special is not None and value not in self._names:
            if infinite and math.isinf(special):
                return special
            raise place.error(f"must be a finite number, but is {value}.", "out_of_range")
        try:
            return float(evaluate(value, self._constants).value)
        except ExpressionError as error:
            moves = place.path[0] == "setpoint" and re.search(r"\bt\b", value)
            cause = "a target that moves belongs under 'reference'." if moves else error
            raise place.error(f"must be a number, but is {describe(value)}: {cause}") from None

    def not_negative(self, place: Place, *, infinite: bool = False) -> float:
        """Return a `number` that is at least 0. The default is 0."""
        value = self.number(place, infinite=infinite) if place.given else 0.0
        if value < 0:
            raise place.error(f"must not be negative, but is {value:g}.", "out_of_range")
        return value

    def positive(self, place: Place, hint: str = "", *, infinite: bool = False) -> float:
        """Return a `number` that is above 0. The ``hint`` is added to a refusal."""
        if not (value := self.number(place, infinite=infinite)) > 0:
            raise place.error(f"must be positive, but is {value:g}. {hint}".strip(), "out_of_range")
        return value

    @staticmethod
    def _in_order(section: Place) -> list[Place]:
        entries = {entry.key: entry for entry in section.entries()}
        texts = {key: e.value if isinstance(e.value, str) else "" for key, e in entries.items()}
        needs = {key: [n for n in names_in(text) if n in entries] for key, text in texts.items()}
        try:
            return [entries[name] for name in TopologicalSorter(needs).static_order()]
        except CycleError as error:
            cycle = error.args[1][::-1]
            circle = shorten(" -> ".join(cycle), 160)
            raise entries[cycle[0]].error(
                f"is defined in a cycle: {circle}.", "bad_expression"
            ) from None
