"""Scans as discs, checked against where the surfaces really are."""

import math

import numpy as np
import pytest
from support.ros import need_ros

from rampc_ros.core.errors import InputError
from rampc_ros.problem.loader import load_problem
from rampc_ros.signals.pose import PoseStates
from rampc_ros.signals.scan import MAX_BEAMS, MAX_DISCS, read_scan
from rampc_ros.signals.scan_feed import ScanFeed

need_ros()

MS, START = 10**6, 5000 * 10**6
POSE = PoseStates("x", "y", yaw="heading")
NOISE = np.array([0.002, 0.002, 0.005])


def scan(ranges, stamp=START, **fields):
    from sensor_msgs.msg import LaserScan

    usual = {"angle_increment": math.tau / max(len(ranges), 1), "range_min": 0.1, "range_max": 50.0}
    message = LaserScan(ranges=list(map(float, ranges)), **{**usual, **fields})
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    return message


def feed(mount=(0, 0, 0), problem="turtlebot_lidar", pose=POSE):
    return ScanFeed(load_problem(problem), pose, mount, 0.003, 0.5, "scan", lambda discs: None)


def at_rest(message):
    scans = feed()
    scans.add_state(START, np.zeros(3))
    scans.add_scan(read_scan(message, 0))
    return scans.new_obstacles()


@pytest.mark.parametrize("direction", [1, -1], ids=["anticlockwise", "clockwise"])
def test_an_old_scan_of_a_spinning_robot_covers_the_whole_wall_tightly(direction):
    """The wall is a unit circle, the robot speeds up, and its heading wraps during the sweep."""
    random, mount = np.random.default_rng(1), (0.1, -0.05, 0.7)

    def pose(t):
        return np.array([0.2 * t, 0.1 + 0 * t, 3.0 + t + 3 * t**2]).T

    x, y, yaw = pose(0.2 * np.arange(360) / 360).T
    origins = x + 1j * y + complex(*mount[:2]) * np.exp(1j * yaw)
    rays = np.exp(1j * (yaw + mount[2] + direction * np.radians(np.arange(360))))
    along = (origins / rays).real
    ranges = (
        -along + np.sqrt(along**2 + 1 - abs(origins) ** 2) + random.choice([-0.003, 0.003], 360)
    )
    scans = feed(mount)
    for ms in range(-13, 500, 20):
        measured = pose(ms / 1000) + NOISE * random.choice([-1, 1], 3)
        measured[2] = math.remainder(measured[2], math.tau)
        scans.add_state(START + ms * MS, measured)
    step = direction * math.radians(1)
    scans.add_scan(read_scan(scan(ranges, time_increment=0.2 / 360, angle_increment=step), 0))
    discs = scans.new_obstacles()
    centres = discs[:, 0] + 1j * discs[:, 1]
    hits = np.unwrap(np.angle(origins + ranges * rays))
    wall = np.exp(1j * np.linspace(hits[0], hits[-1], 5000))
    assert (abs(wall[:, None] - centres) <= discs[:, 2]).any(axis=1).all()
    assert (abs(centres) - discs[:, 2] > 0.88).all()


def test_ranges_mean_what_rep_117_says():
    discs = at_rest(scan([math.inf, math.nan, 0, 0.05, 60, -1] + [math.inf] * 354))
    assert discs.shape == (0, 3)
    assert at_rest(scan([0] * 360, range_min=0.0)).shape == (0, 3)
    ((x, y, radius),) = at_rest(scan([math.inf] * 90 + [-math.inf] + [math.inf] * 269))
    assert x == pytest.approx(0, abs=1e-6) and y - radius < 0 and 0.1 < y + radius < 0.11


def test_the_densest_scan_gives_no_more_discs_than_the_limit():
    ranges = np.random.default_rng(0).uniform(1, 40, MAX_BEAMS)
    assert MAX_DISCS / 4 < len(at_rest(scan(ranges))) <= MAX_DISCS


@pytest.mark.parametrize(
    ("ranges", "fields", "cause"),
    [
        ([], {}, "0 beams"),
        ([1] * (MAX_BEAMS + 1), {}, "20,001 beams"),
        ([math.nan] * 3, {}, "NaN"),
        ([1, 1], {"angle_min": math.nan}, "angle_min"),
        ([1, 1], {"angle_increment": 0.0}, "angle_increment"),
        ([1, 1], {"range_max": 0.0}, "range_max"),
        ([1, 1], {"time_increment": 1e30}, "time_increment"),
    ],
)
def test_a_scan_that_says_nothing_is_refused_by_name(ranges, fields, cause):
    with pytest.raises(InputError, match=cause):
        read_scan(scan(ranges, **fields), 0)


def test_a_scan_of_a_second_lidar_is_refused_by_its_frame():
    scans, message = feed(), scan([1, 1])
    message.header.frame_id = "front"
    scans.add_scan(read_scan(message, 0))
    message.header.frame_id = "rear"
    with pytest.raises(InputError, match=r"'rear'.*'front'"):
        scans.add_scan(read_scan(message, 0))


def test_a_scan_waits_for_its_pose_and_goes_stale():
    scans = feed()
    assert scans.objection(START / 1e9).code == "no_scan"
    scans.add_state(START - 10 * MS, np.zeros(3))
    scans.add_scan(read_scan(scan([1] * 4, stamp=0, time_increment=0.001), START + 3 * MS))
    assert (
        scans.new_obstacles() is None and scans.objection(START / 1e9).code == "scan_without_pose"
    )
    scans.add_state(START + 10 * MS, np.zeros(3))
    assert len(scans.new_obstacles()) == 4 and scans.new_obstacles() is None
    assert [bool(scans.objection(START / 1e9 + s)) for s in (0, 0.5, 0.51, -4)] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"problem": "turtlebot"}, r"obstacles: \{position: \[x, y\]"),
        ({"pose": PoseStates("x", "y")}, "yaw"),
        ({"mount": (0, 0)}, "scan_pose"),
    ],
)
def test_a_robot_that_cannot_use_a_scan_is_told_why(changes, cause):
    with pytest.raises(InputError, match=cause):
        feed(**changes)
