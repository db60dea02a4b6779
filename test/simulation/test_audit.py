"""The audit must find each fault that is planted in an otherwise clean record."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.documents import scalar_problem

from rampc_ros import InputError, Step
from rampc_ros.core.reasons import Cause, Reason
from rampc_ros.planners.certificate import Certificate
from rampc_ros.simulation.audit import FAULTS, audit
from rampc_ros.simulation.extremes import Extremes
from rampc_ros.simulation.trace import Row, Trace


def design_of(problem, tube_name="zonotope", between_samples=False):
    certificate = Certificate((), between_samples=between_samples)
    P = 4.0 * np.eye(len(problem.states))
    return SimpleNamespace(
        problem=problem, P=P, tube_name=tube_name, variant=None, certificate=certificate
    )


def record(path=(0.0, 0.0, 0.0, 0.0), steps=None, setpoints=None, **changes):
    """Record all states but the last, which is final. Each tube has three rows at the state."""
    rows = []
    for row, state in enumerate(path[:-1]):
        plain = {
            "input": [1.0],
            "parameter_min": [1.0, 0.0],
            "parameter_max": [1.5, 0.5],
            "parameter_estimate": [1.0, 0.5],
            "tube_centres": [[state]] * 3,
            "tube_radii": [0.0, 10.0, 10.0],
            "tube_min": [[-math.inf]] * 3,
            "tube_max": [[math.inf]] * 3,
            **(steps or {}).get(row, {}),
        }
        status, reason = plain.pop("status", "optimal"), plain.pop("reason", "")
        arrays = {name: np.array(value, dtype=float) for name, value in plain.items()}
        reasons = (Cause(Reason.NO_PLAN, "planted", reason)(),) if reason else ()
        step = Step(status=status, guaranteed=True, reasons=reasons, **arrays)
        setpoint = (setpoints or {}).get(row, {})
        rows.append(Row(0.1 * row, [state], step, 0.001, setpoint, true_parameters=[1, 0.5]))
    design = design_of(scalar_problem("u", **changes))
    return Trace.of(design, rows, final_state=np.array(path[-1:]))


def faults(trace):
    result = audit(trace)
    found = {name: getattr(result, name) for name in FAULTS if getattr(result, name)}
    assert result.ok == (not found)
    assert len(result.findings) == len(found)
    return found


def test_values_on_their_bounds_are_no_fault():
    assert faults(record((1.0, -1.0, 0.0, 1.0), {0: {"input": [3.0]}})) == {}


def test_a_limit_broken_by_the_last_bit_counts_even_in_the_final_state():
    beyond = math.nextafter(1.0, 2.0)
    trace = record((0.0, beyond, 0.0, beyond), {2: {"input": [-3 * beyond]}})
    assert faults(trace) == {"violations": 3}
    assert audit(trace).findings[0].startswith(f"Step 1: x = {beyond!r} is outside")


def test_nan_is_a_fault():
    assert faults(record(steps={1: {"input": [math.nan]}})) == {"violations": 1}
    trace = record(steps={1: {"parameter_min": [math.nan, 0]}})
    assert faults(trace) == {"parameters_excluded": 1}


def test_further_constraints_count_as_limits():
    assert faults(record((0.0, 0.6, 0.0, 0.7), constraints=["x <= 0.5"])) == {"violations": 2}
    assert faults(record(constraints=["x + u >= 0.5"])) == {}


def test_a_lost_step_is_reported_with_its_reason():
    lost = {"status": "lost", "reason": "No plan.", "tube_centres": [], "tube_radii": []}
    trace = record(steps={1: lost})
    assert faults(trace) == {"lost_steps": 1}
    assert audit(trace).findings == ("Step 1 is lost. No plan.",)


def test_an_excluded_parameter_is_found_only_where_the_truth_is_known():
    trace = record(steps={2: {"parameter_max": [1.5, math.nextafter(0.5, 0)]}})
    assert faults(trace) == {"parameters_excluded": 1}
    assert faults(replace(trace, true_parameters=trace.true_parameters * np.nan)) == {}


@pytest.mark.parametrize(("radius", "expected"), [(0.2, {}), (0.19999, {"tube_escapes": 1})])
def test_the_next_state_must_lie_in_the_tube_in_the_norm_of_p(radius, expected):
    assert faults(record((0, 0, 0, 0.1), {2: {"tube_radii": [0, radius, 0]}})) == expected


@pytest.mark.parametrize(
    ("status", "expected"), [("optimal", {}), ("fallback", {"tube_escapes": 1})]
)
def test_deeper_rows_bind_only_while_the_plan_is_followed(status, expected):
    steps = {0: {"tube_radii": [0, 1, 0.1]}, 1: {"status": status}}
    assert faults(record((0, 0, 0.5, 0), steps)) == expected


def test_a_tube_says_nothing_across_missed_samples():
    trace = record((0, 0.5, 0, 0), {0: {"tube_radii": [0, 0.1, 0.1]}})
    assert faults(trace) == {"tube_escapes": 1}
    assert faults(replace(trace, time=np.array([0, 0.3, 0.4]))) == {}


@pytest.mark.parametrize("task", ["idle", "blocked"])
def test_the_place_where_an_idle_or_a_halted_plant_rests_is_no_setpoint(task):
    trace = record((0, 0.4, 0.1, 0), None, {2: {"x": 0.0}}, setpoint={"x": 0.5})
    trace.steps[2].task = task
    trace.steps[2].reasons = (Cause(Reason.RESTING, "halted", "")(),) * (task == "blocked")
    assert [(e.step, e.target) for e in audit(trace).setpoint_errors] == [(1, 0.5)]


def test_cost_and_errors_follow_the_setpoint_in_force():
    steps = {1: {"status": "fallback"}}
    result = audit(record((0, 0.4, 0.1, 0), steps, {2: {"x": 0.0}}, setpoint={"x": 0.5}))
    assert result.tracking_cost == pytest.approx(2 * (0.25 + 0.01 + 0.01))
    assert result.cost == pytest.approx(result.tracking_cost + 3 * 0.5)
    assert [(e.step, e.target) for e in result.setpoint_errors] == [(1, 0.5), (2, 0.0)]
    assert [e.share_of_range for e in result.setpoint_errors] == pytest.approx([0.05, 0.05])
    assert (result.fallback_share, result.closest_approach) == pytest.approx((1 / 3, 0.3))


def test_a_run_that_stopped_early_is_not_ok():
    assert audit(replace(record(), stopped="It ran away.")).findings == ("It ran away.",)


def test_only_a_trace_is_audited():
    with pytest.raises(InputError, match="simulate"):
        audit("joint")


@pytest.mark.parametrize(
    ("status", "top", "expected"),
    [("fallback", 0.5, {}), ("fallback", 0.4999, {"tube_escapes": 1}), ("optimal", 0.4, {})],
)
def test_a_tube_s_bounds_bind_as_well_as_its_radii(status, top, expected):
    bounds = {"tube_min": [[0], [-1], [-math.inf]], "tube_max": [[0], [1], [top]]}
    assert faults(record((0, 0, 0.5, 0), {0: bounds, 1: {"status": status}})) == expected


def test_a_design_without_a_tube_has_none_to_escape_but_keeps_its_limits():
    trace = record((0, 0.5, 0, 2), {0: {"tube_radii": [0, 0, 0]}})
    assert faults(trace) == {"violations": 1, "tube_escapes": 1}
    assert faults(replace(trace, design=design_of(trace.problem, "none"))) == {"violations": 1}


@pytest.mark.parametrize(
    "broken", [{"state_max": np.array([1.01])}, {"constraint_max": np.array([1e-9])}]
)
@pytest.mark.parametrize("covered", [True, False])
def test_a_limit_broken_between_samples_is_a_fault_where_the_design_covers_that(broken, covered):
    trace = record(constraints=["x >= -0.5"])
    quiet = Extremes(np.zeros(1), np.ones(1), np.zeros(1), math.inf)
    trace = replace(
        trace,
        design=design_of(trace.problem, between_samples=covered),
        extremes=(quiet, replace(quiet, **broken), quiet),
    )
    assert faults(trace) == ({"violations": 1} if covered else {})
    assert audit(trace).between_samples == 1
    assert all(finding.startswith("Between steps 1 and 2") for finding in audit(trace).findings)


@pytest.mark.parametrize(
    ("start", "commands", "broken"),
    [
        ({"safe": 0}, [0.1, 0.1 + 0.1, 0.1 + 0.1 + 0.1], 0),
        ({"safe": 0}, [0.1, 0.2001, 0.1], 2),
        ({"safe": 0}, [1, 1, 1], 1),
        ({}, [1, 1, 1], 0),
    ],
)
def test_a_command_keeps_its_max_rate_from_a_known_initial_input_on(start, commands, broken):
    inputs = {"u": {"min": -3, "max": 3, "max_rate": 1, **start}}
    steps = {row: {"input": [u]} for row, u in enumerate(commands)}
    assert audit(record(steps=steps, inputs=inputs)).violations == broken


def test_obstacles_are_kept_clear_of_by_the_clearance():
    problem = scalar_problem(
        "",
        states={"x": {}, "y": {}},
        derivatives={"x": "u", "y": "u"},
        obstacles={"position": ["x", "y"], "clearance": 0.5},
    )
    step = Step([0], "optimal", True, [0, 0], [2, 2], [1, 1])
    rows = [Row(0.1 * row, [3, y], step, 0.001) for row, y in enumerate([0, 2.5, 2.6])]
    trace = Trace.of(design_of(problem), rows, obstacles=np.array([(9.0, 9, 1), (3, 4, 1)]))
    assert faults(trace) == {"violations": 1}
    assert audit(trace).obstacle_distance == pytest.approx(0.4)


def test_an_output_s_error_counts_as_a_state_s_does():
    outputs = {"square": {"value": "x^2", "weight": 10}}
    result = audit(record((0, 0, 0.5, 0), outputs=outputs, setpoint={"square": 0.2}))
    assert [(e.state, e.error) for e in result.setpoint_errors] == [("square", pytest.approx(0.05))]
    assert result.tracking_cost == pytest.approx(10 * (0.04 + 0.04 + 0.0025))


@pytest.mark.parametrize(("limits", "error"), [({}, 0.1), ({"min": -9, "max": 9}, 0.1 + math.tau)])
def test_an_angle_without_limits_may_end_on_any_turn(limits, error):
    states = {"x": {"angle": True, **limits}}
    result = audit(record([1.1 + math.tau] * 3, states=states, setpoint={"x": 1}))
    assert result.setpoint_errors[0].error == pytest.approx(error)


def test_a_reference_is_judged_over_its_second_half():
    result = audit(record((0.9, -0.9, 0.2 + 0.03, 0.3 - 0.04, 0), reference={"x": "t"}))
    (error,) = result.tracking_errors
    assert (error.first_step, error.state, result.setpoint_errors) == (2, "x", ())
    assert (error.rms, error.largest) == pytest.approx((0.05 / math.sqrt(2), 0.04))
