"""Single runs of the controller on the robot."""

from __future__ import annotations

import cmath
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np

import rampc_ros as rampc
from benchmarks.barn.lidars import FAULTS, Lidar, odd_lidars
from benchmarks.barn.robot import HALF_WIDTH, SAMPLE, Points, Reals, Robot, World

START, GOAL, SECONDS = -2.25 + 3j, -2.25 + 13j, 100.0
# A run is given up after so many samples in which the robot stayed within 3 cm.
_STALLED = 100


@cache
def design() -> rampc.Design:
    return rampc.synthesize("jackal")


@dataclass
class Result:
    """How a run went.

    Attributes:
        outcome: ``arrived``, ``collided``, ``stalled``, ``late``, ``free`` or ``trapped``.
        seconds: From the first 0.1 m to the end.
        reasons: How many steps had each reason that is no guarantee.
        ticks: The CPU seconds of each step, with its scans.
    """

    outcome: str = "late"
    seconds: float = 0.0
    least_gap: float = math.inf
    slowest: float = 0.0
    metres: float = 0.0
    reasons: Counter[str] = field(default_factory=Counter)
    ticks: list[float] = field(default_factory=list)


class Loop:
    """The controller on the robot. Each scan is one sample old when it is used."""

    def __init__(self, robot: Robot, lidars: list[Lidar]) -> None:
        self.robot, self.lidars, self.result = robot, lidars, Result()
        self.controller = rampc.AdaptiveController(design())
        self._scans = [lidar.scan(robot) for lidar in lidars]

    def step(self, desired: Reals | None = None) -> rampc.Step:
        robot, result, state = self.robot, self.result, self.robot.measure()
        began = time.thread_time()
        for scan in filter(None, self._scans):
            self.controller.add_scan(**scan)
        step = self.controller.step(state, desired_input=desired)
        result.ticks.append(time.thread_time() - began)
        self._scans, before = [lidar.scan(robot) for lidar in self.lidars], robot.place
        robot.advance(step.input)
        if not step.guaranteed:
            result.reasons[str(step.reason_code)] += 1
        result.metres += abs(robot.place - before)
        result.least_gap, result.slowest = robot.least_gap, min(result.slowest, step.input[0])
        return step


def drive(loop: Loop, path: Points, speed: float, within: float, *, pursue: bool) -> Result:
    """Drive until the robot is near the path's end. The rest of the path is sent each second.

    Args:
        pursue: Whether pure pursuit steers, behind the filter. Otherwise the controller follows.
    """
    robot, result, dense = loop.robot, loop.result, evenly(path)
    trail, reached = [robot.place], 0
    for sample in range(round(SECONDS / SAMPLE)):
        reached += int(np.abs(dense[reached : reached + 20] - robot.place).argmin())
        if not pursue and sample % 10 == 0:
            loop.controller.set_path(robot.in_odometry(dense[reached:]), speed, heading="heading")
        loop.step(_pursuit(robot, dense[reached:], speed) if pursue else None)
        trail.append(robot.place)
        result.seconds += SAMPLE * (result.seconds > 0 or abs(robot.place - trail[0]) > 0.1)
        if robot.least_gap <= 0:
            result.outcome = "collided"
        elif abs(robot.place - path[-1]) <= within:
            result.outcome = "arrived"
        elif sample > _STALLED and np.abs(np.array(trail[-_STALLED:]) - robot.place).max() < 0.03:
            result.outcome = "stalled"
        else:
            continue
        break
    return result


def cross(posts: Points, path: Points, speed: float, seed: int, *, pursue: bool) -> Result:
    """Cross a BARN world."""
    loop = Loop(Robot(World(posts), START, math.pi / 2, seed), [Lidar()])
    return drive(loop, path, speed, 1.0, pursue=pursue)


def pass_gap(spare: float, speed: float, seed: int, *, pursue: bool) -> Result:
    """Pass between two blocks 1 m long, on a path that is 3 cm off their middle."""
    side, facing = 1j * (HALF_WIDTH + spare / 2), cmath.exp(0.7j * seed)
    room = np.array([-1 - 2j, 6 - 2j, 6 + 2j, -1 + 2j, -1 - 2j])
    block = np.array([2 + 2j, 2 + side, 3 + side, 3 + 2j])
    walls = [
        facing * line[i : i + 2]
        for line in (room, block, block.conj())
        for i in range(len(line) - 1)
    ]
    loop = Loop(Robot(World(walls=walls), 0j, 0.7 * seed, seed), [Lidar()])
    path = facing * np.array([0, 1 + 0.03j * (not pursue), 4 + 0.03j * (not pursue)])
    return drive(loop, path, speed, 0.3, pursue=pursue)


def joystick(posts: Points, path: Points, steps: int, seed: int) -> Result:
    """Push a joystick at random among posts while the lidars fail, and then try to leave."""
    random, world, dense = np.random.default_rng(seed), World(posts), evenly(path)
    while True:
        # A robot that starts facing a post can never leave, since it cannot see behind itself.
        index = random.integers(len(dense) // 5, 3 * len(dense) // 4)
        robot = Robot(world, dense[index], cmath.phase(dense[index + 8] - dense[index]), seed)
        if robot.least_gap > 0.07:
            break
    loop = Loop(robot, odd_lidars(random))
    for sample in range(steps):
        if sample % 15 == 0:
            desired = random.uniform(-1, 1, 2) * (1.5, 2.0) * (random.random(2) < 0.8)
        if sample % 20 == 10:
            for lidar in loop.lidars:
                lidar.fault = random.choice(FAULTS) if random.random() < 0.5 else "none"
        loop.step(desired)
    for lidar in loop.lidars:
        lidar.fault = "none"
    free = _leaves(loop)
    loop.result.outcome = "collided" if robot.least_gap <= 0 else "free" if free else "trapped"
    return loop.result


def _leaves(loop: Loop) -> bool:
    """Tell whether some steady commands move a corner of the body by 15 cm."""
    robot = loop.robot
    for _ in range(10):
        loop.step(np.zeros(2))
    place, heading = robot.place, robot.heading
    for speed, turn in [(s, t) for t in (0.0, 0.8, -0.8) for s in (0.4, -0.4, 0.0) if s or t]:
        for _ in range(20):
            loop.step(np.array([speed, turn]))
            if abs(robot.place - place) + 0.33 * abs(robot.heading - heading) > 0.15:
                return True
    return False


def evenly(path: Points) -> Points:
    """Return points 5 cm apart along a path."""
    lengths = np.append(0, np.cumsum(np.abs(np.diff(path))))
    return np.interp(np.linspace(0, lengths[-1], 1 + round(lengths[-1] / 0.05)), lengths, path)


def _pursuit(robot: Robot, rest: Points, speed: float) -> Reals:
    """Steer along an arc to the point 0.45 m on. Turn on the spot if that is far to one side."""
    aim = (rest[min(9, len(rest) - 1)] - robot.place) * cmath.exp(-1j * robot.heading)
    if abs(cmath.phase(aim)) > 0.8:
        return np.array([0.0, math.copysign(1.2, aim.imag)])
    curvature = 2 * aim.imag / abs(aim) ** 2
    return min(speed, 1 / (abs(curvature) + 1e-9)) * np.array([1.0, curvature])
