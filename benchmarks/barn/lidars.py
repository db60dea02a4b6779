"""The robot's lidars, sound and failing. Each gives the arguments of ``add_scan``."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.barn.robot import NOISE, SUBSTEPS, Reals, Robot

RANGE_NOISE, EMPTY_RANGE = 0.01, 5.0
#: What a failing lidar does for a while.
FAULTS = ("none", "drop-outs", "partial view", "covered", "no return", "frozen", "silent")


@dataclass
class Lidar:
    """By default the Jackal's own, which sees 270 degrees in 720 beams.

    Attributes:
        mount: x, y and yaw on the robot.
        sweep: For how many substeps before the sample instant it measures.
        reversed_order: Whether it measures its last beam first.
        noise_share: The error of a range as a share of it, where that is more than 1 cm.
        blind_ring, too_near: Within so many metres, it gives this value, and does not say so.
        fault: One of ``FAULTS``.
    """

    name: str = "front"
    mount: tuple[float, float, float] = (0.055, 0.0, 0.0)
    view: float = math.radians(270)
    beams: int = 720
    upside_down: bool = False
    sweep: int = 0
    reversed_order: bool = False
    noise_share: float = 0.0
    blind_ring: float = 0.0
    too_near: float = 0.0
    fault: str = "none"
    _last: Reals = field(default_factory=lambda: np.empty(0))

    def scan(self, robot: Robot) -> dict[str, Any] | None:
        """Measure over the end of the last sample."""
        random, angles = robot.random, np.linspace(-self.view / 2, self.view / 2, self.beams)
        way = np.array(robot.way)[SUBSTEPS - self.sweep :]
        moments = np.linspace(0, self.sweep, self.beams)[:: -1 if self.reversed_order else 1]
        places, headings = (np.interp(moments, range(len(way)), way[:, i]) for i in (0, 1))
        origins = places + complex(*self.mount[:2]) * np.exp(1j * headings)
        ranges = robot.world.ranges(origins, headings.real + self.mount[2] + angles)
        errors = np.maximum(RANGE_NOISE, self.noise_share * np.minimum(ranges, 10))
        ranges += errors * random.uniform(-1, 1, self.beams) / (1 + self.noise_share)
        ranges[ranges < self.blind_ring] = self.too_near
        if self.fault == "drop-outs":
            ranges[random.random(self.beams) < 0.6] = random.choice([0.0, math.nan])
        elif self.fault == "partial view":
            ranges[np.abs(angles - 0.5) > 0.7] = math.nan
        elif self.fault == "covered":
            ranges[:] = random.choice([0.0, 0.03, -math.inf]) * random.uniform(0.9, 1.1)
        elif self.fault == "no return":
            ranges[:] = math.inf
        elif self.fault == "frozen" and len(self._last):
            ranges = self._last
        self._last, (x, y, yaw) = ranges, self.mount
        poses = np.column_stack([way[:, 2].real, way[:, 2].imag, way[:, 3].real])
        scan = {
            "ranges": ranges,
            "angles": -angles if self.upside_down else angles,
            "pose": poses + random.uniform(-NOISE[:3], NOISE[:3]),
            "mount": (x, y, 0.1, math.pi, 0.0, yaw) if self.upside_down else self.mount,
            "noise": RANGE_NOISE,
            "noise_share": self.noise_share,
            "empty_range": EMPTY_RANGE,
            "source": self.name,
        }
        return None if self.fault == "silent" else scan


def odd_lidars(random: np.random.Generator) -> list[Lidar]:
    """Return one or two lidars with some of the habits of real ones."""
    lidars = [Lidar()]
    if random.random() < 0.4:
        lidars = [Lidar("front", (0.24, 0.2, 0.785)), Lidar("rear", (-0.24, -0.2, 0.785 - math.pi))]
    elif random.random() < 0.5:
        lidars = [Lidar(view=math.tau * 359 / 360, beams=360)]
    for lidar in lidars:
        lidar.upside_down, lidar.reversed_order = random.random(2) < 0.5
        lidar.sweep = random.choice([0, 3, SUBSTEPS])
        lidar.noise_share = random.choice([0.0, 0.03])
        lidar.blind_ring = random.choice([0.0, 0.16, 0.3])
        lidar.too_near = random.choice([0.0, math.inf, -math.inf])
    return lidars
