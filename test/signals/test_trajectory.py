"""Trajectories, against SciPy's Hermite splines."""

import math

import numpy as np
import pytest
from scipy.interpolate import BPoly
from support.ros import need_ros

from rampc_ros.core.errors import InputError
from rampc_ros.problem.loader import load_problem
from rampc_ros.signals.trajectory import SplineReference, Trajectory, trajectory_names
from rampc_ros.signals.wiring import Channel

need_ros()

NOW = 7 * 10**9
JOINTS = Channel("state", "", "sensor_msgs/msg/JointState", ("arm.position", "arm.velocity"))
PROBLEM = load_problem("joint")
NAMES = trajectory_names(PROBLEM, JOINTS)


def trajectory(times, rows, names=("arm",), stamp=0):
    """Each row is a position, then a velocity and an acceleration if it has them."""
    from rclpy.duration import Duration
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    message = JointTrajectory(joint_names=list(names))
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    for time, row in zip(times, rows, strict=True):
        fields = zip(("positions", "velocities", "accelerations"), row, strict=False)
        point = JointTrajectoryPoint(**{name: [float(value)] for name, value in fields})
        point.time_from_start = Duration(seconds=time).to_msg()
        message.points.append(point)
    return Trajectory(message, NAMES, NOW)


@pytest.mark.parametrize("order", [1, 2, 3], ids=["linear", "cubic", "quintic"])
def test_sparse_points_are_joined_from_the_present_state_and_the_last_is_held(order):
    knots, rows = [0.52, 1.31, 2.03], np.random.default_rng(order).normal(size=(3, order))
    given = trajectory(knots, rows)
    reference = SplineReference(PROBLEM, given, NOW, {"q": 0.3, "dq": -0.2}, {"dq": 0})
    times = 0.05 * np.arange(42)
    q, dq = reference.values(times).T
    spline = BPoly.from_derivatives([0, *knots], [[0.3, -0.2, 0][:order], *rows])
    assert q[:-1] == pytest.approx(spline(times[:-1]))
    assert dq[:-1] == pytest.approx(spline(times[:-1], 1))
    assert (reference.duration, q[-1], dq[-1]) == pytest.approx((2.03, rows[-1, 0], 0))


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [(0, [0.5, 1, 1]), (NOW - 10**9, [1, 1]), (NOW + 10**9, [-1, 0, 0.5, 1, 1])],
)
def test_a_trajectory_starts_at_its_stamp_or_else_at_its_receipt(stamp, expected):
    line = trajectory([0, 1], [[0], [1]], ["arm"], stamp)
    reference = SplineReference(PROBLEM, line, NOW + 5 * 10**8, {"q": -1}, {})
    assert reference.values(0.5 * np.arange(len(expected))).T.tolist() == [expected]


@pytest.mark.parametrize(
    ("times", "rows", "names", "cause"),
    [
        ([], [], ["q"], "no points"),
        ([1, 1], [[0], [0]], ["q"], "point 1 is not after"),
        ([1, 2], [[0, 0], [0, math.nan]], ["q"], "velocities must be finite, but point 1"),
        ([1], [[0]], ["elbow"], "'elbow' is no state"),
        ([1], [[0]], ["q", "arm"], "twice"),
        ([1], [[0]], ["q", "dq"], "1 positions for 2 names"),
        ([1], [[1e308]], ["q"], "must be finite"),
    ],
)
def test_a_bad_trajectory_is_refused_by_name(times, rows, names, cause):
    with pytest.raises(InputError, match=cause):
        trajectory(times, rows, names)
