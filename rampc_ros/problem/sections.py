"""A document's sections, checked and turned into a ``Problem``."""

from __future__ import annotations

import math
import re

from rampc_ros.problem import schema
from rampc_ros.problem.equations import read_equations
from rampc_ros.problem.scope import Scope
from rampc_ros.problem.types import (
    DesignOptions,
    EstimatorOptions,
    Problem,
    Scenario,
    Variable,
    Variables,
)
from rampc_ros.problem.yaml_node import Place, describe


def build_problem(root: Place, default_name: str) -> Problem:
    """Check a whole document, and return the problem that it describes."""
    _check_outline(root)
    scope = Scope(root)
    states, inputs, parameters, disturbances = (
        Variables(tuple(_variable(entry, scope) for entry in root[section].entries()))
        for section in schema.VARIABLE_KEYS
    )
    sample_time, latency = _timing(root, scope)
    horizon = root["horizon"].count(schema.MAX_HORIZON)
    design = _design(root["design"], scope, len(parameters))
    equations = read_equations(root, scope)
    name = root["name"].text(default_name)
    return Problem(
        name=name,
        sample_time=sample_time,
        horizon=horizon,
        states=states,
        inputs=inputs,
        parameters=parameters,
        disturbances=disturbances,
        kind=equations.kind,
        equations=equations.function,
        equation_labels=equations.labels,
        nonsmooth=equations.nonsmooth,
        constraints=equations.constraints,
        setpoint=_values(root["setpoint"], states, "state", scope),
        latency=latency,
        plan_ahead=root["plan_ahead"].flag(),
        design=design,
        estimator=EstimatorOptions(
            _option(root["estimator"]["set"]), root["estimator"]["window"].count(schema.MAX_WINDOW)
        ),
        solver_mode=_option(root["solver"]["mode"]),
        simulation=_scenario(root["simulation"], states, parameters, scope),
        document={**root.value, "name": name},
    )


def _check_outline(root: Place) -> None:
    if not isinstance(root.value, dict) or not root.value:
        raise root.error(
            f"must be a mapping with keys such as 'states', but is {describe(root.value or None)}. "
            "'rampc new FILE' writes one to start from."
        )
    root.entries(schema.KEYS)
    for section, keys in schema.SECTION_KEYS.items():
        root[section].entries(keys)
    for section, most in schema.MAX_ENTRIES.items():
        if len(root[section].entries()) > most:
            raise root[section].error(schema.too_many(section))
    if not root["states"].value:
        raise root["states"].error("is missing. A plant needs at least one state.")


def _option(place: Place) -> str:
    return place.choice(schema.CHOICES[place.key])


def _not_negative(place: Place, scope: Scope, *, infinite: bool = False) -> float:
    value = scope.number(place, infinite=infinite) if place.given else 0.0
    if value < 0:
        raise place.error(f"must not be negative, but is {value:g}.")
    return value


def _variable(entry: Place, scope: Scope) -> Variable:
    section = str(entry.path[0])
    entry.entries(schema.VARIABLE_KEYS[section])
    low, high = scope.number(entry["min"]), scope.number(entry["max"])
    if low > high or (low == high and section != "disturbances"):
        hint = " A known value belongs under 'constants'." if low == high else ""
        raise entry.error(f"min ({low:g}) must be below max ({high:g}).{hint}")
    if not math.isfinite(abs(low) + abs(high)):
        raise entry.error("the range from min to max is too wide to compute with.")
    safe = scope.number(entry["safe"]) if entry["safe"].given else None
    if safe is not None and not low <= safe <= high:
        raise entry["safe"].error(f"{safe:g} is outside the input's limits, {low:g} to {high:g}.")
    return Variable(
        name=entry.key,
        min=low,
        max=high,
        unit=entry["unit"].text(),
        weight=_not_negative(entry["weight"], scope) if entry["weight"].given else None,
        noise=_not_negative(entry["noise"], scope),
        angle=entry["angle"].flag(),
        safe=safe,
        drift=_not_negative(entry["drift"], scope, infinite=True),
    )


def _timing(root: Place, scope: Scope) -> tuple[float, float]:
    sample_time = scope.number(root["sample_time"].required("Give it in seconds."))
    if sample_time <= 0:
        raise root["sample_time"].error(f"must be positive, but is {sample_time:g}.")
    latency = _not_negative(root["latency"], scope)
    if latency >= sample_time:
        raise root["latency"].error(
            f"{latency:g} s must be shorter than sample_time, {sample_time:g} s. "
            "Model a delay of whole samples with one more state for each."
        )
    return sample_time, latency


def _design(section: Place, scope: Scope, parameter_count: int) -> DesignOptions:
    tube = _option(section["tube"])
    if tube in schema.VERTEX_TUBES and parameter_count > schema.MAX_VERTEX_PARAMETERS:
        raise section["tube"].error(
            f"'{tube}' enumerates vertices, so its limit is {schema.MAX_VERTEX_PARAMETERS} "
            f"parameters, but there are {parameter_count}. Use 'sum' or 'auto'."
        )
    rho = None if section["rho"].value in (None, "auto") else scope.number(section["rho"])
    if rho is not None and not 0 < rho < 1:
        raise section["rho"].error(f"must be 'auto' or lie between 0 and 1, but is {rho:g}.")
    return DesignOptions(tube, _option(section["terminal"]), _option(section["feedback"]), rho)


def _values(place: Place, vector: Variables, what: str, scope: Scope) -> dict[str, float]:
    return {entry.key: scope.number(entry) for entry in place.entries(vector.names, what)}


def _changes(
    place: Place, vector: Variables, what: str, scope: Scope
) -> dict[int, dict[str, float]]:
    changes: dict[int, dict[str, float]] = {}
    for entry in place.entries():
        if not re.fullmatch("[0-9]{1,9}", entry.key):
            raise entry.error("the key must be the number of a step: 0, 1, 2 and so on.")
        if int(entry.key) in changes:
            raise entry.error(f"step {int(entry.key)} is given twice.")
        changes[int(entry.key)] = _values(entry, vector, what, scope)
    return dict(sorted(changes.items()))


def _scenario(section: Place, states: Variables, parameters: Variables, scope: Scope) -> Scenario:
    """Values outside their declared bounds are allowed: a user may want to see what happens."""
    return Scenario(
        steps=section["steps"].count(schema.MAX_STEPS),
        initial_state=_values(section["initial_state"], states, "state", scope),
        true_parameters=_values(section["true_parameters"], parameters, "parameter", scope),
        setpoint_changes=_changes(section["setpoint_changes"], states, "state", scope),
        parameter_changes=_changes(section["parameter_changes"], parameters, "parameter", scope),
    )
