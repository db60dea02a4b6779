"""Start nodes as child processes, and leave none behind. Needs no ROS."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import rampc_ros
from rampc_ros.nodes import SUPERVISOR
from rampc_ros.signals.parameter_files import write_parameters

# The child must import the very package that this process runs, whatever the working folder holds.
_START = """
import importlib.util, sys
sys.path[:] = [folder for folder in sys.path if folder]
spec = importlib.util.spec_from_file_location("rampc_ros", sys.argv[1])
spec.loader.exec_module(sys.modules.setdefault("rampc_ros", importlib.util.module_from_spec(spec)))
sys.exit(importlib.import_module(sys.argv[2]).main(sys.argv[2:]))
"""
_GRACE = 10.0


def node_command(kind: str, *ros_arguments: str) -> list[str]:
    """Return the command that runs the same entry point as the executable ``kind``."""
    module = f"rampc_ros.nodes.{kind}"
    return [sys.executable, "-c", _START, rampc_ros.__file__, module, "--ros-args", *ros_arguments]


class NodeProcesses:
    """A context that ends its nodes on the way out. They also end if this process is killed.

    Args:
        parameters: What each kind of node is given.
        after_controller: Called on the way out, as soon as the controller has ended.
        environment: Variables to add to the nodes' environment.
    """

    def __init__(
        self,
        parameters: Mapping[str, Mapping[str, object]],
        ros_arguments: Sequence[str],
        after_controller: Callable[[], None] | None = None,
        environment: Mapping[str, str] = {},
    ) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rampc_run_")
        self._parameters, self._arguments = parameters, ros_arguments
        self._after_controller, self._environment = after_controller, environment
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> NodeProcesses:
        return self

    def __exit__(self, *exception: object) -> None:
        for child in self._children.values():
            child.terminate()
        limit = time.monotonic() + _GRACE
        try:
            self._await("controller", limit)
            if self._after_controller is not None:
                self._after_controller()
        finally:
            for kind in self._children:
                self._await(kind, limit)
            self._folder.cleanup()

    def _await(self, kind: str, limit: float) -> None:
        """Let a node end by that time on the steady clock, or else kill it."""
        if child := self._children.get(kind):
            with suppress(subprocess.TimeoutExpired):
                child.wait(max(limit - time.monotonic(), 0.0))
            child.kill()
            child.wait()

    def start(self, kind: str) -> None:
        file = Path(self._folder.name) / f"{kind}.yaml"
        write_parameters(file, self._parameters.get(kind, {"use_sim_time": False}))
        # In a session of its own, a node gets only this process's signal, and not the terminal's.
        self._children[kind] = subprocess.Popen(
            node_command(kind, "--params-file", str(file), *self._arguments),
            env={**os.environ, **self._environment, SUPERVISOR: str(os.getpid())},
            stdin=subprocess.DEVNULL,
            stdout=2,
            start_new_session=True,
        )

    def ended(self) -> dict[str, int]:
        """Return the exit status of each node that has ended."""
        polled = {kind: child.poll() for kind, child in self._children.items()}
        return {kind: status for kind, status in polled.items() if status is not None}
