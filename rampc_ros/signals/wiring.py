"""Which topic, message type and fields carry the state, the command and the applied input.

A field is given by a path such as ``twist.linear.x``, ``data[2]`` or ``shoulder.position``.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rampc_ros.core.errors import InputError

STATE_TYPE = "rampc_ros/msg/State"
COMMAND_TYPE = "rampc_ros/msg/Command"
JOINT_STATE_TYPE = "sensor_msgs/msg/JointState"
ANGLES = ("roll", "pitch", "yaw")
JOINT_QUANTITIES = ("position", "velocity", "effort")

_ARRAY_TYPES = ("std_msgs/msg/Float64MultiArray", "std_msgs/msg/Float32MultiArray")
_SCALAR_TYPES = ("std_msgs/msg/Float64", "std_msgs/msg/Float32")
_ODOMETRY_SHORT_FORMS = {
    **{axis: f"pose.pose.position.{axis}" for axis in "xyz"},
    **{angle: f"pose.pose.orientation.{angle}" for angle in ANGLES},
}
_LARGEST_INDEX = 9999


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


@dataclass(frozen=True)
class Field:
    """One place in a message.

    Attributes:
        text: The path as the user wrote it.
        steps: Attribute names and indices, from the message down.
        joint: For a JointState, the joint whose index follows ``steps``.
        constant: What follows ``=``, for a field that always has the same value.
    """

    text: str
    steps: tuple[str | int, ...]
    joint: str | None = None
    constant: str | None = None

    @property
    def in_stamp(self) -> bool:
        return self.steps[:2] == ("header", "stamp")

    @property
    def may_move(self) -> bool:
        """Whether this is a constant that could keep a plant moving: a number other than zero."""
        try:
            return self.steps[0] not in ("header", "layout") and abs(self.number) > 0
        except ValueError:
            return False

    @property
    def number(self) -> float:
        """The constant's value. NaN and infinity may be spelt as in Python or as in YAML."""
        return float(re.sub(r"\.(?=nan|inf)", "", (self.constant or "").lower()))


def parse_field(text: str, type_name: str) -> Field:
    """Parse ``PATH`` or ``PATH=CONSTANT`` for a message of the given type."""
    path, equals, value = (part.strip() for part in text.partition("="))
    constant = value if equals else None
    joint, _, quantity = path.rpartition(".")
    if type_name == JOINT_STATE_TYPE and joint and quantity in JOINT_QUANTITIES:
        return Field(path, (quantity,), joint, constant)
    full = _ODOMETRY_SHORT_FORMS.get(path, path) if type_name == "nav_msgs/msg/Odometry" else path
    if not re.fullmatch(r"[A-Za-z]\w*(\.[A-Za-z]\w*|\.\d+|\[\d+\])*", full, re.ASCII):
        raise InputError(f"'{text}' is not a field path such as twist.linear.x or data[0].")
    steps = tuple(int(s[:9]) if s.isdigit() else s for s in re.findall(r"\w+", full))
    if any(isinstance(step, int) and step > _LARGEST_INDEX for step in steps):
        raise InputError(f"'{text}' has an index above {_LARGEST_INDEX}.")
    return Field(path, steps, None, constant)


def channel_fields(channel: Channel, names: Sequence[str]) -> tuple[list[Field], list[Field]]:
    """Return one field for each name, and the constants, of a channel of a foreign type."""
    texts: Sequence[str] = channel.fields
    if not texts and channel.type in _ARRAY_TYPES:
        texts = [f"data[{index}]" for index in range(len(names))]
    elif not texts and channel.type in _SCALAR_TYPES:
        texts = ["data"]
    fields = [parse_field(text, channel.type) for text in texts]
    variable = [field for field in fields if field.constant is None]
    if len(variable) != len(names):
        raise InputError(
            f"{channel.role}_fields needs one field of {channel.type} for each of "
            f"{', '.join(names)}, but has {len(variable)}."
        )
    places = [(field.steps, field.joint) for field in fields]
    for index, field in enumerate(fields):
        if places[index] in places[:index]:
            raise InputError(f"{channel.role}_fields has '{field.text}' twice.")
    return variable, [field for field in fields if field.constant is not None]


def fields_by_name(channel: Channel, names: Sequence[str]) -> dict[str, Field]:
    """Return the field that holds each name. This package's own messages have no such fields."""
    return dict(
        zip(names, () if channel.is_own else channel_fields(channel, names)[0], strict=False)
    )


def own_names(channel: Channel, names: Sequence[str]) -> list[str]:
    """Return the names that this package's messages carry: the fields, or else the problem's."""
    if channel.fields and len(channel.fields) != len(names):
        raise InputError(
            f"{channel.role}_fields needs one name for each of {', '.join(names)}, but has "
            f"{len(channel.fields)}. For field paths, set {channel.role}_type as well."
        )
    return list(channel.fields or names)


def _field_names(message: object) -> list[str]:
    """Return the fields of an rclpy or a rosbags message, for use in an error."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0].islower()]


def no_such_field(field: Field, parent: object, step: str | int) -> InputError:
    """Return the error for a field path whose ``step`` does not exist in the message."""
    known = _field_names(parent)
    hint = f" There is: {', '.join(known)}." if known else ""
    if isinstance(step, int) and hasattr(parent, "__len__"):
        return InputError(f"'{field.text}': the array has only {len(parent)} entries.")
    # Stamps and covariances wrap a field once more, as in an Odometry's twist.twist.
    wrappers = [name for name in known if step in _field_names(getattr(parent, name))]
    if len(wrappers) == 1:
        meant = re.sub(rf"\b{step}\b", f"{wrappers[0]}.{step}", field.text, count=1)
        hint += f" Did you mean '{meant}'?"
    return InputError(f"'{field.text}': the message has no field '{step}' there.{hint}")
