"""The scans of a real TurtleBot3, through the nodes' own feed and into the map."""

import math
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

import rampc_ros as rampc
from rampc_ros.control.surroundings import Surroundings
from rampc_ros.signals.scan import LidarSettings
from rampc_ros.signals.scan_feed import ScanFeed

ROOT = Path(__file__).parents[2]
BAG = ROOT.parent / "shared/data/turtlebot3/scan_and_crash"


def messages(seconds):
    with AnyReader([BAG], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
        wanted = [entry for entry in reader.connections if entry.topic in ("/odom", "/scan")]
        for entry, received, data in reader.messages(
            wanted, stop=reader.start_time + seconds * 10**9
        ):
            yield entry.topic, received, reader.deserialize(data, entry.msgtype)


@pytest.mark.skipif(not BAG.exists(), reason="../shared/data/turtlebot3 is absent")
def test_the_way_that_a_real_robot_drove_had_been_seen_to_be_free():
    surroundings = Surroundings(rampc.load_problem(ROOT / "examples/differential_drive/rover.yaml"))
    surroundings.expect("scan", 0.5)
    feed = ScanFeed(LidarSettings(0.01, 0.03, 0.0, 0.5), lambda *_: (-0.03, 0, 0), 0.1)
    ticks, last = [], 0
    for topic, received, message in messages(40):
        if topic == "/scan":
            feed.add_message("scan", message, received)
            continue
        place, turn = message.pose.pose.position, message.pose.pose.orientation
        pose = np.array([place.x, place.y, 2 * math.atan2(turn.z, turn.w)])
        stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        feed.add_pose(stamp, pose)
        if stamp - last > 0.09e9:
            for scan, end in feed.ready():
                surroundings.add_scan(scan, end / 1e9)
            surroundings.measure(pose)
            last, known = stamp, surroundings.objection(stamp / 1e9) is None
            discs = surroundings.obstacles
            gaps = np.linalg.norm(discs.centres - pose[:2], axis=1) - discs.radii
            ticks.append(
                (known, gaps.min(initial=0 if not known else 9) > 0.12, bool(discs.new), *pose[:2])
            )
    known, clear, contradicted, x, y = np.array(ticks[10:]).T
    assert known.all() and contradicted.mean() < 0.02 and np.hypot(np.diff(x), np.diff(y)).sum() > 3
    # Its driver took it right up to an object once, and at times turned into a sweep's seam.
    assert clear.mean() > 0.85
