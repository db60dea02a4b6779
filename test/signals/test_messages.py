"""Readers and writers, on messages that have been through ROS's own serialisation."""

import math

import numpy as np
import pytest
from support.ros import need_ros

from rampc_ros.core.errors import InputError
from rampc_ros.signals.readers import Reader
from rampc_ros.signals.wiring import Channel
from rampc_ros.signals.writers import Writer

need_ros()

JOINTS, ODOMETRY = "sensor_msgs/msg/JointState", "nav_msgs/msg/Odometry"
ARRAY, TWIST = "std_msgs/msg/Float64MultiArray", "geometry_msgs/msg/Twist"
RANGE, TRAJECTORY = "sensor_msgs/msg/Range", "trajectory_msgs/msg/JointTrajectory"
NAMES = ("q", "dq")


def make(type_name, **fields):
    from rampc_ros.nodes.messages import message_class

    return message_class(type_name)(**fields)


def channel(type_name, *fields):
    return Channel("state", "topic", type_name, fields)


def decoded(message, type_name):
    """Return the message as rclpy and as rosbags deliver it."""
    from rclpy.serialization import deserialize_message, serialize_message
    from rosbags.typesys import Stores, get_typestore

    data = serialize_message(message)
    store = get_typestore(Stores.ROS2_JAZZY)
    # rclpy pads more than deserialize_cdr allows.
    definition = store.get_msgdef(type_name)
    plain, _ = definition.deserialize_cdr_le(data[4:], 0, definition.cls, store)
    return deserialize_message(data, type(message)), plain


@pytest.mark.parametrize(
    "wired",
    [
        channel(ARRAY),
        channel(ARRAY, "data[2]", "data[1]=4", "data.0"),
        channel(JOINTS, "arm.left/shoulder.position", "elbow.effort"),
        channel(ODOMETRY, "pose.pose.position.y", "pose.pose.orientation.yaw"),
        channel(ODOMETRY, "roll", "pitch", "yaw=1"),
        channel(TWIST, "angular.z", "linear.x=2.0", "linear.y"),
        channel(TWIST + "Stamped", "twist.angular.z", "twist.linear.x", "header.frame_id=base"),
        channel("nav_msgs/msg/Path", "poses[1].pose.position.x", "poses[0].pose.position.z"),
        channel("sensor_msgs/msg/Imu", "orientation_covariance[4]", "angular_velocity.x"),
    ],
    ids=lambda wired: " ".join([wired.type, *wired.fields]),
)
def test_what_is_written_is_read_back_through_rclpy_and_rosbags(wired):
    written = Writer(wired, NAMES, make).write(np.array([0.25, -1.5]), 7_000_000_001)
    reader = Reader(wired, NAMES)
    reader.check(make(wired.type))
    for message in decoded(written, wired.type):
        assert reader.read(message) == pytest.approx([0.25, -1.5], abs=1e-12)
        assert reader.stamp(message, 5) == (7_000_000_001 if hasattr(message, "header") else 5)


def test_yaw_is_the_rotation_about_z_of_a_tilted_body():
    from scipy.spatial.transform import Rotation

    message = make(ODOMETRY)
    turn = message.pose.pose.orientation
    quaternion = 1.01 * Rotation.from_euler("ZYX", [3.0, 0.2, -0.4]).as_quat()
    turn.x, turn.y, turn.z, turn.w = quaternion.tolist()
    reader = Reader(channel(ODOMETRY, "yaw", "pitch", "roll"), "abc")
    assert reader.read(message) == pytest.approx([3.0, 0.2, -0.4])
    turn.x = turn.y = turn.z = turn.w = 0.0
    with pytest.raises(InputError, match="'yaw' is nan"):
        reader.read(message)


def test_constants_go_out_and_another_value_makes_the_input_unknown():
    wired = channel(TWIST, "angular.z", "linear.x=2.0")
    driving = Writer(wired, ["turn"], make).write(np.array([0.1]), 0)
    stopped = Writer(wired, ["turn"], make, ["linear.x=0"]).write(np.array([0.0]), 0)
    assert (driving.linear.x, driving.angular.z, stopped.linear.x) == (2.0, 0.1, 0.0)
    with pytest.raises(InputError, match="not the constant 2"):
        Reader(wired, ["turn"]).read(stopped)


@pytest.mark.parametrize("text", ["nan", "NaN", ".nan", "inf", "-.inf"])
def test_a_constant_that_is_not_finite_is_sent_and_recognised(text):
    wired = channel(TWIST, "angular.z", f"linear.z={text}")
    for message in decoded(Writer(wired, ["turn"], make).write(np.array([0.1]), 0), TWIST):
        np.testing.assert_equal(message.linear.z, float(text.replace(".", "")))
        assert Reader(wired, ["turn"]).read(message) == [0.1]
        message.linear.z = 0.0
        with pytest.raises(InputError, match="not the constant"):
            Reader(wired, ["turn"]).read(message)


@pytest.mark.parametrize(
    ("constant", "seconds"), [("stamp=0", 0), ("stamp.sec=0", 0), ("stamp.sec=3", 3)]
)
def test_a_constant_stamp_is_sent_and_says_nothing_about_time(constant, seconds):
    wired = channel(TRAJECTORY, "points[0].positions[0]", f"header.{constant}")
    message = Writer(wired, ["q"], make).write(np.array([0.1]), 7_000_000_001)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (seconds, 0)
    reader = Reader(wired, ["q"])
    assert (reader.read(message), reader.stamp(message, 99)) == ([0.1], 99)


def test_a_safe_constant_wins_over_the_input_in_its_place():
    writer = Writer(channel(TWIST, "linear.x", "angular.z"), NAMES, make, ["linear.x=nan"])
    message = writer.write(np.array([1.0, 2.0]), 0)
    assert math.isnan(message.linear.x) and message.angular.z == 2


def test_only_a_message_about_other_things_is_foreign():
    joints = Reader(channel(JOINTS, "a.position", "b.position"), NAMES)
    named = [["finger"], ["finger", "a"], []]
    assert [joints.is_foreign(make(JOINTS, name=names)) for names in named] == [True, False, False]
    own = Reader(channel("rampc_ros/msg/State"), NAMES)
    messages = [make("rampc_ros/msg/State", names=names) for names in (["x"], ["q"], [])]
    assert list(map(own.is_foreign, messages)) == [True, False, False]


@pytest.mark.parametrize(("from_zero", "stamps"), [(True, [0, 0, 99, 99]), (False, [99] * 4)])
def test_only_a_simulations_first_state_is_at_time_zero(from_zero, stamps):
    reader = Reader(channel("rampc_ros/msg/State"), ["q"], from_zero)
    messages = [make("rampc_ros/msg/State", values=[q]) for q in (1.0, 1.0, 2.0, 1.0)]
    assert [reader.stamp(message, 99) for message in messages] == stamps


def test_own_messages_are_read_by_name():
    reader = Reader(channel("rampc_ros/msg/State"), NAMES)
    message = make("rampc_ros/msg/State", names=["x", "dq", "q"], values=[1.0, 2.0, 3.0])
    assert reader.read(message).tolist() == [3.0, 2.0]
    message.names = ["x", "dq", "p"]
    with pytest.raises(InputError, match="'q' is not among"):
        reader.read(message)


def test_a_stamp_that_is_never_set_gives_way_to_the_time_of_receipt():
    reader, message = Reader(channel(JOINTS, "a.position", "a.velocity"), NAMES), make(JOINTS)
    stamps = []
    for message.header.stamp.nanosec in (0, 5, 0):
        stamps.append(reader.stamp(message, 99))
    assert stamps == [99, 5, 0]


@pytest.mark.parametrize(
    ("wired", "fields", "cause"),
    [
        (channel(ARRAY), {"data": [1.0]}, "only 1 entries"),
        (channel(ARRAY), {"data": [1.0, 2.0, 3.0]}, "3 values, but 2"),
        (channel(ARRAY), {"data": [1.0, math.inf]}, r"'data\[1\]' is inf"),
        (channel(TWIST, "linear.x", "angular.q"), {}, "no field 'q' there. There is: x, y, z"),
        (channel(ODOMETRY, "x", "twist.linear.x"), {}, "Did you mean 'twist.twist.linear.x'"),
        (channel(TWIST, "linear.x", "angular"), {}, "not a number"),
        (channel(TWIST, "linear.x"), {}, "for each of q, dq, but has 1"),
        (channel(TWIST, "linear.x", "linear.x"), {}, "twice"),
        (channel(TWIST, "linear.x", "__class__.x"), {}, "not a field path"),
    ],
)
def test_a_message_that_does_not_fit_is_refused_by_field(wired, fields, cause):
    with pytest.raises(InputError, match=cause):
        Reader(wired, NAMES).read(make(wired.type, **fields))


@pytest.mark.parametrize(
    ("wired", "cause"),
    [
        (channel(TWIST, "linear.q"), "no field 'q'"),
        (channel(TWIST, "linear"), "not a floating-point field"),
        (channel(TWIST, "linear.x", "linear.y=fast"), "cannot hold the constant 'fast'"),
        (channel(ODOMETRY, "x", "header.stamp.nanosec=-1"), "cannot hold the constant '-1'"),
        (channel(ODOMETRY, "x", "header.stamp=5"), "cannot hold the constant '5'"),
        (channel(ODOMETRY, "x", "yaw=inf"), "cannot hold the constant 'inf'"),
        (channel(ODOMETRY, "yaw", "pose.pose.orientation.w=1"), "would be overwritten"),
        (channel(RANGE, "range", "radiation_type=256"), "cannot hold the constant '256'"),
        (channel(RANGE, "range", "max_range=1e39"), "cannot hold the constant '1e39'"),
        (channel("rampc_ros/msg/Command", "u=1"), "no place for a constant"),
        (channel("std_msgs/msg/Int32", "data"), "not a floating-point field"),
        (channel("no_such_msgs/msg/Thing", "data"), "not installed"),
    ],
)
def test_a_command_that_cannot_be_written_is_refused_before_any_is_sent(wired, cause):
    with pytest.raises(InputError, match=cause):
        Writer(wired, ["u"], make)
