"""Steady states of the nominal model, and how much room the tube needs at each."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.dynamics import ScaledDynamics, evaluate
from rampc_ros.ellipsoid.limits import Limits, constraint_size
from rampc_ros.ellipsoid.tubes import Tube


def steady_states(dynamics: ScaledDynamics, count: int = 400) -> Array:
    """Return scaled pairs, spread over the limits, that the prior's centre holds still.

    Where there is none, return the pairs that come closest.
    """
    y = ca.SX.sym("y", dynamics.n + dynamics.m)
    motion = _motion(dynamics, y)
    both = ca.horzcat(motion, ca.jacobian(motion, y))
    generator = np.random.default_rng(0)
    points = generator.uniform(-1, 1, (count, y.numel())) * np.linspace(0, 1, count)[:, None] ** 0.3
    for _ in range(25):
        values = np.nan_to_num(evaluate(both, y, points))
        inverse = np.linalg.pinv(values[:, :, 1:], rcond=1e-9)
        step = np.clip((inverse @ values[:, :, :1])[:, :, 0], -0.5, 0.5)
        points = np.clip(points - step, -1, 1)
        if np.abs(step).max() < 1e-10:
            break
    residuals = np.nan_to_num(np.abs(evaluate(motion, y, points)).max(axis=(1, 2)), nan=np.inf)
    return points[residuals <= max(1e-7, 2 * residuals.min())]


def steady_state_near_setpoint(dynamics: ScaledDynamics, inset: float) -> tuple[Array, float]:
    """Return the scaled steady pair nearest the setpoint, and how far it moves in one sample.

    Targets are first moved to within ``1 - inset`` of the middle of their limits.
    """
    from scipy.optimize import least_squares

    y = ca.SX.sym("y", dynamics.n + dynamics.m)
    targeted, target = _scaled_setpoint(dynamics)
    target = np.clip(target, inset - 1, 1 - inset)
    motion = _motion(dynamics, y)
    residual = ca.vertcat(1e4 * motion, np.where(targeted, 1, 1e-6) * (y - target))
    function = ca.Function("residual", [y], [residual, ca.jacobian(residual, y), motion])
    starts = steady_states(dynamics)
    point = least_squares(
        lambda at: function(at)[0].full().ravel(),
        starts[np.argmin(np.linalg.norm((starts - target) * np.where(targeted, 1, 0.1), axis=1))],
        lambda at: function(at)[1].full(),
        bounds=(-1, 1),
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
        max_nfev=200,
    ).x
    return point, float(np.abs(function(point)[2].full()).max())


def roomy_point_near_setpoint(dynamics: ScaledDynamics) -> Array:
    """Return a scaled steady pair near the setpoint that keeps clear of every limit."""
    points = np.vstack([steady_state_near_setpoint(dynamics, 0.2)[0], steady_states(dynamics)])
    room = clearance(dynamics, points)
    roomy = points[room >= min(0.1, room.max() - 0.25 * abs(room.max()))]
    targeted, _ = _scaled_setpoint(dynamics)
    distances = np.linalg.norm((roomy - points[0]) * np.where(targeted, 1, 0.1), axis=1)
    return roomy[np.argmin(distances)]


def clearance(dynamics: ScaledDynamics, points: Array) -> Array:
    """Return each scaled pair's distance from its nearest limit, in half-ranges."""
    y = ca.SX.sym("y", dynamics.n + dynamics.m)
    rows = [1 - ca.fabs(y)]
    for constraint in dynamics.problem.constraints:
        size = constraint_size(dynamics, constraint)
        rows.append(-constraint.function(*dynamics.unscaled(y)) / size)
    return np.nan_to_num(evaluate(ca.vertcat(*rows), y, points), nan=-1).min(axis=(1, 2))


def ratios(tube: Tube, limits: Limits, points: Array) -> Array:
    """Return, for the prior, the radius needed to stay at each scaled pair over that which fits.

    Below 1 the pair is admissible: a ball about it is invariant and keeps the limits.
    """
    if not tube.rate < 1:
        return np.full(len(points), np.inf)
    y = ca.SX.sym("y", points.shape[1])
    x, u = tube.dynamics.unscaled(y)
    growth = tube.reach(x, u, ca.SX(0), tube.dynamics.prior, x) + tube.smoothing
    ratio = growth / (1 - tube.rate) * ca.mmax(limits.inverse_room(x, u))
    return np.nan_to_num(evaluate(ratio, y, points)[:, 0, 0], nan=np.inf, posinf=np.inf)


def _motion(dynamics: ScaledDynamics, y: ca.SX) -> ca.SX:
    x, u = dynamics.unscaled(y)
    return (dynamics.step(x, u, dynamics.prior.centre) - x) / dynamics.scale[: dynamics.n]


def _scaled_setpoint(dynamics: ScaledDynamics) -> tuple[Array, Array]:
    """Return which entries of the pair have a target, and the targets (0 for the others)."""
    targeted, target = np.zeros((2, dynamics.n + dynamics.m))
    for name, value in dynamics.problem.setpoint.items():
        i = dynamics.problem.states.names.index(name)
        targeted[i], target[i] = 1, (value - dynamics.centre[i]) / dynamics.scale[i]
    return targeted, target
