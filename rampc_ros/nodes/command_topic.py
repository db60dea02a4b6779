"""Who else is on the command topic: a robot that listens, or another node that commands it."""

from __future__ import annotations

import math
import time
from collections import deque

from rclpy.duration import Duration
from rclpy.publisher import Publisher
from rclpy.topic_endpoint_info import TopicEndpointInfo

from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.listener import Listener
from rampc_ros.signals.transitions import same_input

RECORDER = "rampc_recorder"
_UNNAMED = "_NODE_NAME_UNKNOWN_"
# The subscribers are looked up again after so many seconds.
_FRESH = 1.0
# A new connection is sound after so many acknowledged commands in a row, or so many seconds.
_SETTLING_COMMANDS, _SETTLING_SECONDS = 5, 4.0
# The longest wait for an acknowledgement, in seconds. A simulator shares a computer that may be
# busy, and its time then passes more slowly too.
_ACKNOWLEDGEMENT, _SIMULATED_ACKNOWLEDGEMENT = 0.025, 0.2
# Another publisher is forgotten once it has been quiet for this many seconds and this many samples.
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
    """Listens for another node's commands, once the command topic has a second publisher.

    A new publisher is suspected at first, but not if it stays silent, as an inactive one does.
    """

    def __init__(self, node: BaseNode, commands: Publisher) -> None:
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
                Listener(node, settings.wiring.command, names, self._hear, qos.SENSOR)
        self._count = count
        if self.sending:
            return _SECOND_SENDER(topic=self._topic)
        if now < self._suspected_until and count > 1:
            return _SECOND_PUBLISHER(topic=self._topic)
        return None

    def _hear(self, stamp: int, values: Array | None, step: int) -> None:
        for index, sent in enumerate(list(self._unheard)):
            if values is not None and same_input(sent, values.tolist()):
                # Each command is heard at most once and in order, so the earlier ones were lost.
                for _ in range(index + 1):
                    self._unheard.popleft()
                return
        self._heard_until = time.monotonic() + self._quiet


class CommandSubscribers:
    """Tells a robot from this package's own nodes, which subscribe to the commands too."""

    def __init__(self, node: BaseNode, commands: Publisher, state_topic: str) -> None:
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
            # An unnamed subscriber may be a new estimator, so it is a new robot only if none was.
            if named > self._named or (robots and not self._robots):
                self._unsettled, self._settled_at = _SETTLING_COMMANDS, now + _SETTLING_SECONDS
            self._count, self._robots, self._named, self._looked = count, robots, named, now
        return self._robots > 0

    def received(self, patience: float) -> bool:
        """Tell whether the last command can be taken to have arrived.

        A publisher counts a subscriber before that subscriber knows the publisher, and commands
        sent meanwhile are lost. So while a connection is new, this waits up to ``patience`` seconds
        for the middleware's acknowledgement, or longer on simulated time. On a settled connection
        it does not wait, since a dead subscriber would withhold its acknowledgement for a long
        time.
        """
        if not self._unsettled or time.monotonic() > self._settled_at:
            return True
        simulated = self._node.sim_time
        seconds = _SIMULATED_ACKNOWLEDGEMENT if simulated else min(patience, _ACKNOWLEDGEMENT)
        timeout = Duration(seconds=seconds)
        acknowledged = bool(self._commands.wait_for_all_acked(timeout))
        self._unsettled = self._unsettled - 1 if acknowledged else _SETTLING_COMMANDS
        return acknowledged

    def _subscribers(self) -> tuple[int, int]:
        """Count this package's own subscribers, and the others whose names are known.

        The package's own are the recorder, and nodes that publish bounds or plans but no state.
        """
        publishers = self._node.get_publishers_info_by_topic
        own = {_name(endpoint) for topic in self._own_topics for endpoint in publishers(topic)}
        own -= {*map(_name, publishers(self._state_topic))}
        subscribers = self._node.get_subscriptions_info_by_topic(self._commands.topic_name)
        named = [s for s in subscribers if s.node_name != _UNNAMED]
        ours = sum(s.node_name == RECORDER or _name(s) in own for s in named)
        return ours, len(named) - ours


def _name(endpoint: TopicEndpointInfo) -> tuple[str, str]:
    return endpoint.node_namespace, endpoint.node_name
