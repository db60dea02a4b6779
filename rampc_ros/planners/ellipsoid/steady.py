"""Steady states of the nominal model, and how much room the tube needs at each."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import ProblemError
from rampc_ros.model.steady import nearest_steady
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.limits import constraint_size
from rampc_ros.planners.ellipsoid.tubes import TubeVariant

# A steady state counts as having a value if it lies within this many half-ranges of it.
_THERE = 1e-3
# A plan may be unable to cross a gap of this many half-ranges between two steady states.
_WIDE_GAP = 0.1


@lru_cache(maxsize=2)
def steady_states(dynamics: ScaledDynamics, count: int = 400) -> Array:
    """Return scaled pairs, spread over the limits, that the prior's centre holds still.

    Where there is none, return the pairs that come closest.
    """
    y, motion = dynamics.y, dynamics.motion
    both = ca.horzcat(motion, ca.jacobian(motion, y))
    generator = np.random.default_rng(0)
    points = generator.uniform(-1, 1, (count, y.numel())) * np.linspace(0, 1, count)[:, None] ** 0.3
    for _ in range(25):
        values = np.nan_to_num(dynamics.evaluate(both, points))
        inverse = np.linalg.pinv(values[:, :, 1:], rcond=1e-9)
        step = np.clip((inverse @ values[:, :, :1])[:, :, 0], -0.5, 0.5)
        points = np.clip(points - step, -1, 1)
        if np.abs(step).max() < 1e-10:
            break
    residuals = np.abs(dynamics.evaluate(motion, points)).max(axis=(1, 2))
    residuals = np.nan_to_num(residuals, nan=np.inf)
    return points[residuals <= max(1e-7, 2 * residuals.min())]


def steady_state_near_setpoint(
    dynamics: ScaledDynamics, inset: float, setpoint: Mapping[str, float] | None = None
) -> tuple[Array, float]:
    """Return the scaled steady pair nearest the setpoint, and how far it moves in one sample.

    Args:
        inset: Targets are first moved this many half-ranges inside their limits.
        setpoint: Takes the place of the problem's setpoint.
    """
    y, motion = dynamics.y, dynamics.motion
    targeted, target = _scaled_setpoint(dynamics, setpoint or dynamics.problem.setpoint)
    target = np.clip(target, inset - 1, 1 - inset)
    function = ca.Function("motion", [y], [motion, ca.jacobian(motion, y)])

    def change(pair: Array) -> tuple[Array, Array]:
        values, slopes = function(pair)
        return values.full().ravel(), slopes.full()

    starts, ones = steady_states(dynamics), np.ones(y.numel())
    point = starts[
        np.argmin(np.linalg.norm((starts - target) * np.where(targeted, 1, 0.1), axis=1))
    ]
    # First centre what has no target, then meet the targets, and last make the pair exactly steady.
    for pull in (np.where(targeted, 10.0, 0.1), 10.0 * targeted, 0 * ones):
        point = nearest_steady(change, target, pull, ones, (-ones, ones), start=point)
    return point, float(np.abs(change(point)[0]).max())


def roomy_point_near_setpoint(dynamics: ScaledDynamics) -> Array:
    """Return a scaled steady pair near the setpoint that keeps clear of every limit."""
    points = np.vstack([steady_state_near_setpoint(dynamics, 0.2)[0], steady_states(dynamics)])
    room = clearance(dynamics, points)
    roomy = points[room >= min(0.1, room.max() - 0.25 * abs(room.max()))]
    targeted, _ = _scaled_setpoint(dynamics, dynamics.problem.setpoint)
    distances = np.linalg.norm((roomy - points[0]) * np.where(targeted, 1, 0.1), axis=1)
    return roomy[np.argmin(distances)]


def target_pairs(dynamics: ScaledDynamics, substitute: Array) -> Array:
    """Return the scaled steady pairs nearest the setpoint, or nearest some of the reference.

    No tube can rest on a limit or beyond one, so ``substitute`` takes the place of such a pair.
    """
    problem = dynamics.problem
    setpoints = [problem.setpoint]
    if problem.reference:
        # Squared steps keep the times from all meeting one phase of a periodic reference.
        times = problem.sample_time * dynamics.horizon * np.arange(8) ** 2 / 4.3
        columns = [problem.target_names.index(name) for name in problem.reference]
        # A reference need not be defined that far ahead.
        with suppress(ProblemError):
            setpoints = [
                {**problem.setpoint, **dict(zip(problem.reference, row, strict=True))}
                for row in problem.reference_values(times)[:, columns]
            ]
    pairs = np.array([steady_state_near_setpoint(dynamics, 0.0, each)[0] for each in setpoints])
    inside = clearance(dynamics, pairs) > 1e-4 * dynamics.working_share.min()
    return np.where(inside[:, None], pairs, substitute)


def clearance(dynamics: ScaledDynamics, points: Array) -> Array:
    """Return each scaled pair's distance from its nearest limit, in half-ranges."""
    rows = [1 - ca.fabs(dynamics.y)]
    for constraint in dynamics.problem.constraints:
        rows.append(-constraint.function(*dynamics.pair) / constraint_size(dynamics, constraint))
    return np.nan_to_num(dynamics.evaluate(ca.vertcat(*rows), points), nan=-1).min(axis=(1, 2))


def can_hold(tube: TubeVariant, values: Mapping[str, float]) -> bool:
    """Tell whether the tube fits at a steady state in which some states have these values."""
    point, motion = steady_state_near_setpoint(tube.dynamics, 0.0, values)
    named, wanted = _scaled_setpoint(tube.dynamics, values)
    there = max(motion, np.abs(named * (point - wanted)).max()) < _THERE
    return bool(there and tube.ratios(point[None])[0] < 1)


def gap_between_steady_states(tube: TubeVariant) -> tuple[str, float, float] | None:
    """Return a targeted state, and two values that the tube can hold with none between them."""
    dynamics, problem = tube.dynamics, tube.dynamics.problem
    points = steady_states(dynamics)
    points = points[tube.ratios(points) < 1]
    for i, name in enumerate(problem.states.names):
        values = dynamics.centre[i] + dynamics.scale[i] * np.sort(points[:, i])
        for low, high in (
            pairwise(values) if name in (*problem.setpoint, *problem.reference) else ()
        ):
            wide = high - low > _WIDE_GAP * dynamics.scale[i]
            if wide and not can_hold(tube, {name: (low + high) / 2}):
                return name, low, high
    return None


def _scaled_setpoint(
    dynamics: ScaledDynamics, setpoint: Mapping[str, float]
) -> tuple[Array, Array]:
    """Return which entries of the pair have a target, and the targets (0 for the others)."""
    targeted, target = np.zeros((2, dynamics.n + dynamics.m))
    for name, value in setpoint.items():
        i = dynamics.problem.states.names.index(name)
        targeted[i], target[i] = 1, (value - dynamics.centre[i]) / dynamics.scale[i]
    return targeted, target
