"""A subscription that turns messages into vectors, on a topic that others may share."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rclpy.qos import QoSProfile

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.messages import decoded, message_class, most_bytes
from rampc_ros.signals.readers import Reader
from rampc_ros.signals.wiring import Channel

# A queue's depth counts the messages of all publishers together.
_SHARED_DEPTH = 200
# Seconds for which other publishers alone must be heard before a wrong name is suspected.
_PATIENCE = 1.0

_Received = tuple[Any, Mapping[str, Any]]


class Listener:
    """Calls ``callback(stamp, vector, step)`` for each message that an active node gets.

    The vector is None, with a warning, for a message that cannot be read. Messages about other
    things, such as a gripper's joint states, are left out. With a profile of depth 1, only the
    newest of the waiting messages is passed on.

    Attributes:
        frame, child_frame: The last message's ``frame_id`` and ``child_frame_id``, if it has them.
        received: When the middleware received the last message that was passed on, in nanoseconds.
        on_passed_over: If set, it gets the stamp and the vector of each waiting message that a
            newer one has replaced.
    """

    def __init__(
        self,
        node: BaseNode,
        channel: Channel,
        names: Sequence[str],
        callback: Callable[[int, Array | None, int], None],
        profile: QoSProfile,
    ) -> None:
        self.frame, self.child_frame, self.received = "", "", 0
        self.on_passed_over: Callable[[int, Array], None] | None = None
        self._node, self._callback = node, callback
        self._reader = Reader(channel, names, from_zero=node.settings.lock_step)
        self._reader.check((kind := message_class(channel.type))())
        self._newest_only = profile.depth == 1
        self._patience = max(_PATIENCE, 2 * node.settings.problem.sample_time)
        self._complain_at = math.inf
        deep = QoSProfile(depth=_SHARED_DEPTH, reliability=profile.reliability)
        self._subscription = node.subscribe_raw(kind, channel.topic, self._receive, deep)

    def _receive(self, data: bytes, info: Mapping[str, Any]) -> None:
        later = self._rest_of_queue() if self._newest_only else ()
        waiting = self._decoded([(data, info), *later])
        if not waiting:
            # The caller must know that something came, and could not be read.
            if self._came_while_active(info):
                self._callback(self._node.now(), None, 0)
            return
        ours = [entry for entry in waiting if not self._reader.is_foreign(entry[0])]
        if not ours:
            self._complain_at = min(self._complain_at, time.monotonic() + self._patience)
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
        self.received = info.get("received_timestamp") or time.time_ns()
        return self._reader.stamp(message, node.now() if node.sim_time else self.received)
