"""Decodes and publishes messages so cheaply that no message can keep a node from its deadline.

rclpy holds the interpreter while it decodes, for about 30 µs for each nested message. So rclpy gets
only short messages. Python code decodes a long list, in a thread that the others can interrupt.
"""

from __future__ import annotations

import gc
import re
from array import array
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from importlib import import_module
from typing import Any, Generic, TypeVar

import numpy as np
from rclpy.publisher import Publisher
from rclpy.serialization import deserialize_message

from rampc_ros.control.runtime.scheduling import step_down
from rampc_ros.core.errors import InputError
from rampc_ros.signals.clock import SECOND

Result = TypeVar("Result")

#: The most entries in a message that is a long list: a path's poses, or a trajectory's points.
MOST_ENTRIES = 100_000
# Limits in bytes. A plain message may be a scan of 20,000 beams. A message with a list of other
# messages may hold some 600 transforms, unless a thread reads it.
_MOST_PLAIN, _MOST_NESTED, _MOST_IN_A_THREAD = 256_000, 64_000, 64_000_000
# A list of up to these bytes, some 100 poses, is read at once.
_SHORT_LIST = 8_000


def message_class(type_name: str) -> Any:
    """Return the class of a message type, given as ``package/Type`` or ``package/msg/Type``."""
    package, *_, name = type_name.split("/")
    try:
        found = getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        found = None
    if not hasattr(found, "get_fields_and_field_types"):
        raise InputError(f"The message type {type_name} is not installed.")
    return found


def blank_message(type_name: str) -> Any:
    return message_class(type_name)()


def type_name(kind: Any) -> str:
    """Return the name of a message class, as ``package/msg/Type``."""
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


@cache
def most_bytes(kind: Any) -> int:
    """Return the size of the longest message of a class that is decoded at once."""
    most = _MOST_PLAIN
    for field in kind.get_fields_and_field_types().values():
        if inner := re.search(r"\w+/\w+", field):
            listed = field.startswith("sequence")
            most = min(most, _MOST_NESTED if listed else most_bytes(message_class(inner[0])))
    return most


def decoded(kind: Any, data: bytes, most: int | None = None) -> Any:
    """Return the message, or refuse one that is damaged or has more than ``most`` bytes."""
    _require_at_most(len(data), most or most_bytes(kind), "bytes")
    try:
        return deserialize_message(data, kind)
    except (RuntimeError, ValueError, MemoryError):
        raise InputError(f"It is no valid {type_name(kind)}.", code="damaged_message") from None


class FieldPublisher:
    """Fills one message again and again, since rclpy is slow to build a new one."""

    def __init__(self, publisher: Publisher) -> None:
        self.publisher, self._message = publisher, publisher.msg_type()

    def publish(self, stamp: int, fields: Mapping[str, Any]) -> None:
        """Send the message, stamped in nanoseconds. A field that is left out keeps its value."""
        message = self._message
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                # A message takes this form without converting each entry.
                value = array("d", value.astype(float, copy=False).tobytes())
            setattr(message, name, value)
        self.publisher.publish(message)


class BackgroundReader(Generic[Result]):
    """Reads messages whose last field may be a long list, such as paths.

    Args:
        read: Makes the result of a message, perhaps in another thread. It must not keep the list.
    """

    def __init__(self, kind: Any, read: Callable[[Any], Result]) -> None:
        self._kind, self._read = kind, read
        *_, (self._list, last) = kind.get_fields_and_field_types().items()
        self._most = _MOST_IN_A_THREAD if last.startswith("sequence") else _SHORT_LIST
        self._thread = ThreadPoolExecutor(1, "reader", initializer=lambda: step_down(2))
        self._newest: Future[Result] = Future()

    def submit(self, data: bytes) -> Future[Result]:
        """Begin to read a serialised message. A short one is done on return."""
        self._newest.cancel()
        if len(data) > _SHORT_LIST:
            self._newest = self._thread.submit(self._read_long, data)
            return self._newest
        self._newest = Future()
        try:
            self._newest.set_result(self._read(decoded(self._kind, data)))
        except Exception as error:
            self._newest.set_exception(error)
        return self._newest

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _read_long(self, data: bytes) -> Result:
        _require_at_most(len(data), self._most, "bytes")
        # Collecting or freeing a million objects in one go would hold the interpreter too.
        gc.disable()
        entries = []
        try:
            message = _decoded_slowly(type_name(self._kind), data)
            entries = getattr(message, self._list)
            return self._read(message)
        finally:
            while entries:
                entries.pop()
            gc.enable()


def _decoded_slowly(name: str, data: bytes) -> Any:
    """Decode a message that ends in a list, but first only up to that list's length."""
    # These take a while to load, and most nodes never need them.
    from rosbags.typesys.base import Nodetype

    from rampc_ros.logs.storage import decode, known_types

    store = known_types()
    constants, (*before, (entries, _)) = store.fielddefs[name]
    length = "length", (Nodetype.BASE, ("uint32", 0))
    store.register({f"{name}Start": (constants, [*before, length])})
    try:
        _require_at_most(decode(store, data, f"{name}Start").length, MOST_ENTRIES, entries)
        return decode(store, data, name)
    except InputError:
        raise
    except Exception:  # Damage shows as any error of the generated decoder.
        raise InputError(f"It is no valid {name}.", code="damaged_message") from None


def _require_at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"It has {count:,} {what}; the most is {most:,}.",
            code="too_long",
            count=count,
            most=most,
        )
