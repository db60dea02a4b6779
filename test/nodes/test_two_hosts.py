"""The plant on one host and the controller on another, in real time, with the cable pulled."""

import sys
import time

import pytest
from support import hosts
from support.robot import LOSS, write_heater

from rampc_ros.core.resources import share_file
from rampc_ros.nodes.runner.processes import node_command
from rampc_ros.signals.parameter_files import write_parameters


@pytest.fixture
def network():
    with hosts.two_hosts() as pair:
        yield pair


def test_the_loop_crosses_a_link_and_claims_nothing_while_it_is_cut(network, graph, tmp_path):
    robot, computer = network
    parameters = tmp_path / "parameters.yaml"
    write_parameters(parameters, {"problem": write_heater(tmp_path), "steps": -1})
    files = [share_file("config/simulation.yaml"), share_file("config/real_time.yaml"), parameters]
    arguments = [word for file in files for word in ("--params-file", str(file))]
    observer = graph.spawn(computer.command(sys.executable, hosts.__file__))
    for host, node in ((computer, "estimator"), (computer, "controller"), (robot, "plant")):
        graph.spawn(host.command(*node_command(node, *arguments)))

    def plans(after=0.0):
        return [plan for plan in hosts.observed(observer, "plan") if plan["stamp"] > after]

    def in_control(after):
        return any(
            plan["guaranteed"]
            and abs(plan["state"][0] - 4) < 0.1
            and plan["parameter_max"][0] < 0.7
            for plan in plans(after)
        )

    def alarm(after):
        reports = [r for r in hosts.observed(observer, "health") if r["heard"] > after]
        return reports and reports[-1]["error"]

    graph.until(lambda: in_control(0.0))

    robot.set_cable("down")
    cut = time.time()
    graph.until(lambda: plans() and plans()[-1]["stopped"] and alarm(cut))
    graph.until(lambda: time.time() > cut + 2.5 and alarm(cut + 1.5))
    assert not any(plan["guaranteed"] for plan in plans(cut))
    last = plans()[-1]
    assert (last["stopped"], last["status"], last["input"]) == (True, "lost", [0.0])

    robot.set_cable("up")
    mended = time.time()
    graph.until(lambda: in_control(mended) and not alarm(mended))
    for plan in plans():
        assert plan["stopped"] or plan["parameter_min"][0] <= LOSS <= plan["parameter_max"][0]
        assert plan["stopped"] or -1 <= plan["state"][0] <= 10
