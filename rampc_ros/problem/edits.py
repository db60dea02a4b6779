"""Write the fields that a caller has replaced back into a problem's document."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import casadi as ca

from rampc_ros.problem.document import Place
from rampc_ros.problem.fields import Constraint, ProblemFields, SeenSpaceOptions, Variable
from rampc_ros.problem.functions import read_mapping, write_function
from rampc_ros.problem.schema import DRIFT_KEYS, KINDS, VARIABLE_KEYS

_SOURCE = "changed problem"
# These fields stand in the document just as they are, under their own names.
_VERBATIM = ("name", "sample_time", "horizon", "setpoint", "reference", "plan_ahead")
_OPTIONS = ("design", "estimator", "simulation")


def edited_document(old: ProblemFields, new: ProblemFields) -> Place:
    """Return the document of ``new``, with each field in which it differs from ``old`` written in.

    Whatever was not replaced keeps its text. The equations therefore follow their variables by
    name, and what a document leaves to a default is worked out anew.
    """

    def replaced(name: str) -> bool:
        return getattr(new, name) is not getattr(old, name)

    root = read_mapping(new.document, _SOURCE)
    document = root.value
    document.update({name: getattr(new, name) for name in filter(replaced, _VERBATIM)})
    for name in filter(replaced, _OPTIONS):
        document[name] = _as_section(getattr(new, name))
    for name in filter(replaced, (*VARIABLE_KEYS, "outputs")):
        document[name] = _variables(root[name], getattr(old, name), getattr(new, name))
    if replaced("cost"):
        document["cost"] = new.cost or None
    if replaced("forecast_errors"):
        for entry in root["disturbances"].entries():
            entry.value["forecast_error"] = new.forecast_errors.get(entry.key)
    if replaced("solver_mode"):
        document["solver"] = {"mode": new.solver_mode}
    if replaced("latency") or replaced("latency_min"):
        bounds = {"min": new.latency_min, "max": new.latency}
        document["latency"] = bounds if new.latency_min else new.latency
    if replaced("obstacles"):
        document["obstacles"] = _obstacles(root, new)
    if replaced("constraints"):
        document["constraints"] = [_constraint(root, c, old.constraints) for c in new.constraints]
    if not new.output_function.is_null() and not _same(new.output_function, old.output_function):
        _write_outputs(root, new.output_function)
    if new.kind != old.kind or not _same(new.equations, old.equations):
        texts = [document.pop(key) for key in KINDS if root[key].given]
        keys = {kind: key for key, kind in KINDS.items()}
        if new.kind not in keys:
            raise root["kind"].error(f"must be one of {', '.join(keys)}.")
        keep_text = texts and _same(new.equations, old.equations)
        document[keys[new.kind]] = texts[0] if keep_text else new.equations
    return read_mapping(document, _SOURCE)


def _same(first: ca.Function, second: ca.Function) -> bool:
    if first is second:
        return True
    plain = all(isinstance(f, ca.Function) and f.is_a("SXFunction") for f in (first, second))
    return plain and not first.find_functions() and first.serialize() == second.serialize()


def _variables(section: Place, old: Iterable[Variable], new: Iterable[Variable]) -> dict[str, Any]:
    before = {variable.name: variable for variable in old}
    entries: dict[str, Any] = {}
    for variable in new:
        name = variable.name
        if name in entries:
            raise section[name].error("is given twice.", "duplicate")
        known = name in before and section[name].given
        baseline = vars(before[name] if known else Variable(name, -math.inf, math.inf))
        changes = {key: value for key, value in vars(variable).items() if value != baseline[key]}
        if changes.get("initial") is not None:
            changes["initial"] = dict(zip(("min", "max"), changes["initial"], strict=False))
        if section.key == "parameters" and variable.min == variable.max:
            changes["pinned"] = True
        entries[name] = {**(section[name].value or {}), **changes}
    return entries


def _as_section(options: object) -> object:
    if not dataclasses.is_dataclass(options):
        return options
    return {key: _as_section(value) for key, value in vars(options).items()}


def _obstacles(root: Place, new: ProblemFields) -> dict[str, Any] | None:
    if new.obstacles is None:
        return None
    states = dict(enumerate(root["states"].keys))
    options, space = new.obstacles, vars(new.obstacles.seen_space)
    section: dict[str, Any] = {
        "position": [states.get(index, index) for index in options.position],
        "clearance": options.clearance,
    }
    if options.heading is not None:
        section["heading"] = states.get(options.heading, options.heading)
    if options.footprint:
        section["footprint"] = options.footprint
    if options.seen_space != SeenSpaceOptions():
        drift = dict(zip(DRIFT_KEYS, space["drift"], strict=False))
        section["seen_space"] = {**space, "drift": drift}
    return section


def _constraint(root: Place, constraint: Constraint, old: Sequence[Constraint]) -> str:
    """Return the constraint's text. If its function was replaced, write that function out."""
    if any(_same(constraint.function, known.function) for known in old):
        owner = next((known for known in old if known.text == constraint.text), None)
        if owner is None or _same(owner.function, constraint.function):
            return constraint.text
    vectors = {section: root[section].keys for section in ("states", "inputs")}
    rows = write_function(root, root["constraints"], constraint.function, vectors)
    if len(rows) != 1:
        raise root["constraints"].error(
            "the function of a constraint must return one value.", "bad_function"
        )
    return f"{rows[0]} <= 0"


def _write_outputs(root: Place, function: ca.Function) -> None:
    names = root["outputs"].keys
    rows = write_function(root, root["outputs"], function, {"states": root["states"].keys})
    if len(rows) != len(names):
        raise root["outputs"].error(
            f"the function must return {len(names)} values.", "bad_function"
        )
    for name, row in zip(names, rows, strict=True):
        root.value["outputs"][name]["value"] = row
