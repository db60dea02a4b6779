"""A base in a cluttered room, as a Nav2 stack would see it. It knows nothing of the controller.

It takes TwistStamped on ``diff_drive_controller/cmd_vel``. It publishes ``/clock``, odometry,
``scan``, ``map`` and the transforms of a localiser that jumps each second. The service
``open_door`` opens a door that the map does not show. ``ground_truth`` and ``bumper`` tell what
really happened.

Simulated time waits for each command, so a busy computer changes nothing.
"""

from __future__ import annotations

import argparse
import cmath
import math
import signal
import time
from array import array
from threading import Event
from typing import Any

import numpy as np
import rclpy
from base import Base, Build
from geometry_msgs.msg import Pose, PoseStamped, Quaternion, TransformStamped, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool, Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

UPDATE, UPDATES = 20_000_000, 5  # ns between two updates of the wheels, and updates to a sample
COMMAND_TIMEOUT = 500_000_000  # ns
START = (0.6, 0.6, 0.4)  # x, y and heading in the map
LOCALISER_ERROR = np.array([0.03, 0.03, 0.02])  # m, m, rad

SIZE, CELL = (5.6, 3.0), 0.05  # m
DOOR = (4.0, 1.5, 0.04, 0.45)  # x, y and half the size along each
WALLS = [
    *((2.8, y, 2.8, 0.05) for y in (0, 3)),
    *((x, 1.5, 0.05, 1.5) for x in (0, 5.6)),
    *((4.0, y, 0.05, 0.525) for y in (0.525, 2.475)),
    (2.7, 0.45, 0.3, 0.4),
]
POSTS = [(1.7, 1.0, 0.15), (1.1, 2.1, 0.1), (2.7, 2.2, 0.2), (3.4, 0.4, 0.08), (5.0, 0.7, 0.1)]


class Robot(Node):
    """The wheels, the odometry, the lidar, the localiser and the map server."""

    def __init__(self) -> None:
        super().__init__("robot")
        self.base = Base(Build(), START, [DOOR, *WALLS], POSTS)
        self.time, self.command, self.commanded = 100 * 10**9, TwistStamped().twist, 0
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.clock = self.create_publisher(Clock, "/clock", 10)
        self.odometry = self.create_publisher(Odometry, "diff_drive_controller/odom", 10)
        self.scans = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self.tf = self.create_publisher(TFMessage, "/tf", 100)
        self.truth = self.create_publisher(PoseStamped, "ground_truth", 10)
        self.bumper = self.create_publisher(Bool, "bumper", 10)
        mount = self.transform("base_link", "laser", self.base.build.lidar, 0.0)
        self.create_publisher(TFMessage, "/tf_static", latched).publish(
            TFMessage(transforms=[mount])
        )
        self.create_publisher(OccupancyGrid, "map", latched).publish(room_map())
        self.create_subscription(TwistStamped, "diff_drive_controller/cmd_vel", self.receive, 10)
        self.create_service(Trigger, "open_door", self.open_door)

    def receive(self, command: TwistStamped) -> None:
        self.command, self.commanded = command.twist, self.time

    def open_door(self, request: Any, response: Any) -> Any:
        self.base.lift(0, 1.0)
        response.success = True
        return response

    def header(self, frame: str) -> Header:
        return Header(stamp=Time(nanoseconds=self.time).to_msg(), frame_id=frame)

    def transform(self, parent: str, child: str, place: complex, yaw: float) -> TransformStamped:
        message = TransformStamped(header=self.header(parent), child_frame_id=child)
        message.transform.translation.x, message.transform.translation.y = place.real, place.imag
        message.transform.rotation = quaternion(yaw)
        return message

    def publish(self) -> None:
        x, y, yaw = self.base.odometry.tolist()
        if self.time % 10**9 == 0:
            error = self.base.random.uniform(-LOCALISER_ERROR, LOCALISER_ERROR)
            found = (self.base.pose + error).tolist()
            turn = found[2] - yaw
            self.correction = complex(*found[:2]) - complex(x, y) * cmath.exp(1j * turn), turn
        links = ("map", "odom", *self.correction), ("odom", "base_link", complex(x, y), yaw)
        self.tf.publish(TFMessage(transforms=[self.transform(*link) for link in links]))
        angles = self.base.angles.tolist()
        scan = LaserScan(header=self.header("laser"), range_min=0.05, range_max=8.0, scan_time=0.1)
        scan.angle_min, scan.angle_max = angles[0], angles[-1]
        scan.angle_increment, scan.ranges = angles[1] - angles[0], array("f", self.base.scan())
        self.scans.publish(scan)
        odometry = Odometry(header=self.header("odom"), child_frame_id="base_link")
        odometry.pose.pose = pose(x, y, yaw)
        self.odometry.publish(odometry)
        truth = pose(*self.base.pose.tolist())
        self.truth.publish(PoseStamped(header=self.header("map"), pose=truth))
        self.bumper.publish(Bool(data=self.base.touched))

    def run(self, rate: float, stop: Event) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        while not stop.is_set():
            began, driven = time.monotonic(), self.time - self.commanded < COMMAND_TIMEOUT
            self.publish()
            # With no controller, time passes as it does on the wall.
            soonest, latest = (0.1 / rate, 5.0) if driven else (0.1, 0.1)
            while (waited := time.monotonic() - began) < latest and not stop.is_set():
                if self.commanded == self.time and waited >= soonest:
                    break
                executor.spin_once(timeout_sec=0.005)
            for _ in range(UPDATES):
                twist = self.command if driven else TwistStamped().twist
                self.base.drive(twist.linear.x, twist.angular.z, UPDATE / 1e9)
                self.time += UPDATE
                self.clock.publish(Clock(clock=Time(nanoseconds=self.time).to_msg()))


def quaternion(yaw: float) -> Quaternion:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def pose(x: float, y: float, yaw: float) -> Pose:
    message = Pose(orientation=quaternion(yaw))
    message.position.x, message.position.y = x, y
    return message


def room_map() -> OccupancyGrid:
    x, y = np.meshgrid(*(CELL * (np.arange(round(side / CELL)) + 0.5) for side in SIZE))
    taken = [(abs(x - a) <= c + CELL / 2) & (abs(y - b) <= d + CELL / 2) for a, b, c, d in WALLS]
    taken += [np.hypot(x - a, y - b) <= radius + CELL / 2 for a, b, radius in POSTS]
    grid = OccupancyGrid(header=Header(frame_id="map"))
    grid.info.resolution, (grid.info.height, grid.info.width) = CELL, x.shape
    grid.data = (100 * np.any(taken, axis=0)).ravel().tolist()
    return grid


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=1.0, help="the most times real time")
    options = parser.parse_args(remove_ros_args()[1:])
    # A signal only sets a flag. An exception or a shutdown would break a call into rclpy.
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    Robot().run(options.rate, stop)
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
