"""A fit that succeeds for control gives a file that explains its logs, has a design, and starts."""

from pathlib import Path

import numpy as np
import pytest
from support.fit_plants import ROVER, rover_log
from support.logs import command

import rampc_ros as rampc
from rampc_ros.core.resources import share_file
from rampc_ros.logs.fit.latency import can_send
from rampc_ros.signals.parameter_files import read_parameters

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
    robot, controller = rampc.Plant(output), rampc.AdaptiveController(output)
    controller.set_path([(0, 0), (0.6, 0), (1, 0.4)], speed=0.18, heading="heading")
    for _ in range(150):
        robot.advance(controller.step(robot.measure()).input)
    assert np.hypot(*(robot.state[:2] - (1, 0.4))) < 0.05


def test_the_shipped_parameters_of_a_turtlebot_suit_the_shipped_problem():
    parameters = read_parameters(share_file("config/turtlebot3.yaml"))
    assert can_send(rampc.load_problem(SHIPPED), parameters)


@pytest.mark.parametrize(
    ("parameters", "code"),
    [
        ("actuation_jitter: 0.2, actuation_delay: 0.2", "no_time_to_send"),
        ("command_topic: u", "no_safe_input"),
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
