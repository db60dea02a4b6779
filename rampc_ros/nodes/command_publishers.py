"""Whether anything else commands the robot on the controller's own topic."""

from __future__ import annotations

import math
import time
from collections import deque
from typing import TYPE_CHECKING, Any

from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.nodes import qos
from rampc_ros.signals.transitions import same_input

if TYPE_CHECKING:
    from rampc_ros.nodes.base import BaseNode

# Seconds, and at least these samples, for which another publisher counts after its last sign.
_QUIET_SECONDS, _QUIET_SAMPLES = 1.0, 4

_SECOND_SENDER = Cause(
    Reason.SECOND_CONTROLLER,
    "second_sender",
    "Another controller or node sends commands on {topic} too.",
)
_SECOND_PUBLISHER = Cause(
    Reason.SECOND_CONTROLLER,
    "second_publisher",
    "Another publisher has appeared on {topic}, and may send commands.",
)


class CommandPublishers:
    """Listens to the command topic once it has a second publisher, for commands of that one.

    A publisher that stays silent, such as an inactive controller, counts only while it is new.
    """

    def __init__(self, node: BaseNode, commands: Any) -> None:
        self._node, self._topic = node, commands.topic_name
        self._quiet = max(_QUIET_SECONDS, _QUIET_SAMPLES * node.settings.problem.sample_time)
        self._unheard: deque[list[float]] = deque(maxlen=qos.SENSOR.depth)
        self._count, self._listening = 1, False
        self._suspected_until = self._heard_until = -math.inf

    @property
    def sending(self) -> bool:
        """Whether another node's command was heard lately."""
        return time.monotonic() < self._heard_until

    def note_sent(self, values: Array) -> None:
        """Take a command of this node's own."""
        if self._listening:
            self._unheard.append(values.tolist())

    def objection(self) -> Objection | None:
        """Look at the topic, and say what else may be commanding the robot, or nothing."""
        node, now = self._node, time.monotonic()
        count = node.count_publishers(self._topic)
        if count > self._count:
            self._suspected_until = now + self._quiet
            if not self._listening:
                self._listening, settings = True, node.settings
                names = settings.problem.inputs.names
                node.listen(settings.wiring.command, names, self._hear, qos.SENSOR)
        self._count = count
        if self.sending:
            return _SECOND_SENDER(topic=self._topic)
        if now < self._suspected_until and count > 1:
            return _SECOND_PUBLISHER(topic=self._topic)
        return None

    def _hear(self, stamp: int, values: Array | None, step: int) -> None:
        for index, sent in enumerate(list(self._unheard)):
            if values is not None and same_input(sent, values.tolist()):
                # Each command is heard once, and those before it are past hearing.
                for _ in range(index + 1):
                    self._unheard.popleft()
                return
        self._heard_until = time.monotonic() + self._quiet
