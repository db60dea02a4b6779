"""Place vectors in messages of any type."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.signals import wiring
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.wiring import ANGLES, Channel, Field

# A field is a speed if one of these is in its path, as in a Twist or an AckermannDrive.
_SPEEDS = frozenset({"linear", "angular", "speed", "velocity", "velocities"})
_NUMPY_NAMES = {"float": "float32", "double": "float64"}


class _Place(NamedTuple):
    """Where a value is kept, and the ROS type of its field, such as ``sequence<uint8>``."""

    parent: Any
    key: str | int
    declared: str = ""


def safe_constants(channel: wiring.Channel, stated: Sequence[str]) -> list[str]:
    """Return the ``PATH=VALUE`` entries that replace a command's constants when control stops.

    They are those ``stated``, and a zero for each other speed.

    Raises:
        InputError: for any other number that is not zero, since it may keep the plant moving.
    """
    if channel.is_own:
        return list(stated)
    covered = {(f.steps, f.joint) for f in (wiring.parse_field(t, channel.type) for t in stated)}
    zeros = []
    for field in (wiring.parse_field(text, channel.type) for text in channel.fields):
        if not field.may_move or (field.steps, field.joint) in covered:
            continue
        if _SPEEDS.isdisjoint(field.steps):
            raise InputError(
                f"The command holds the constant {field.text}={field.constant}, which may keep the "
                f"plant moving. Say in safe_constants what {field.text} is when control stops.",
                code="no_safe_constant",
                field=field.text,
            )
        zeros.append(f"{field.text}=0")
    return [*zeros, *stated]


class Writer:
    """Fills one message again and again: publish it before the next call.

    Args:
        channel: The type and the fields.
        names: The entries of the vectors that will be written.
        make: Returns a blank message, given a type's name.
        constants: ``PATH=VALUE`` entries that replace or add to the channel's own constants.

    Attributes:
        amounts: The value of each floating-point constant, by its place in the message.
    """

    def __init__(
        self,
        channel: Channel,
        names: Sequence[str],
        make: Callable[[str], Any],
        constants: Sequence[str] = (),
    ) -> None:
        self._make = make
        self._own = channel.is_own
        self._message = make(channel.type)
        self._stamp = getattr(getattr(self._message, "header", None), "stamp", None)
        self._angles: dict[int, tuple[Any, dict[str, float]]] = {}
        self.amounts: dict[object, float] = {}
        self._places: dict[int, _Place] = {}
        if self._own:
            self._message.names = wiring.own_names(channel, names)
            for text in (*constants, *(name for name in channel.fields if "=" in name)):
                raise InputError(f"'{text}': {channel.type} has no place for a constant.")
            return
        variable, fixed = wiring.channel_fields(channel, names)
        fixed += [wiring.parse_field(text, channel.type) for text in constants]
        joints = [field.joint for field in variable + fixed if field.joint is not None]
        if joints:
            self._message.name = list(dict.fromkeys(joints))
        taken = {(field.steps, field.joint) for field in fixed}
        for index, field in enumerate(variable):
            place = self._locate(field)
            if not isinstance(_get(place), (float, np.floating)):
                raise InputError(f"'{field.text}' is not a floating-point field.")
            if (field.steps, field.joint) not in taken:
                self._places[index] = place
        for field in fixed:
            self._set_constant(field)
        if any(field.in_stamp for field in fixed):
            self._stamp = None
        for field in variable + fixed:
            if any(self._locate(field).parent is turn for turn, _ in self._angles.values()):
                raise InputError(f"'{field.text}' would be overwritten by roll, pitch and yaw.")

    def write(self, values: Array, stamp: int, step: int = 0) -> Any:
        """Return the message that holds ``values``, stamped (in nanoseconds) if it has a header."""
        if self._stamp is not None:
            self._stamp.sec, self._stamp.nanosec = divmod(stamp, SECOND)
        if self._own:
            self._message.step = step
            self._message.values = values.tolist()
            return self._message
        numbers = values.tolist()
        for index, place in self._places.items():
            _set(place, numbers[index])
        for quaternion, angles in self._angles.values():
            _set_quaternion(quaternion, **angles)
        return self._message

    def _set_constant(self, field: Field) -> None:
        if field.constant is None:
            raise InputError(f"'{field.text}' needs a value, as in {field.text}=0.0.")
        place = self._locate(field)
        try:
            if _get(place) is self._stamp and float(field.constant) == 0:
                return  # The stamp of a blank message is zero already.
            _set(place, value := _constant(field, place))
            if isinstance(value, float):
                self.amounts[field.steps, field.joint] = value
        except (KeyError, ValueError, OverflowError, AssertionError):
            raise InputError(
                f"'{field.text}' cannot hold the constant '{field.constant}'."
            ) from None

    def _locate(self, field: Field) -> _Place:
        """Walk down to the field, growing the arrays on the way."""
        if field.joint is not None:
            values = getattr(self._message, str(field.steps[0]))
            values.extend([math.nan] * (len(self._message.name) - len(values)))
            return _Place(values, self._message.name.index(field.joint), "double")
        value, declared = self._message, ""
        place = _Place(value, "")
        for step in field.steps:
            if isinstance(step, int):
                self._grow(value, step + 1, declared)
            elif hasattr(value, "get_fields_and_field_types"):
                declared = value.get_fields_and_field_types().get(step, "")
            place = _Place(value, step, declared)
            if step in ANGLES and hasattr(value, "w"):
                blank = (value, dict.fromkeys(ANGLES, 0.0))
                place = _Place(self._angles.setdefault(id(value), blank)[1], step, "double")
            try:
                value = _get(place)
            except (AttributeError, IndexError, TypeError):
                raise wiring.no_such_field(field, value, step) from None
        return place

    def _grow(self, values: Any, length: int, declared: str) -> None:
        element = re.match(r"sequence<([\w/]+)", declared)
        if element is None or not hasattr(values, "append"):
            return
        most = re.search(r", (\d+)>$", declared)
        length = min(length, int(most[1])) if most else length
        blanks = {"double": 0.0, "float": 0.0, "string": "", "boolean": False}
        while len(values) < length:
            values.append(
                self._make(element[1]) if "/" in element[1] else blanks.get(element[1], 0)
            )


def _constant(field: Field, place: _Place) -> bool | int | float | str:
    """Return the constant as a value that the place holds unchanged. rclpy checks no range."""
    old, text = _get(place), field.constant or ""
    element = re.sub(r"^sequence<|\[\d+\]$|(, \d+)?>$", "", place.declared)
    if isinstance(old, bool):
        return {"true": True, "false": False}[text.lower()]
    if isinstance(old, str):
        longest = re.search(r"string<(\d+)", place.declared)
        if longest is None or len(text) <= int(longest[1]):
            return text
    elif isinstance(old, (int, np.integer)):
        if np.iinfo(element).min <= int(text) <= np.iinfo(element).max:
            return int(text)
    elif isinstance(old, (float, np.floating)):
        value = field.number
        if math.isinf(value) and place.key in ANGLES and type(place.parent) is dict:
            raise ValueError(text)
        if not float(np.finfo(_NUMPY_NAMES[element]).max) < abs(value) < math.inf:
            return value
    raise ValueError(text)


def _get(place: _Place) -> Any:
    parent, key, _ = place
    return parent[key] if isinstance(key, int) or type(parent) is dict else getattr(parent, key)


def _set(place: _Place, value: Any) -> None:
    parent, key, _ = place
    if isinstance(key, int) or type(parent) is dict:
        parent[key] = value
    else:
        setattr(parent, key, value)


def _set_quaternion(quaternion: Any, roll: float, pitch: float, yaw: float) -> None:
    """Store R = Rz(yaw) Ry(pitch) Rx(roll)."""
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    quaternion.x = sr * cp * cy - cr * sp * sy
    quaternion.y = cr * sp * cy + sr * cp * sy
    quaternion.z = cr * cp * sy - sr * sp * cy
    quaternion.w = cr * cp * cy + sr * sp * sy
