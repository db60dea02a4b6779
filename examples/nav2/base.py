"""A wheeled base in MuJoCo, with wheel contact, wheel odometry and a lidar. It needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import mujoco
import numpy as np

STEP = 0.004  # s
_SCENERY = 1  # The group of the shapes that the lidar sees, and that the base must not touch.


@dataclass(frozen=True)
class Build:
    """A base's measures, in m, kg and s. It has one axle and skids, or is skid-steered."""

    length: float = 0.32
    width: float = 0.26
    mass: float = 4.0
    track: float = 0.3
    wheel: float = 0.05
    axles: tuple[float, ...] = (0.0,)
    #: The left and the right wheel's true radius over `wheel`. They make the odometry drift.
    wear: tuple[float, float] = (0.999, 1.001)
    #: Each wheel's servo, in N m per rad/s.
    servo: float = 1.5
    lidar: float = 0.06
    beams: int = 360
    range_noise: float = 0.005


class Base:
    """The base among boxes and posts.

    Args:
        pose: Where it starts: x, y and heading. Its odometry starts at zero.
        boxes: For each, the x and y of its centre, and half its size along each.
        posts: For each, the x and y of its centre, and its radius.

    Attributes:
        odometry: The pose as the wheels tell it.
        touched: Whether the base has ever touched a box or a post.
    """

    def __init__(
        self,
        build: Build,
        pose: Sequence[float] = (0, 0, 0),
        boxes: Sequence[Sequence[float]] = (),
        posts: Sequence[Sequence[float]] = (),
    ) -> None:
        self.build, self.random = build, np.random.default_rng(0)
        self.model = mujoco.MjModel.from_xml_string(_world(build, pose, boxes, posts))
        self.data = mujoco.MjData(self.model)
        mujoco.mj_step(self.model, self.data, round(0.5 / STEP))  # It settles on its wheels.
        self.angles = np.linspace(-math.pi, math.pi, build.beams, endpoint=False)
        self.odometry, self.touched = np.zeros(3), False

    @property
    def pose(self) -> np.ndarray:
        """The true x, y and heading."""
        x, y, _, w, _, _, z = self.data.qpos[:7]
        return np.array([x, y, math.remainder(2 * math.atan2(z, w), math.tau)])

    def drive(self, speed: float, turn: float, seconds: float) -> None:
        """Ask the wheels for a speed and a rate of turn, and let some time pass."""
        build, data = self.build, self.data
        rims = speed + np.array([-0.5, 0.5]) * turn * build.track
        data.ctrl[:] = np.repeat(rims / build.wheel, len(build.axles))
        before = data.qpos[7:].copy()
        mujoco.mj_step(self.model, data, round(seconds / STEP))
        left, right = build.wheel * (data.qpos[7:] - before).reshape(2, -1).mean(axis=1)
        run, turned = (left + right) / 2, (right - left) / build.track
        heading = self.odometry[2] + turned / 2
        self.odometry += (run * math.cos(heading), run * math.sin(heading), turned)
        self.touched |= bool((self.model.geom_group[data.contact.geom] == _SCENERY).any())

    def scan(self) -> np.ndarray:
        """Return the range along each of `angles`, or infinity where nothing returns the beam."""
        x, y, heading = self.pose
        ahead = self.build.lidar
        origin = np.array([x + ahead * math.cos(heading), y + ahead * math.sin(heading), 0.25])
        groups, hit = (np.arange(6) == _SCENERY).astype(np.uint8), np.zeros(1, np.int32)
        rays = np.column_stack([np.cos(heading + self.angles), np.sin(heading + self.angles)])
        ranges = np.array(
            [
                mujoco.mj_ray(self.model, self.data, origin, ray, groups, True, -1, hit)
                for ray in np.pad(rays, ((0, 0), (0, 1)))
            ]
        )
        noise = self.random.uniform(-1, 1, len(ranges)) * self.build.range_noise
        return np.where(ranges < 0, np.inf, ranges + noise)

    def lift(self, box: int, height: float) -> None:
        """Put one of the boxes at a height above the floor, as a gate is raised."""
        self.data.mocap_pos[box, 2] = height


def _world(
    build: Build,
    pose: Sequence[float],
    boxes: Sequence[Sequence[float]],
    posts: Sequence[Sequence[float]],
) -> str:
    scenery = [
        f'<body mocap="true" pos="{x} {y} 0">'
        f'<geom group="{_SCENERY}" type="box" size="{a} {b} 0.25" pos="0 0 0.25"/></body>'
        for x, y, a, b in boxes
    ] + [
        f'<geom group="{_SCENERY}" type="cylinder" size="{radius} 0.25" pos="{x} {y} 0.25"/>'
        for x, y, radius in posts
    ]
    parts, servos = [], []
    for side, wear in zip((0.5, -0.5), build.wear, strict=True):
        for x in build.axles:
            name, radius = f"wheel{len(servos)}", wear * build.wheel
            parts.append(
                f'<body pos="{x} {side * build.track} {radius - build.wheel}">'
                f'<joint name="{name}" axis="0 1 0" armature="0.002"/>'
                f'<geom type="ellipsoid" size="{radius} 0.01 {radius}" mass="0.1"/></body>'
            )
            servos.append(f'<velocity joint="{name}" kv="{build.servo}"/>')
    # The skids clear the floor by half a millimetre, so that the wheels carry the weight.
    for x in (-0.4 * build.length, 0.4 * build.length) if len(build.axles) == 1 else ():
        place = f"{x} 0 {0.0105 - build.wheel}"
        parts.append(f'<geom size="0.01" pos="{place}" mass="0" condim="1" priority="1"/>')
    return f"""
    <mujoco>
      <compiler angle="radian"/>
      <option timestep="{STEP}" integrator="implicitfast" cone="elliptic" impratio="10"/>
      <default><geom solref="0.01 1"/></default>
      <worldbody>
        <geom type="plane" size="0 0 1"/>
        {"".join(scenery)}
        <body name="base" pos="{pose[0]} {pose[1]} {build.wheel}" euler="0 0 {pose[2]}">
          <freejoint/>
          <geom type="box" size="{build.length / 2} {build.width / 2} {build.wheel / 2}"
                pos="-0.005 0 0" mass="{build.mass}"/>
          {"".join(parts)}
        </body>
      </worldbody>
      <actuator>{"".join(servos)}</actuator>
    </mujoco>"""
