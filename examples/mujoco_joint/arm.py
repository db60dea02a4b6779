"""A MuJoCo arm that looks like a ros2_control joint. It knows nothing of the controller.

It publishes ``joint_states`` and ``/clock``, and takes a torque on ``effort_controller/commands``.
Simulated time stands still until each state is answered, so a busy computer misses no deadline.
"""

from __future__ import annotations

import argparse
import signal
import time
from pathlib import Path
from threading import Event

import mujoco
import rclpy
from builtin_interfaces.msg import Time as Stamp
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

PERIOD = 0.05  # s between two states
ACTUATION_DELAY = 0.001  # s from a state to the torque that answers it
# Real s to wait for an answer, before going on with the last torque. Discovery alone can take 3.
PATIENCE = 10.0
START = 1.0  # s; ROS reads a time of zero as no time at all


class Arm(Node):
    """The simulated joint, its encoder and its motor."""

    def __init__(self, payload: float) -> None:
        super().__init__("arm")
        self.model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("arm.xml")))
        self.data = mujoco.MjData(self.model)
        self.model.body("payload").mass = payload
        mujoco.mj_setConst(self.model, self.data)
        self.torque: float | None = None
        self.clocks = self.create_publisher(Clock, "/clock", 1)
        self.states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "effort_controller/commands", self.receive, 1)

    def receive(self, command: Float64MultiArray) -> None:
        self.torque = command.data[0]

    def now(self) -> Stamp:
        return Time(nanoseconds=round((START + self.data.time) * 1e6) * 1000).to_msg()

    def publish(self) -> None:
        now = self.now()
        state = JointState(name=["shoulder"], position=self.data.qpos, velocity=self.data.qvel)
        state.header.stamp = now
        self.clocks.publish(Clock(clock=now))
        self.states.publish(state)

    def advance(self, seconds: float) -> None:
        mujoco.mj_step(self.model, self.data, nstep=round(seconds / self.model.opt.timestep))

    def run(self, pause: float, stop: Event) -> None:
        """Alternate between a state and its answer, with ``pause`` real seconds after each."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        while not stop.is_set():
            self.torque = None
            give_up = time.monotonic() + PATIENCE
            while self.torque is None and time.monotonic() < give_up and not stop.is_set():
                self.publish()
                executor.spin_once(timeout_sec=0.5)
            # Other listeners time the command by the clock, so the clock must not move at once.
            time.sleep(pause / 2)
            self.advance(ACTUATION_DELAY)
            # A clock that moved only once a period would be too coarse to show a late command.
            self.clocks.publish(Clock(clock=self.now()))
            time.sleep(pause / 2)
            if self.torque is not None:
                self.data.ctrl[0] = self.torque
            self.advance(PERIOD - ACTUATION_DELAY)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--payload", type=float, default=1.4, help="in kg (default: %(default)s)")
    parser.add_argument("--speed", type=float, default=1.0, help="at most this times real time")
    options = parser.parse_args(remove_ros_args()[1:])
    if not (options.payload > 0 and options.speed > 0):
        parser.error("the payload and the speed must be positive")
    # A signal only sets a flag. An exception or a shutdown would break a call into rclpy.
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    Arm(options.payload).run(PERIOD / options.speed, stop)
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
