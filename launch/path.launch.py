"""A differential drive that follows paths. The controller waits to be activated."""

from launch import LaunchDescription

from rampc_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    return launching.on_a_robot("path.yaml")
