"""The cost of a plan, as a sum of squares along the trajectory of the point estimate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.dynamics import ScaledDynamics


def scaled_weights(dynamics: ScaledDynamics) -> tuple[Array, float]:
    """Return the weights of the scaled pair, and the factor taken out to bring costs near 1."""
    entries = (*dynamics.problem.states, *dynamics.problem.inputs)
    weights = np.array([entry.weight or 0.0 for entry in entries]) * dynamics.scale**2
    unit = float((weights * dynamics.working_share**2).max()) or 1.0
    return weights / unit, unit


@dataclass(frozen=True)
class Goal:
    """The setpoint: a target for each state, and 1 where the state has one, else 0."""

    target: ca.SX
    targeted: ca.SX


class Objective(ABC):
    """Residuals whose squares add up to the cost, in units of ``scaled_weights``.

    The *anchor* holds decision variables that every stage of the cost shares.
    """

    anchor_size = 0

    def __init__(self, dynamics: ScaledDynamics) -> None:
        self.dynamics = dynamics
        self._roots = np.sqrt(scaled_weights(dynamics)[0])

    @abstractmethod
    def stage(self, x: ca.SX, u: ca.SX, anchor: ca.SX) -> ca.SX:
        """Return the residuals of one stage."""

    @abstractmethod
    def final(self, x: ca.SX, anchor: ca.SX, estimate: ca.SX, goal: Goal, rest: ca.SX) -> ca.SX:
        """Return the terminal residuals. ``rest`` is the scaled pair where the tube ends."""

    def anchor_limits(self, anchor: ca.SX) -> ca.SX:
        """Return the rows ``<= 0`` that the optimiser keeps. Safety does not depend on them."""
        return ca.SX(0, 1)

    def anchor_at(self, pair: ca.SX) -> ca.SX:
        """Return the anchor of a plan that comes to rest at the scaled ``pair``."""
        return ca.SX(0, 1)


class Regulation(Objective):
    """The paper's cost: ``sum l(x - x_s, u - u_s) + ||x_N - x_s||^2_W``.

    Args:
        point: The scaled pair ``(x_s, u_s)``.
        terminal_root: A factor of ``W``, in the problem's units.
    """

    def __init__(self, dynamics: ScaledDynamics, point: Array, terminal_root: Array) -> None:
        super().__init__(dynamics)
        self._point = point
        self._terminal_root = terminal_root / np.sqrt(scaled_weights(dynamics)[1])

    def stage(self, x: ca.SX, u: ca.SX, anchor: ca.SX) -> ca.SX:
        return self._roots * (self.dynamics.scaled(x, u) - self._point)

    def final(self, x: ca.SX, anchor: ca.SX, estimate: ca.SX, goal: Goal, rest: ca.SX) -> ca.SX:
        return ca.DM(self._terminal_root) @ (x - self.dynamics.unscaled(self._point)[0])


class Tracking(Objective):
    """The cost about a steady pair ``(x_c, u_c)`` of the point estimate, which is the anchor.

    The setpoint only pulls on ``x_c``, so it may jump or lie out of reach. The tube ends at a
    pair of its own, because the estimate and the box's centre need different inputs to rest.

    Args:
        terminal_weight: The cost to go from a scaled state, as ``riccati_weight`` gives it.
    """

    OFFSET = 10.0
    UNSTEADY = 300.0
    APART = 0.01

    def __init__(self, dynamics: ScaledDynamics, terminal_weight: Array) -> None:
        super().__init__(dynamics)
        self.anchor_size = dynamics.n + dynamics.m
        self._roots = np.sqrt(_floored_weights(dynamics))
        self._terminal_root = ca.sparsify(ca.DM(np.linalg.cholesky(terminal_weight).T))
        self._sizes = np.sqrt(np.diag(terminal_weight))

    def stage(self, x: ca.SX, u: ca.SX, anchor: ca.SX) -> ca.SX:
        return self._roots * (self.dynamics.scaled(x, u) - self._pair(anchor))

    def final(self, x: ca.SX, anchor: ca.SX, estimate: ca.SX, goal: Goal, rest: ca.SX) -> ca.SX:
        dynamics, n = self.dynamics, self.dynamics.n
        x_c, u_c = dynamics.unscaled(self._pair(anchor))
        held = dynamics.clamped(x_c, u_c)
        motion = (dynamics.step(*held, estimate) - held[0]) / dynamics.scale[:n]
        return ca.vertcat(
            self._terminal_root @ ((x - x_c) / dynamics.scale[:n]),
            self.OFFSET**0.5
            * self._sizes
            * goal.targeted
            * (x_c - goal.target)
            / dynamics.scale[:n],
            self.UNSTEADY**0.5 * self._sizes * motion,
            self.APART**0.5 * self._sizes * (self._pair(anchor) - rest)[:n],
        )

    def anchor_limits(self, anchor: ca.SX) -> ca.SX:
        return ca.vertcat(self._pair(anchor) - 1, -1 - self._pair(anchor))

    def anchor_at(self, pair: ca.SX) -> ca.SX:
        return pair / self.dynamics.working_share

    def _pair(self, anchor: ca.SX) -> ca.SX:
        return self.dynamics.working_share * anchor


def riccati_weight(dynamics: ScaledDynamics, point: Array) -> Array:
    """Return the cost to go of the linear-quadratic regulator at the scaled pair ``point``."""
    from scipy.linalg import solve_discrete_are

    n, y = dynamics.n, ca.SX.sym("y", len(point))
    step = dynamics.step(*dynamics.unscaled(y), dynamics.prior.centre) / dynamics.scale[:n]
    jacobian = ca.Function("jacobian", [y], [ca.jacobian(step, y)])(point).full()
    weights = np.diag(_floored_weights(dynamics))
    try:
        cost = solve_discrete_are(
            jacobian[:, :n], jacobian[:, n:], weights[:n, :n], weights[n:, n:]
        )
    except (np.linalg.LinAlgError, ValueError):
        return weights[:n, :n] * (dynamics.problem.horizon or 1)
    return (cost + cost.T) / 2


def _floored_weights(dynamics: ScaledDynamics) -> Array:
    """A weight of zero would leave the optimum undetermined."""
    return np.maximum(scaled_weights(dynamics)[0], 1e-6 / dynamics.working_share**2)
