"""A subscription that turns messages into vectors, on a topic that others may share."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.nodes.decoding import decoded, most_bytes
from rampc_ros.signals.readers import Reader

if TYPE_CHECKING:
    from rampc_ros.nodes.settings import NodeSettings

# A queue's depth counts the messages of all publishers together.
_SHARED_DEPTH = 200
# Seconds for which other publishers alone must be heard before a wrong name is suspected.
_PATIENCE = 1.0

_Received = tuple[Any, Mapping[str, Any]]


class Host(Protocol):
    """What a listener needs of its node."""

    settings: NodeSettings
    active: bool
    activated_at: int
    received: int

    @property
    def sim_time(self) -> bool: ...
    def now(self) -> int: ...
    def warn(self, subject: str, text: str) -> None: ...
    def subscribe_raw(
        self, message_type: Any, topic: str, callback: Callable[..., None], profile: QoSProfile
    ) -> Subscription: ...


class Listener:
    """Does the work of ``BaseNode.listen``.

    Attributes:
        frame: The ``frame_id`` of the last message, or None until one has come.
        child_frame: Its ``child_frame_id``, if it has one.
        on_passed_over: If set, it gets the stamp and the vector of each waiting message that a
            newer one has replaced.
    """

    def __init__(
        self,
        node: Host,
        message_type: Any,
        reader: Reader,
        callback: Callable[[int, Any, int], None],
        profile: QoSProfile,
    ) -> None:
        self.frame: str | None = None
        self.child_frame = ""
        self.on_passed_over: Callable[[int, Array], None] | None = None
        self._node, self._reader, self._callback = node, reader, callback
        self._newest_only = profile.depth == 1
        self._complain_at = math.inf
        deep = QoSProfile(
            depth=max(profile.depth, _SHARED_DEPTH),
            reliability=profile.reliability,
            durability=profile.durability,
        )
        self._subscription = node.subscribe_raw(
            message_type, reader.channel.topic, self._receive, deep
        )

    def _receive(self, data: bytes, info: Mapping[str, Any]) -> None:
        waiting = self._decoded(
            [(data, info), *(self._rest_of_queue() if self._newest_only else ())]
        )
        if not waiting:
            # The caller must know that something came, and could not be read.
            if self._came_while_active(info):
                self._callback(self._node.now(), None, 0)
            return
        ours = [entry for entry in waiting if not self._reader.is_foreign(entry[0])]
        if not ours:
            self._complain_at = min(self._complain_at, time.monotonic() + self._patience())
            if self._node.active and time.monotonic() > self._complain_at:
                self._read(waiting[0][0])
            return
        self._complain_at = math.inf
        self.frame = getattr(getattr(ours[-1][0], "header", None), "frame_id", "")
        self.child_frame = getattr(ours[-1][0], "child_frame_id", "")
        ours = [entry for entry in ours if self._came_while_active(entry[1])]
        if not ours:
            return
        vector = None
        while ours and vector is None:
            message, info = ours.pop()
            vector = self._read(message)
        if self.on_passed_over is not None:
            for older in ours:
                if (values := self._read(older[0])) is not None:
                    self.on_passed_over(self._stamp(*older), values)
        step = message.step if self._reader.channel.is_own else 0
        self._callback(self._stamp(message, info), vector, step)

    def _patience(self) -> float:
        return max(_PATIENCE, 2 * self._node.settings.problem.sample_time)

    def _rest_of_queue(self) -> Iterator[_Received]:
        subscription = self._subscription
        with subscription.handle:
            for _ in range(_SHARED_DEPTH):
                taken = subscription.handle.take_message(subscription.msg_type, True)
                if taken is None:
                    return
                yield taken

    def _decoded(self, waiting: list[_Received]) -> list[_Received]:
        """Decode the newest messages, until their bytes pass the limit for a single one."""
        kind: Any = self._subscription.msg_type
        messages = []
        room = most_bytes(kind)
        while waiting and room > 0:
            data, info = waiting.pop()
            try:
                messages.append((decoded(kind, data), info))
                room -= len(data)
            except InputError as error:
                self._refuse(error)
        return messages[::-1]

    def _read(self, message: Any) -> Array | None:
        try:
            return self._reader.read(message)
        except InputError as error:
            self._refuse(error)
            return None

    def _refuse(self, error: InputError) -> None:
        channel = self._reader.channel
        self._node.warn(channel.role, f"Cannot use a message on {channel.topic}: {error}")

    def _came_while_active(self, info: Mapping[str, Any]) -> bool:
        # What was queued while the node configured itself may be minutes old.
        node, received = self._node, info.get("received_timestamp") or 0
        return node.active and not 0 < received < node.activated_at <= time.time_ns()

    def _stamp(self, message: Any, info: Mapping[str, Any]) -> int:
        # The middleware's time of receipt does not depend on how busy this process is.
        node = self._node
        node.received = info.get("received_timestamp") or time.time_ns()
        return self._reader.stamp(message, node.now() if node.sim_time else node.received)
