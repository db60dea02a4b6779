"""Sends the safe input in place of a controller that was killed."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from rampc_ros.nodes import qos
from rampc_ros.nodes.messages import blank_message, message_class
from rampc_ros.nodes.probe import Probe
from rampc_ros.nodes.settings import NodeSettings

# A new publisher's first messages can be lost, and two programs that missed each other at their
# start meet only at DDS's next announcement, up to 3 s later. So the safe input is repeated for
# longer than that. In seconds.
_REPEAT_FOR, _REPEAT_EVERY = 4.0, 0.02
_MARK = "RAMPC_ACTIVE_MARK"


def mark_active(active: bool) -> None:
    """Tell the guard of this controller, if it has one, whether it may be commanding.

    The mark is a file, since DDS may not have connected the two by the time of a kill.
    """
    if path := os.environ.get(_MARK):
        with suppress(FileNotFoundError):
            (Path(path).touch if active else Path(path).unlink)()


class Guard:
    """A hidden node in the process that starts the controller. It listens only in `finish`.

    It creates its publisher only when needed, since the controller objects to a second publisher.

    Args:
        settings: The controller's.
        notice: Called with a sentence if the safe input had to go out.
        remappings: The controller's, each as ``FROM:=TO``.

    Attributes:
        environment: The variables to add to the controller's environment.
    """

    def __init__(
        self,
        settings: NodeSettings,
        namespace: str,
        notice: Callable[[str], None],
        remappings: Sequence[str] = (),
    ) -> None:
        self._settings, self._notice = settings, notice
        self._folder = tempfile.TemporaryDirectory(prefix="rampc_guard_")
        self._mark = Path(self._folder.name, "active")
        self.environment = {_MARK: str(self._mark)}
        self._writer = settings.command_writer(blank_message, safe=True)
        arguments = [word for rule in remappings for word in ("-r", rule)]
        arguments += ["-p", f"use_sim_time:={settings.use_sim_time}"]
        self._node = Probe(f"_rampc_guard_{os.getpid()}", namespace, arguments)

    def finish(self) -> None:
        """Call this once the controller has ended.

        Nothing is sent if the controller was inactive, since another node may be driving the robot.
        """
        node, safe = self._node, self._settings.safe_input
        # The newest reading of a simulated clock has been waiting.
        for _ in range(4):
            node.listen(0)
        if self._mark.exists() and safe is not None:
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
        self._folder.cleanup()
