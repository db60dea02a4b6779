"""The FollowPath server and the filter, beside Nav2. The controller waits to be activated."""

import os

from launch import LaunchDescription

from rampc_ros.nodes import launching

# Nav2 stamps its commands by default from Kilted on.
UNSTAMPED = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")


def generate_launch_description() -> LaunchDescription:
    commands = "geometry_msgs/msg/Twist" if UNSTAMPED else "geometry_msgs/msg/TwistStamped"
    # Nav2's launch files have a params_file of their own.
    return launching.on_a_robot("nav2.yaml", params="rampc_params", desired_type=commands)
