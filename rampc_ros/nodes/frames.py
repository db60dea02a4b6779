"""The controller's listener to ``/tf`` and ``/tf_static``."""

from __future__ import annotations

import threading
from functools import partial
from importlib.util import find_spec
from typing import Any

from rampc_ros.core.errors import InputError
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.listener import Listener
from rampc_ros.nodes.messages import message_class
from rampc_ros.signals.readers import nanoseconds
from rampc_ros.signals.transforms import HISTORY, Transform, TransformBuffer


class Frames:
    """Looks up frames. It listens only once it is asked to, since ``/tf`` can be busy.

    Args:
        states: The node's listener to the state, which knows the state's frame and the robot's.
    """

    def __init__(self, node: BaseNode, states: Listener) -> None:
        self._node, self._states = node, states
        self._buffer, self._lock = TransformBuffer(), threading.Lock()
        self._topics: set[str] = set()
        self._time = 0

    @property
    def fixed(self) -> str:
        """The state's frame, or nothing while it is not known."""
        return (self._states.frame or self._node.settings["marker_frame"]).removeprefix("/")

    @property
    def body(self) -> str:
        """The robot's frame: the odometry's ``child_frame_id``, or else that of REP 105."""
        return self._states.child_frame.removeprefix("/") or "base_link"

    def is_foreign(self, frame: str) -> bool:
        """Tell whether a message's frame differs from the state's. An empty frame matches any."""
        return bool(frame and self.fixed) and frame.removeprefix("/") != self.fixed

    def expect(self, frame: str) -> None:
        """Start to listen, if a goal in this frame may need a transform."""
        if frame.removeprefix("/") not in ("", self.fixed):
            self.listen()

    def listen(self, *, moving: bool = True) -> None:
        """Subscribe to the static transforms, and perhaps the others, if tf2_msgs is installed."""
        wanted = {"/tf_static": qos.STATIC_TRANSFORMS, **({"/tf": qos.QUEUED} if moving else {})}
        for topic in wanted.keys() - self._topics if find_spec("tf2_msgs") else ():
            self._topics.add(topic)
            receive = partial(self._on_transforms, topic == "/tf")
            self._node.subscribe(message_class("tf2_msgs/TFMessage"), topic, receive, wanted[topic])

    def place(self, frame: str) -> Transform:
        """Return the newest pose of a frame in the state's, or raise an InputError."""
        return self._lookup(self.fixed, frame)

    def mount(self, frame: str) -> list[float]:
        """Return the x, y, z, roll, pitch and yaw of a sensor's frame on the robot."""
        try:
            return self._lookup(self.body, frame or self.body).pose
        except InputError as error:
            self.listen()
            words = f"{error} Publish that transform, or set scan_pose."
            raise InputError(words, code=error.code) from None

    def _lookup(self, target: str, source: str) -> Transform:
        if not self._topics:
            raise InputError("tf2_msgs is not installed.", code="not_connected")
        with self._lock:
            self._follow_clock()
            return self._buffer.lookup(target, source)

    def _follow_clock(self) -> None:
        before, self._time = self._time, self._node.now()
        if self._time < before:
            self._buffer.forget()

    def _on_transforms(self, moving: bool, message: Any) -> None:
        for link in message.transforms:
            self._add(link, nanoseconds(link.header.stamp) if moving else None)

    def _add(self, link: Any, stamp: int | None) -> None:
        shift, turn = link.transform.translation, link.transform.rotation
        pose = (shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w)
        try:
            with self._lock:
                self._follow_clock()
                # A stamp far ahead would push out the true ones, and never go stale.
                if stamp is None or stamp < self._time + HISTORY / 2:
                    self._buffer.add(link.header.frame_id, link.child_frame_id, stamp, *pose)
        except InputError as error:
            self._node.warn("tf", f"Ignored a transform: {error}")
