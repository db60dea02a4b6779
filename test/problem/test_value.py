"""A problem is a value: a changed one is another problem, whose document says so."""

import copy
import json
import math
import pickle
from dataclasses import fields, replace

import casadi as ca
import pytest
from support.documents import scalar_problem

from rampc_ros import Problem, ProblemError, load_problem
from rampc_ros.problem.types import ObstacleOptions, Variables

DOCUMENT = {
    "sample_time": 0.1,
    "horizon": 5,
    "states": {"x": {"min": -1, "max": 1, "weight": 1}, "y": {"min": "-pi", "max": 1}},
    "inputs": {"u": {"min": -2, "max": 2, "weight": 1, "safe": 0}},
    "parameters": {"a": {"min": 1, "max": 2}},
    "disturbances": {"d": {"min": -0.1, "max": 0.1}},
    "derivatives": {"x": "y", "y": "a * u + d"},
    "outputs": {"gap": {"value": "x - y", "weight": 1}},
    "constraints": ["x + y <= 1"],
    "setpoint": {"x": 0.5},
    "simulation": {"setpoint_changes": {3: {"x": 0}}},
}
BASE = load_problem(DOCUMENT)
X, U, A, D = BASE.equations.sx_in()


def first(section, **changes):
    head, *rest = getattr(BASE, section)
    return {section: Variables((replace(head, **changes), *rest))}


OF_THE_MODEL = [
    {"sample_time": 0.2},
    {"latency": 0.05},
    {"latency": 0.15, "latency_min": 0.12},
    {"kind": "discrete"},
    {"states": Variables(BASE.states.entries[::-1])},
    first("states", max=math.inf),
    first("states", noise=0.01),
    first("states", measured=False, initial=(0.0, 0.1)),
    first("inputs", max_rate=3.0),
    first("inputs", initial=(0.5, 1.0)),
    first("parameters", drift=math.inf),
    first("parameters", min=2.0),
    first("disturbances", max=0.4),
]
OF_THE_REST = [
    {"name": "other"},
    {"horizon": 7},
    {"plan_ahead": True},
    {"solver_mode": "fast" if BASE.solver_mode == "converged" else "converged"},
    {"setpoint": {"gap": 0.1}},
    {"setpoint": {}, "reference": {"x": "sin(t)"}},
    {"constraints": ()},
    {"obstacles": ObstacleOptions((1, 0), 0.2)},
    {"design": replace(BASE.design, rho=0.9)},
    {"estimator": replace(BASE.estimator, window=4)},
    {"simulation": replace(BASE.simulation, steps=9)},
    first("states", weight=3.0),
    first("inputs", rate_weight=3.0),
    first("outputs", weight=3.0),
]


def copies(problem):
    text = json.dumps(problem.document, allow_nan=False)
    return load_problem(json.loads(text)), pickle.loads(pickle.dumps(problem)), copy.copy(problem)


@pytest.mark.parametrize("changes", OF_THE_MODEL + OF_THE_REST, ids=lambda c: "-".join(c))
def test_a_replaced_field_reaches_the_document_and_the_hashes(changes):
    changed = replace(BASE, **changes)
    assert changed != BASE
    assert (changed.model_hash != BASE.model_hash) == (changes in OF_THE_MODEL)
    for problem in (changed, *copies(changed)):
        assert problem == changed
        assert {name: getattr(problem, name) for name in changes} == changes


def test_replaced_functions_reach_the_document():
    changed = replace(
        BASE,
        equations=ca.Function("f", [X, U, A, D], [ca.vertcat(X[0] / A, ca.fabs(U) + D)]),
        constraints=(replace(BASE.constraints[0], function=ca.Function("c", [X, U], [U - 0.5])),),
        output_function=ca.Function("h", [X], [X[0] * X[1]]),
    )
    assert changed.model_hash != BASE.model_hash
    for problem in (changed, *copies(changed)):
        assert problem.equations([3, 5], -2, 2, 1).elements() == [1.5, 3]
        assert float(problem.constraints[0].function([3, 5], 2)) == 1.5
        assert float(problem.output_function([3, 5])) == 15
        assert (len(problem.nonaffine), len(problem.nonsmooth)) == (1, 1)


def test_a_replaced_document_or_text_reaches_the_fields():
    changed = replace(BASE, document={**DOCUMENT, "horizon": 9}, sample_time=0.3)
    assert (changed.horizon, changed.sample_time) == (9, 0.3)
    changed = replace(BASE, constraints=(replace(BASE.constraints[0], text="u <= 1"),))
    assert float(changed.constraints[0].function([0, 0], 3)) == 2


def test_a_description_cannot_be_replaced_to_hide_something():
    assert replace(scalar_problem("abs(x) / a"), nonsmooth=(), nonaffine=()).beyond_ellipsoid[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sample_time": -1}, "sample_time: must be positive"),
        ({"setpoint": {"z": 1}}, "unknown state or output 'z'"),
        ({"kind": "hybrid"}, "kind"),
        (first("inputs", min=5.0), "inputs.u"),
        (first("inputs", name="force"), "unknown name 'u'"),
    ],
)
def test_a_replaced_field_is_checked_as_a_file_is(changes, words):
    with pytest.raises(ProblemError, match=words):
        replace(BASE, **changes)


def test_nothing_that_a_problem_hands_out_or_was_given_can_change_it():
    setpoint = {"x": 0.5}
    problem = replace(BASE, setpoint=setpoint)
    setpoint["x"] = 0.0
    problem.document["disturbances"]["d"]["max"] = 4
    for mapping in (problem.setpoint, problem.reference, problem.simulation.setpoint_changes[3]):
        with pytest.raises(TypeError, match="read-only"):
            mapping["x"] = 1.0
        copy.deepcopy(mapping)["x"] = 1.0
    assert {problem, *copies(problem)} == {BASE}


def test_a_problem_built_from_its_fields_is_the_same_problem():
    again = load_problem(DOCUMENT)
    public = {f.name: getattr(again, f.name) for f in fields(again) if f.name[0] != "_"}
    assert Problem(**public) == BASE


def test_a_hash_can_leave_fields_out():
    other = replace(BASE, name="other", horizon=9)
    assert other.hash_without("name", "horizon") == BASE.hash_without("name", "horizon")
    assert other.hash_without("name") != BASE.hash_without("name")
