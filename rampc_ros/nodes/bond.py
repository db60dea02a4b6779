"""The heartbeat that Nav2's lifecycle manager expects of each node that it has activated."""

from __future__ import annotations

import time
import uuid
from typing import Any

from bond.msg import Status

# The seconds between beats, and the silence after which the other side gives up, as in Nav2.
_PERIOD, _TIMEOUT = 0.25, 4.0


class Bond:
    """One side of a bond on the topic ``bond``. Like Nav2's servers, it ignores the other side."""

    def __init__(self, node: Any) -> None:
        self._node, self._due = node, 0.0
        self._publisher = node.create_publisher(Status, "bond", 5)
        self._status = Status(
            id=node.get_name(), heartbeat_period=_PERIOD, heartbeat_timeout=_TIMEOUT
        )

    def beat(self, active: bool) -> None:
        """Send a beat when it is due, and a final beat when the node stops being active."""
        status, now = self._status, time.monotonic()
        if active and not status.active:
            status.instance_id = str(uuid.uuid4())
        if active != status.active or (active and now >= self._due):
            status.active, self._due = active, now + _PERIOD
            status.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(status)
