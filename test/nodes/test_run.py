"""``rampc run``, and what it records."""

import csv
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.command import finish, rampc, start_rampc
from support.robot import LOSS, WIRING, Joint, nanoseconds, write_heater, write_wrapping_joint
from support.ros import need_ros

from rampc_ros.core.resources import share_file
from rampc_ros.signals.parameter_files import write_parameters


def columns(path):
    with open(path, encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    return {key: [row[key] for row in rows] for key in rows[0] if key != "tick_seconds"}


def assert_same_run(problem, folder, *options, recording=()):
    ran = finish(start_rampc("run", problem, *options, "--csv", folder / "run.csv", *recording))
    assert ran.status == 0, ran.out + ran.err
    assert rampc("simulate", problem, *options, "--csv", folder / "simulate.csv").status == 0
    live, simulated = columns(folder / "run.csv"), columns(folder / "simulate.csv")
    assert live.keys() == simulated.keys()
    for key, values in simulated.items():
        if key in ("status", "guaranteed", "reason"):
            assert live[key] == values
        else:
            numbers = [[float(value or "nan") for value in side] for side in (live[key], values)]
            np.testing.assert_allclose(*numbers, rtol=0, atol=1e-9, err_msg=key)
    return live


def processes_in(namespace):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if f"__ns:={namespace}".encode() in path.read_bytes():
                found.append(int(path.parent.name))
        except OSError:
            continue
    return found


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A run with a wrapping angle, noise, latency and planning ahead: problem, bag and table."""
    need_ros()
    folder = tmp_path_factory.mktemp("recorded")
    problem = write_wrapping_joint(folder)
    options = ("--seed", 3, "--disturbance", "extreme")
    live = assert_same_run(problem, folder, *options, recording=("--bag", folder / "bag"))
    return problem, folder / "bag", live


def test_the_papers_example_runs_as_it_simulates(tmp_path):
    need_ros()
    assert len(assert_same_run("paper", tmp_path, "--steps", 40, "--seed", 1)["time"]) == 40


def test_a_recorded_run_replayed_gives_the_live_bounds(recorded):
    problem, bag, live = recorded
    replayed = rampc("replay", problem, bag, "--json").json["parameters"]
    for name, found in replayed.items():
        for end in ("min", "max", "estimate"):
            assert found[end] == pytest.approx(float(live[f"{name}_{end}"][-1]), abs=1e-12)
    assert replayed["gravity_torque"]["min"] > 6


def test_a_run_on_the_clock_is_recorded_as_it_came_and_replays_with_its_parameters(tmp_path):
    need_ros()
    problem, params, bag = write_heater(tmp_path), tmp_path / "params.yaml", tmp_path / "bag"
    wiring = {"state_topic": "heat", "state_type": "sensor_msgs/msg/Temperature"}
    write_parameters(params, {**wiring, "state_fields": ["temperature"]})
    live = rampc(
        "run", problem, "--real-time", "--steps", 16, "--params", params, "--bag", bag, "--json"
    )
    assert live.json["violations"] == 0
    replayed = rampc("replay", problem, bag, "--params", params, "--json").json
    loss = replayed["parameters"]["loss"]
    assert replayed["consistent"] and loss["min"] <= LOSS <= loss["max"] < 0.7


@pytest.mark.parametrize(
    "name", ["visualization_msgs/Marker", "rcl_interfaces/ParameterDescriptor", "nav_msgs/Odometry"]
)
def test_a_recorded_type_is_defined_as_ros_defines_it(name):
    need_ros()
    from rosbags.typesys import Stores, get_typestore

    from rampc_ros.nodes.messages import message_class
    from rampc_ros.nodes.runner.bag_recorder import define

    store = get_typestore(Stores.EMPTY)
    defined = define(message_class(name), store)
    assert store.hash_rihs01(defined) == get_typestore(Stores.LATEST).hash_rihs01(defined)


def test_a_bag_played_on_its_own_clock_gives_the_live_estimator_the_same_bounds(recorded, graph):
    from rclpy.serialization import deserialize_message
    from rosbags.rosbag2 import Reader
    from rosgraph_msgs.msg import Clock

    from rampc_ros.msg import Command, ParameterBounds, State
    from rampc_ros.nodes import qos

    problem, bag, live = recorded
    with Reader(bag) as reader:
        stored = [(connection.topic, bytes(data)) for connection, _, data in reader.messages()]
    played, publishers = [], []
    for topic, kind in (("state", State), ("command", Command)):
        played.append([deserialize_message(data, kind) for t, data in stored if t == f"/{topic}"])
        publishers.append(graph.node.create_publisher(kind, topic, 10))
    clock = graph.node.create_publisher(Clock, "clock", 1)
    bounds = graph.collect(ParameterBounds, "parameter_bounds", qos.LATCHED)
    graph.start("estimator", files=[share_file("config/replay.yaml")], problem=problem)
    graph.until(lambda: bounds and all(p.get_subscription_count() for p in publishers))
    bounds.clear()
    for step, pair in enumerate(zip(*played, strict=True)):

        def play(pair=pair):
            clock.publish(Clock(clock=pair[0].header.stamp))
            for publisher, message in zip(publishers, pair, strict=True):
                publisher.publish(message)

        stamp = nanoseconds(pair[0])
        graph.until(lambda stamp=stamp: bounds and nanoseconds(bounds[-1]) == stamp, play)
        for end in ("min", "max"):
            expected = [float(live[f"{name}_{end}"][step]) for name in bounds[-1].names]
            found = list(getattr(bounds[-1], f"parameter_{end}"))
            assert found == pytest.approx(expected, abs=1e-12)
    assert graph.node.count_publishers("command") == 1


def test_lock_step_goes_on_without_its_estimator_and_ends_with_a_killed_rampc(graph, tmp_path):
    from rampc_ros.msg import Plan

    write_parameters(tmp_path / "params.yaml", {"bounds_timeout": 0.3, "steps": -1})
    plans = graph.collect(Plan, "plan", 1)
    options = ("--namespace", graph.namespace, "--params", tmp_path / "params.yaml")
    run = graph.spawn([sys.executable, "-m", "rampc_ros", "run", "joint", *map(str, options)])
    graph.until(lambda: plans and plans[-1].step > 5)
    children = processes_in(graph.namespace)
    assert len(children) == 3
    (estimator,) = [p for p in children if b".estimator" in Path(f"/proc/{p}/cmdline").read_bytes()]
    os.kill(estimator, signal.SIGKILL)
    step = plans[-1].step
    graph.until(lambda: plans[-1].step > step + 30 and "goes on without it" in run.log)
    assert plans[-1].guaranteed
    run.kill()
    graph.until(lambda: not processes_in(graph.namespace))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_run_that_is_cut_short_keeps_its_bag_and_its_table(graph, tmp_path, number):
    bag, table = tmp_path / "bag", tmp_path / "run.csv"
    options = ("--namespace", graph.namespace, "--steps", 10**6, "--bag", bag, "--csv", table)
    run = start_rampc("run", "joint", *options)
    try:
        graph.until(lambda: table.exists() and table.read_text().count("\n") > 20)
        size = (bag / "bag.mcap").stat().st_size
        graph.until(lambda: (bag / "bag.mcap").stat().st_size > max(size, 100_000))
        run.send_signal(number)
    finally:
        status = finish(run).status
    assert status == (130 if number == signal.SIGINT else -number)
    for log in (bag, table):
        replayed = rampc("replay", "joint", log, "--json")
        assert replayed.status == 0 and replayed.json["intervals"] > 10
    graph.until(lambda: not processes_in(graph.namespace))


def test_without_a_plant_it_drives_a_robot_until_interrupted(graph, tmp_path):
    joint = Joint(graph)
    # Its nodes listen to /clock, not to this namespace's, so they run on the state's stamps alone.
    changes = {"use_sim_time": False, "state_timeout": 1.0}
    write_parameters(tmp_path / "params.yaml", {**WIRING, **changes})
    options = ("--namespace", graph.namespace, "--params", tmp_path / "params.yaml", "--json")
    said = tmp_path / "stderr.txt"
    with said.open("w") as stream:
        run = start_rampc("run", "joint", "--no-plant", "--steps", 9999, *options, stderr=stream)
    try:
        # Progress shows that the recorder has heard a plan.
        joint.run_until(lambda _: joint.commands and "Steps" in said.read_text())
        graph.until(lambda: joint.plans[-1].stopped)
        joint.run(1)
        heard = said.read_text()
        joint.run_until(lambda _: said.read_text() != heard)
        os.killpg(run.pid, signal.SIGINT)
        graph.until(lambda: joint.commands[-1].effort[0] == -0.5 and run.poll() is not None)
    finally:
        answer = finish(run)
    assert "Traceback" not in said.read_text()
    assert answer.json["steps"] > 0
    assert answer.json["guaranteed_steps"] == 0
    assert answer.status == 1 and answer.json["lost_steps"] > 0
    assert not processes_in(graph.namespace)


@pytest.mark.parametrize(
    ("options", "text", "cause"),
    [
        ((), "/**: {ros__parameters: {command_topic: /cmd_vel}}", "could reach a real robot"),
        ((), "controller: {ros__parameters: {latency: 0.001}}", "Write '/**'"),
        ((), "/**/plant: {ros__parameters: {latency: 0.001}}", "different latencies"),
        (("--real-time",), "/**: {ros__parameters: {}}", "latency is 0"),
        (("--no-plant",), "/**: {ros__parameters: {latency: 0.001}}", "no safe input for torque"),
        (("--namespace", "a b"), "/**: {ros__parameters: {}}", "not a valid ROS namespace"),
        ((), "/**: {ros__parameters: {marker_states: [x]}}", "ended with status 2"),
    ],
)
def test_a_run_that_could_not_work_is_refused(tmp_path, options, text, cause):
    need_ros()
    (tmp_path / "params.yaml").write_text(text)
    answer = rampc("run", "joint", "--params", tmp_path / "params.yaml", *options)
    assert answer.status == 2
    assert cause in answer.err


@pytest.mark.parametrize(
    "program", [("rampc_ros", "run", "joint"), ("rampc_ros.nodes.controller",)]
)
def test_without_ros_there_is_one_instruction(program):
    hide = "import runpy, sys; sys.modules['rclpy'] = None; sys.argv.pop(0); "
    script = hide + "runpy.run_module(sys.argv[0], run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", script, *program], capture_output=True, text=True)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert "pip install '.[ros]'" in done.stderr
