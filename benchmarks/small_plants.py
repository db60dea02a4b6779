"""Small plants whose motion is written out here, and shares no code with the package."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

Numbers = Sequence[float]


@dataclass(frozen=True)
class SmallPlant:
    """A problem, and the same equations as a function.

    Attributes:
        rates: From the state, the input, the parameters and the disturbances to the state's rate.
        places: For each state that takes a target, the range from which targets are drawn.
        near: A plant is at its target, or stands still, within this share of each such range.
        stands_still: Whether a zero input stops it anywhere.
    """

    problem: dict[str, Any]
    rates: Callable[[Numbers, Numbers, Numbers, Numbers], Numbers]
    places: dict[str, tuple[float, float]]
    near: float = 0.04
    stands_still: bool = False


def _between(least: float, most: float, **more: float) -> dict[str, float]:
    return {"min": least, "max": most, **more}


def _problem(tube: str, horizon: int, latency: float, **sections: object) -> dict[str, Any]:
    timing = {"sample_time": 0.1, "horizon": horizon, "latency": latency}
    return {**timing, "design": {"tube": tube}, **sections}


def _arm(tube: str, latency: float) -> SmallPlant:
    problem = _problem(
        tube,
        12,
        latency,
        states={
            "q": _between(-1.2, 1.2, weight=10, noise=5e-4),
            "w": _between(-3, 3, weight=0.1, noise=1e-3),
        },
        inputs={"u": _between(-10, 10, weight=0.005, safe=0)},
        parameters={"load": _between(2, 4)},
        disturbances={"push": _between(-0.05, 0.05)},
        derivatives={"q": "w", "w": "u - load * sin(q) - 2 * w + push"},
        setpoint={"q": 0.5},
    )
    return SmallPlant(
        problem,
        lambda x, u, p, d: (x[1], u[0] - p[0] * math.sin(x[0]) - 2 * x[1] + d[0]),
        {"q": (-1.0, 1.0)},
    )


_ROVER = SmallPlant(
    _problem(
        "zonotope",
        20,
        0.04,
        states={
            "x": _between(-1.2, 1.2, weight=10, noise=0.002),
            "y": _between(-1.2, 1.2, weight=10, noise=0.002),
            "heading": {"angle": True, "weight": 0.3, "noise": 0.004},
        },
        inputs={
            "speed": _between(-0.5, 0.5, weight=0.1, safe=0, max_rate=2.5),
            "turn": _between(-2, 2, weight=0.02, safe=0, max_rate=10),
        },
        parameters={"gain": _between(0.9, 1.1)},
        disturbances={"slip": _between(-0.03, 0.03)},
        derivatives={
            "x": "(gain + slip) * speed * cos(heading)",
            "y": "(gain + slip) * speed * sin(heading)",
            "heading": "turn",
        },
        setpoint={"x": 0.5, "y": 0.2},
    ),
    lambda x, u, p, d: (
        (p[0] + d[0]) * u[0] * math.cos(x[2]),
        (p[0] + d[0]) * u[0] * math.sin(x[2]),
        u[1],
    ),
    {"x": (-0.9, 0.9), "y": (-0.9, 0.9)},
    stands_still=True,
)
_CART = SmallPlant(
    _problem(
        "zonotope",
        15,
        0.03,
        states={
            "x": _between(-2, 2, weight=10, noise=0.002),
            "v": _between(-1.2, 1.2, weight=0.1, noise=0.005),
        },
        inputs={"speed": _between(-1, 1, weight=0.1, safe=0)},
        parameters={"lag": _between(0.15, 0.25)},
        disturbances={"drag": _between(-0.2, 0.2)},
        derivatives={"x": "v", "v": "(speed - v) / lag + drag * v"},
        setpoint={"x": 0.5},
    ),
    lambda x, u, p, d: (x[1], (u[0] - x[1]) / p[0] + d[0] * x[1]),
    {"x": (-1.6, 1.6)},
    stands_still=True,
)
_SLIDE = SmallPlant(
    _problem(
        "ellipsoid",
        10,
        0.004,
        states={"x": _between(-1, 1, weight=10, noise=0.001)},
        inputs={"speed": _between(-0.5, 0.5, weight=0.1, safe=0)},
        parameters={"gain": _between(0.8, 1.2)},
        disturbances={"creep": _between(-0.005, 0.005)},
        derivatives={"x": "gain * speed + creep"},
        setpoint={"x": 0.5},
    ),
    lambda x, u, p, d: (p[0] * u[0] + d[0],),
    {"x": (-0.8, 0.8)},
    stands_still=True,
)
_HEATER = SmallPlant(
    _problem(
        "ellipsoid",
        10,
        0.004,
        states={"heat": _between(-1, 5, weight=1, noise=0.005)},
        inputs={"power": _between(-1, 6, weight=0.01, safe=0)},
        parameters={"loss": _between(0.4, 0.7)},
        disturbances={"draught": _between(-0.05, 0.05)},
        derivatives={"heat": "power - loss * heat + draught"},
        setpoint={"heat": 3},
    ),
    lambda x, u, p, d: (u[0] - p[0] * x[0] + d[0],),
    {"heat": (0.5, 4.5)},
)

PLANTS = {
    "rover": _ROVER,
    "cart": _CART,
    "slide": _SLIDE,
    "heater": _HEATER,
    "arm_ellipsoid": _arm("ellipsoid", 0.004),
    "arm_zonotope": _arm("zonotope", 0.03),
}
