"""LaserScan messages and poses as they really come, and the scans that are made of them."""

import math

import numpy as np
import pytest
from support.ros import need_ros

from rampc_ros.core.errors import InputError
from rampc_ros.problem.schema import MAX_BEAMS
from rampc_ros.reachability.scans import Rays
from rampc_ros.signals.scan import LidarSettings, Mount
from rampc_ros.signals.scan_feed import ScanFeed

need_ros()

MS, START = 10**6, 5000 * 10**6
NOISE = np.array([0.002, 0.002, 0.005])


def scan(ranges, stamp=START, **fields):
    from sensor_msgs.msg import LaserScan

    usual = {"angle_increment": math.tau / max(len(ranges), 1), "range_min": 0.1, "range_max": 50.0}
    message = LaserScan(ranges=list(map(float, ranges)), **{**usual, **fields})
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    return message


def feed(mount=(0, 0, 0)):
    return ScanFeed(LidarSettings(0.003, 0.0, 100.0, 0.5), lambda frame: mount, 0.1)


def at_rest(message, mount=(0, 0, 0)):
    scans = feed(mount)
    scans.add_pose(START, np.zeros(3))
    scans.add_message("scan", message, START)
    ((placed, _),) = scans.ready()
    return placed


@pytest.mark.parametrize("delay", [0, 130, 260])
@pytest.mark.parametrize("order", [1, -1], ids=["first to last", "last to first"])
@pytest.mark.parametrize("stamped_at", [0, 200], ids=["start", "end"])
def test_each_return_of_a_moving_robot_lies_in_its_disc(stamped_at, order, delay):
    """The wall is a unit circle, the robot speeds up, and its heading wraps during the sweep."""
    if stamped_at and delay > 200:
        delay = 180  # A later arrival cannot be told from a stamp at the start.
    random, mount = np.random.default_rng(1), (0.1, -0.05, 0.7)

    def pose(t):
        return np.array([0.2 * t, 0.1 + 0 * t, 3.0 + t + t**2]).T

    x, y, yaw = pose(np.linspace(0, 0.2, 360)[::order]).T
    origins = x + 1j * y + complex(*mount[:2]) * np.exp(1j * yaw)
    rays = np.exp(1j * (yaw + mount[2] + np.radians(np.arange(360))))
    along = (origins / rays).real
    ranges = -along + np.sqrt(along**2 + 1 - abs(origins) ** 2)
    scans = feed(mount)
    for ms in range(-253, 500, 20):
        measured = pose(ms / 1000) + NOISE * random.choice([-1, 1], 3)
        measured[2] = math.remainder(measured[2], math.tau)
        scans.add_pose(START + ms * MS, measured)
    measured = ranges + random.choice([-0.003, 0.003], 360)
    message = scan(measured, START + stamped_at * MS, time_increment=0.2 / 359)
    scans.add_message("scan", message, START + (200 + delay) * MS)
    ((placed, _),) = scans.ready()
    errors = placed.range_errors(placed.ranges)
    centres, radii = Rays.of(placed, NOISE[0], NOISE[2]).discs(placed.ranges, errors)
    assert (abs(origins + ranges * rays - centres) <= radii).all()
    # The middle beam is measured at the same time in either order.
    assert radii[180] < 0.05 or (stamped_at and delay > 100)


def test_ranges_mean_what_rep_117_says():
    placed = at_rest(scan([math.inf, 60, -math.inf, 1, math.nan, 0, 0.05, -1]))
    assert placed.ranges[:4].tolist() == pytest.approx([math.inf, math.inf, -math.inf, 1])
    assert np.isnan(placed.ranges[4:]).all() and placed.empty_range == pytest.approx(50)
    assert np.isnan(at_rest(scan([0, 0], range_min=0.0)).ranges).all()


@pytest.mark.parametrize(
    ("mount", "expected"),
    [
        ((0, 0, 0.5), [0.5, 0.7]),
        ((0, 0, 0.3, math.pi, 0, 0.5), [0.5, 0.3]),
        ((0, 0, 0.3, 0, math.pi, 0.5), [0.5 - math.pi, 0.3 - math.pi]),
    ],
)
def test_a_lidar_that_hangs_upside_down_is_mirrored(mount, expected):
    assert at_rest(scan([1, 1], angle_increment=0.2), mount).angles == pytest.approx(expected)


def test_a_slight_tilt_shortens_the_ranges():
    assert at_rest(scan([2, 2]), (0, 0, 0, 0, 0.1, 0)).ranges == pytest.approx(2 * math.cos(0.1))


@pytest.mark.parametrize(
    ("mount", "code"), [((0, 0), "bad_mount"), ((0, 0, 0, 0, 0.5, 0), "tilted_lidar")]
)
def test_a_mount_that_is_no_level_pose_is_refused(mount, code):
    with pytest.raises(InputError) as caught:
        Mount.checked(mount, "scan_pose")
    assert caught.value.code == code


@pytest.mark.parametrize(
    ("ranges", "fields", "values"),
    [
        ([], {}, {"count": 0}),
        ([1] * (MAX_BEAMS + 1), {}, {"count": MAX_BEAMS + 1}),
        ([1, 1], {"angle_min": math.nan}, {"name": "angle_min"}),
        ([1, 1], {"angle_increment": 0.0}, {"name": "angle_increment"}),
        ([1, 1], {"range_max": 0.0}, {"name": "range_max"}),
        ([1, 1], {"time_increment": 1e30}, {"name": "time_increment"}),
    ],
)
def test_a_malformed_scan_is_refused_by_name(ranges, fields, values):
    with pytest.raises(InputError) as caught:
        at_rest(scan(ranges, **fields))
    assert caught.value.values == values


def test_a_scan_waits_for_its_poses_and_is_given_once():
    scans = feed()
    scans.add_pose(START - 10 * MS, np.zeros(3))
    scans.add_message("scan", scan([1] * 4, stamp=0, time_increment=0.001), START + 3 * MS)
    assert not list(scans.ready())
    scans.add_pose(START + 10 * MS, np.zeros(3))
    assert [end for _, end in scans.ready()] == [START + 3 * MS] and not list(scans.ready())


@pytest.mark.parametrize("stray", [3600, 0.15, -0.15, -4])
@pytest.mark.parametrize("kind", ["pose", "scan"])
def test_a_wrong_stamp_misplaces_no_scan(kind, stray):
    """The robot drives at 1 m/s, so a scan's x is its time, which its ranges tell too."""
    scans, placed = feed(), []
    for ms in range(0, 2000, 20):
        stamps = dict.fromkeys(("pose", "scan"), START + ms * MS)
        stamps[kind] += round(stray * 1e9) * (ms == 1000)
        scans.add_pose(stamps["pose"], np.array([ms / 1000, 0, 0]))
        try:
            if ms % 100 == 0:
                scans.add_message("scan", scan([1 + ms / 1000], stamps["scan"]), START + ms * MS)
        except InputError as error:
            assert error.code == "scan_stamp"
        if ms % 100 == 40:
            placed += [entry for entry, _ in scans.ready()]
    assert len(placed) >= 19
    assert [s.poses[0, 0, 0] for s in placed] == pytest.approx([s.ranges[0] - 1 for s in placed])
