"""Readers and writers, on messages that have been through ROS's own serialisation."""

import math

import numpy as np
import pytest
from support.ros import need_ros

from rampc_ros.errors import InputError
from rampc_ros.signals.readers import Reader
from rampc_ros.signals.wiring import Channel
from rampc_ros.signals.writers import Writer

need_ros()

JOINTS, ODOMETRY = "sensor_msgs/msg/JointState", "nav_msgs/msg/Odometry"
ARRAY, TWIST = "std_msgs/msg/Float64MultiArray", "geometry_msgs/msg/Twist"
NAMES = ("q", "dq")


def make(type_name, **fields):
    from rampc_ros.nodes.base import message_class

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
        (channel(TWIST, "linear.x", "linear.y=nan"), "cannot hold the constant 'nan'"),
        (channel("std_msgs/msg/Int32", "data"), "not a floating-point field"),
        (channel("no_such_msgs/msg/Thing", "data"), "not installed"),
    ],
)
def test_a_command_that_cannot_be_written_is_refused_before_any_is_sent(wired, cause):
    with pytest.raises(InputError, match=cause):
        Writer(wired, ["u"], make)
