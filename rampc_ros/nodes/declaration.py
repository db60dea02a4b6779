"""Declares a node's parameters to ROS, each read-only and with one fixed type."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter

from rampc_ros.core.errors import InputError
from rampc_ros.nodes.parameters import PARAMETERS, starts_active
from rampc_ros.signals.parameter_files import Parameters, without_aliases

if TYPE_CHECKING:
    from rclpy.node import Node


def declare_parameters(node: Node, kind: str) -> Parameters:
    """Declare the parameters of that kind of node, and return the values as they were given.

    ROS would refuse ``1`` for a double, so each value is converted first. A value that cannot be
    converted is declared as the default, and configuring the node then fails with its name.
    """
    overrides = node._parameter_overrides.items()
    given = without_aliases({name: p.value for name, p in overrides if p.value is not None})
    entries = [entry for entry in PARAMETERS if kind in entry.nodes]
    values = {}
    for entry in entries:
        try:
            values[entry.name] = entry.checked(given.get(entry.name))
        except InputError:
            values[entry.name] = entry.default
    values["autostart"] = starts_active(kind, values)
    for entry in entries:
        # rclpy cannot tell the type of an empty array from its value, hence the three steps.
        ros_type = Parameter.Type[entry.kind.ros_type]
        node.declare_parameter(entry.name, ros_type, ignore_override=True)
        node.set_parameters([Parameter(entry.name, ros_type, values[entry.name])])
        node.set_descriptor(
            entry.name,
            ParameterDescriptor(type=ros_type.value, description=entry.description, read_only=True),
        )
    return given
