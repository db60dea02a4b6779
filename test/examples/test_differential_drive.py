"""The shipped differential drive in real time, wired to the nodes by the files of config/.

A busy computer misses deadlines, so the shares that are asserted leave out the plans that say so,
and those that follow them until the guarantee is back. Run with -s to see all plans' shares.
"""

import math
import runpy
import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.robot import nanoseconds, warm

from rampc_ros import Reason
from rampc_ros.core.resources import share_file

EXAMPLE = Path(__file__).parents[2] / "examples" / "differential_drive"
POST, POST_RADIUS, CLEARANCE = (1.0, 0.05), 0.15, 0.12
GAINS = [0.87, 1.12]
# A robot with no delay leaves a busy computer the most time to send.
TIMING = {"actuation_delay": 0.015, "actuation_jitter": 0.015}
WAITING = {Reason.TIMING, Reason.STOPPED, Reason.OBSTACLES_UNKNOWN, Reason.ESTIMATOR_UNHEARD}


class Drive:
    """The robot and the two nodes, and what they publish."""

    def __init__(self, graph, config, problem, pose=(0, 0, 0), **parameters):
        from geometry_msgs.msg import TwistStamped

        from rampc_ros.msg import Plan, Tube

        warm(problem)
        parameters |= {"problem": problem, **TIMING}
        if config in ("path", "filter"):
            parameters["scan_pose"] = [-0.03, 0.0, 0.0]
        self.graph = graph
        self.plans, self.tubes = graph.collect(Plan, "plan"), graph.collect(Tube, "tube")
        self.commands = graph.collect(TwistStamped, "diff_drive_controller/cmd_vel")
        self.run("robot.py", "--delay", "0", "--pose", *map(str, pose))
        files = [share_file("config/robot.yaml"), share_file(f"config/{config}.yaml")]
        self.nodes = [
            graph.start(kind, files=files, autostart=True, **parameters)
            for kind in ("estimator", "controller")
        ]
        graph.until(lambda: self.plans)

    def run(self, script, *arguments):
        namespace = ["--ros-args", "-r", f"__ns:={self.graph.namespace}"]
        return self.graph.spawn([sys.executable, EXAMPLE / script, *arguments, *namespace])

    @property
    def track(self):
        return np.array([plan.state[:2] for plan in self.plans])

    def rests_at(self, place, within=0.03):
        return len(self.plans) > 10 and all(
            math.dist(plan.state[:2], place) < within for plan in self.plans[-10:]
        )

    def stands(self):
        twists = [command.twist for command in self.commands[-5:]]
        return all(twist.linear.x == twist.angular.z == 0 for twist in twists)

    def memory(self):
        return np.array([psutil.Process(node.popen.pid).memory_info().rss for node in self.nodes])

    def assert_guaranteed(self, share):
        # A solver that is late with no plan in hand gives the reason no_plan.
        late = {b.step for a, b in pairwise(self.plans) if b.missed_deadlines > a.missed_deadlines}
        timely, recovering = [], False
        for tube in self.tubes:
            waits = tube.step in late or tube.reason_code in WAITING
            recovering = waits or (recovering and not tube.guaranteed)
            timely += [] if recovering else [tube.guaranteed]
        reasons = dict(Counter(tube.reason_code for tube in self.tubes))
        print(f"{sum(timely)} of {len(self.tubes)} plans were guaranteed. Reasons: {reasons}")
        assert np.mean(timely) > share, reasons
        assert Reason.CONTRADICTED not in reasons
        for plan in self.plans:
            assert (plan.parameter_min <= np.array(GAINS)).all()
            assert (plan.parameter_max >= np.array(GAINS)).all()


@pytest.fixture
def send():
    return runpy.run_path(EXAMPLE / "send.py")


def test_the_robot_shares_no_code_with_the_package():
    assert not [file for file in EXAMPLE.glob("*.py") if "rampc" in file.read_text()]


def test_the_turtlebot_reaches_its_goals_round_an_obstacle_with_flat_memory(graph):
    from geometry_msgs.msg import PoseStamped

    goals = graph.node.create_publisher(PoseStamped, "goal_pose", 1)
    drive = Drive(graph, "differential_drive", "turtlebot", pose=(0, 0, 2.5))
    graph.until(lambda: len(drive.plans) > 40)
    early = drive.memory()
    graph.until(lambda: drive.rests_at((2, 0)))
    goal = PoseStamped()
    goal.header.frame_id = "odom"
    goal.pose.position.x, goal.pose.position.y = 2.1, 0.2
    goals.publish(goal)
    graph.until(lambda: drive.rests_at((2.1, 0.2)) and math.cos(drive.plans[-1].state[2]) > 0.99)
    growth = drive.memory() - early
    print(f"The estimator and the controller grew by {growth} bytes.")
    assert (growth < 4e6).all()
    assert np.linalg.norm(drive.track - POST, axis=1).min() > 0.3 - 0.003
    assert (np.subtract(drive.plans[-1].parameter_max, drive.plans[-1].parameter_min) < 0.2).all()
    drive.assert_guaranteed(0.95)


def test_a_path_in_the_right_frame_is_followed_and_drawn(graph, send):
    from nav_msgs.msg import Path as PathMessage
    from visualization_msgs.msg import MarkerArray

    paths, path = graph.node.create_publisher(PathMessage, "path", 1), send["winding_path"]()
    points = np.array([(entry.pose.position.x, entry.pose.position.y) for entry in path.poses])
    drive = Drive(graph, "path", "turtlebot_lidar")
    path.header.frame_id = "map"
    refusal = "the goal is in the frame 'map', but tf does not connect"
    graph.until(lambda: refusal in drive.nodes[1].log, lambda: paths.publish(path), every=0.5)
    assert drive.stands() and abs(drive.track).max() < 0.003
    drive.run("send.py", "path")
    graph.until(lambda: drive.rests_at(points[-1]))
    assert np.linalg.norm(drive.track[:, None] - points, axis=2).min(axis=1).max() < 0.05
    drive.assert_guaranteed(0.9)

    arrays = graph.collect(MarkerArray, "markers")
    markers = graph.until(lambda: [a for a in arrays if len(a.markers) > 30])[0].markers
    assert {marker.header.frame_id for marker in markers} == {"odom"}
    drawn = {
        name: np.array([(p.x, p.y) for m in markers if m.ns == name for p in m.points])
        for name in ("path", "plan", "fence", "footprint", "seen_space")
    }
    assert (drawn["path"] == points).all()
    assert math.dist(drawn["plan"][-1], drive.track[-1]) < 0.03
    # The post is 1.5 m behind by now, so the errors of range and pose widen the fence round it.
    gaps = np.linalg.norm(drawn["fence"] - POST, axis=1)
    left, right = drawn["seen_space"][::2], drawn["seen_space"][1::2]
    free = np.linalg.norm(np.clip(POST, left, right) - POST, axis=1)
    assert gaps.min() < POST_RADIUS + 0.4 and free.min() > POST_RADIUS
    assert np.linalg.norm(drawn["footprint"] - points[-1], axis=1) == pytest.approx(0.12, abs=0.03)
    # Drift wears the space away from the walls, by more if the robot's way was less direct.
    assert 0.85 < np.abs(drawn["seen_space"][:, 1]).max() < 1.2


def test_the_filter_passes_safe_commands_and_stops_for_a_post_a_silence_and_a_dead_lidar(graph):
    from geometry_msgs.msg import Twist
    from rclpy.qos import qos_profile_sensor_data as sensor
    from sensor_msgs.msg import LaserScan

    joystick = graph.node.create_publisher(Twist, "cmd_vel", 1)
    relay = graph.node.create_publisher(LaserScan, "relayed", sensor)
    lidar = graph.node.create_subscription(LaserScan, "scan", relay.publish, sensor)
    wiring = {"desired_type": "geometry_msgs/Twist", "scan_topic": "relayed"}
    drive = Drive(graph, "filter", "turtlebot_lidar", pose=(0.1, 0.05, 0), **wiring)

    def steer(speed, condition):
        twist = Twist()
        twist.linear.x, twist.angular.z = speed, -1.75 * speed
        graph.until(condition, lambda: joystick.publish(twist), every=0.05)

    def passes(speed):
        twist = drive.commands[-1].twist if drive.commands else Twist()
        return (twist.linear.x, twist.angular.z) == (speed, -1.75 * speed)

    def gap():
        return np.linalg.norm(drive.track - POST, axis=1) - POST_RADIUS - CLEARANCE

    steer(0.1 + 0.1 / 3, lambda: passes(0.1 + 0.1 / 3))
    graph.until(drive.stands)
    assert gap()[-1] > 0.1
    steer(0.2, lambda: gap()[-30:].max() < 0.1)
    assert gap().min() > 0
    steer(-0.1, lambda: passes(-0.1) and gap()[-1] > 0.15)
    drive.assert_guaranteed(0.9)

    graph.node.destroy_subscription(lidar)
    died = graph.node.get_clock().now().nanoseconds

    def blind():
        tube = drive.tubes[-1]
        return nanoseconds(tube) > died + 10**9 and tube.reason_code == Reason.OBSTACLES_UNKNOWN

    steer(-0.1, lambda: blind() and drive.stands())
    count = len(drive.tubes)
    steer(-0.1, lambda: len(drive.tubes) > count + 2)
    assert drive.stands() and not any(tube.guaranteed for tube in drive.tubes[count:])
