"""The model's equations and further constraints, as CasADi functions."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import casadi as ca

from rampc_ros.problem.expressions import Term
from rampc_ros.problem.scope import Scope
from rampc_ros.problem.types import Constraint
from rampc_ros.problem.yaml_node import Place, shorten

Kind = Literal["discrete", "continuous", "implicit"]
KINDS: dict[str, Kind] = {
    "next_state": "discrete",
    "derivatives": "continuous",
    "implicit": "implicit",
}
_COMPARISON = re.compile(r"(<=|>=|<|>|≤|≥)")
_AT_MOST = ("<=", "<", "≤")


@dataclass(frozen=True)
class Equations:
    """The fields of a ``Problem`` that come from its expressions."""

    kind: Kind
    function: ca.Function
    labels: tuple[str, ...]
    nonsmooth: tuple[str, ...]
    constraints: tuple[Constraint, ...]


def read_equations(root: Place, scope: Scope) -> Equations:
    """Build the model, refusing one that is not affine in parameters and disturbances."""
    section = _model_section(root)
    states = list(root["states"].value)
    arguments = [
        scope.symbols("x", states),
        scope.symbols("u", list(root["inputs"].value or ())),
        scope.symbols("theta", list(root["parameters"].value or ()), uncertain=True),
        scope.symbols("d", list(root["disturbances"].value or ()), uncertain=True),
    ]
    if section.key == "implicit":
        arguments.append(scope.next_symbols(states))
    scope.define(root["definitions"])
    if section.key == "implicit":
        places = section.items()
        sides = [_both_sides(place, scope) for place in places]
        if not sides:
            raise section.error("needs at least one equation.")
    else:
        section.entries(states, "state")
        places = [section[name].required("Every state needs an equation.") for name in states]
        sides = [(scope.term(place), Term(0.0)) for place in places]
    nonsmooth = []
    for place, terms in zip(places, sides, strict=True):
        for term in terms:
            _require_affine(place, term, root)
            nonsmooth += [
                f"{place.label} uses '{function}', which is not smooth, in {call}"
                for function, call in term.nonsmooth
            ]
    rows = ca.vertcat(*(ca.SX(left.value - right.value) for left, right in sides))
    return Equations(
        kind=KINDS[section.key],
        function=ca.Function("equations", arguments, [ca.densify(rows)]),
        labels=tuple(f"{place.label}: {shorten(place.text(), 160)}" for place in places),
        nonsmooth=tuple(dict.fromkeys(nonsmooth)),
        constraints=tuple(
            constraint
            for place in root["constraints"].items()
            for constraint in _constraints(place, scope, arguments)
        ),
    )


def _model_section(root: Place) -> Place:
    given = [root[key] for key in KINDS if root[key].given]
    if not given:
        raise root.error("has no equations. Give 'derivatives', 'next_state' or 'implicit'.")
    if len(given) > 1:
        raise given[1].error(f"cannot stand beside '{given[0].key}'. Give only one of them.")
    return given[0]


def _both_sides(place: Place, scope: Scope) -> tuple[Term, Term]:
    parts = re.split("==?", place.required().text())
    if len(parts) != 2:
        raise place.error("must be an equation with one '=', such as next(v) = v + force.")
    return scope.term(place, parts[0]), scope.term(place, parts[1])


def _require_affine(place: Place, term: Term, root: Place) -> None:
    if term.not_affine is None:
        return
    written, names = term.not_affine
    parameters = sorted(names & set(root["parameters"].value or ()))
    if len(parameters) < len(names):
        hint = "Re-parametrise: bound that whole term, and add it as one new disturbance."
    elif len(parameters) == 1 and "/" in written:
        name = parameters[0]
        hint = (
            f"Re-parametrise: make inverse_{name} = 1/{name} the parameter, and multiply by it. "
            f"Each other parameter or disturbance over {name} becomes a new one too."
        )
    else:
        hint = (
            "Re-parametrise: make each product, ratio or function of parameters a new parameter "
            "with its own min and max, such as c = a * b, or c = cos(a) and s = sin(a)."
        )
    raise place.error(
        f"the equation is not affine in the parameters and disturbances: '{written}' is "
        f"nonlinear in {', '.join(sorted(names))}.\n  {hint}"
    )


def _constraints(place: Place, scope: Scope, arguments: list[ca.SX]) -> list[Constraint]:
    """Return one constraint for each comparison: ``a <= b <= c`` holds two."""
    parts = _COMPARISON.split(place.required().text())
    if len(parts) not in (3, 5):
        raise place.error("must be an inequality with '<=' or '>=', such as x + y <= 1.")
    if len({sign in _AT_MOST for sign in parts[1::2]}) > 1:
        raise place.error("has comparisons that point opposite ways. Give each as its own item.")
    if len(place.path) == 1 and parts[0].lstrip().startswith("-"):
        raise place.error(
            "starts with a dash that may be a minus. Put a space after a list's dash."
        )
    constraints = []
    for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        terms = scope.term(place, left), scope.term(place, right)
        excess = ca.SX(terms[0].value - terms[1].value)
        uncertain = sorted(terms[0].uncertain | terms[1].uncertain)
        if uncertain or any(ca.depends_on(excess, following) for following in arguments[4:]):
            found = ", ".join(uncertain) or "next(...)"
            raise place.error(f"may use only states and inputs, but uses {found}.")
        if excess.is_constant():
            raise place.error("involves no state or input.")
        excess = excess if sign in _AT_MOST else -excess
        function = ca.Function("constraint", arguments[:2], [excess])
        constraints.append(Constraint(" ".join(f"{left}{sign}{right}".split()), function))
    return constraints
