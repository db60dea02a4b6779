"""A node as a process: start, signals and a clean end."""

from __future__ import annotations

import gc
import os
import re
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from importlib import import_module
from types import FrameType
from typing import Any

from rampc_ros.control.runtime.scheduling import give_way
from rampc_ros.core.errors import MissingDependencyError, RampcError
from rampc_ros.nodes import SUPERVISOR, require_ros


def stop_signals() -> list[signal.Signals]:
    """Return the signals that ask for an orderly end. Under nohup, SIGHUP is left out."""
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hang_up]


def run_node(kind: str, argv: Sequence[str] | None = None) -> int:
    """Run the node of a kind, such as ``controller``, and return the exit status."""
    # A pool of threads for small matrices only adds jitter.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if kind == "estimator":
        give_way()
    process = _Process()
    for number in stop_signals():
        signal.signal(number, process.on_signal)
    try:
        gc.disable()  # Imports leave little garbage, and looking for it slows the start.
        require_ros()
        node_class = _node_class(kind)
        gc.freeze()
        gc.enable()
        status = process.run(node_class, argv)
    except RampcError as error:
        print(f"{kind}: {error}", file=sys.stderr)
        status = 2
    for number in stop_signals():
        signal.signal(number, signal.SIG_IGN)
    if threading.active_count() > 1:
        # A solver cannot be interrupted, and must not see its library unloaded.
        sys.stderr.flush()
        os._exit(status)
    return status


def _node_class(kind: str) -> Any:
    name = kind.title().replace("_", "") + "Node"
    try:
        return getattr(import_module(f"rampc_ros.nodes.{kind}_node"), name)
    except ModuleNotFoundError as error:
        package = (error.name or "").split(".")[0]
        raise MissingDependencyError(
            f"{package} is not installed. Install the dependencies of rampc_ros, with "
            "`rosdep install` or `python3 -m pip install '.[ros]'`."
        ) from None


def _explain_refusal(error: Exception) -> str:
    """Return why rcl refused a node's arguments, with the remedy for a list of mixed types."""
    text = re.sub(r", at \S+:\d+", "", str(error))
    mixed = re.search(r": '(?:--params-file )?(.*)'\. Error: Sequence should be of same type", text)
    if mixed is None:
        return f"ROS cannot read these arguments: {text}"
    line = re.search(r"line_num (\d+)", text)
    return (
        f"{mixed[1]}{f', line {line[1]}' if line else ''}: ROS needs one type for all entries of "
        'a list. It reads a bare y, n, on or off as true or false, so quote it: [x, "y", yaw]. '
        "Give every number a decimal point: [0.1, 0.0]."
    )


def _inside_rclpy(frame: FrameType | None) -> bool:
    """Return whether a node is in the middle of a call into rclpy, which an exception can break."""
    modules = (outer.f_globals.get("__name__", "") for outer, _ in traceback.walk_stack(frame))
    callers = (name for name in modules if name.startswith(("rclpy", "rampc_ros.nodes")))
    return next(callers, "").startswith("rclpy")


class _Process:
    """Signals only set a flag, so that the node can still publish while it shuts down."""

    def __init__(self) -> None:
        self._stop = self._interrupted = False
        self._node: Any = None

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        self._stop = True
        if self._interrupted or self._node is None or not self._node.configuring:
            return
        # A design can take a minute, and nothing is driven yet, so it is cut short.
        if _inside_rclpy(frame):
            threading.Timer(0.05, os.kill, (os.getpid(), number)).start()
        else:
            self._interrupted = True
            raise KeyboardInterrupt

    def run(self, node_class: Any, argv: Sequence[str] | None) -> int:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        try:
            arguments = None if argv is None else list(argv)
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
            node = self._node = node_class()
        except Exception as error:
            raise RampcError(_explain_refusal(error)) from None
        supervisor = os.environ.get(SUPERVISOR)
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            if not self._stop and not node.start() and supervisor:
                return 2
            while not self._stop and node.exit_status is None:
                try:
                    executor.spin_once()
                except Exception:
                    node.survive(traceback.format_exc())
                if supervisor and supervisor != str(os.getppid()):
                    break
        except KeyboardInterrupt:
            pass
        finally:
            node.close()
            executor.shutdown()
            node.destroy_node()
            rclpy.shutdown()
        return node.exit_status or 0
