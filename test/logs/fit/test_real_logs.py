"""A fit that succeeds for control gives a file that explains its logs, has a design, and starts."""

from pathlib import Path

import numpy as np
import pytest
from support.fit_plants import ROVER, lagging_rover_log, rover_log
from support.logs import command

import rampc_ros as rampc
from rampc_ros.cli.arguments import ROBOTS
from rampc_ros.nodes.settings import NodeSettings
from rampc_ros.signals.parameter_files import corrected_text, read_parameters

ROOT = Path(__file__).parents[3]
BAGS = ROOT.parent / "shared/data/turtlebot3"
SHIPPED = ROOT / "examples/differential_drive/rover.yaml"
PARAMS = ("--params", BAGS / "params.yaml")
real = pytest.mark.skipif(not BAGS.is_dir(), reason="../shared is absent")


@real
@pytest.mark.parametrize("bag", ["teleop", "scan_and_crash"])
def test_the_shipped_bounds_hold_for_real_robots_but_for_a_crash(capsys, bag):
    answer = command(capsys, "replay", SHIPPED, BAGS / bag, *PARAMS)[1]
    assert answer["consistent"] == (bag == "teleop") and answer["intervals"] > 350
    assert all(46 < time < 48 for time in answer["contradiction_times"])


@real
def test_a_real_bag_with_a_crash_gives_a_controller_that_follows_a_path(tmp_path, capsys):
    output = tmp_path / "fitted.yaml"
    status, answer = command(capsys, "fit", SHIPPED, BAGS / "scan_and_crash", *PARAMS, "-o", output)
    (crash,) = (part for part in answer["left_out"] if part["cause"] != "no_input")
    assert status == 0 and crash["cause"] == "crash" and 45 < crash["start"] < 46.2 < crash["end"]
    assert answer["actuation"] == pytest.approx({"min": 0.11, "max": 0.18}, abs=0.015)
    corrected = read_parameters(tmp_path / "fitted.params.yaml")
    assert corrected["actuation_delay"] == answer["actuation"]["max"]
    assert corrected["state_fields"] == ["x", "y", "yaw"]
    assert NodeSettings("controller", {**corrected, "problem": str(output)}).timing.release < 3e7
    robot, controller = rampc.Plant(output), rampc.AdaptiveController(output)
    controller.set_path([(0, 0), (0.6, 0), (1, 0.4)], speed=0.18, heading="heading")
    for _ in range(150):
        robot.advance(controller.step(robot.measure()).input)
    assert np.hypot(*(robot.state[:2] - (1, 0.4))) < 0.05


@pytest.mark.parametrize("name", ["filter", "path", "nav2", "differential_drive", "turtlebot3"])
def test_each_shipped_base_starts_and_allows_for_the_wheels_of_a_real_robot(name):
    parameters = read_parameters(ROOT / f"config/{name}.yaml")
    timing = {key: parameters[key] for key in ("actuation_delay", "actuation_jitter")}
    for file in (SHIPPED, *(ROOT / f"rampc_ros/cli/templates/{kind}.yaml" for kind in ROBOTS)):
        settings = NodeSettings("controller", {**timing, "problem": str(file)})
        # The bags show the wheels following 0.1 to 0.18 s after a command is sent.
        assert settings.timing.release / 1e9 + 0.1 >= settings.problem.latency_min - 1e-9
        assert settings.timing.deadline / 1e9 + 0.18 <= settings.problem.latency + 1e-9


def test_a_correction_reaches_both_nodes_of_one_robot_and_keeps_the_rest(tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text(
        '/**: {ros__parameters: {actuation_delay: 0.01, state_fields: [x, "y"]}}  # Mine.\n'
        "/a/**: {ros__parameters: {state_topic: odom}}\n"
        "/a/controller: {ros__parameters: {actuation_delay: 0.02}}\n"
    )
    file.write_text(corrected_text(file, {"actuation_delay": 0.2}, "a"))
    nodes = [("estimator", "a"), ("controller", "a"), ("controller", "b")]
    assert [read_parameters(file, *node)["actuation_delay"] for node in nodes] == [0.2, 0.2, 0.01]
    assert '"y"' in file.read_text() and "# Mine." in file.read_text()


def test_a_table_of_fast_commands_corrects_the_delay_of_its_robot(tmp_path, capsys):
    guess, params = tmp_path / "guess.yaml", tmp_path / "params.yaml"
    guess.write_text(ROVER)
    params.write_text("/**: {ros__parameters: {actuation_delay: 0.015}}")
    log = lagging_rover_log(tmp_path / "a.csv", 0.04)
    answer = command(capsys, "fit", guess, log, "--params", params)[1]
    assert 0.08 < answer["actuation"]["min"] < 0.135 < answer["actuation"]["max"] < 0.2


@pytest.mark.parametrize(
    ("parameters", "code"),
    [
        ("actuation_jitter: 0.2, actuation_delay: 0.2", "no_time_to_send"),
        ("command_topic: u", "no_safe_input"),
        ("command_topic: u, fallback_margin: 0.2", "no_time_to_send"),
    ],
)
def test_what_would_stop_the_nodes_is_named(tmp_path, capsys, parameters, code):
    guess, params = tmp_path / "guess.yaml", tmp_path / "params.yaml"
    guess.write_text(ROVER)
    params.write_text(f"/**: {{ros__parameters: {{{parameters}}}}}")
    status, answer = command(
        capsys, "fit", guess, rover_log(tmp_path / "a.csv"), "--params", params
    )
    assert status == 1 and code in [failure["code"] for failure in answer["failures"]]
