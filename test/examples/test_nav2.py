"""The manual's demonstration of Nav2: a MuJoCo base, a navigator and the nodes."""

import math
import re
import shlex
import sys
from pathlib import Path

import pytest
from support import ros
from support.manual import blocks
from support.robot import warm

EXAMPLE = Path(__file__).parents[2] / "examples" / "nav2"


def test_the_robot_and_the_navigator_import_nothing_of_the_package():
    assert not [file for file in EXAMPLE.glob("*.py") if "rampc_ros" in file.read_text()]


def test_the_navigator_gets_the_base_through_the_room_and_the_door(graph, monkeypatch):
    pytest.importorskip("mujoco")
    from geometry_msgs.msg import PoseStamped, TwistStamped
    from std_msgs.msg import Bool

    from rampc_ros.msg import Plan

    monkeypatch.chdir(EXAMPLE)
    monkeypatch.setattr(ros, "PATIENCE", 400.0)
    warm("problem.yaml")
    plans, bumps = graph.collect(Plan, "rampc/plan"), graph.collect(Bool, "bumper")
    truths = graph.collect(PoseStamped, "ground_truth")
    commands = graph.collect(TwistStamped, "diff_drive_controller/cmd_vel")
    (block,) = (code for _, code in blocks("guides/nav2.md", "sh") if "--no-plant" in code)
    # The first line keeps DDS on this host, as every test does. The last ends the processes.
    lines = block.replace("/demo", graph.namespace).replace("robot.py", "robot.py --rate 4")
    for line in lines.splitlines()[1:-1]:
        program, *words = shlex.split(line.removesuffix("&"))
        navigator = graph.spawn(
            [sys.executable, *["-m", "rampc_ros"] * (program == "rampc"), *words]
        )
    graph.until(lambda: not navigator.alive)

    events = re.findall(r"^(.*) at \((\S+), (\S+)\)", navigator.log, re.MULTILINE)
    ((_, shown),) = blocks("guides/nav2.md", "text")[-1:]
    expected = re.findall(r"^(.*) at \((\S+), (\S+)\)", shown, re.MULTILINE)
    assert len(events) == len(expected) == 5, navigator.log
    assert [event for event, *_ in events[::2]] == [event for event, *_ in expected[::2]]
    assert all(0.2 < float(event.split()[2]) < 0.45 for event, *_ in events[1::2])
    assert 3.5 < float(events[2][1]) < 3.85
    end, goal = truths[-1].pose, (4.9, 2.1)
    assert math.dist((end.position.x, end.position.y), goal) < 0.3
    assert abs(2 * math.atan2(end.orientation.z, end.orientation.w)) < 0.3
    assert not bumps[-1].data and not graph.node.count_publishers("plan")
    assert max(command.twist.linear.x for command in commands) <= 0.5 + 1e-9
    # The first two seconds go to discovery, and what follows the arrival proves nothing.
    run = plans[20 : max(k for k, plan in enumerate(plans) if any(plan.input))]
    doubts = [(plan.step, plan.reason) for plan in run if not plan.guaranteed]
    print(f"{navigator.log}{len(run) - len(doubts)} of {len(run)} steps were guaranteed.")
    assert len(doubts) < 0.05 * len(run), doubts
