"""Starting, stopping and configuring the nodes."""

import os
import signal
import sys

import pytest
from support.robot import WIRING, Joint, nanoseconds, warm

from rampc_ros.simulation.loop import simulate

SAFE = WIRING["safe_input"][0]


def efforts(joint):
    return [command.effort[0] for command in joint.commands]


def test_a_controller_on_a_robot_commands_only_while_active_and_after_a_state(graph):
    from visualization_msgs.msg import Marker, MarkerArray

    joint = Joint(graph)
    settings = {key: value for key, value in WIRING.items() if key != "autostart"}
    graph.start("controller", name="arm_mpc", **settings)
    health, markers = graph.diagnostics(), graph.collect(MarkerArray, "markers")
    graph.until(lambda: (s := health("arm_mpc", "WARN")) and "Inactive" in s.message, joint.publish)
    assert graph.lifecycle_state("arm_mpc") == "inactive"
    assert graph.transition("arm_mpc", "activate")
    assert graph.transition("arm_mpc", "deactivate")
    assert graph.transition("arm_mpc", "cleanup")
    assert graph.transition("arm_mpc", "configure")
    assert graph.transition("arm_mpc", "activate")
    graph.until(lambda: (s := health("arm_mpc", "WARN")) and "Waiting" in s.message)
    assert not joint.commands

    joint.run_until(lambda plan: markers)
    spheres = [marker for marker in markers[0].markers if marker.type == Marker.SPHERE]
    centres = [list(plan.tube_centres[-2:]) for plan in joint.plans]
    assert len(spheres) == len(joint.plans[0].tube_radii)
    assert [spheres[-1].pose.position.x, spheres[-1].pose.position.y] in centres

    assert graph.transition("arm_mpc", "deactivate")
    graph.until(lambda: efforts(joint)[-1] == SAFE and joint.plans[-1].stopped)
    count = len(joint.commands)
    graph.until(lambda: (s := health("arm_mpc", "WARN")) and "Inactive" in s.message, joint.publish)
    joint.aim(-0.4)
    # The round trip lets the node hear that setpoint while it is inactive.
    assert graph.lifecycle_state("arm_mpc") == "inactive"
    assert len(joint.commands) == count
    assert graph.transition("arm_mpc", "activate")
    plan = joint.run(3)[-1]
    assert plan.guaranteed and -0.4 not in plan.setpoint


def test_nodes_that_hear_no_state_name_the_topic_in_their_logs_once(graph):
    joint = Joint(graph)
    wiring = {**WIRING, "state_topic": "joint_state"}
    nodes = [graph.start(kind, **wiring) for kind in ("controller", "estimator")]
    graph.until(lambda: all("state on joint_state." in node.log for node in nodes), joint.publish)
    assert [node.log.count("joint_state.") for node in nodes] == [1, 1]


def test_commands_that_only_the_estimator_hears_are_not_guaranteed(graph):
    joint = Joint(graph)
    joint.start("controller", "estimator", command_topic="effort")
    health = graph.diagnostics()
    graph.until(lambda: graph.node.count_subscribers("effort") == 1 and joint.bounds)
    joint.run(2)
    graph.until(lambda: (s := health("controller", "WARN")) and "Nobody listens" in s.message)
    plan = joint.run(1)[0]
    assert not plan.guaranteed and "nobody listens on effort" in plan.reason
    graph.collect(type(joint.message()), "effort")
    assert joint.run_until(lambda plan: plan.guaranteed).status != "lost"


def test_a_priority_puts_the_solver_below_all_other_threads_or_says_why_not(graph):
    joint = Joint(graph)
    (controller,) = joint.start("controller", priority=5)
    assert joint.run(3)[-1].guaranteed
    threads = map(int, os.listdir(f"/proc/{controller.popen.pid}/task"))
    lowest, *others = sorted(os.sched_getparam(thread).sched_priority for thread in threads)
    refused = "Running without priority 5" in controller.log
    assert (lowest, set(others)) == ((0, {0}) if refused else (4, {5}))


def test_when_the_state_stops_the_safe_input_goes_out_until_it_returns(graph):
    joint = Joint(graph)
    joint.start("controller", state_timeout=0.5)
    health = graph.diagnostics()
    joint.run(3)
    status = graph.until(lambda: efforts(joint)[-1:] == [SAFE] and health("controller", "ERROR"))
    assert "no usable state came for 0.5 s" in status.message
    last = graph.until(lambda: joint.plans[-1].stopped and joint.plans[-1])
    assert (last.status, last.guaranteed, list(last.input)) == ("lost", False, [SAFE])
    count, stamp = len(joint.plans), health.stamp()
    joint.move(123_456_789)
    # The driver hangs, and repeats its last message while the clock goes on.
    frozen = joint.message(nanoseconds(joint.plans[-2]))
    graph.until(lambda: health.stamp() != stamp, lambda: joint.publish(frozen), every=0.02)
    assert len(joint.plans) == count
    assert joint.run_until(lambda plan: plan.guaranteed).input[0] != SAFE


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_a_signal_ends_idle_nodes_cleanly_with_the_safe_input(graph, number):
    joint = Joint(graph)
    processes = joint.start("estimator", "controller")
    joint.run_until(lambda plan: joint.commands)
    for process in processes:
        process.popen.send_signal(number)
    graph.until(lambda: efforts(joint)[-1] == SAFE and not any(p.alive for p in processes))
    assert [process.popen.returncode for process in processes] == [0, 0]


def test_a_signal_cuts_a_design_short_but_no_call_into_rclpy(graph):
    script = """
import os, signal, sys, time
from rampc_ros.nodes import estimator_node, process

def configure(node):
    def callback(parameters):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(0.2)
        print("The call went on.", flush=True)
        return parameters
    node.add_pre_set_parameters_callback(callback)
    node.set_parameters_atomically([])
    time.sleep(600)

estimator_node.EstimatorNode.configure = configure
sys.exit(process.run_node("estimator", ["--ros-args", "-p", "problem:=joint"]))
"""
    process = graph.spawn([sys.executable, "-c", script])
    graph.until(lambda: not process.alive)
    assert process.popen.returncode == 0 and "The call went on." in process.log


@pytest.mark.parametrize("kind", ["estimator", "controller", "plant"])
def test_a_missing_file_is_named_and_the_node_lives(graph, kind):
    process = graph.start(kind, problem="/no/such/plant.yaml")
    health = graph.diagnostics()
    assert "/no/such/plant.yaml" in graph.until(lambda: health(kind, "ERROR")).message
    assert not graph.transition(kind, "activate")
    assert not graph.transition(kind, "configure")
    assert graph.lifecycle_state(kind) == "unconfigured"
    assert "/no/such/plant.yaml" in process.log


def test_a_misspelt_parameter_keeps_a_node_from_starting(graph):
    process = graph.start("controller", problem="joint", lock_step=True, state_topik="x")
    graph.until(lambda: "Is it state_topic?" in process.log)
    assert graph.lifecycle_state("controller") == "unconfigured"


def test_with_a_warm_cache_the_controller_loads_no_design_library(graph, monkeypatch):
    joint = Joint(graph)
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    (controller,) = joint.start("controller")
    joint.run(3)
    imported = {line.split("|")[-1].strip() for line in controller.log.splitlines()}
    assert "casadi" in imported
    assert not imported & {"cvxpy", "scipy.optimize", "plotly", "rosbags"}


def test_without_a_compiler_the_controller_works_after_one_notice(graph, monkeypatch, tmp_path):
    joint = Joint(graph)
    design = warm(latency=WIRING["latency"], design={"terminal": "tracking"})
    design.save(tmp_path / "joint.design.json")
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CC", "absent-compiler")
    (controller,) = joint.start("controller", problem=str(tmp_path / "joint.design.json"))
    assert all(plan.guaranteed for plan in joint.run(3)[1:])
    assert controller.log.count("uncompiled") == 1


def test_parameters_are_described_and_cannot_be_changed_while_running(graph):
    from rcl_interfaces.srv import DescribeParameters, SetParameters
    from rclpy.parameter import Parameter

    Joint(graph).start("controller")
    request = DescribeParameters.Request(names=["latency", "safe_input", "marker_states"])
    descriptors = graph.call(DescribeParameters, "controller/describe_parameters", request)
    assert [bool(d.description and d.read_only) for d in descriptors.descriptors] == [True] * 3
    request = SetParameters.Request(parameters=[Parameter("latency", value=1.0).to_parameter_msg()])
    assert not graph.call(SetParameters, "controller/set_parameters", request).results[0].successful


def test_two_namespaces_do_not_hear_each_other(graph):
    from rampc_ros.msg import Truth
    from rampc_ros.nodes import qos

    design, truths, plants = warm(), {}, []
    for space, seed in (("left", 1), ("right", 2)):
        truths[space] = graph.collect(Truth, f"{space}/truth", qos.RECORDED)
        settings = {"problem": "joint", "lock_step": True, "steps": 8, "seed": seed}
        # So short a run could end before this process has discovered the plant.
        settings["wait_for_recorder"] = True
        for kind in ("estimator", "controller", "plant"):
            process = graph.start(
                kind, namespace=f"{graph.namespace}/{space}", name=f"my_{kind}", **settings
            )
        plants.append(process)
    graph.until(lambda: all(len(received) == 9 for received in truths.values()))

    for space, seed in (("left", 1), ("right", 2)):
        alone = simulate(design, steps=8, seed=seed)
        assert list(truths[space][-1].state) == pytest.approx(alone.final_state, abs=1e-9)
    graph.until(lambda: all(plant.popen.poll() == 0 for plant in plants))
