"""A document's sections, checked and turned into the fields of a problem."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import casadi as ca

from rampc_ros.problem import schema
from rampc_ros.problem.document import Place, describe
from rampc_ros.problem.equations import read_equations
from rampc_ros.problem.fields import (
    TIME_ROUND_OFF,
    DesignOptions,
    EstimatorOptions,
    ObstacleOptions,
    ProblemFields,
    ReadOnlyDict,
    Scenario,
)
from rampc_ros.problem.obstacle_sections import read_obstacles, read_world
from rampc_ros.problem.scope import Scope
from rampc_ros.problem.variable_sections import read_outputs, read_range, read_variables

_TARGET = "state or output"


def read_fields(root: Place, default_name: str) -> ProblemFields:
    """Check a whole document, and return the fields of the problem that it describes."""
    _check_outline(root)
    scope = Scope(root)
    states, inputs, parameters, disturbances = (
        read_variables(root[section], scope) for section in schema.VARIABLE_KEYS
    )
    outputs = read_outputs(root["outputs"], scope)
    targets = states.names + outputs.names
    sample_time = scope.positive(root["sample_time"].required("Give it in seconds."))
    latency_min, latency = _latency(root["latency"], sample_time, scope)
    horizon = root["horizon"].count(schema.MAX_HORIZON)
    design = _design(root["design"], scope, len(parameters))
    obstacles = read_obstacles(root["obstacles"], states, scope)
    equations = read_equations(root, scope, [*parameters.centre, *disturbances.centre])
    name = root["name"].text(default_name)
    problem = ProblemFields(
        name=name,
        sample_time=sample_time,
        horizon=horizon,
        states=states,
        inputs=inputs,
        parameters=parameters,
        disturbances=disturbances,
        **equations,
        **_forecasts(root, disturbances.names, scope),
        setpoint=_values(root["setpoint"], targets, _TARGET, scope),
        latency=latency,
        plan_ahead=root["plan_ahead"].flag(),
        design=design,
        estimator=EstimatorOptions(
            _option(root["estimator"]["set"]), root["estimator"]["window"].count(schema.MAX_WINDOW)
        ),
        solver_mode=_option(root["solver"]["mode"]),
        simulation=_scenario(root, targets, obstacles, scope),
        document={**root.value, "name": name},
        latency_min=latency_min,
        outputs=outputs,
        reference_function=_reference(root, targets, scope),
        reference=_texts(root["reference"]),
        obstacles=obstacles,
    )
    _check_combinations(root, problem)
    return problem


def _check_outline(root: Place) -> None:
    if not isinstance(root.value, dict) or not root.value:
        raise root.error(
            f"must be a mapping with keys such as 'states', but is {describe(root.value or None)}. "
            "'rampc new FILE' writes one to start from."
        )
    root.entries(schema.KEYS)
    if isinstance(root["obstacles"].value, list):
        raise root["obstacles"].error(
            "must be a mapping, such as {position: [x, y], clearance: 0.1}. The obstacles "
            "themselves are given at run time, or under simulation.obstacles."
        )
    for section, keys in schema.SECTION_KEYS.items():
        root[section].entries(keys)
    for section, most in schema.MAX_ENTRIES.items():
        if len(root[section].entries()) > most:
            raise root[section].error(schema.too_many(section), "too_large")
    if not root["states"].value:
        raise root["states"].error("is missing. A plant needs at least one state.", "missing")


def _option(place: Place) -> str:
    return place.choice(schema.CHOICES[place.key])


def _latency(place: Place, sample_time: float, scope: Scope) -> tuple[float, float]:
    """Return the shortest and the longest latency, in seconds."""
    if isinstance(place.value, dict):
        place.entries(schema.RANGE_KEYS)
        place["max"].required("Give the longest latency in seconds.")
    low, high = read_range(place, (0.0, 0.0), scope.not_negative)
    low = low if isinstance(place.value, dict) else 0.0
    if high - low > sample_time * (1 + TIME_ROUND_OFF):
        raise place.error(
            f"may vary by at most sample_time, {sample_time:g} s, or commands could overtake each "
            f"other, but it ranges from {low:g} to {high:g} s. Give the shortest latency too, as "
            f"in {{min: {high - sample_time:g}, max: {high:g}}}.",
            "out_of_range",
        )
    if high > sample_time * (schema.MAX_COMMANDS_IN_FLIGHT + TIME_ROUND_OFF):
        raise place.error(
            f"{high:g} s is more than the limit of {schema.MAX_COMMANDS_IN_FLIGHT} samples.",
            "too_large",
        )
    return low, high


def _reference(root: Place, targets: Sequence[str], scope: Scope) -> ca.Function:
    """Return the function from the time to the entries of ``reference``, in the file's order."""
    entries = root["reference"].entries(targets, _TARGET)
    if entries and root["setpoint"].value:
        raise root["reference"].error(
            "cannot stand beside 'setpoint'. Give a fixed target here too, as a number.", "conflict"
        )
    time = ca.SX.sym("t")
    values = ca.vertcat(ca.SX(0, 1), *(scope.of_time(entry, t=time) for entry in entries))
    function = ca.Function("reference", [time], [values])
    for entry, value in zip(entries, function(0.0).elements(), strict=True):
        if not math.isfinite(value):
            raise entry.error("has no finite value at t = 0.", "undefined")
    return function


def _forecasts(root: Place, names: Sequence[str], scope: Scope) -> dict[str, Any]:
    """Return the fields for each ``forecast_error``, and for the scenario's signals."""
    time, ahead = ca.SX.sym("t"), ca.SX.sym("ahead")
    places = {name: root["disturbances"][name]["forecast_error"] for name in names}
    errors = {name: scope.of_time(at, t=time) for name, at in places.items() if at.given}
    for name, error in errors.items():
        if not 0 <= float(ca.evalf(ca.substitute(error, time, 0))) < math.inf:
            raise places[name].error("must be a finite number, 0 or more.", "out_of_range")
    signals, scenario = ca.SX(ca.DM.nan(len(names), 2)), root["simulation"]
    for entry in scenario["true_disturbances"].entries(names, "disturbance"):
        signals[names.index(entry.key), 0] = scope.of_time(entry, t=time)
    for entry in scenario["forecasts"].entries(list(errors), "forecast disturbance"):
        signals[names.index(entry.key), 1] = scope.of_time(entry, t=time, ahead=ahead)
    column = ca.vertcat(ca.SX(0, 1), *errors.values())
    return {
        "forecast_errors": ReadOnlyDict({name: places[name].text() for name in errors}),
        "forecast_error_function": ca.Function("forecast_errors", [time], [column]),
        "signal_function": ca.Function("signals", [time, ahead], [signals]),
    }


def _texts(section: Place) -> dict[str, str]:
    return ReadOnlyDict({entry.key: entry.text() for entry in section.entries()})


def _check_combinations(root: Place, problem: ProblemFields) -> None:
    """Refuse entries that are each well formed, but do not go together."""
    if not any(state.measured for state in problem.states):
        raise root["states"].error(
            "has no measured state. At least one must be measured.", "missing"
        )
    for state in problem.states:
        if problem.kind == "implicit" and not state.measured:
            raise root["states"][state.name]["measured"].error(
                "an 'implicit' model needs every state measured. Write it with 'next_state' or "
                "'derivatives' to estimate a state.",
                "unsupported",
            )
    for name in problem.forecast_errors if problem.kind == "implicit" else ():
        raise root["disturbances"][name]["forecast_error"].error(
            "an 'implicit' model cannot use a forecast. Make the measured quantity an input.",
            "unsupported",
        )
    changes = problem.simulation.setpoint_changes.values()
    targeted = set(problem.setpoint).union(problem.reference, *changes)
    for output in problem.outputs:
        if output.name in targeted:
            root["outputs"][output.name]["weight"].required("An output that is a target needs one.")
    for state in problem.states if problem.cost else ():
        if state.name in targeted and not state.weight:
            raise root["states"][state.name].error(
                "is a target beside a cost, so it needs a weight above 0.", "no_weight"
            )


def _design(section: Place, scope: Scope, parameter_count: int) -> DesignOptions:
    tube = _option(section["tube"])
    if tube == "vertex" and parameter_count > schema.MAX_VERTEX_PARAMETERS:
        raise section["tube"].error(
            f"'{tube}' enumerates vertices, so its limit is {schema.MAX_VERTEX_PARAMETERS} "
            f"parameters, but there are {parameter_count}. Use 'sum' or 'auto'.",
            "too_large",
        )
    rho = None if section["rho"].value in (None, "auto") else scope.number(section["rho"])
    if rho is not None and not 0 < rho < 1:
        raise section["rho"].error(
            f"must be 'auto' or lie between 0 and 1, but is {rho:g}.", "out_of_range"
        )
    return DesignOptions(tube, _option(section["terminal"]), _option(section["feedback"]), rho)


def _values(place: Place, names: Sequence[str], what: str, scope: Scope) -> dict[str, float]:
    return ReadOnlyDict({entry.key: scope.number(entry) for entry in place.entries(names, what)})


def _changes(
    place: Place, names: Sequence[str], what: str, scope: Scope
) -> dict[int, dict[str, float]]:
    changes: dict[int, dict[str, float]] = {}
    for entry in place.entries():
        if not re.fullmatch("[0-9]{1,9}", entry.key):
            raise entry.error("the key must be the number of a step: 0, 1, 2 and so on.")
        if int(entry.key) in changes:
            raise entry.error(f"step {int(entry.key)} is given twice.", "duplicate")
        changes[int(entry.key)] = _values(entry, names, what, scope)
    return ReadOnlyDict(sorted(changes.items()))


def _scenario(
    root: Place, targets: Sequence[str], obstacles: ObstacleOptions | None, scope: Scope
) -> Scenario:
    """Values outside their declared bounds are allowed: a user may want to see what happens."""
    section, states, parameters = root["simulation"], root["states"].keys, root["parameters"].keys
    return Scenario(
        steps=section["steps"].count(schema.MAX_STEPS),
        initial_state=_values(section["initial_state"], states, "state", scope),
        true_parameters=_values(section["true_parameters"], parameters, "parameter", scope),
        setpoint_changes=_changes(section["setpoint_changes"], targets, _TARGET, scope),
        parameter_changes=_changes(section["parameter_changes"], parameters, "parameter", scope),
        **read_world(section, obstacles, scope),
        forecast_points=section["forecast_points"].count(schema.MAX_HORIZON + 1),
        true_disturbances=_texts(section["true_disturbances"]),
        forecasts=_texts(section["forecasts"]),
    )
