"""The launch files, run by the real `ros2 launch` wherever that is installed."""

import os
import re
import runpy
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from support.command import rampc
from support.robot import WIRING, Joint
from support.ros import graph  # noqa: F401

from rampc_ros.core.resources import share_file
from rampc_ros.signals.parameter_files import write_parameters

# The package's own launch/ folder would pass for the module `launch`, hence launch_ros.
pytest.importorskip("launch_ros", reason="launch and launch_ros come only with a ROS distribution")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="there is no ros2 command")
ROVER = Path(__file__).parents[1] / "examples/differential_drive/rover.yaml"


@pytest.fixture
def launch(graph):  # noqa: F811
    def start(name, **arguments):
        words = [f"{k}:={v}" for k, v in {"namespace": graph.namespace, **arguments}.items()]
        return graph.spawn(["ros2", "launch", share_file(f"launch/{name}.launch.py"), *words])

    start.graph = graph
    return start


def exit_status(launch, process):
    launch.graph.until(lambda: not process.alive)
    return process.popen.returncode


def assert_refused(launch, process, text):
    assert exit_status(launch, process) == 1
    assert text in process.log
    assert "process started" not in process.log


@pytest.fixture
def bag(tmp_path):
    assert rampc("simulate", "joint", "--steps", 40, "--bag", tmp_path / "bag").status == 0
    return tmp_path / "bag"


def test_a_simulation_runs_its_steps_and_ends_cleanly(launch):
    from rampc_ros.msg import Plan

    plans = launch.graph.collect(Plan, "plan")
    process = launch("simulation", problem="joint", steps=30, seed=3)
    assert exit_status(launch, process) == 0
    assert process.log.count("process has finished cleanly") == 3
    ticks = [plan for plan in plans if not plan.stopped]
    assert ticks[-1].step == 29
    assert all(plan.guaranteed for plan in ticks)


@pytest.mark.parametrize(
    ("name", "arguments", "text"),
    [
        ("simulation", {"namespace": "/"}, "root namespace"),
        ("simulation", {"problem": "absent.yaml"}, "absent.yaml"),
        ("simulation", {"params_file": "absent.yaml"}, "Cannot read absent.yaml"),
        ("simulation", {"steps": "many"}, "steps must be a whole number"),
        ("robot", {}, "problem:=FILE"),
        ("robot", {"problem": "joint", "parms_file": "mine.yaml"}, "Is it params_file?"),
        ("filter", {}, "problem:=FILE"),
        ("robot", {"problem": "joint"}, "The latency is 0"),
    ],
)
def test_bad_arguments_are_refused_before_any_node_starts(launch, name, arguments, text):
    assert_refused(launch, launch(name, **arguments), text)


def test_a_simulation_refuses_an_absolute_command_topic(launch, tmp_path):
    file = tmp_path / "robot.yaml"
    wiring = "{simulation: false, lock_step: false, latency: 0.001, command_topic: /motor}"
    file.write_text(f"/**/controller:\n  ros__parameters: {wiring}\n")
    assert_refused(launch, launch("simulation", problem="joint", params_file=file), "is absolute")


def test_neither_a_simulation_nor_a_replay_starts_in_a_robots_namespace(launch, bag):
    from rampc_ros.msg import State

    launch.graph.node.create_publisher(State, "state", 1)
    assert_refused(launch, launch("simulation"), "already has a publisher")
    assert_refused(launch, launch("replay", problem="joint", bag=bag), "already has a publisher")


def test_on_a_robot_the_controller_waits_to_be_activated(launch):
    process = launch("robot", params_file=share_file("config/ros2_control_joint.yaml"))
    launch.graph.until(lambda: "Inactive" in process.log)
    launch.graph.until(lambda: launch.graph.lifecycle_state("estimator") == "active")
    assert launch.graph.lifecycle_state("controller") == "inactive"
    name = f"{launch.graph.namespace}/controller"
    asked = ["ros2", "lifecycle", "set", "--no-daemon", "--spin-time", "3", name, "activate"]
    assert exit_status(launch, launch.graph.spawn(asked)) == 0
    assert launch.graph.lifecycle_state("controller") == "active"
    process.popen.send_signal(signal.SIGINT)
    assert exit_status(launch, process) == 0


@pytest.mark.parametrize(("job", "topic"), [("filter", "cmd_vel"), ("path", "route")])
def test_a_job_listens_to_its_topics_and_leaves_the_name_plan_to_nav2(launch, job, topic):
    process, node = launch(job, problem=ROVER, path_topic="route"), launch.graph.node
    for name in (topic, "scan", "diff_drive_controller/odom", "rampc/plan"):
        launch.graph.until(lambda name=name: node.count_subscribers(name))
    assert node.count_publishers("rampc/plan") == 1 and not node.count_publishers("plan")
    process.popen.send_signal(signal.SIGINT)
    assert exit_status(launch, process) == 0


@pytest.mark.parametrize("ours_first", [False, True])
def test_beside_nav2_the_server_starts_and_no_argument_crosses_over(launch, tmp_path, ours_first):
    from geometry_msgs.msg import Twist

    theirs = """<arg name="autostart" default="true"/><arg name="params_file" default="nav2.yaml"/>
        <arg name="use_sim_time" default="false"/>
        <log message="Nav2 has $(var params_file) and $(var use_sim_time)"/>"""
    ours = f"""<include file="{share_file("launch/nav2.launch.py")}">
        <arg name="problem" value="{ROVER}"/></include>"""
    file, node = tmp_path / "both.launch.xml", launch.graph.node
    file.write_text(f"<launch>{ours + theirs if ours_first else theirs + ours}</launch>")
    process = launch.graph.spawn(["ros2", "launch", file, f"namespace:={launch.graph.namespace}"])
    launch.graph.until(lambda: "Inactive" in process.log)
    assert "Nav2 has nav2.yaml and false" in process.log
    node.create_publisher(Twist, "cmd_vel", 1)
    for name in ("cmd_vel", "tf", "speed_limit", "rampc/path_progress", "rampc/plan"):
        launch.graph.until(lambda name=name: node.count_subscribers(name))
    assert not node.count_publishers("plan") and not node.count_subscribers("goal_pose")
    process.popen.send_signal(signal.SIGINT)
    assert exit_status(launch, process) == 0


def test_each_robot_of_a_fleet_gets_the_problem_of_its_own_section(launch, tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text(
        f"{launch.graph.namespace}/**: {{ros__parameters: {{problem: mine.yaml}}}}\n"
        "/right/**: {ros__parameters: {problem: theirs.yaml}}\n"
    )
    assert_refused(launch, launch("robot", params_file=file), "mine.yaml")


def test_a_replay_names_the_topics_of_a_bag_that_lacks_the_state(launch, bag):
    wiring = share_file("config/ros2_control_joint.yaml")
    assert_refused(launch, launch("replay", bag=bag, params_file=wiring), "/parameter_bounds")


def test_the_player_is_given_only_topics_that_it_must_rename():
    play_command = runpy.run_path(share_file("launch/replay.launch.py"))["play_command"]
    words = play_command("a bag", 2.0, {"/odom": "state", "/cmd_vel": "input"}, "/mine")
    assert words[words.index("--topics") + 1 :] == [
        *("/odom", "/cmd_vel", "--remap", "__ns:=/mine"),
        *("/odom:=/mine/state", "/cmd_vel:=/mine/input", "/clock:=/mine/clock"),
    ]


def test_a_replay_feeds_the_estimator_and_publishes_no_command(launch, bag):
    from rampc_ros.msg import Command, ParameterBounds

    if subprocess.run(["ros2", "bag", "-h"], capture_output=True).returncode != 0:
        pytest.skip("rosbag2 is not installed")
    bounds = launch.graph.collect(ParameterBounds, "parameter_bounds")
    commands = [launch.graph.collect(Command, topic) for topic in ("command", "/command")]
    assert exit_status(launch, launch("replay", problem="joint", bag=bag)) == 0
    assert 7 < bounds[-1].parameter_min[0] <= 7.5 <= bounds[-1].parameter_max[0]
    assert commands == [[], []]


def test_the_launch_sends_the_safe_input_if_its_controller_is_killed(launch, tmp_path):
    joint = Joint(launch.graph)
    write_parameters(tmp_path / "robot.yaml", {**WIRING, "use_sim_time": False})
    process = launch("robot", params_file=tmp_path / "robot.yaml", plan_topic="plan")
    joint.run_until(lambda _: len(joint.commands) > 20)
    assert joint.commands[-1].effort[0] != -0.5
    pid = re.search(r"controller-\d\]: process started with pid \[(\d+)", process.log)[1]
    os.kill(int(pid), signal.SIGKILL)
    assert exit_status(launch, process) == 1
    launch.graph.until(lambda: joint.commands[-1].effort[0] == -0.5)
