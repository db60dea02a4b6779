"""A node for a program that starts the other nodes, such as ``rampc run`` or ``ros2 launch``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from rampc_ros.core.errors import InputError


class Probe(Node):
    """It has a context of its own, and leaves the program's signals and logging alone.

    Args:
        arguments: What would follow ``--ros-args`` on a command line.
    """

    def __init__(self, name: str, namespace: str = "/", arguments: Sequence[str] = ()) -> None:
        context = rclpy.Context()
        options: dict[str, Any] = {"enable_rosout": False, "start_parameter_services": False}
        try:
            context.init(args=[], initialize_logging=False)
            words = ["--ros-args", *arguments]
            super().__init__(name, namespace=namespace, context=context, cli_args=words, **options)
        except Exception as error:
            context.try_shutdown()
            raise InputError(f"Cannot start a node in '{namespace}': {error}") from None
        self._spinner = SingleThreadedExecutor(context=context)
        self._spinner.add_node(self)

    def listen(self, seconds: float) -> None:
        """Take one message, waiting at most this long."""
        self._spinner.spin_once(timeout_sec=seconds)

    def close(self) -> None:
        self._spinner.shutdown()
        self.destroy_node()
        self.context.try_shutdown()
