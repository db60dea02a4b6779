"""Whether a robot listens to the commands, and whether they reach it yet."""

from __future__ import annotations

import time
from typing import Any

from rclpy.duration import Duration

RECORDER = "rampc_recorder"
_UNNAMED = "_NODE_NAME_UNKNOWN_"
_FRESH = 1.0  # seconds
# A new connection is sound after so many acknowledged commands in a row, or so many seconds.
_SETTLING_COMMANDS, _SETTLING_SECONDS = 5, 4.0
_ACKNOWLEDGEMENT = 0.025  # seconds


class CommandSubscribers:
    """Tells a robot from this package's own nodes, which subscribe to the commands too."""

    def __init__(self, node: Any, commands: Any, state_topic: str) -> None:
        self._node, self._commands = node, commands
        self._state_topic = node.resolve_topic_name(state_topic)
        self._own_topics = [node.resolve_topic_name(name) for name in ("parameter_bounds", "plan")]
        self._count, self._robots, self._named, self._looked = 0, 0, 0, 0.0
        self._unsettled, self._settled_at = 0, 0.0

    def present(self, *, hurried: bool = False) -> bool:
        """Tell whether a robot may be listening. If ``hurried``, trust an unchanged count."""
        count, now = self._commands.get_subscription_count(), time.monotonic()
        stale = not self._robots if hurried else now - self._looked > _FRESH
        if count != self._count or stale:
            own, named = self._subscribers()
            robots = max(count - own, 0)
            # A subscriber with no name yet may be a new estimator, so it counts only as the first.
            if named > self._named or (robots and not self._robots):
                self._unsettled, self._settled_at = _SETTLING_COMMANDS, now + _SETTLING_SECONDS
            self._count, self._robots, self._named, self._looked = count, robots, named, now
        return self._robots > 0

    def received(self, patience: float) -> bool:
        """Tell whether the last command can be taken to have arrived.

        A publisher counts a subscriber before that subscriber knows of it, and what it sends
        meanwhile is lost. So while a connection is new, this waits up to ``patience`` seconds for
        the middleware's acknowledgement. Later it does not, since any subscriber that has died
        would withhold that for a long time.
        """
        if not self._unsettled or time.monotonic() > self._settled_at:
            return True
        timeout = Duration(seconds=min(patience, _ACKNOWLEDGEMENT))
        acknowledged = bool(self._commands.wait_for_all_acked(timeout))
        self._unsettled = self._unsettled - 1 if acknowledged else _SETTLING_COMMANDS
        return acknowledged

    def _subscribers(self) -> tuple[int, int]:
        """Count this package's own subscribers, and the others whose names are known.

        Its own are those that record, or that publish bounds or plans but no state.
        """
        publishers = self._node.get_publishers_info_by_topic
        own = {_name(endpoint) for topic in self._own_topics for endpoint in publishers(topic)}
        own -= {*map(_name, publishers(self._state_topic))}
        subscribers = self._node.get_subscriptions_info_by_topic(self._commands.topic_name)
        named = [s for s in subscribers if s.node_name != _UNNAMED]
        ours = sum(s.node_name == RECORDER or _name(s) in own for s in named)
        return ours, len(named) - ours


def _name(endpoint: Any) -> tuple[str, str]:
    return endpoint.node_namespace, endpoint.node_name
