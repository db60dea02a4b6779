"""Which topic, message type and fields carry the state, the command and the applied input."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rampc_ros.errors import InputError

STATE_TYPE = "rampc_ros/msg/State"
COMMAND_TYPE = "rampc_ros/msg/Command"
JOINT_STATE_TYPE = "sensor_msgs/msg/JointState"

_LARGEST_FILE = 1_000_000


@dataclass(frozen=True)
class Channel:
    """One topic. ``role`` is the prefix of its parameters: state, command or input."""

    role: str
    topic: str
    type: str
    fields: tuple[str, ...] = ()

    @property
    def is_own(self) -> bool:
        """Whether the messages are this package's, which name their entries."""
        return self.type in (STATE_TYPE, COMMAND_TYPE)


#: Where the simulated plant reports each command as it takes effect.
SIMULATED_INPUT = Channel("input", "applied_input", COMMAND_TYPE)


@dataclass(frozen=True)
class Wiring:
    """The three channels between the nodes and a plant."""

    state: Channel
    command: Channel
    input: Channel

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> Wiring:
        """Read ``{state,command,input}_{topic,type,fields}``. Absent or empty means the default."""
        command = _channel("command", parameters, Channel("", "command", COMMAND_TYPE))
        return cls(
            state=_channel("state", parameters, Channel("", "state", STATE_TYPE)),
            command=command,
            input=_channel("input", parameters, command),
        )

    def require_relative(self) -> None:
        """Refuse topics that reach out of the node's namespace, where a real robot may listen."""
        for channel in (self.state, self.command, self.input):
            if channel.topic.startswith("/"):
                raise InputError(
                    f"{channel.role}_topic '{channel.topic}' is absolute, so a simulation could "
                    f"reach a real robot through it. Write '{channel.topic.lstrip('/')}'."
                )


def read_wiring(path: str | os.PathLike[str], node: str = "estimator") -> Wiring:
    """Return the wiring that a ROS parameter file gives to ``node``."""
    return Wiring.from_parameters(read_parameters(path, node))


def read_parameters(path: str | os.PathLike[str], node: str = "estimator") -> dict[str, Any]:
    """Return what a ROS parameter file gives to a node of that name, in whatever namespace."""
    parameters: dict[str, Any] = {}
    for pattern, values in read_sections(path).items():
        if pattern.rsplit("/", 1)[-1] in ("**", "*", node):
            parameters.update(values)
    return parameters


def read_sections(path: str | os.PathLike[str]) -> dict[str, Mapping[str, Any]]:
    """Return the parameters of a ROS parameter file by node pattern, such as ``/**``."""
    from ruamel.yaml import YAML, YAMLError

    try:
        with Path(path).open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise InputError(f"{path} is over 1 MB, too large for a parameter file.")
        sections = dict(_sections(YAML(typ="safe", pure=True).load(content), ""))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not sections:
        raise InputError(
            f"{path} is not a ROS parameter file: it needs '/**:' and under it 'ros__parameters:'."
        )
    return sections


def _sections(tree: Any, prefix: str, depth: int = 4) -> Iterator[tuple[str, Mapping[str, Any]]]:
    if not isinstance(tree, dict) or depth < 0:
        return
    for key, value in tree.items():
        if key != "ros__parameters":
            yield from _sections(value, f"{prefix}/{str(key).strip('/')}", depth - 1)
        elif prefix and isinstance(value, dict):
            yield prefix, value


def _channel(role: str, parameters: Mapping[str, Any], default: Channel) -> Channel:
    topic = parameters.get(f"{role}_topic") or default.topic
    type_name = parameters.get(f"{role}_type") or default.type
    if not isinstance(topic, str):
        raise InputError(f"{role}_topic must be a topic's name, but is {topic!r}.")
    parts = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", type_name) if isinstance(type_name, str) else None
    if parts is None:
        raise InputError(f"{role}_type must look like {JOINT_STATE_TYPE}, but is {type_name!r}.")
    type_name = f"{parts[1]}/msg/{parts[2]}"
    fields = parameters.get(f"{role}_fields") or (
        default.fields if type_name == default.type else ()
    )
    fields = [fields] if isinstance(fields, str) else fields
    if not isinstance(fields, (list, tuple)) or not all(isinstance(f, str) for f in fields):
        raise InputError(f"{role}_fields must be a list of field paths, but is {fields!r}.")
    return Channel(role, topic, type_name, tuple(field.strip() for field in fields))
