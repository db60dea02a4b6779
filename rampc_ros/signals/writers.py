"""Place vectors in messages of any type."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.errors import InputError
from rampc_ros.signals.fields import (
    ANGLES,
    Field,
    channel_fields,
    no_such_field,
    own_names,
    parse_field,
)
from rampc_ros.signals.wiring import Channel

_Place = tuple[Any, str | int]


class Writer:
    """Fills one message again and again: publish it before the next call.

    Args:
        channel: The type and the fields.
        names: The entries of the vectors that will be written.
        make: Returns a blank message, given a type's name.
        constants: ``PATH=VALUE`` entries that replace or add to the channel's own constants.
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
        self._places: list[_Place] = []
        if self._own:
            self._message.names = own_names(channel, names)
            return
        variable, fixed = channel_fields(channel, names)
        fixed += [parse_field(text, channel.type) for text in constants]
        joints = [field.joint for field in variable + fixed if field.joint is not None]
        if joints:
            self._message.name = list(dict.fromkeys(joints))
        for field in variable:
            self._places.append(self._locate(field))
            if not isinstance(_get(self._places[-1]), (float, np.floating)):
                raise InputError(f"'{field.text}' is not a floating-point field.")
        for field in fixed:
            self._set_constant(field)

    def write(self, values: Array, stamp: int, step: int = 0) -> Any:
        """Return the message that holds ``values``, stamped (in nanoseconds) if it has a header."""
        if self._stamp is not None:
            self._stamp.sec, self._stamp.nanosec = divmod(stamp, 1_000_000_000)
        if self._own:
            self._message.step = step
            self._message.values = values.tolist()
            return self._message
        for place, value in zip(self._places, values.tolist(), strict=True):
            _set(place, value)
        for quaternion, angles in self._angles.values():
            _set_quaternion(quaternion, **angles)
        return self._message

    def _set_constant(self, field: Field) -> None:
        if field.constant is None:
            raise InputError(f"'{field.text}' needs a value, as in {field.text}=0.0.")
        place = self._locate(field)
        old, text = _get(place), field.constant
        try:
            if isinstance(old, bool):
                _set(place, {"true": True, "false": False}[text.lower()])
            elif isinstance(old, (float, np.floating)) and math.isfinite(float(text)):
                _set(place, float(text))
            elif isinstance(old, (int, np.integer)):
                _set(place, int(text))
            elif isinstance(old, str):
                _set(place, text)
            else:
                raise ValueError(text)
        except (KeyError, ValueError, OverflowError, AssertionError):
            raise InputError(f"'{field.text}' cannot hold the constant '{text}'.") from None

    def _locate(self, field: Field) -> _Place:
        """Walk down to the field, growing the arrays on the way."""
        if field.joint is not None:
            values = getattr(self._message, str(field.steps[0]))
            values.extend([math.nan] * (len(self._message.name) - len(values)))
            return values, self._message.name.index(field.joint)
        value, declared = self._message, ""
        place: _Place = (value, "")
        for step in field.steps:
            place = (value, step)
            if isinstance(step, int):
                self._grow(value, step + 1, declared)
            elif step in ANGLES and hasattr(value, "w"):
                blank = (value, dict.fromkeys(ANGLES, 0.0))
                place = (self._angles.setdefault(id(value), blank)[1], step)
            elif hasattr(value, "get_fields_and_field_types"):
                declared = value.get_fields_and_field_types().get(step, "")
            try:
                value = _get(place)
            except (AttributeError, IndexError, TypeError):
                raise no_such_field(field, value, step) from None
        return place

    def _grow(self, values: Any, length: int, declared: str) -> None:
        element = re.match(r"sequence<([\w/]+)", declared)
        if element is None or not hasattr(values, "append"):
            return
        blanks = {"double": 0.0, "float": 0.0, "string": "", "boolean": False}
        while len(values) < length:
            values.append(
                self._make(element[1]) if "/" in element[1] else blanks.get(element[1], 0)
            )


def _get(place: _Place) -> Any:
    parent, key = place
    return parent[key] if isinstance(key, int) or type(parent) is dict else getattr(parent, key)


def _set(place: _Place, value: Any) -> None:
    parent, key = place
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
