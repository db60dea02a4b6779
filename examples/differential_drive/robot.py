"""A differential drive in a room with posts, in real time. It knows nothing of the controller.

It looks like a robot under diff_drive_controller with a 360-beam lidar: it takes TwistStamped on
``diff_drive_controller/cmd_vel``, and publishes ``diff_drive_controller/odom`` and ``scan``.
"""

from __future__ import annotations

import argparse
import math
import signal
import time
from array import array
from collections import deque
from threading import Event

import numpy as np
import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rclpy.utilities import remove_ros_args
from sensor_msgs.msg import LaserScan

UPDATE = 10_000_000  # ns between two updates of the wheels
ODOMETRY_PERIOD = 2 * UPDATE
SCAN_PERIOD = 20 * UPDATE
COMMAND_TIMEOUT = 50 * UPDATE

TRACK = 0.16  # m
GAINS = np.array([0.87, 1.12])  # of the left and the right wheel
SLIP = 0.015  # the largest slip of each wheel, and sideways, as a share of the speed
POSE_NOISE = np.array([0.002, 0.002, 0.005])  # m, m, rad

LIDAR_X = -0.03  # m ahead of the axle
RANGE_MIN, RANGE_MAX, RANGE_NOISE = 0.05, 3.5, 0.003  # m
BEAMS = np.radians(np.arange(360))

WALLS = np.array([[-1.2, -1.2], [3.2, 1.2]])  # the room's two corners
POSTS = np.array([[1.0, 0.05, 0.15], [2.6, 0.7, 0.1], [0.3, -0.8, 0.08]])  # x, y, radius


def ranges_from(poses: np.ndarray) -> np.ndarray:
    """Return each beam's distance to the nearest surface, given the robot's pose for each beam."""
    yaws = poses[:, 2]
    origins = poses[:, :2] + LIDAR_X * np.column_stack([np.cos(yaws), np.sin(yaws)])
    rays = np.column_stack([np.cos(yaws + BEAMS), np.sin(yaws + BEAMS)])
    with np.errstate(divide="ignore", invalid="ignore"):
        nearest = np.abs((np.where(rays > 0, WALLS[1], WALLS[0]) - origins) / rays).min(axis=1)
        for *centre, radius in POSTS:
            offsets = centre - origins
            along = (offsets * rays).sum(axis=1)
            hits = along - np.sqrt(radius**2 - (offsets**2).sum(axis=1) + along**2)
            nearest = np.where((hits > 0) & (hits < nearest), hits, nearest)
    return nearest


class Robot(Node):
    """The wheels, the odometry and the lidar."""

    def __init__(self, pose: list[float], delay: float) -> None:
        super().__init__("robot")
        self.delay = round(delay * 1e9)
        self.random = np.random.default_rng(0)
        self.time = time.time_ns() // SCAN_PERIOD * SCAN_PERIOD
        self.poses = deque([np.array(pose)], maxlen=SCAN_PERIOD // UPDATE + 1)
        self.commands: deque[tuple[int, TwistStamped]] = deque()
        self.command = TwistStamped()
        self.odometry = self.create_publisher(Odometry, "diff_drive_controller/odom", 10)
        self.scans = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self.create_subscription(TwistStamped, "diff_drive_controller/cmd_vel", self.receive, 10)

    def receive(self, command: TwistStamped, info: dict) -> None:
        # The middleware's time of sending keeps the robot's timing true on a busy computer.
        self.commands.append((info["source_timestamp"] or time.time_ns(), command))

    def update(self) -> None:
        """Take up the newest command, and drive for one update period."""
        while self.commands and self.commands[0][0] + self.delay <= self.time:
            self.command = self.commands.popleft()[1]
        age = self.time - Time.from_msg(self.command.header.stamp).nanoseconds
        twist = (self.command if age < COMMAND_TIMEOUT else TwistStamped()).twist
        slips = self.random.uniform(-SLIP, SLIP, 3)
        wheels = twist.linear.x + np.array([-1, 1]) * twist.angular.z * TRACK / 2
        left, right = (GAINS + slips[:2]) * wheels * UPDATE / 1e9
        x, y, yaw = self.poses[-1]
        turn = (right - left) / TRACK
        chord = (left + right) / 2 * np.sinc(turn / (2 * math.pi))
        move = chord * complex(1, slips[2]) * np.exp(1j * (yaw + turn / 2))
        self.poses.append(np.array([x + move.real, y + move.imag, yaw + turn]))
        self.time += UPDATE

    def publish_odometry(self) -> None:
        x, y, yaw = (self.poses[-1] + self.random.uniform(-POSE_NOISE, POSE_NOISE)).tolist()
        message = Odometry(child_frame_id="base_link")
        message.header.stamp = Time(nanoseconds=self.time).to_msg()
        message.header.frame_id = "odom"
        pose = message.pose.pose
        pose.position.x, pose.position.y = x, y
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        self.odometry.publish(message)

    def publish_scan(self) -> None:
        """Publish the turn of the lidar that has just ended. The robot has moved during it."""
        track = np.array(self.poses)
        moments = np.linspace(0, len(track) - 1, len(BEAMS), endpoint=False)
        poses = np.column_stack([np.interp(moments, range(len(track)), axis) for axis in track.T])
        ranges = ranges_from(poses) + self.random.uniform(-RANGE_NOISE, RANGE_NOISE, len(BEAMS))
        ranges[ranges > RANGE_MAX], ranges[ranges < RANGE_MIN] = math.inf, -math.inf
        message = LaserScan(
            angle_max=float(BEAMS[-1]),
            angle_increment=float(BEAMS[1]),
            time_increment=SCAN_PERIOD / 1e9 / len(BEAMS),
            scan_time=SCAN_PERIOD / 1e9,
            range_min=RANGE_MIN,
            range_max=RANGE_MAX,
            ranges=array("f", ranges),
        )
        message.header.stamp = Time(nanoseconds=self.time - SCAN_PERIOD).to_msg()
        message.header.frame_id = "laser"
        self.scans.publish(message)

    def run(self, stop: Event) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        while not stop.is_set():
            time.sleep(-time.time_ns() % ODOMETRY_PERIOD / 1e9)
            now, waiting = time.time_ns(), -1
            while waiting < len(self.commands):
                waiting = len(self.commands)
                executor.spin_once(timeout_sec=0)
            # After a hold-up, only the newest of the missed messages are worth their time.
            while self.time + UPDATE <= now:
                self.update()
                if self.time % ODOMETRY_PERIOD == 0 and now - self.time < SCAN_PERIOD:
                    self.publish_odometry()
                    if self.time % SCAN_PERIOD == 0:
                        self.publish_scan()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--pose",
        type=float,
        nargs=3,
        default=[0.0, 0.0, 0.0],
        metavar=("X", "Y", "YAW"),
        help="where it starts, in m and rad (default: 0 0 0)",
    )
    parser.add_argument(
        "--delay",
        type=float,
        default=0.13,
        help="the seconds until the wheels follow a command (default: 0.13, like a TurtleBot3)",
    )
    options = parser.parse_args(remove_ros_args()[1:])
    # A signal only sets a flag. An exception or a shutdown would break a call into rclpy.
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    Robot(options.pose, options.delay).run(stop)
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
