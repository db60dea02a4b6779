"""The model's equations and further constraints, as CasADi functions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import casadi as ca

from rampc_ros.core.text import shorten
from rampc_ros.problem.document import Place
from rampc_ros.problem.expressions import Nonlinearity, Term
from rampc_ros.problem.fields import Constraint
from rampc_ros.problem.graph import NONSMOOTH, operation_nodes
from rampc_ros.problem.schema import KINDS
from rampc_ros.problem.scope import Scope

_COMPARISON = re.compile(r"(<=|>=|<|>|≤|≥)")
_AT_MOST = ("<=", "<", "≤")


def read_equations(root: Place, scope: Scope, centres: Sequence[float]) -> dict[str, Any]:
    """Return the fields of a problem that hold its model, outputs, constraints and cost.

    Args:
        centres: The centre of each parameter, and then of each disturbance.
    """
    section = _model_section(root)
    states = root["states"].keys
    arguments = [
        scope.symbols("x", states),
        scope.symbols("u", root["inputs"].keys),
        scope.symbols("theta", root["parameters"].keys, uncertain=True),
        scope.symbols("d", root["disturbances"].keys, uncertain=True),
    ]
    if section.key == "implicit":
        arguments.append(scope.next_symbols(states))
    scope.define(root["definitions"])
    if section.key == "implicit":
        places = section.items()
        sides = [_both_sides(place, scope) for place in places]
        if not sides:
            raise section.error("needs at least one equation.", "missing")
    else:
        section.entries(states, "state")
        places = [section[name].required("Every state needs an equation.") for name in states]
        sides = [(scope.term(place), Term(0.0)) for place in places]
    nonaffine = []
    for place, terms in zip(places, sides, strict=True):
        for term in terms:
            if term.not_affine is not None:
                complaint = _not_affine(term.not_affine, root)
                if section.key == "implicit":
                    raise place.error(
                        f"an implicit equation must be affine, but this {complaint}", "unsupported"
                    )
                nonaffine.append(f"{place.label} {complaint}")
    rows = ca.vertcat(*(ca.SX(left.value - right.value) for left, right in sides))
    stage = _Stage(root, scope, arguments, centres)
    outputs = _outputs(root, stage)
    cost = stage.value(root["cost"]) if root["cost"].given else ca.SX(0)
    if root["cost"].given and not ca.depends_on(cost, ca.vertcat(*arguments[:2])):
        raise root["cost"].error("involves no state or input.", "bad_expression")
    return {
        "kind": KINDS[section.key],
        "equations": ca.Function("equations", arguments, [ca.densify(rows)]),
        "equation_labels": tuple(f"{at.label}: {shorten(at.text(), 160)}" for at in places),
        "nonsmooth": _nonsmooth(places, sides, rows),
        "nonaffine": tuple(nonaffine),
        "output_function": stage.at_centres("outputs", 1, outputs),
        "exact_outputs": stage.function("outputs", outputs),
        "cost": root["cost"].text(),
        "cost_function": stage.function("cost", cost),
        "constraints": tuple(
            constraint
            for place in root["constraints"].items()
            for constraint in _constraints(place, stage)
        ),
    }


def _model_section(root: Place) -> Place:
    given = [root[key] for key in KINDS if root[key].given]
    if not given:
        raise root.error(
            "has no equations. Give 'derivatives', 'next_state' or 'implicit'.", "missing"
        )
    if len(given) > 1:
        raise given[1].error(
            f"cannot stand beside '{given[0].key}'. Give only one of them.", "conflict"
        )
    return given[0]


def _both_sides(place: Place, scope: Scope) -> tuple[Term, Term]:
    parts = re.split("==?", place.required().text())
    if len(parts) != 2:
        raise place.error("must be an equation with one '=', such as next(v) = v + force.")
    return scope.term(place, parts[0]), scope.term(place, parts[1])


def _nonsmooth(places: list[Place], sides: list[tuple[Term, Term]], rows: ca.SX) -> tuple[str, ...]:
    """Return a message for each kink or jump in the graph, under the first equation that has it."""
    messages: dict[int, str] = {}
    if not operation_nodes(rows, NONSMOOTH):
        return ()
    for place, (left, right), row in zip(places, sides, ca.vertsplit(rows), strict=True):
        written = dict(left.nonsmooth + right.nonsmooth)
        for node in operation_nodes(row, NONSMOOTH):
            part = written.get(node.element_hash(), shorten(place.text()))
            message = (
                f"{place.label} uses '{NONSMOOTH[node.op()]}', which is not smooth, in {part}."
            )
            messages.setdefault(node.element_hash(), message)
    return tuple(dict.fromkeys(messages.values()))


def _not_affine(part: Nonlinearity, root: Place) -> str:
    """Say what is not affine, and how to make it so where a change of parameters can."""
    names = sorted(part.names)
    text = (
        f"is not affine in the parameters and disturbances: '{part.written}' is nonlinear in "
        f"{', '.join(names)}."
    )
    if not part.names <= set(root["parameters"].keys):
        return f"{text} To make it affine, bound that whole term and add it as one new disturbance."
    if part.form == "reciprocal":
        return (
            f"{text} To make it affine, make inverse_{names[0]} = 1/{names[0]} the parameter, and "
            f"multiply by it. Each other parameter or disturbance over {names[0]} becomes a new "
            "one too."
        )
    if part.form == "separable":
        return (
            f"{text} To make it affine, make each product, ratio or function of parameters a new "
            "parameter with its own min and max, such as c = a * b, or c = cos(a) and s = sin(a)."
        )
    return text


class _Stage:
    """Reads the expressions that describe one instant: the outputs, constraints and cost."""

    def __init__(
        self, root: Place, scope: Scope, arguments: list[ca.SX], centres: Sequence[float]
    ) -> None:
        self.scope, self.arguments, self._centres = scope, arguments, ca.SX(ca.DM(centres))
        entries = root["disturbances"].entries()
        self._unforecast = {entry.key for entry in entries if not entry["forecast_error"].given}

    def value(self, place: Place, part: str | None = None) -> ca.SX:
        """Evaluate the expression at ``place``, or one ``part`` of its text."""
        term = self.scope.term(place, part)
        if names := sorted(term.uncertain & self._unforecast):
            raise place.error(
                f"may use a disturbance only if it can be forecast, but uses {names[0]}. Give "
                f"disturbances.{names[0]} a 'forecast_error'.",
                "bad_expression",
            )
        if any(ca.depends_on(ca.SX(term.value), following) for following in self.arguments[4:]):
            raise place.error("must not use next(...).", "bad_expression")
        return ca.SX(term.value)

    def function(self, name: str, values: ca.SX) -> ca.Function:
        """Return the values as a function of (x, u, theta, d)."""
        return ca.Function(name, self.arguments[:4], [values])

    def at_centres(self, name: str, count: int, values: ca.SX) -> ca.Function:
        """Make a function of the first ``count`` vectors, with the others at their centres."""
        uncertain = ca.vertcat(*self.arguments[2:4])
        if uncertain.numel() and ca.depends_on(values, uncertain):
            values = ca.substitute(values, uncertain, self._centres)
        return ca.Function(name, self.arguments[:count], [values])


def _outputs(root: Place, stage: _Stage) -> ca.SX:
    """Return the outputs, and let later expressions name them."""
    values, (x, u) = ca.SX(0, 1), stage.arguments[:2]
    for entry in root["outputs"].entries():
        place = entry["value"].required("Give an expression in the states.")
        value = stage.value(place)
        inputs = zip(root["inputs"].keys, ca.vertsplit(u), strict=False)
        if used := [name for name, symbol in inputs if ca.depends_on(value, symbol)]:
            raise place.error(f"must not use an input, but uses {used[0]}.", "bad_expression")
        if not ca.depends_on(value, x):
            raise place.error("involves no state.", "bad_expression")
        stage.scope.bind(entry.key, stage.scope.term(place))
        values = ca.vertcat(values, value)
    return values


def _constraints(place: Place, stage: _Stage) -> list[Constraint]:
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
        excess = stage.value(place, left) - stage.value(place, right)
        if not ca.depends_on(excess, ca.vertcat(*stage.arguments[:2])):
            raise place.error("involves no state or input.", "bad_expression")
        excess = excess if sign in _AT_MOST else -excess
        functions = stage.at_centres("constraint", 2, excess), stage.function("constraint", excess)
        constraints.append(Constraint(" ".join(f"{left}{sign}{right}".split()), *functions))
    return constraints
