"""Which topic, message type and fields carry the state, the command and the applied input."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from rampc_ros.core.errors import InputError

STATE_TYPE = "rampc_ros/msg/State"
COMMAND_TYPE = "rampc_ros/msg/Command"
JOINT_STATE_TYPE = "sensor_msgs/msg/JointState"


@dataclass(frozen=True)
class Channel:
    """One topic. ``role`` is the prefix of its parameters, such as state or command."""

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
    def from_parameters(cls, parameters: Mapping[str, object]) -> Wiring:
        """Read ``{state,command,input}_{topic,type,fields}``. Absent or empty means the default."""
        command = read_channel("command", parameters, Channel("", "command", COMMAND_TYPE))
        return cls(
            state=read_channel("state", parameters, Channel("", "state", STATE_TYPE)),
            command=command,
            input=read_channel("input", parameters, command),
        )

    def require_relative(self) -> None:
        """Refuse topics that reach out of the node's namespace, where a real robot may listen."""
        for channel in (self.state, self.command, self.input):
            if channel.topic.startswith("/"):
                raise InputError(
                    f"{channel.role}_topic '{channel.topic}' is absolute, so a simulation could "
                    f"reach a real robot through it. Write '{channel.topic.lstrip('/')}'."
                )


def read_channel(role: str, parameters: Mapping[str, object], default: Channel) -> Channel:
    """Read the parameters ``ROLE_topic``, ``ROLE_type`` and ``ROLE_fields``."""
    topic = parameters.get(f"{role}_topic") or default.topic
    type_name = parameters.get(f"{role}_type") or default.type
    if not isinstance(topic, str):
        raise InputError(f"{role}_topic must be a topic's name, but is {topic!r}.")
    parts = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", type_name) if isinstance(type_name, str) else None
    if parts is None:
        raise InputError(f"{role}_type must look like {JOINT_STATE_TYPE}, but is {type_name!r}.")
    type_name = f"{parts[1]}/msg/{parts[2]}"
    fields = parameters.get(f"{role}_fields") or _same_fields(default, type_name)
    fields = [fields] if isinstance(fields, str) else fields
    if not isinstance(fields, (list, tuple)) or not all(isinstance(f, str) for f in fields):
        raise InputError(f"{role}_fields must be a list of field paths, but is {fields!r}.")
    return Channel(role, topic, type_name, tuple(field.strip() for field in fields))


def _same_fields(channel: Channel, type_name: str) -> tuple[str, ...]:
    """Return a channel's fields as they are in another type, such as Twist for TwistStamped."""
    if type_name == channel.type:
        return channel.fields
    member = min(type_name, channel.type, key=len).rpartition("/")[2].lower() + "."
    if type_name == channel.type + "Stamped":
        return tuple(member + field for field in channel.fields)
    if type_name + "Stamped" == channel.type:
        return tuple(f.removeprefix(member) for f in channel.fields if f.startswith(member))
    return ()
