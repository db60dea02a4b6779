"""Passes the scans of each lidar on to the supervisor's surroundings."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from sensor_msgs.msg import LaserScan

from rampc_ros.control.supervisor import Supervisor
from rampc_ros.control.surroundings import NO_POSE, REFUSED
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.text import shorten
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.frames import Frames
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.scan import LidarSettings, Mount
from rampc_ros.signals.scan_feed import ScanFeed


class ScanTopics:
    """Listens to each topic of ``scan_topic``, which carries the scans of one lidar.

    Args:
        now: Returns the time at which a message counts as received, in nanoseconds.
        frames: Gives each lidar's mount, unless ``scan_pose`` does.
    """

    def __init__(
        self, node: BaseNode, supervisor: Supervisor, now: Callable[[], int], frames: Frames
    ) -> None:
        self._node, self._surroundings, self._now = node, supervisor.surroundings, now
        settings, topics = node.settings, [*filter(None, node.settings["scan_topic"])]
        names = ("scan_noise", "scan_noise_share", "scan_empty_range", "scan_timeout")
        lidar = LidarSettings(*(settings[name] for name in names))
        if stated := settings["scan_pose"]:
            Mount.checked(stated, "scan_pose")
            if len(topics) > 1:
                raise InputError(
                    f"scan_pose gives one mount, but scan_topic names {len(topics)} lidars. Leave "
                    "it out, so that tf gives each its own.",
                    code="bad_mount",
                )
        else:
            frames.listen(moving=False)
        mounts = (lambda frame: stated) if stated else frames.mount
        self._feed = ScanFeed(lidar, mounts, settings.problem.sample_time)
        self._frames: dict[str, str] = {}
        supervisor.on_jump.append(self._feed.clear)
        for topic in topics:
            self._surroundings.expect(topic, lidar.timeout)
            node.subscribe(LaserScan, topic, partial(self._on_scan, topic), qos.NEWEST_STATE)

    def hear_state(self, stamp: int, measured: Array) -> None:
        """Take every usable state, whether or not it is a sample."""
        self._feed.add_pose(stamp, self._surroundings.pose_in(measured))

    def before_tick(self, instant: int) -> None:
        """Hand over the scans whose poses are known by the sample of that instant."""
        for topic, end in self._feed.unplaced():
            fault = NO_POSE(source=topic, seconds=(end - instant) / SECOND)
            self._surroundings.note_fault(topic, fault)
        for scan, end in self._feed.ready():
            self._surroundings.add_scan(scan, end / SECOND)

    def _on_scan(self, topic: str, message: Any) -> None:
        if not self._node.active:
            return
        frame = message.header.frame_id
        try:
            if frame != self._frames.get(topic, frame):
                raise InputError(
                    f"It is in the frame '{shorten(frame)}', but earlier scans were in "
                    f"'{shorten(self._frames[topic])}'. Give each lidar a topic of its own."
                )
            self._feed.add_message(topic, message, self._now())
            self._frames[topic] = frame
        except InputError as error:
            self._surroundings.note_fault(topic, REFUSED(source=topic, error=error))
            self._node.warn("scan", f"Refused a scan on {topic}: {error}")
