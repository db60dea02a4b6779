"""Sources of commands for the safety filter: harmless ones, and ones that ram or thrash."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import rampc_ros as rampc
from rampc_ros.core.arrays import Array
from rampc_ros.simulation.loop import Driver


def ring(radius: float, posts: int = 40) -> list[tuple[float, float, float]]:
    """Return thin posts on a circle about the origin."""
    angles = np.linspace(0, 2 * np.pi, posts, endpoint=False)
    return [(radius * np.cos(angle), radius * np.sin(angle), 0.02) for angle in angles]


def thrashing(problem: rampc.Problem, seed: int = 0) -> Driver:
    """Return a driver that holds each input at one limit or the other for a random while."""
    random, inputs = np.random.default_rng(seed), problem.inputs
    command = inputs.upper.copy()

    def drive(time: float, state: Array) -> Array:
        if random.random() < 0.15:
            command[:] = np.where(random.random(len(inputs)) < 0.55, inputs.upper, inputs.lower)
        return command.copy()

    return drive


def quadrotor_pilot(
    goal: Callable[[float], tuple[float, float]], speed: float, tilt_limit: float
) -> Driver:
    """Return a cascade of proportional laws that flies ``quadrotor_payload`` to a moving goal."""

    def pilot(time: float, x: Array) -> list[float]:
        wanted = 2 * (np.clip(np.array(goal(time)) - x[:2], -speed, speed) - x[3:5])
        tilt = np.clip((0.3 - wanted[0]) / 9.81, -tilt_limit, tilt_limit)
        thrust = 0.58 * (9.81 + wanted[1]) / np.cos(x[2])
        return [thrust, 0.00383 * (60 * (tilt - x[2]) - 14 * x[5])]

    return pilot


#: For each example, a driver that keeps well within the limits.
HARMLESS: dict[str, Driver] = {
    "turtlebot_lidar": lambda time, x: [min(time, 0.15), min(time, 1.5)],
    "joint": lambda time, x: [7.5 * np.sin(x[0]) + 3 * (0.5 - x[0]) - 2 * x[1]],
    "quadrotor_payload": quadrotor_pilot(lambda t: (1 - np.cos(t), np.sin(t)), 1.3, 0.2),
}
#: For each example, a driver that heads for one limit after another.
RAMMING: dict[str, Driver] = {
    "turtlebot_lidar": lambda time, x: [0.22, 0.0] if time % 9 < 8 else [0.0, 2.0],
    "joint": lambda time, x: [12.0 if time % 8 < 4 else -12.0],
    "quadrotor_payload": quadrotor_pilot(
        lambda t: (20 * np.cos(2 * (t // 5)), 20 * np.sin(2 * (t // 5))), 5.0, 1.0
    ),
}
