"""Stopping means stopping: after a kill, and whatever constants the command holds."""

import os
import signal
import sys
from pathlib import Path

import pytest
from support.robot import WIRING, Joint, Vehicle

from rampc_ros.signals.parameter_files import write_parameters


def start_run(graph, tmp_path, **changes):
    """Start ``rampc run --no-plant`` for the joint. Return it, and its controller's process id."""
    write_parameters(tmp_path / "params.yaml", {**WIRING, "use_sim_time": False, **changes})
    options = ("--no-plant", "--namespace", graph.namespace, "--params", tmp_path / "params.yaml")
    run = graph.spawn([sys.executable, "-m", "rampc_ros", "run", "joint", *map(str, options)])
    graph.until(lambda: run.log.count("Configured") == 2)
    children = Path(f"/proc/{run.popen.pid}/task/{run.popen.pid}/children").read_text().split()
    (pid,) = [p for p in children if b".controller" in Path(f"/proc/{p}/cmdline").read_bytes()]
    return run, int(pid)


@pytest.mark.parametrize("active", [True, False])
def test_rampc_run_sends_the_safe_input_if_its_controller_is_killed_while_it_commands(
    graph, tmp_path, active
):
    joint = Joint(graph)
    run, controller = start_run(graph, tmp_path, autostart=active)
    if active:
        joint.run_until(lambda _: len(joint.commands) > 20)
        assert joint.commands[-1].effort[0] != -0.5
    os.kill(controller, signal.SIGKILL)
    graph.until(lambda: not run.alive)
    assert ("safe input was sent" in run.log) == active
    if active:
        graph.until(lambda: joint.commands[-1].effort[0] == -0.5)
    assert bool(joint.commands) == active


def test_the_guard_needs_no_message_to_know_that_its_controller_was_active(graph, monkeypatch):
    from rampc_ros.nodes.guard import Guard, mark_active
    from rampc_ros.nodes.settings import NodeSettings

    settings, sent = NodeSettings("controller", {**WIRING, "use_sim_time": False}), []
    for marks in ([], [True, False], [True]):
        notices = []
        guard = Guard(settings, graph.namespace, notices.append)
        for name, value in guard.environment.items():
            monkeypatch.setenv(name, value)
        for active in marks:
            mark_active(active)
        guard.finish()
        sent.append(bool(notices))
    assert sent == [False, False, True]


def test_a_filter_on_a_vehicle_at_constant_speed_moves_it_only_while_that_is_asked(graph):
    from geometry_msgs.msg import TwistStamped

    vehicle, wish = Vehicle(graph), TwistStamped()
    driver = graph.node.create_publisher(TwistStamped, "wish", 1)
    vehicle.start(desired_topic="wish")

    def ask(speed):
        wish.twist.linear.x = speed
        driver.publish(wish)
        vehicle.step()

    graph.until(lambda: vehicle.speeds, vehicle.step)
    assert set(vehicle.speeds) == {0}
    for stop in (lambda: ask(0.0), lambda: ask(1.0), vehicle.step):
        graph.until(lambda: vehicle.speeds[-1] == 2, lambda: ask(2.0))
        graph.until(lambda: vehicle.speeds[-1] == 0, stop)


def test_a_vehicle_at_constant_speed_stands_from_a_stop_until_its_next_target(graph):
    from std_srvs.srv import Trigger

    from rampc_ros.msg import Setpoint

    vehicle = Vehicle(graph)
    setpoints = graph.node.create_publisher(Setpoint, "setpoint", 1)
    controller = vehicle.start()
    graph.until(lambda: 2 in vehicle.speeds, vehicle.step)
    assert graph.call(Trigger, "controller/stop").success
    graph.until(lambda: vehicle.speeds[-1] == 0, vehicle.step)
    graph.until(lambda: vehicle.plans[-1].stopped)
    graph.until(setpoints.get_subscription_count)
    setpoints.publish(Setpoint(names=[vehicle.plans[-1].state_names[0]], values=[0.0]))
    graph.until(lambda: vehicle.speeds[-1] == 2 and vehicle.plans[-1].guaranteed, vehicle.step)
    controller.popen.terminate()
    graph.until(lambda: vehicle.speeds[-1] == 0)
