"""Narrower regions than the limits, over which a nonlinear model changes less."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.ellipsoid.offline.choices import Choices
from rampc_ros.ellipsoid.offline.search import RateSearch
from rampc_ros.ellipsoid.steady import steady_state_near_setpoint
from rampc_ros.model.graphs import Symbols

_SHARES = (0.7, 0.5, 0.35, 0.25, 0.15)
# The first ratio is good enough to stop narrowing. The second still leaves room for the proof.
_ROOMY, _USABLE = 0.7, 0.95
# Narrowing goes on only while each step brings the ratio down to this share.
_WORTHWHILE = 0.9
# Each region takes a search of its own, which is slow for more states and inputs than this.
_MAX_SIZE = 8


def roomier_region(
    dynamics: ScaledDynamics, choices: Choices, progress: Callable[[str], None], *, states: bool
) -> ScaledDynamics | None:
    """Return a part of the limits in which the tube fits near the setpoint, if one is found.

    It narrows the inputs in which the model is nonlinear and, with ``states``, such states too.
    """
    nonlinear = _nonlinear(dynamics)
    wanted = nonlinear[: dynamics.n] if states else nonlinear[dynamics.n :]
    if not wanted.any() or len(nonlinear) > _MAX_SIZE:
        return None
    nonlinear[: dynamics.n] &= states
    least, best = math.inf, None
    for region in _regions(dynamics, choices, nonlinear):
        progress(f"Trying {narrowed_ranges(region)}")
        search = RateSearch(
            region,
            choices.feedbacks[0],
            choices.tubes,
            choices.terminal.design_point(region),
            robust=True,
            by_volume=False,
            progress=lambda _: None,
        )
        search.over_rates()
        ratio = min((trial.ratio for trial in search.trials), default=math.inf)
        done = ratio < _ROOMY or ratio > _WORTHWHILE * least
        if ratio < least:
            least, best = ratio, region
        if done:
            break
    return best if least < _USABLE else None


def narrowed_ranges(dynamics: ScaledDynamics) -> str:
    """Name each state and input whose range in the region is not that of its limits."""
    entries = (*dynamics.problem.states, *dynamics.problem.inputs)
    return " and ".join(
        f"'{entry.name}' in [{low:.12g}, {high:.12g}]"
        for entry, low, high in zip(entries, dynamics.lower, dynamics.upper, strict=True)
        if (low, high) != (entry.min, entry.max)
    )


def _nonlinear(dynamics: ScaledDynamics) -> np.ndarray:
    s = Symbols(dynamics.problem)
    pair = ca.vertcat(s.x, s.u)
    slopes = ca.jacobian(s.equations, pair)
    return np.array([ca.depends_on(slopes, symbol) for symbol in pair.elements()])


def _regions(
    dynamics: ScaledDynamics, choices: Choices, which: np.ndarray
) -> Iterator[ScaledDynamics]:
    """Close in on the setpoint and on the design point, keeping both inside."""
    points = [choices.terminal.design_point(dynamics), steady_state_near_setpoint(dynamics, 0.0)[0]]
    first, last = dynamics.centre + dynamics.scale * np.sort(points, axis=0)
    # The nearer limit sets the room, so the farther one moves first.
    farthest = np.maximum(first - dynamics.lower, dynamics.upper - last)
    for share in _SHARES:
        lower, upper = _rounded(np.array([first - share * farthest, last + share * farthest]))
        lower = np.where(which, np.maximum(lower, dynamics.lower), dynamics.lower)
        upper = np.where(which, np.minimum(upper, dynamics.upper), dynamics.upper)
        yield replace(dynamics, region=(lower, upper))


def _rounded(sides: Array) -> Array:
    """Keep the digits that matter beside each range's width, so that it can be quoted exactly."""
    digits = (2 - np.floor(np.log10(sides[1] - sides[0]))).astype(int).tolist()
    return np.array([list(map(round, side, digits)) for side in sides.tolist()])
