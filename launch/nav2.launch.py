"""The FollowPath server and the filter, beside Nav2. The controller waits to be activated."""

from launch import LaunchDescription

from rampc_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    # Nav2's launch files have a params_file of their own.
    return launching.on_a_robot("nav2.yaml", params="rampc_params")
