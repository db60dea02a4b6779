"""Start nodes as child processes, and leave none behind. Needs no ROS."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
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
    """

    def __init__(
        self, parameters: Mapping[str, Mapping[str, object]], ros_arguments: Sequence[str]
    ) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rampc_run_")
        self._parameters, self._arguments = parameters, ros_arguments
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> NodeProcesses:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            for child in self._children.values():
                child.terminate()
            limit = time.monotonic() + _GRACE
            for child in self._children.values():
                child.wait(max(limit - time.monotonic(), 0.0))
        except subprocess.TimeoutExpired:
            pass
        finally:
            for child in self._children.values():
                child.kill()
                child.wait()
            self._folder.cleanup()

    def start(self, kind: str) -> None:
        file = Path(self._folder.name) / f"{kind}.yaml"
        write_parameters(file, self._parameters.get(kind, {"use_sim_time": False}))
        # In a session of its own, a node gets one signal, from here, and not the terminal's too.
        self._children[kind] = subprocess.Popen(
            node_command(kind, "--params-file", str(file), *self._arguments),
            env={**os.environ, SUPERVISOR: str(os.getpid())},
            stdin=subprocess.DEVNULL,
            stdout=2,
            start_new_session=True,
        )

    def ended(self) -> dict[str, int]:
        """Return the exit status of each node that has ended."""
        polled = {kind: child.poll() for kind, child in self._children.items()}
        return {kind: status for kind, status in polled.items() if status is not None}
