"""Publishes this package's own messages, given their fields."""

from __future__ import annotations

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.publisher import Publisher

from rampc_ros.signals.clock import SECOND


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
