"""The plant node and the recorder, with what only a zonotope design takes."""

import json

import pytest
from support.command import finish, rampc, start_rampc
from support.documents import variant
from support.ros import need_ros


def test_a_delayed_robot_among_obstacles_is_audited_in_a_run_as_in_a_simulation(tmp_path):
    need_ros()
    scenario = {"initial_state": {"x": 0, "y": 0, "heading": 0}, "obstacles": [[0.5, 0.1, 0.1]]}
    problem = variant(
        "turtlebot_lidar",
        setpoint=None,
        reference={"x": "0.15 * t", "y": "0"},
        simulation=scenario,
    )
    path = tmp_path / "robot.yaml"
    path.write_text(json.dumps(problem.document), encoding="utf-8")
    options = (path, "--steps", 30, "--disturbance", "extreme", "--json")
    simulated = rampc("simulate", *options).json
    ran = finish(start_rampc("run", *options)).json
    assert (ran["ok"], ran["guaranteed_steps"], ran["between_samples"]) == (True, 30, 0)
    assert 0.12 <= ran["obstacle_distance"] < 0.3
    for key in ("cost", "obstacle_distance", "closest_approach"):
        assert ran[key] == pytest.approx(simulated[key], abs=1e-9)
    assert ran["tracking_errors"] == [pytest.approx(e) for e in simulated["tracking_errors"]] != []
