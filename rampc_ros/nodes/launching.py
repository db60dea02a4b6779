"""What the launch files share. Only they import this module, since it needs launch_ros."""

from __future__ import annotations

import atexit
import os
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

from rampc_ros.core.errors import InputError, RampcError
from rampc_ros.core.resources import share_file
from rampc_ros.core.text import nearest
from rampc_ros.nodes import SUPERVISOR, confine_to_this_host
from rampc_ros.nodes.guard import Guard
from rampc_ros.nodes.parameters import NODES
from rampc_ros.nodes.probe import Probe
from rampc_ros.nodes.settings import NodeSettings
from rampc_ros.signals.parameter_files import full_namespace, parameters_by_node, write_parameters

# Fast DDS repeats a node's announcement every 3 s.
_DISCOVERY_SECONDS = 4.0
# How alike two arguments' names must be, from 0 to 1. Nav2's use_namespace and ours are less so.
_MISSPELT = 0.85


def common_arguments(namespace: str, params: str = "params_file") -> list[DeclareLaunchArgument]:
    """Declare the arguments that every launch file takes, with this default namespace."""
    return [
        argument("problem", "", "A problem file, a design file or a bundled example's name."),
        argument(params, "", "A ROS parameter file, laid over the package's own."),
        argument("namespace", namespace, "The namespace of the nodes and their topics."),
    ]


def argument(name: str, default: str | None, description: str) -> DeclareLaunchArgument:
    """Declare one launch argument. With a default of None it is required."""
    return DeclareLaunchArgument(name, default_value=default, description=description)


def given_parameters(context: LaunchContext, **types: type) -> dict[str, object]:
    """Return those of the named launch arguments that were given, converted to their types."""
    parameters: dict[str, object] = {}
    for name, kind in types.items():
        if not (text := context.launch_configurations[name]):
            continue
        try:
            value = {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            expected = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
            raise InputError(f"{name} must be {expected}, but is '{text}'.") from None
        parameters[name] = value
    return parameters


class Launch:
    """The common launch arguments, and the nodes that follow from them.

    Args:
        config: The file in config/ that the user's parameter file is laid over.
        default_problem: The problem where no argument or file names one.
        overlays: More files in config/, which lie between those two.
        params: The name of the argument that gives the user's parameter file.
    """

    def __init__(
        self,
        context: LaunchContext,
        config: str,
        default_problem: str = "",
        *,
        overlays: Iterable[str] = (),
        params: str = "params_file",
    ) -> None:
        given = context.launch_configurations
        outer = "" if given["namespace"].startswith("/") else given.get("ros_namespace", "")
        self.namespace = full_namespace(f"{outer.strip('/')}/{given['namespace'].strip('/')}")
        files = [share_file(f"config/{name}") for name in (config, *overlays)]
        files += [Path(given[params])] if given[params] else []
        self._from_files = parameters_by_node(files, self.namespace, NODES)
        self._remappings = given.get("ros_remaps", [])
        self._problem = given["problem"]
        self._default_problem = default_problem

    def settings(self, node: str, forced: Mapping[str, object]) -> NodeSettings:
        """Return what a node will be asked to do. ``forced`` parameters override the files'."""
        return NodeSettings(node, self._parameters(node, forced))

    def node(self, name: str, forced: Mapping[str, object], **options: Any) -> Node:
        """Return one of the package's nodes, or refuse parameters that it could not start with."""
        settings = self.settings(name, forced)
        if name == "controller" and not settings.simulation:
            options |= self._guarded(settings, options)
        # All parameters go into one section, so that no section of the user's overrides `forced`.
        folder = tempfile.TemporaryDirectory(prefix="rampc_launch_")
        atexit.register(folder.cleanup)
        file = Path(folder.name) / f"{name}.yaml"
        write_parameters(file, self._parameters(name, forced))
        return self.process(name, parameters=[str(file)], **options)

    def process(self, name: str, **options: Any) -> Node:
        """Return one of the package's executables, as a node of that name in the namespace.

        The option ``environment`` adds variables, and the others are those of ``Node``.
        """
        environment = options.pop("environment", {})
        return Node(
            package="rampc_ros",
            executable=name,
            name=name,
            namespace=self.namespace,
            # The node then exits if it cannot configure itself, or if the launch is killed.
            additional_env={SUPERVISOR: str(os.getpid()), **environment},
            output="screen",
            **options,
        )

    def topic(self, name: str) -> str:
        """Return the full name of a relative topic."""
        return f"{self.namespace.rstrip('/')}/{name}"

    def isolate(self, topics: Iterable[str]) -> None:
        """Keep a simulation or a replay away from every robot, or refuse to start it.

        Discovery is confined to this computer. A robot on this computer is kept apart by the
        namespace: it is not the root, and nobody publishes one of these relative topics in it.
        """
        if self.namespace == "/":
            raise InputError("A robot may listen in the root namespace. Give another namespace:=.")
        # A launch context's environment is the process's own, so the nodes inherit this.
        confine_to_this_host()
        names = [self.topic(name) for name in (*topics, "parameter_bounds", "plan")]
        end = time.monotonic() + _DISCOVERY_SECONDS
        with graph_probe() as probe:
            while time.monotonic() < end:
                time.sleep(0.1)
                if taken := next(filter(probe.count_publishers, names), None):
                    raise InputError(
                        f"{taken} already has a publisher, so a robot or another run lives in "
                        f"{self.namespace}. Give another namespace:=."
                    )

    def _guarded(self, settings: NodeSettings, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options that send the safe input at the exit, if the controller could not."""
        pairs = [*self._remappings, *options.get("remappings", ())]
        rules = [f"{old}:={new}" for old, new in pairs]
        guard = Guard(settings, self.namespace, get_logger("rampc_ros").error, rules)
        then = options.get("on_exit", end_launch)

        def on_exit(event: Any, context: LaunchContext) -> Any:
            guard.finish()
            return then(event, context)

        return {"on_exit": on_exit, "environment": guard.environment}

    def _parameters(self, node: str, forced: Mapping[str, object]) -> dict[str, object]:
        problem = self._problem or self._from_files[node].get("problem") or self._default_problem
        if not problem:
            raise InputError("Name the plant with problem:=FILE, or as 'problem' in params_file.")
        return {**self._from_files[node], "problem": problem, **forced}


def on_a_robot(*configs: str, params: str = "params_file") -> LaunchDescription:
    """Describe the nodes of a real plant, with these files of config/.

    Launch arguments are shared by all the files of one launch. So no argument here is called
    ``autostart``, which Nav2 sets, and a group hides these defaults from files that are included
    later.

    Args:
        params: The name of the argument that gives the user's parameter file.
    """

    def start(context: LaunchContext) -> list[Node]:
        _refuse_misspellings(context, {entry.name for entry in arguments})
        given = context.launch_configurations
        run = Launch(context, "robot.yaml", overlays=configs, params=params)
        clock = given_parameters(context, use_sim_time=bool)
        own = dict(clock)
        if (activate := given_parameters(context, activate=bool).get("activate")) is not None:
            own["autostart"] = activate
        topics = [(name, given[f"{name}_topic"]) for name in ("plan", "path")]
        serves = run.settings("controller", own)["follow_path"]
        # Nav2 keeps each robot's transforms in that robot's namespace.
        topics += [("/tf", "tf"), ("/tf_static", "tf_static")] if serves else []
        # Control goes on without the estimator, which rejoins. The controller is never restarted,
        # since that could move the robot unasked.
        again = {"respawn": True, "respawn_delay": 2.0}
        nodes = [
            run.node("estimator", clock, remappings=topics, **again),
            run.node("controller", own, remappings=topics, on_exit=end_launch),
            *([run.process("follow_path", **again)] if serves else []),
        ]
        if given_parameters(context, rviz=bool).get("rviz"):
            view = ["--display-config", str(share_file("config/rampc.rviz"))]
            rviz = {"package": "rviz2", "executable": "rviz2", "namespace": run.namespace}
            nodes.append(Node(**rviz, arguments=view, parameters=[clock]))
        return nodes

    arguments = [
        *common_arguments(namespace="", params=params),
        argument("activate", "", "true makes the controller drive at once."),
        argument("use_sim_time", "", "true takes the time from /clock."),
        argument("plan_topic", "rampc/plan", "Where the controller's plans are published."),
        argument("path_topic", "path", "Where the paths to follow are published."),
        argument("rviz", "", "true shows the tube, the path and the obstacles in RViz."),
    ]
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=start)])])


def _refuse_misspellings(context: LaunchContext, names: set[str]) -> None:
    """Refuse a typed argument that is like one of ``names``, since ros2 launch would ignore it."""
    typed = {word.partition(":=")[0] for word in context.argv}
    for name in sorted(typed - names):
        if near := nearest(name, sorted(names - typed), cutoff=_MISSPELT):
            raise InputError(
                f"No launch argument is named {name}. Is it {near}? If it is for another launch "
                f"file, give {near} too."
            )


def end_launch(event: Any, context: LaunchContext) -> Shutdown | None:
    """End the launch when a process exits: with status 0 if that process did, else with 1."""
    if context.is_shutdown:
        return None
    if event.returncode != 0:
        raise RampcError(f"{event.process_name} ended with status {event.returncode}.")
    return Shutdown(reason=f"{event.process_name} is done")


def graph_probe() -> closing[Probe]:
    """Open a hidden node through which the launch file itself can see the ROS graph."""
    return closing(Probe(f"_rampc_launch_{os.getpid()}"))
