"""Whether anything but this package's own nodes listens to the commands."""

from __future__ import annotations

import time
from typing import Any

RECORDER = "rampc_recorder"
_FRESH = 1.0  # seconds


class CommandSubscribers:
    """Tells a robot from this package's own nodes, which subscribe to the commands too."""

    def __init__(self, node: Any, commands: Any, state_topic: str) -> None:
        self._node, self._commands = node, commands
        self._state_topic = node.resolve_topic_name(state_topic)
        self._own_topics = [node.resolve_topic_name(name) for name in ("parameter_bounds", "plan")]
        self._count, self._present, self._looked = 0, False, 0.0

    def present(self, *, hurried: bool = False) -> bool:
        """Tell whether a robot may be listening. If ``hurried``, trust an unchanged count."""
        count, now = self._commands.get_subscription_count(), time.monotonic()
        stale = not self._present if hurried else now - self._looked > _FRESH
        if count != self._count or stale:
            self._count, self._present, self._looked = count, count > self._own(), now
        return self._present

    def _own(self) -> int:
        """Count the subscribers that record, or that publish bounds or plans but no state."""
        publishers = self._node.get_publishers_info_by_topic
        own = {_name(endpoint) for topic in self._own_topics for endpoint in publishers(topic)}
        own -= {*map(_name, publishers(self._state_topic))}
        subscribers = self._node.get_subscriptions_info_by_topic(self._commands.topic_name)
        return sum(s.node_name == RECORDER or _name(s) in own for s in subscribers)


def _name(endpoint: Any) -> tuple[str, str]:
    return endpoint.node_namespace, endpoint.node_name
