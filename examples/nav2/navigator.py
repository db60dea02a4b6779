"""Sends the robot through the room as Nav2's navigator would, and prints how each goal ends.

It plans again each second, and each new path pre-empts the last. It cancels one goal, meets a
closed door, and backs up through ``cmd_vel`` as Nav2's recovery does.
"""

from __future__ import annotations

import cmath
import math
import signal
import sys
from collections.abc import Callable
from threading import Event
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Twist
from nav2_msgs.action import FollowPath
from nav_msgs.msg import OccupancyGrid
from planner import Planner
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

GOAL = (4.9, 2.1, 0.0)  # x, y and heading in the map, beyond the door
ENDINGS = {
    GoalStatus.STATUS_SUCCEEDED: "succeeded",
    GoalStatus.STATUS_CANCELED: "cancelled",
    GoalStatus.STATUS_ABORTED: "aborted",
}


class Navigator(Node):
    """Knows the robot's place and the time from tf, and the room from the map."""

    def __init__(self, stop: Event) -> None:
        super().__init__("navigator")
        self.stop = stop
        self.spinner = SingleThreadedExecutor()
        self.spinner.add_node(self)
        self.time, self.place, maps = 0.0, 0j, []
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(OccupancyGrid, "map", maps.append, latched)
        self.create_subscription(TFMessage, "/tf", self.locate, 1)
        self.velocity = self.create_publisher(Twist, "cmd_vel", 1)
        self.door = self.create_client(Trigger, "open_door")
        self.follower = ActionClient(self, FollowPath, "rampc/follow_path")
        self.until(lambda: maps and self.time and self.follower.server_is_ready())
        self.planner = Planner(maps[0], GOAL)

    def locate(self, message: TFMessage) -> None:
        self.place = 0j
        for link in reversed(message.transforms):
            shift, turn = link.transform.translation, link.transform.rotation
            self.place *= cmath.exp(2j * math.atan2(turn.z, turn.w))
            self.place += complex(shift.x, shift.y)
            self.time = link.header.stamp.sec + link.header.stamp.nanosec / 1e9

    def until(self, condition: Callable[[], object], seconds: float = math.inf) -> None:
        end = self.time + seconds
        while not condition() and self.time < end - 1e-3:
            if self.stop.is_set():
                sys.exit("Interrupted.")
            self.spinner.spin_once(timeout_sec=0.1)

    def answer(self, future: Any) -> Any:
        self.until(future.done)
        return future.result()

    def navigate(self, cancel_after: float = math.inf) -> None:
        """Follow a path that is planned again each second, until its goal ends."""
        plans = 0
        while True:
            goal = FollowPath.Goal(path=self.planner.plan(self.place.real, self.place.imag))
            handle = self.answer(self.follower.send_goal_async(goal))
            if not handle.accepted:  # The controller is not active yet.
                self.until(lambda: False, 1.0)
                continue
            result, plans = handle.get_result_async(), plans + 1
            self.until(result.done, 1.0)
            if not result.done() and plans >= cancel_after:
                self.answer(handle.cancel_goal_async())
                self.until(result.done)
            if result.done():
                break
        status, outcome = result.result().status, result.result().result
        self.say(f"{ENDINGS[status]} with code {outcome.error_code}", outcome.error_msg)

    def back_up(self, seconds: float = 2.0, speed: float = 0.15) -> None:
        twist = Twist()
        self.until(lambda: False, 1.0)
        start = self.place
        for step in range(round(10 * seconds) + 1):
            twist.linear.x = -speed if step < 10 * seconds else 0.0
            self.velocity.publish(twist)
            self.until(lambda: False, 0.1)
        self.say(f"backed up {abs(self.place - start):.2f} m")

    def say(self, event: str, remark: str = "") -> None:
        print(f"{event} at ({self.place.real:.2f}, {self.place.imag:.2f}). {remark}", flush=True)


def main() -> None:
    # A signal only sets a flag. An exception or a shutdown would break a call into rclpy.
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        navigator = Navigator(stop)
        navigator.navigate(cancel_after=3)
        navigator.back_up()
        navigator.navigate()
        navigator.back_up()
        navigator.answer(navigator.door.call_async(Trigger.Request()))
        navigator.navigate()
    finally:
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
