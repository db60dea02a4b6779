"""The FollowPath server, tf and the lifecycle manager, each held to Nav2's contract."""

import cmath
import ctypes
import math
import time
from pathlib import Path

import pytest
from support.robot import warm
from support.ros import graph, need_ros  # noqa: F401

need_ros()

from action_msgs.msg import GoalStatus  # noqa: E402
from bond.msg import Status  # noqa: E402
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped  # noqa: E402
from nav2_msgs.action import FollowPath  # noqa: E402
from nav2_msgs.msg import SpeedLimit  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from rclpy.action import ActionClient  # noqa: E402
from rclpy.time import Time  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402
from std_srvs.srv import Trigger  # noqa: E402
from tf2_msgs.msg import TFMessage  # noqa: E402

from rampc_ros.msg import ControllerStatus  # noqa: E402

EXAMPLE = Path(__file__).parents[2] / "examples" / "nav2"
ABORTED, SUCCEEDED = GoalStatus.STATUS_ABORTED, GoalStatus.STATUS_SUCCEEDED


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("tf2_msgs__msg__TFMessage", "e369d0f05a23ae52"),
        ("nav2_msgs__action__FollowPath", "9d95513552fb578c"),
        ("nav2_msgs__msg__SpeedLimit", "83d8e4e842559f4d"),
        ("bond__msg__Status", "87eaccffa254ffff"),
    ],
)
def test_each_type_has_the_hash_of_the_original(name, start):
    for kind in (TFMessage, FollowPath, Status):
        type(kind).__import_type_support__()
    library = ctypes.CDLL(f"lib{name.split('__')[0]}__rosidl_generator_c.so")
    function = getattr(library, f"{name}__get_type_hash")
    function.restype = ctypes.c_void_p
    assert ctypes.string_at(function(None), 9).hex() == f"01{start}"


def pose(place, yaw=0.0, frame="map"):
    message = PoseStamped()
    message.header.frame_id, turn = frame, message.pose.orientation
    message.pose.position.x, message.pose.position.y = place.real, place.imag
    turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


class Base:
    """A perfect base with no lidar, whose simulated time waits for each command."""

    def __init__(self, graph, **parameters):  # noqa: F811
        self.graph, node, problem = graph, graph.node, str(EXAMPLE / "problem.yaml")
        self.place, self.yaw, self.time = 0j, 0.0, 100 * 10**9
        self.origin, self.localised = (-2 - 1j, 0.5), True
        self.clock = node.create_publisher(Clock, "clock", 10)
        self.odometry = node.create_publisher(Odometry, "diff_drive_controller/odom", 10)
        self.tf = node.create_publisher(TFMessage, "/tf", 10)
        self.commands = graph.collect(TwistStamped, "diff_drive_controller/cmd_vel")
        self.statuses = graph.collect(ControllerStatus, "controller_status")
        warm(problem)
        parameters.update(problem=problem, scan_topic="", estimator_wait=0.0)
        self.controller = graph.start("controller", files=[EXAMPLE / "params.yaml"], **parameters)

    @property
    def in_map(self):
        return self.origin[0] + self.place * cmath.exp(1j * self.origin[1])

    @property
    def speed(self):
        return self.commands[-1].twist.linear.x

    def publish(self):
        stamp = Time(nanoseconds=self.time).to_msg()
        self.clock.publish(Clock(clock=stamp))
        link, origin = TransformStamped(child_frame_id="odom"), pose(*self.origin)
        link.header.frame_id, link.header.stamp = "map", stamp
        shift, link.transform.rotation = link.transform.translation, origin.pose.orientation
        shift.x, shift.y = origin.pose.position.x, origin.pose.position.y
        if self.localised:
            self.tf.publish(TFMessage(transforms=[link]))
        message = Odometry(child_frame_id="base_link")
        message.header.frame_id, message.header.stamp = "odom", stamp
        message.pose.pose = pose(self.place, self.yaw).pose
        self.odometry.publish(message)

    def sample(self):
        commands, statuses = len(self.commands), len(self.statuses)
        self.graph.until(
            lambda: len(self.commands) > commands and len(self.statuses) > statuses, self.publish
        )
        twist = self.commands[-1].twist
        run, turn = (0.1 * rate for rate in (twist.linear.x, twist.angular.z))
        self.place += run * cmath.exp(1j * (self.yaw + turn / 2))
        self.yaw, self.time = self.yaw + turn, self.time + 10**8

    def until(self, condition, most=400):
        # Simulated time can run through all the samples while two nodes still discover each other.
        samples, deadline = 0, time.monotonic() + 20
        while not condition():
            if samples >= most and time.monotonic() > deadline:
                pytest.fail(f"Not within {samples} samples. The controller:\n{self.controller.log}")
            self.sample()
            samples += 1

    def assert_comes_to_rest(self):
        self.until(lambda: self.speed == 0)
        place = self.place
        for _ in range(10):
            self.sample()
        assert self.place == place


class Client:
    def __init__(self, base):
        self.base, self.feedback = base, []
        self.action = ActionClient(base.graph.node, FollowPath, "rampc/follow_path")
        base.graph.until(self.action.server_is_ready)

    def send(self, *offsets, yaw=0.5, frame="map", start=None):
        """Send a path whose points are offsets from the robot. Return None if it is rejected."""
        goal, start = FollowPath.Goal(controller_id="any"), start or self.base.in_map
        goal.path.header.frame_id = frame
        goal.path.poses = [pose(start + step * cmath.exp(0.5j)) for step in offsets[:-1]]
        goal.path.poses += [pose(start + step * cmath.exp(0.5j), yaw) for step in offsets[-1:]]
        for entry in goal.path.poses:
            entry.header.frame_id = frame
        answers = []
        ask = lambda: answers.append(self.action.send_goal_async(goal, self.feedback.append))  # noqa: E731
        # A first reply can be lost while discovery completes.
        self.base.graph.until(lambda: answers and answers[-1].done(), ask, every=5.0)
        self.handle = answers[-1].result()
        return self.handle.get_result_async() if self.handle.accepted else None

    def drive(self):
        """Send a long path, and return once the robot is at full speed."""
        result = self.send(0, 100)
        self.base.until(lambda: self.base.speed > 0.45)
        return result

    def ending(self, result):
        self.base.until(result.done)
        return result.result().status, result.result().result.error_code


def test_goals_end_as_with_nav2s_own_controller(graph):  # noqa: F811
    beats, limits = (
        graph.collect(Status, "bond"),
        graph.node.create_publisher(SpeedLimit, "speed_limit", 1),
    )
    server, base = graph.start("follow_path"), Base(graph, autostart=False)
    client = Client(base)
    assert client.send(0, 1) is None

    # The lifecycle manager configures and activates, and then waits for the bond.
    assert graph.transition("controller", "configure")
    assert graph.lifecycle_state("controller") == "inactive" and not beats
    assert graph.transition("controller", "activate")
    graph.until(lambda: len(beats) > 1)
    assert {(beat.id, beat.active) for beat in beats} == {("controller", True)}
    assert not graph.node.count_subscribers("goal_pose")
    base.sample()
    graph.until(lambda: client.send(0))

    # A goal that is pre-empted is aborted with no error, and the robot drives on.
    first, slowest = client.drive(), len(base.commands)
    second = client.send(0, 100)
    assert client.ending(first) == (ABORTED, 0)
    base.until(
        lambda: (
            client.feedback[-1].feedback.distance_to_goal < 99 and len(base.commands) > slowest + 5
        )
    )
    assert min(command.twist.linear.x for command in base.commands[slowest:]) > 0.4
    assert client.feedback[-1].feedback.speed == pytest.approx(0.5, abs=0.05)
    for limit, speed in ((SpeedLimit(percentage=True, speed_limit=40.0), 0.2), (SpeedLimit(), 0.5)):
        limits.publish(limit)
        base.until(lambda speed=speed: 0.9 * speed < base.speed <= speed)
    client.handle.cancel_goal_async()
    assert client.ending(second) == (GoalStatus.STATUS_CANCELED, 0)
    base.assert_comes_to_rest()

    # With no goal, a recovery's commands are filtered.
    recovery, back = graph.node.create_publisher(TwistStamped, "cmd_vel", 1), TwistStamped()
    graph.until(recovery.get_subscription_count)
    back.twist.linear.x = -0.1
    base.until(lambda: recovery.publish(back) or base.speed == -0.1)
    base.assert_comes_to_rest()

    # The last heading counts, and so does a jump of the localiser.
    goal, result = base.in_map + cmath.exp(0.5j), client.send(0, 0.5, 1, yaw=0.0)
    base.origin = base.origin[0] + 0.4j, 0.5
    assert client.ending(result) == (SUCCEEDED, 0)
    assert abs(base.in_map - goal) < 0.25 and abs(base.yaw + 0.5) < 0.25
    base.assert_comes_to_rest()

    def lose_the_localiser():
        base.localised = False

    for cause, code in (
        (client.send, 103),
        (lambda: client.send(0, math.nan), 103),
        (lambda: client.send(0, 1, frame="elsewhere"), 102),
        (lambda: client.send(0, 1, frame=""), 102),
        (lose_the_localiser, 102),
        (lambda: graph.call(Trigger, "controller/stop") and None, 101),
    ):
        result = client.drive()
        assert client.ending(cause() or result) == (ABORTED, code)
        base.localised = True
        base.assert_comes_to_rest()

    result = client.drive()
    for _ in range(8):
        base.time += 10**8
        base.clock.publish(Clock(clock=Time(nanoseconds=base.time).to_msg()))
    graph.until(result.done)
    assert result.result().result.error_code == 107
    base.sample()
    base.assert_comes_to_rest()

    # A jump of the odometry contradicts the model. Nav2's retries must not move the robot then,
    # and a reset must not bring an aborted path back.
    result = client.drive()
    base.place += 1j
    assert client.ending(result) == (ABORTED, 101)
    base.until(lambda: base.speed == 0)
    place, retry = base.place, client.send(0, 100)
    base.until(lambda: recovery.publish(back) or retry.done() or base.place != place)
    assert base.place == place and client.ending(retry) == (ABORTED, 101)
    assert all("reset_estimate" in ended.result().result.error_msg for ended in (result, retry))
    base.assert_comes_to_rest()
    graph.call(Trigger, "controller/reset_estimate")
    base.assert_comes_to_rest()

    client.drive()
    server.kill()
    base.until(lambda: base.statuses[-1].task == "idle", most=5000)
    base.assert_comes_to_rest()
    assert graph.transition("controller", "deactivate")
    graph.until(lambda: not beats[-1].active)


def test_a_goal_pose_stays_in_the_map_when_the_localiser_jumps(graph):  # noqa: F811
    goals = graph.node.create_publisher(PoseStamped, "goal_pose", 1)
    base = Base(graph, follow_path=False, desired_topic="", wait_for_goal=True)
    base.sample()
    graph.until(goals.get_subscription_count)
    graph.until(
        lambda: base.tf.get_subscription_count(),
        lambda: goals.publish(pose(-1.66 - 0.33j, 1.25)),
        every=1.0,
    )
    base.until(lambda: base.speed > 0.1)
    base.origin = -2.1 - 0.95j, 0.55
    base.until(lambda: base.statuses[-1].task == "arrived")
    assert abs(base.in_map - (-1.66 - 0.33j)) < 0.03 and abs(base.yaw + 0.55 - 1.25) < 0.1
    assert all(status.guaranteed for status in base.statuses[-10:])
