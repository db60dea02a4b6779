"""Sends the safe input in place of a controller that was killed."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence

from rampc_ros.core.reasons import Reason
from rampc_ros.msg import ControllerStatus
from rampc_ros.nodes import qos
from rampc_ros.nodes.messages import blank_message, message_class
from rampc_ros.nodes.probe import Probe
from rampc_ros.nodes.settings import NodeSettings

# A new publisher's first messages can be lost, so the safe input is repeated. In seconds.
_REPEAT_FOR, _REPEAT_EVERY = 1.0, 0.02


class Guard:
    """A hidden node in the process that starts the controller. It listens only in `finish`.

    It creates its publisher only when needed, since the controller objects to a second publisher.

    Args:
        settings: The controller's.
        notice: Called with a sentence if the safe input had to go out.
        remappings: The controller's, each as ``FROM:=TO``.
    """

    def __init__(
        self,
        settings: NodeSettings,
        namespace: str,
        notice: Callable[[str], None],
        remappings: Sequence[str] = (),
    ) -> None:
        self._settings, self._notice, self._commanding = settings, notice, False
        self._writer = settings.command_writer(blank_message, safe=True)
        arguments = [word for rule in remappings for word in ("-r", rule)]
        arguments += ["-p", f"use_sim_time:={settings.use_sim_time}"]
        self._node = node = Probe(f"_rampc_guard_{os.getpid()}", namespace, arguments)
        node.create_subscription(ControllerStatus, "controller_status", self._hear, qos.LATCHED)

    def finish(self) -> None:
        """Call this once the controller has ended.

        Nothing is sent if the controller was inactive, since another node may be driving the robot.
        """
        node, safe = self._node, self._settings.safe_input
        # The newest status and the newest reading of a simulated clock have been waiting.
        for _ in range(4):
            node.listen(0)
        if self._commanding and safe is not None:
            command = self._settings.wiring.command
            commands = node.create_publisher(message_class(command.type), command.topic, qos.NEWEST)
            end = time.monotonic() + _REPEAT_FOR
            while time.monotonic() < end:
                commands.publish(self._writer.write(safe, node.get_clock().now().nanoseconds))
                time.sleep(_REPEAT_EVERY)
                node.listen(0)
            self._notice(
                "The controller ended without stopping, so the safe input was sent for it."
            )
        node.close()

    def _hear(self, status: ControllerStatus) -> None:
        if status.model_hash == self._settings.problem.model_hash:
            self._commanding = Reason.STOPPED not in status.reason_codes
