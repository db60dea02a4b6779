"""Missing limits, unmeasured states, rates, latency ranges, outputs, references and obstacles."""

import math
import re

import numpy as np
import pytest
from ruamel.yaml import YAML
from support.documents import CART

from rampc_ros import ProblemError, load_problem
from rampc_ros.cli.new import TEMPLATES
from rampc_ros.model.sampled import sampled_model
from rampc_ros.signals.overrides import with_timing

TIP = "outputs: {tip: {value: x + v, weight: 2, unit: m}}\n"
OBSTACLES = "obstacles: {position: [v, x], clearance: 0.1}\n"


def cart(text):
    """Load the cart, with the sections in ``text`` replaced. ``x``, ``v`` and ``u`` are entries."""
    read = YAML(typ="safe", pure=True).load
    document = read(CART)
    for key, value in read(text).items():
        section = {"x": "states", "v": "states", "u": "inputs"}.get(key)
        (document[section] if section else document)[key] = value
    return load_problem(document)


@pytest.mark.parametrize(
    ("entry", "limits", "centre", "half_width"),
    [
        ("{}", (-math.inf, math.inf), 0, 1),
        ("{min: -.inf, max: .inf, angle: true}", (-math.inf, math.inf), 0, math.pi),
        ("{min: 0}", (0, math.inf), 1, 1),
        ("{max: 5}", (-math.inf, 5), 0, 5),
    ],
)
def test_a_missing_limit_is_infinite_but_the_typical_size_is_not(entry, limits, centre, half_width):
    states = cart(f"x: {entry}").states
    assert (states.lower[0], states.upper[0]) == limits
    assert (states.centre[0], states.half_width[0]) == (centre, half_width)


@pytest.mark.parametrize(
    ("initial", "expected"), [("null", (-1, 2)), ("{max: 0}", (-1, 0)), ("0.5", (0.5, 0.5))]
)
def test_an_unmeasured_state_starts_within_its_limits_unless_told_more(initial, expected):
    problem = cart(f"x: {{min: -1, max: 2, measured: false, initial: {initial}}}")
    assert (problem.measured.names, problem.measured_indices) == (("v",), (1,))
    assert [state.initial for state in problem.states] == [expected, None]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", None),
        ("safe: 1", (1, 1)),
        ("safe: 1, initial: 2", (2, 2)),
        ("initial: {min: 0}", (0, 3)),
    ],
)
def test_the_first_input_is_the_initial_one_or_else_the_safe_one(keys, expected):
    assert cart(f"u: {{min: -3, max: 3, {keys}}}").inputs[0].initial == expected


@pytest.mark.parametrize(
    ("latency", "expected"),
    [
        ("0", (0, 0, 1)),
        ("0.1", (0, 0.1, 1)),
        ("{min: 0.05, max: 0.15}", (0.05, 0.15, 2)),
        ("{min: 0.2, max: 3 * 0.1}", (0.2, 3 * 0.1, 3)),
    ],
)
def test_latency_is_a_range_whose_count_of_commands_survives_round_off(latency, expected):
    problem = cart(f"latency: {latency}")
    assert (problem.latency_min, problem.latency, problem.commands_in_flight) == expected


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"latency": 0.0, "latency_min": 0.0}, (0.02, 0.06)),
        ({"latency": 0.06}, (0, 0.06)),
        ({"latency_min": 0.05}, (0.05, 0.06)),
        ({"latency": 0.2, "latency_min": 0.15}, (0.15, 0.2)),
    ],
)
def test_node_parameters_replace_the_range_of_latency(parameters, expected):
    problem = with_timing(cart("latency: {min: 0.02, max: 0.06}"), parameters)
    assert (problem.latency_min, problem.latency) == expected


def test_an_output_is_a_target_and_a_name_in_constraints():
    problem = cart(f"{TIP}setpoint: {{tip: 1}}\nconstraints: [tip <= 1]")
    assert problem.target_names == ("x", "v", "tip")
    assert float(problem.output_function([2, 3])) == 5
    assert float(problem.constraints[0].function([2, 3], 0)) == 4


def test_an_output_may_expose_a_definition_under_its_own_name():
    problem = cart("definitions: {tip: 2 * x}\noutputs: {tip: {value: tip}}")
    assert float(problem.output_function([2, 3])) == 4


def test_t_is_the_time_in_a_reference_and_an_ordinary_name_elsewhere():
    problem = cart(
        f"{TIP}setpoint:\nreference: {{tip: k * t, x: 1}}\nconstants: {{t: 7, k: 2}}\n"
        "derivatives: {x: t, v: u}"
    )
    expected = [[1, math.nan, 0], [1, math.nan, 3]]
    np.testing.assert_array_equal(problem.reference_values([0, 1.5]), expected)
    assert problem.equations(0, 0, 0, 0).elements()[0] == 7


def test_a_reference_that_ends_is_not_taken_for_no_target():
    with pytest.raises(ProblemError, match=r"reference\.x has no finite value at t = 2 s"):
        cart("setpoint:\nreference: {x: sqrt(1 - t)}").reference_values([0, 1, 2])


def test_the_template_loads_with_its_optional_sections_switched_on():
    cart = (TEMPLATES / "cart.yaml").read_text()
    text = re.sub(r"(?m)^# (?=(outputs|  lookahead|reference|latency|design):)", "", cart)
    problem = load_problem({**YAML(typ="safe", pure=True).load(text), "setpoint": None})
    assert (problem.outputs.names, list(problem.reference)) == (("lookahead",), ["position"])


def test_obstacles_name_states_by_index():
    problem = cart(f"{OBSTACLES}simulation: {{obstacles: [[1, 2, 0.5]]}}")
    assert (problem.obstacles.position, problem.obstacles.clearance) == ((1, 0), 0.1)
    assert problem.simulation.obstacles == ((1, 2, 0.5),)


@pytest.mark.parametrize(
    ("text", "words", "has_sampled_model"),
    [
        ("derivatives: {x: v, v: u / a}", "derivatives.v is not affine", False),
        ("x: {min: 0}", "states.x has no max", False),
        ("x: {min: 0, max: 1, measured: false}", "states.x is not measured", False),
        ("latency: 0.1", "latency", False),
        ("derivatives: {x: abs(v), v: u}", "not smooth", True),
        ("u: {min: 0, max: 1, max_rate: 1}", "max_rate", True),
        ("u: {min: 0, max: 1, rate_weight: 1}", "rate_weight", True),
        (OBSTACLES, "obstacles", True),
        (TIP, "outputs.tip", True),
        ("cost: u", "cost", True),
        ("constraints: [a * x <= 1]", "a * x <= 1", True),
        ("disturbances: {d: {min: 0, max: 1, forecast_error: 0}}", "forecast_error", True),
    ],
)
def test_what_the_papers_tubes_cannot_take_is_named(text, words, has_sampled_model):
    problem = cart(text)
    (sentence,) = problem.beyond_ellipsoid
    assert words in sentence
    if has_sampled_model:
        assert not problem.beyond_sampled_model
    else:
        with pytest.raises(ProblemError, match=words):
            sampled_model(problem)


def test_what_no_rewriting_of_the_equations_can_mend_is_named_first():
    first, second = cart(f"derivatives: {{x: v, v: u / a}}\n{OBSTACLES}").beyond_ellipsoid
    assert "obstacles" in first and "not affine" in second


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x: {min: .inf}", "states.x: min (inf) must be below max"),
        ("x: {max: .nan}", "states.x.max: must be a finite number"),
        ("u: {max: 1}", "inputs.u.min: is missing. Only a state"),
        ("x: {measured: no}", "states.x.measured: must be true or false"),
        ("x: {measured: false}", "states.x.initial: needs a min and a max"),
        ("x: {measured: false, initial: 0, noise: 1}", "there is no sensor"),
        ("x: {measured: false, initial: [0, 1]}", "a number or {min"),
        ("x: {measured: false, initial: {min: 1, max: 0}}", "must not be above max"),
        ("x: {measured: false, initial: {mn: 1}}", "Did you mean 'min'?"),
        ("x: {measured: false, initial: 2, max: 1}", "outside the state's limits"),
        ("x: {initial: 0}", "simulation.initial_state"),
        ("x: &e {measured: false, initial: 0}\nv: *e", "no measured state"),
        ("x: {measured: false, initial: 0}\nderivatives:\nimplicit: [next(x) = v]", "every state"),
        ("u: {min: 0, max: 1, initial: 2}", "inputs.u.initial: 2 is outside"),
        ("u: {min: 0, max: 1, max_rate: 0}", "max_rate: must be positive"),
        ("u: {min: 0, max: 1, rate_weight: -1}", "rate_weight: must not be negative"),
        ("latency: 0.15", "{min: 0.05, max: 0.15}"),
        ("latency: {min: 0.1}", "latency.max: is missing"),
        ("latency: {min: 0.2, max: 0.1}", "must not be above max"),
        ("latency: {min: -0.01, max: 0.01}", "must not be negative"),
        ("latency: [0, 0.1]", "a number or {min"),
        ("latency: {min: 55, max: 55}", "limit of 20 samples"),
        ("outputs: {tip: x + v}", "such as {value:"),
        ("outputs: {tip: {weight: 1}}", "outputs.tip.value: is missing"),
        ("outputs: {tip: {value: x, min: 0}}", "unknown key 'min'"),
        ("outputs: {tip: {value: x + u}}", "must not use an input, but uses u"),
        ("outputs: {tip: {value: d * x}}", "Give disturbances.d a 'forecast_error'"),
        ("cost: d * u", "Give disturbances.d a 'forecast_error'"),
        ("cost: a", "cost: involves no state or input"),
        ("constraints: [a <= 1]", "involves no state or input"),
        ("disturbances: {d: {min: 0, max: 1, forecast_error: -1}}", "0 or more"),
        ("disturbances: {d: {min: 0, max: 1, forecast_error: x}}", "only t and constants"),
        ("simulation: {forecasts: {d: t}}", "unknown forecast disturbance 'd'"),
        ("simulation: {true_disturbances: {d: ahead}}", "unknown name 'ahead'"),
        ("outputs: {tip: {value: 1}}", "involves no state"),
        ("outputs: {x: {value: v}}", "already used under states"),
        ("outputs: {tip: {value: x}}\ndefinitions: {tip: v}", "already used under definitions"),
        ("outputs: {tip: {value: x}}\nsetpoint: {tip: 1}", "outputs.tip.weight: is missing"),
        (f"{TIP}derivatives: {{x: tip, v: u}}", "unknown name 'tip'"),
        ("reference: {x: t}", "cannot stand beside 'setpoint'"),
        ("setpoint: {x: sin(t)}", "under 'reference'"),
        ("setpoint:\nreference: {u: t}", "unknown state or output 'u'"),
        ("setpoint:\nreference: {x: v * t}", "only t and constants, but uses v"),
        ("setpoint:\nreference: {x: 1 / t}", "no finite value at t = 0"),
        ("setpoint:\nreference: {x: [0, 1]}", "reference.x: must be text"),
        ("obstacles: [[1, 2, 3]]", "simulation.obstacles"),
        ("obstacles: {position: [x], clearance: 1}", "two or three states"),
        ("obstacles: {position: [x, x], clearance: 1}", "given twice"),
        ("obstacles: {position: [x, V], clearance: 1}", "Did you mean 'v'?"),
        ("obstacles: {position: [x, v]}", "obstacles.clearance: is missing"),
        ("simulation: {obstacles: [[1, 2, 3]]}", "needs the section 'obstacles'"),
        (f"{OBSTACLES}simulation: {{obstacles: [1, 2, 3]}}", "[x, y, radius]"),
        (f"{OBSTACLES}simulation: {{obstacles: [[1, 2, -3]]}}", "must not be negative"),
    ],
)
def test_a_misuse_is_refused_with_its_key_and_cause(text, words):
    with pytest.raises(ProblemError) as caught:
        cart(text)
    assert words in str(caught.value)
