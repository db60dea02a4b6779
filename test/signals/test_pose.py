"""Which states are the pose, and what paths say about headings."""

import math

import numpy as np
import pytest
from support.ros import need_ros

from rampc_ros.core.errors import InputError
from rampc_ros.problem.loader import load_problem
from rampc_ros.signals.paths import read_path, stated_headings
from rampc_ros.signals.pose import PoseStates
from rampc_ros.signals.wiring import Wiring, read_channel

ODOMETRY = "nav_msgs/Odometry"


@pytest.mark.parametrize(
    ("problem", "wiring", "named", "expected"),
    [
        ("turtlebot", (ODOMETRY, ["y", "x", "yaw"]), (), PoseStates("y", "x", yaw="heading")),
        ("vehicle", (ODOMETRY, ["y", "yaw"]), (), PoseStates(y="offset", yaw="heading")),
        ("joint", (ODOMETRY, ["x", "twist.twist.linear.y"]), (), PoseStates(x="q")),
        ("turtlebot", ("", []), (), PoseStates("x", "y", yaw="heading")),
        ("joint", ("", []), (), PoseStates()),
        ("joint", ("", []), ("dq", "q"), PoseStates("dq", "q")),
    ],
)
def test_the_pose_follows_from_the_fields_the_names_or_the_parameter(
    problem, wiring, named, expected
):
    state = Wiring.from_parameters({"state_type": wiring[0], "state_fields": wiring[1]}).state
    assert PoseStates.find(load_problem(problem), state, named) == expected


def test_a_desired_twist_has_the_fields_of_a_stamped_command():
    fields = ["twist.linear.x", "header.frame_id=base", "twist.angular.z"]
    wiring = {"command_type": "geometry_msgs/TwistStamped", "command_fields": fields}
    command = Wiring.from_parameters(wiring).command
    desired = read_channel("desired", {"desired_type": "geometry_msgs/Twist"}, command)
    assert desired.fields == ("linear.x", "angular.z")
    again = read_channel("desired", {"desired_type": "geometry_msgs/TwistStamped"}, desired)
    assert again.fields == ("twist.linear.x", "twist.angular.z")


@pytest.mark.parametrize(
    ("yaws", "pivots", "stated"),
    [
        ((0, 0, 0), True, False),
        ((0, 0, 1), True, False),
        ((0, 0, 0), False, True),
        ((0.02, 0.02, 1), True, True),
        ((1.5, 1.5, 1.5), True, False),
        ((3.1, 3.1, math.nan), True, False),
    ],
)
def test_yaws_are_headings_only_if_a_planner_laid_them_along_the_path(yaws, pivots, stated):
    poses = np.column_stack([[0, -1, -2], [0, 0, 0], yaws])
    assert (stated_headings(poses, pivots) is not None) == stated


def test_a_last_heading_of_zero_counts_and_a_quaternion_of_zeros_does_not():
    need_ros()
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Path

    path = Path(poses=[PoseStamped(), PoseStamped()])
    assert read_path(path)[1][-1, 2] == 0
    path.poses[-1].pose.orientation.w = 0.0
    assert math.isnan(read_path(path)[1][-1, 2])
    path.poses[0].pose.orientation.w = math.nan
    with pytest.raises(InputError) as refusal:
        read_path(path)
    assert refusal.value.code == "not_finite"
