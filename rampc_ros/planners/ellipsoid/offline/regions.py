"""Narrower regions than the limits, over which a nonlinear model changes less."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import Symbols
from rampc_ros.planners.advice import describe_ranges, rounded
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.offline.choices import Choices
from rampc_ros.planners.ellipsoid.offline.gains import WorkBudget
from rampc_ros.planners.ellipsoid.offline.search import GainMethod, RateSearch
from rampc_ros.planners.ellipsoid.steady import steady_state_near_setpoint

SHARES = (0.7, 0.5, 0.35, 0.25, 0.15)
# The first ratio is good enough to stop narrowing. The second still leaves room for the proof.
_ROOMY, _USABLE = 0.7, 0.95
# Narrowing goes on only while each step brings the ratio down to this share.
_WORTHWHILE = 0.9
# Each region takes a search of its own, which is slow for more states and inputs than this.
_MAX_SIZE = 8


def roomier_inputs(
    dynamics: ScaledDynamics, choices: Choices, effort: WorkBudget
) -> ScaledDynamics | None:
    """Narrow the inputs in which the model is nonlinear until the tube fits near the setpoint."""
    which = nonlinear_entries(dynamics)
    which[: dynamics.n] = False
    if not which.any() or len(which) > _MAX_SIZE:
        return None
    least, best, points = math.inf, None, [choices.terminal.design_point(dynamics)]
    for lower, upper in boxes_about_setpoint(dynamics, points, which, SHARES):
        if effort.exhausted:
            break
        region = replace(dynamics, region=(lower, upper))
        effort.progress(f"Trying {narrowed_ranges(region)}")
        point = choices.terminal.design_point(region)
        search = RateSearch(
            region, choices.feedbacks[0], choices.tubes, point, GainMethod(), effort
        )
        ratio = min((trial.ratio for trial in search.coarse_trials()), default=math.inf)
        done = ratio < _ROOMY or ratio > _WORTHWHILE * least
        if ratio < least:
            least, best = ratio, region
        if done:
            break
    return best if least < _USABLE else None


def narrowed_ranges(dynamics: ScaledDynamics) -> str:
    """Name each state and input whose range in the region is not that of its limits."""
    return describe_ranges(dynamics.problem, dynamics.lower, dynamics.upper)


def nonlinear_entries(dynamics: ScaledDynamics, *, parameters: bool = False) -> np.ndarray:
    """Tell for each state and input whether the model's slopes depend on it.

    Args:
        parameters: Whether the slopes by the parameters and the disturbances count too.
    """
    s = Symbols(dynamics.problem)
    pair = ca.vertcat(s.x, s.u)
    slopes = ca.jacobian(s.equations, s.all if parameters else pair)
    return np.array([ca.depends_on(slopes, symbol) for symbol in pair.elements()])


def boxes_about_setpoint(
    dynamics: ScaledDynamics, points: list[Array], which: np.ndarray, shares: Sequence[float]
) -> Iterator[Array]:
    """Yield ever narrower limits for ``which`` entries, as a lower and an upper row.

    They keep the setpoint and the scaled pairs ``points`` inside.
    """
    kept = np.sort([*points, steady_state_near_setpoint(dynamics, 0.0)[0]], axis=0)
    first, last = dynamics.centre + dynamics.scale * kept[[0, -1]]
    limits = np.array([dynamics.lower, dynamics.upper])
    # The nearer limit sets the room, so the farther one moves first.
    farthest = np.maximum(first - dynamics.lower, dynamics.upper - last)
    for share in shares:
        box = rounded(np.array([first - share * farthest, last + share * farthest]))
        yield np.where(which, np.clip(box, *limits), limits)
