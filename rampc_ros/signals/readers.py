"""Read vectors and stamps from messages, whether rclpy or rosbags decoded them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.wiring import (
    ANGLES,
    Channel,
    Field,
    channel_fields,
    no_such_field,
    own_names,
)


class Reader:
    """Turns the messages of one channel into vectors with one entry for each of ``names``.

    Args:
        from_zero: Whether this package's own messages may count time from zero, as a simulation's
            do. Otherwise a zero stamp is unset.
    """

    def __init__(self, channel: Channel, names: Sequence[str], from_zero: bool = True) -> None:
        self.channel = channel
        self._own = channel.is_own
        self._stamped = False
        self._from_zero = from_zero and self._own
        self._values_at_zero: list[float] | None = None
        self._constant_stamp = False
        self._fields: list[Field] = []
        self._constants: list[tuple[Field, float]] = []
        if self._own:
            self._names = own_names(channel, names)
            return
        self._fields, constants = channel_fields(channel, names)
        self._names = [field.text for field in self._fields]
        self._constant_stamp = any(field.in_stamp for field in constants)
        for field in constants:
            # Text, such as a frame's name, says nothing about the plant. Nor does a stamp.
            with suppress(ValueError):
                if not field.in_stamp:
                    self._constants.append((field, field.number))

    def is_foreign(self, message: Any) -> bool:
        """Tell whether a message names only other things, as a gripper's on an arm's topic does."""
        if self._own:
            return len(message.names) > 0 and set(self._names).isdisjoint(message.names)
        joints = {field.joint for field in self._fields}
        return None not in joints and len(message.name) > 0 and joints.isdisjoint(message.name)

    def stamp(self, message: Any, received: int) -> int:
        """Return the message's time in nanoseconds: its header's, or else ``received``.

        A zero stamp counts as unset until the topic has shown another one.
        """
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        if stamp is None or self._constant_stamp:
            return received
        time = nanoseconds(stamp)
        self._stamped = self._stamped or time != 0
        if self._from_zero and not self._stamped:
            # A simulation repeats its first message, but has only one state at time zero.
            self._values_at_zero = self._values_at_zero or list(message.values)
            self._from_zero = self._values_at_zero == list(message.values)
        return time if self._stamped or self._from_zero else received

    def read(self, message: Any) -> Array:
        """Return the finite vector that the message holds.

        Raises:
            InputError: naming the field or the joint that is absent or not finite, or a constant
                that has another value, since the model then does not describe the plant.
        """
        if self._own:
            values = self._by_name(message)
        else:
            values = [read_field(message, field) for field in self._fields]
            if not self.channel.fields and self._fields[0].steps[-1] == 0:
                self._require_length(len(message.data))
        for name, value in zip(self._names, values, strict=True):
            if not math.isfinite(value):
                raise InputError(f"'{name}' is {value}.")
        for field, constant in self._constants:
            value = read_field(message, field)
            # The constant may be NaN, or have been stored in single precision.
            both_nan = math.isnan(value) and math.isnan(constant)
            if not (both_nan or math.isclose(value, constant, rel_tol=1e-6, abs_tol=1e-12)):
                raise InputError(f"'{field.text}' is {value:g}, not the constant {constant:g}.")
        return np.array(values)

    def check(self, blank: Any) -> None:
        """Refuse paths that no message of this type can have, given a blank one."""
        for field in self._fields:
            if field.joint is None and not any(isinstance(step, int) for step in field.steps):
                read_field(blank, field)
            elif not hasattr(blank, str(field.steps[0])):
                raise no_such_field(field, blank, field.steps[0])

    def _by_name(self, message: Any) -> list[float]:
        names, values = list(message.names), message.values.tolist()
        if not names or names == self._names:
            self._require_length(len(values))
            return values
        if len(names) != len(values):
            raise InputError(f"The message has {len(names)} names but {len(values)} values.")
        for name in self._names:
            if name not in names:
                raise InputError(f"'{name}' is not among the message's names: {', '.join(names)}.")
        return [values[names.index(name)] for name in self._names]

    def _require_length(self, length: int) -> None:
        if length != len(self._names):
            raise InputError(
                f"The message has {length} values, but {len(self._names)} are needed: "
                f"{', '.join(self._names)}."
            )


def nanoseconds(time: Any) -> int:
    """Return a ROS time or duration as one number."""
    return int(time.sec) * SECOND + int(time.nanosec)


def read_field(message: Any, field: Field) -> float:
    """Return the number at ``field``. After a quaternion, roll, pitch and yaw are fields too."""
    if field.joint is not None:
        return _read_joint(message, field.joint, str(field.steps[0]))
    value = message
    for step in field.steps:
        try:
            value = value[step] if isinstance(step, int) else getattr(value, step)
        except (AttributeError, IndexError, TypeError):
            if step not in ANGLES or not hasattr(value, "w"):
                raise no_such_field(field, value, step) from None
            value = quaternion_angle(value, str(step))
    if not isinstance(value, (float, int, np.number)):
        raise InputError(f"'{field.text}' is not a number but of type {type(value).__name__}.")
    return float(value)


def _read_joint(message: Any, joint: str, quantity: str) -> float:
    names, values = list(message.name), getattr(message, quantity)
    if joint not in names:
        raise InputError(f"Joint '{joint}' is not among the message's: {', '.join(names)}.")
    if len(values) != len(names):
        raise InputError(
            f"Joint '{joint}' has no {quantity}: the message names {len(names)} joints "
            f"and has {len(values)} {quantity} values."
        )
    return float(values[names.index(joint)])


def quaternion_angle(quaternion: Any, which: str) -> float:
    """Return an angle of R = Rz(yaw) Ry(pitch) Rx(roll), in radians. Any scale is accepted."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    square = x * x + y * y + z * z + w * w
    if not 0 < square < math.inf:
        return math.nan
    if which == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if which == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z) / square)))
