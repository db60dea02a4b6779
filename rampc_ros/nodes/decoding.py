"""Turns received bytes into messages, so that no message can keep a node from its deadline.

rclpy holds the interpreter for all of a message, at about 30 µs for each message inside it. So it
gets only short ones. A long list is decoded by Python code in a thread, which the others interrupt.
"""

from __future__ import annotations

import gc
import re
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from importlib import import_module
from typing import Any, Generic, TypeVar

from rclpy.serialization import deserialize_message

from rampc_ros.control.runtime.scheduling import step_down
from rampc_ros.core.errors import InputError
from rampc_ros.logs.storage import decode, known_types

Result = TypeVar("Result")

#: The most entries in a message that is a long list: a path's poses, or a trajectory's points.
MOST_ENTRIES = 100_000
# In bytes. The first fits a scan of 20,000 beams, and the second some 600 transforms.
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


class BackgroundReader(Generic[Result]):
    """Reads messages whose last field may be a long list, such as paths.

    Args:
        read: Makes the result of a message, perhaps in another thread. It must not keep the list.
    """

    def __init__(self, kind: Any, read: Callable[[Any], Result]) -> None:
        from rosbags.typesys.base import Nodetype

        self._kind, self._read, self._store = kind, read, known_types()
        self._name, self._start = type_name(kind), f"{type_name(kind)}Start"
        constants, (*before, (self._list, last)) = self._store.fielddefs[self._name]
        self._listed = last[0] == Nodetype.SEQUENCE
        # The message up to its list's length, so that too long a list is refused unread.
        length = "length", (Nodetype.BASE, ("uint32", 0))
        self._store.register({self._start: (constants, [*before, length])})
        for name in (self._name, self._start):
            self._store.get_msgdef(name)  # Generates its decoder.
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
        _require_at_most(len(data), _MOST_IN_A_THREAD if self._listed else _SHORT_LIST, "bytes")
        # Collecting or freeing a million objects in one go would hold the interpreter too.
        gc.disable()
        entries = []
        try:
            _require_at_most(self._decode(data, self._start).length, MOST_ENTRIES, self._list)
            message = self._decode(data, self._name)
            entries = getattr(message, self._list)
            return self._read(message)
        finally:
            while entries:
                entries.pop()
            gc.enable()

    def _decode(self, data: bytes, name: str) -> Any:
        try:
            return decode(self._store, data, name)
        except Exception:  # Damage shows as any error of the generated decoder.
            raise InputError(f"It is no valid {self._name}.", code="damaged_message") from None


def _require_at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"It has {count:,} {what}; the most is {most:,}.",
            code="too_long",
            count=count,
            most=most,
        )
