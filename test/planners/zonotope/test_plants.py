"""Plants of many kinds keep their limits and do their jobs, against their own equations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.zonotopes import clean, zonotope

import rampc_ros as rampc

INVENTED = sorted((Path(__file__).parent / "plants").glob("*.yaml"))
# The largest error at the end, or rms error over a reference's second half, of these states.
GOALS = {
    "turtlebot": (("x", "y"), 0.03),
    "turtlebot_eight": (("x", "y"), 0.02),
    "turtlebot_lag": (("x", "y"), 0.03),
    "car": (("x", "y"), 0.05),
    "quadrotor_payload": (("px", "pz"), 0.03),
    "quadrotor_mocap": (("px", "pz"), 0.08),
    "joint_latency": (("q",), 0.015),
    "joint_coulomb": (("q",), 0.03),
    "joint_encoder": (("q",), 0.02),
    "swing_up": (("angle",), 0.02),
    "reactor": (("temperature",), 0.3),
}


def last_errors(result):
    """Return each target's error at the end, or its rms error if it moved."""
    ends = {end.state: end.error for end in result.setpoint_errors}
    return {error.state: error.rms for error in result.tracking_errors} or ends


@pytest.mark.parametrize("name", GOALS)
def test_a_bundled_robot_does_its_job(name):
    result, (states, goal) = clean(rampc.simulate(zonotope(name))), GOALS[name]
    assert np.linalg.norm([last_errors(result)[state] for state in states]) <= goal
    assert result.fallback_share < 0.05


@pytest.mark.parametrize("name", GOALS)
def test_the_last_plan_alone_keeps_a_robot_safe_at_a_corner_of_its_prior(name):
    design = zonotope(name)
    prior, horizon = design.problem.parameters, design.problem.horizon
    corner = np.where(np.arange(len(prior)) % 2, prior.lower, prior.upper)
    outages = [*range(1, horizon + 25), *range(horizon + 32, 2 * horizon + 60)]
    options = {"disturbance": "extreme", "true_parameters": corner, "outages": outages}
    result = clean(rampc.simulate(design, steps=2 * horizon + 60, **options))
    assert result.fallback_steps >= len(outages)


@pytest.mark.parametrize("path", INVENTED, ids=lambda path: path.stem)
def test_an_invented_plant_works_unchanged(path):
    design = zonotope(path)
    trace = rampc.simulate(design)
    result = clean(trace)
    for name, error in last_errors(result).items():
        assert abs(error) <= 0.03 * abs(design.problem.setpoint[name]) + 0.01
    assert result.fallback_share < 0.05


def test_a_pendulum_that_is_sent_back_down_gets_there():
    document = rampc.load_problem("swing_up").document
    document["simulation"] = {"steps": 90, "initial_state": {"angle": np.pi, "rate": 0}}
    design = rampc.synthesize({**document, "design": {"tube": "zonotope"}})
    controller = rampc.AdaptiveController(design)
    controller.set_setpoint({"angle": 0})
    trace = rampc.simulate(design, controller=controller)
    clean(trace)
    assert abs(trace.states[-1, 0]) < 0.05


def test_a_robot_stands_still_once_it_has_arrived():
    trace = rampc.simulate(zonotope("turtlebot"), initial_state={"x": 1.8, "y": 0, "heading": 1})
    assert not trace.inputs[-50:].any()


def test_the_feedback_fades_out_before_a_stop_so_that_max_rate_costs_no_speed():
    design = rampc.synthesize(Path(rampc.__file__).parent / "cli/templates/differential_drive.yaml")
    # With these weights, the turn's feedback outgrows one step of its max_rate.
    weights = np.array([0.9, 0.9, 1.2, 400, 1, 600, 40])
    design = replace(design, settings=replace(design.settings, weights=weights))
    controller, robot = rampc.AdaptiveController(design), rampc.Plant(design.problem)
    controller.set_setpoint({"x": 3, "y": 0})
    speeds = []
    for _ in range(25):
        robot.advance((step := controller.step(robot.measure())).input)
        speeds.append(step.input[0])
    assert np.mean(speeds[5:]) > 0.9 * 0.22
