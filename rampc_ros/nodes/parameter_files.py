"""Parameter files as rcl reads them, for the programs that start nodes."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rampc_ros.core.errors import InputError
from rampc_ros.nodes import restored_environment
from rampc_ros.signals.parameter_files import (
    Parameters,
    applies,
    may_apply,
    read_sections,
    without_aliases,
)

if TYPE_CHECKING:
    from rclpy.node import Node


def parameters_by_node(
    files: Sequence[Path], namespace: str, nodes: Sequence[str]
) -> dict[str, Parameters]:
    """Return what ROS gives to each of the named nodes when it is started with these files.

    Raises:
        InputError: if ROS cannot read a file, or would skip all of one that is meant for the nodes.
    """
    import rclpy
    from rclpy.node import Node

    for file in files:
        _require_a_section(file, namespace, nodes)
    arguments = ["--ros-args", *(word for file in files for word in ("--params-file", str(file)))]
    context = rclpy.Context()
    found = {}
    with restored_environment():
        # The nodes below only read their parameters, and must not be taken for the real ones.
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "OFF"
        os.environ.pop("ROS_STATIC_PEERS", None)
        context.init(args=[], initialize_logging=False)
        try:
            for name in nodes:
                node = Node(
                    name,
                    namespace=namespace,
                    context=context,
                    cli_args=arguments,
                    enable_rosout=False,
                    start_parameter_services=False,
                )
                found[name] = given_parameters(node)
                node.destroy_node()
        except RuntimeError as error:
            raise InputError(explain_refusal(error)) from None
        finally:
            context.shutdown()
    return found


def given_parameters(node: Node) -> Parameters:
    """Return what the node's files and command line give it, whether it declares them or not."""
    given = node._parameter_overrides
    return without_aliases({name: p.value for name, p in given.items() if p.value is not None})


def explain_refusal(error: Exception) -> str:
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


def write_parameters(path: Path, values: Mapping[str, object]) -> None:
    """Write a ROS parameter file that gives ``values`` to every node."""
    document = {"/**": {"ros__parameters": dict(values)}}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")


def _require_a_section(file: Path, namespace: str, nodes: Sequence[str]) -> None:
    """Refuse a file for these nodes in other namespaces only. ROS would skip it without a word."""
    meant = [(p, node) for p in read_sections(file) for node in nodes if may_apply(p, node)]
    if meant and not any(applies(pattern, namespace, node) for pattern, node in meant):
        pattern, node = meant[0]
        raise InputError(
            f"{file}: '{pattern}' does not match the nodes in the namespace {namespace}. "
            f"Write '/**' or '/**/{node}', or give the namespace that it is for."
        )
