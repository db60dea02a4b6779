"""Which states are the pose, and what paths say about headings."""

import math

import pytest
from support.ros import need_ros

from rampc_ros.core.errors import InputError
from rampc_ros.problem.loader import load_problem
from rampc_ros.signals.pose import PoseStates, read_path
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


@pytest.mark.parametrize(("yaws", "final"), [((0, 0), None), ((0, 1), 1), ((1, 0), 0)])
def test_a_path_has_a_final_heading_only_if_it_has_headings(yaws, final):
    need_ros()
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Path

    path = Path(poses=[PoseStamped(), PoseStamped()])
    for entry, yaw in zip(path.poses, yaws, strict=True):
        entry.pose.orientation.z, entry.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    assert read_path(path)[1] == pytest.approx(final)
    path.poses[-1].pose.orientation.w = math.nan
    with pytest.raises(InputError, match="NaN"):
        read_path(path)
