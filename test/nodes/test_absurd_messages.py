"""No message ends a node or holds up its ticks, and a topic of the wrong type is named."""

import math
import struct
import threading
from array import array

import pytest
from support.robot import Joint
from support.ros import need_ros

from rampc_ros import InputError

HUGE = 1.7e308


def long_path(count):
    """Return a serialised Path whose pose k is at x = k. rclpy would need seconds to make it."""
    header = struct.pack("<iII4s", 0, 0, 4, b"map")
    start = b"\0\1\0\0" + header + struct.pack("<I", count)
    pose = struct.Struct("<7d")
    poses = [header + bytes(4 * (k == 0)) + pose.pack(k, 0, 0, 0, 0, 0, 1) for k in range(count)]
    return start + b"".join(poses)


@pytest.fixture
def reader():
    need_ros()
    from nav_msgs.msg import Path

    from rampc_ros.nodes.messages import BackgroundReader

    def read(path):
        return [entry.pose.position.x for entry in path.poses], threading.current_thread()

    made = BackgroundReader(Path, read)
    yield made
    made.close()


@pytest.mark.parametrize("count", [3, 3000])
def test_only_a_long_path_is_read_in_another_thread(reader, count):
    places, thread = reader.submit(long_path(count)).result()
    assert places == list(range(count))
    assert (thread is threading.current_thread()) == (count == 3)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (long_path(3)[:-9], "damaged_message"),
        (long_path(300)[:-9], "damaged_message"),
        (long_path(300).replace(struct.pack("<I", 300), b"\xff" * 4, 1), "too_long"),
    ],
    ids=["short", "long", "endless"],
)
def test_a_damaged_or_endless_path_is_refused(reader, data, code):
    with pytest.raises(InputError) as refusal:
        reader.submit(data).result()
    assert refusal.value.code == code


def absurd_messages(joint):
    """Yield topics and messages, given a joint whose controller has made a plan."""
    from builtin_interfaces.msg import Duration, Time
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Path
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Header
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    from rampc_ros.msg import ControllerStatus, ParameterBounds, Plan, Setpoint

    plan, many = joint.plans[-1], [f"joint {k}" for k in range(50_000)]
    ours = {"model_hash": plan.model_hash}
    stamps = [Time(sec=2**31 - 1, nanosec=2**32 - 1), Time(sec=-(2**31)), Time(sec=-1)]
    for number in (HUGE, -HUGE, 5e-324, math.nan, math.inf):
        yield "setpoint", Setpoint(names=["q"], values=[number])
        point = JointTrajectoryPoint(positions=[number], time_from_start=Duration(sec=1))
        yield "reference", JointTrajectory(joint_names=["q"], points=[point])
        bounds = dict.fromkeys(
            ("parameter_min", "parameter_max", "parameter_estimate"), (number,) * 2
        )
        yield "parameter_bounds", ParameterBounds(names=plan.parameter_names, **bounds, **ours)
        yield "plan", Plan(header=plan.header, input=[number], **ours)
        yield "controller_status", ControllerStatus(header=plan.header, state=[number] * 2, **ours)
        state = joint.message()
        state.position = state.velocity = state.effort = array("d", [number])
        yield from ((topic, state) for topic in ("joint_states", "efforts"))
    for header in (Header(stamp=stamp) for stamp in stamps):
        point = JointTrajectoryPoint(positions=[0.0], time_from_start=Duration(sec=2**31 - 1))
        yield "reference", JointTrajectory(header=header, joint_names=["q"], points=[point])
        yield "plan", Plan(header=header, epoch=2**64 - 1, input=[0.0] * 7, **ours)
        yield "controller_status", ControllerStatus(header=header, state=[0.0], **ours)
        state = joint.message()
        state.header = header
        yield from ((topic, state) for topic in ("joint_states", "efforts"))
    yield "parameter_bounds", ParameterBounds(epoch=2**64 - 1, names=plan.parameter_names, **ours)
    yield "setpoint", Setpoint(names=many, values=[0.0] * len(many))
    yield "setpoint", Setpoint(names=["q" * 200_000], values=[0.0])
    yield "joint_states", JointState(name=[*many, "shoulder"])
    yield "reference", JointTrajectory(joint_names=many, points=[JointTrajectoryPoint()])
    yield "goal_pose", PoseStamped(header=Header(frame_id="m" * 200_000))
    yield "path", Path(poses=[PoseStamped()] * 500)


def test_absurd_messages_on_every_topic_end_no_node_and_control_recovers(graph):
    from std_srvs.srv import Trigger

    from rampc_ros.nodes import qos

    joint = Joint(graph)
    nodes = joint.start("estimator", "controller")
    joint.run_until(lambda plan: plan.guaranteed)
    publishers = {}
    for topic, message in list(absurd_messages(joint)):
        if topic not in publishers:
            publishers[topic] = graph.node.create_publisher(type(message), topic, qos.LATCHED)
            graph.until(publishers[topic].get_subscription_count)
        if topic in ("joint_states", "efforts") and message.header.stamp.sec in range(1000):
            message.header = joint.message().header
        publishers[topic].publish(message)
        joint.x[:] = 0
        joint.run(1)
    for publisher in publishers.values():
        publisher.publish(b"\0\1\0\0" + b"\xff" * 40)
        joint.run(1)
        graph.node.destroy_publisher(publisher)
    joint.x[:] = 0
    joint.run(1)
    assert graph.call(Trigger, "estimator/reset_estimate").success
    joint.aim(1.0)
    graph.until(lambda: joint.plans[-1].guaranteed, lambda: joint.run(1))
    assert all(node.alive and len(node.log) < 20_000 for node in nodes)


def test_a_topic_of_the_wrong_type_is_an_error_that_names_it_and_both_types(graph):
    from std_msgs.msg import Float64

    graph.node.create_publisher(Float64, "wish", 1)
    joint, health = Joint(graph), graph.diagnostics()
    (controller,) = joint.start("controller", desired_topic="wish")
    status = graph.until(lambda: health("controller", "ERROR"))
    for text in (status.message, controller.log):
        assert all(word in text for word in ("/wish", "std_msgs/msg/Float64", "JointState"))
