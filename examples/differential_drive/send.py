"""Stands in for a planner or a joystick, where there is no ros2 command. Ctrl-C ends it."""

from __future__ import annotations

import argparse
import math
import signal
import time
from threading import Event

import rclpy
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Path
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args


def winding_path() -> Path:
    """Return 3 m of bends that lead from the origin round the post at (1, 0.05)."""
    path = Path()
    path.header.frame_id = "odom"
    for step in range(101):
        pose, x = PoseStamped(), 0.0265 * step
        pose.pose.position.x = x
        pose.pose.position.y = 0.27 * (1 - math.cos(math.pi * x))
        path.poses.append(pose)
    return path


def full_speed_ahead() -> TwistStamped:
    command = TwistStamped()
    command.twist.linear.x = 0.2
    return command


def main() -> None:
    jobs = {"path": (winding_path, 1.0), "cmd_vel": (full_speed_ahead, 0.05)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topic", choices=jobs, help="a winding path, or a drive at the post")
    topic = parser.parse_args(remove_ros_args()[1:]).topic
    make, period = jobs[topic]
    message = make()
    # A signal only sets a flag. An exception or a shutdown would break a call into rclpy.
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("sender")
    publisher = node.create_publisher(type(message), topic, 1)
    while not stop.is_set():
        message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)
        time.sleep(period)
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
