"""The cost of a plan, as a sum of squares along the trajectory of the point estimate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics, constant
from rampc_ros.planners.ellipsoid.feedback import Feedback, Geometry


class Goal(NamedTuple):
    """What one stage should come near.

    Attributes:
        target: A value for each state.
        targeted: 1 for each state whose target counts, and 0 for the others.
        moving: 1 if the targets differ from stage to stage, and 0 if only the last stage's count.
    """

    target: ca.SX
    targeted: ca.SX
    moving: ca.SX


class EllipsoidObjective(ABC):
    """Residuals whose squares add up to the cost, in units of ``cost_unit``.

    An objective may measure the plan from an artificial *reference*, which the optimiser chooses.
    That passes from stage to stage like a state, and its *steering* changes it like an input.
    """

    reference_size = steering_size = 0

    def __init__(self, dynamics: ScaledDynamics) -> None:
        self.dynamics = dynamics
        self._roots = np.sqrt(dynamics.weights / dynamics.cost_unit)

    @abstractmethod
    def stage(self, x: ca.SX, u: ca.SX, reference: ca.SX, steering: ca.SX, goal: Goal) -> ca.SX:
        """Return the residuals of one stage."""

    @abstractmethod
    def final(self, x: ca.SX, reference: ca.SX, estimate: ca.SX, goal: Goal, rest: ca.SX) -> ca.SX:
        """Return the terminal residuals. ``rest`` is the scaled pair where the tube ends."""

    def next_reference(
        self, reference: ca.SX, steering: ca.SX, estimate: ca.SX, goal: Goal
    ) -> ca.SX:
        """Return the next stage's reference."""
        return reference

    def steering_to(self, unsteered: ca.SX, wanted: ca.SX, feedback: Feedback) -> ca.SX:
        """Return the steering that keeps the reference near a proposed one.

        Args:
            unsteered: The next reference with no steering.
            wanted: The next reference in the proposal.
        """
        return ca.SX(0, 1)

    def reference_limits(self, reference: ca.SX) -> ca.SX:
        """Return rows ``<= 0`` on the last reference. Safety does not depend on them."""
        return ca.SX(0, 1)

    def reference_at(self, pair: ca.SX) -> ca.SX:
        """Return the reference of a plan that comes to rest at the scaled ``pair``."""
        return ca.SX(0, 1)


class Regulation(EllipsoidObjective):
    """The paper's cost: ``sum l(x - x_s, u - u_s) + ||x_N - x_s||^2_W``.

    The last term bounds the cost to go under a feedback that contracts at ``rate``. It has
    ``W = alpha P / (1 - rate^2)``, where ``alpha`` is the largest eigenvalue of ``Q + K' R K``
    relative to ``P``.

    Args:
        point: The scaled pair ``(x_s, u_s)``.
    """

    def __init__(self, geometry: Geometry, point: Array, rate: float) -> None:
        super().__init__(dynamics := geometry.dynamics)
        gain = constant(geometry.feedback.gain(*dynamics.unscaled(point)))
        directions = np.vstack([np.eye(dynamics.n), gain]) @ geometry.R_inverse
        root_alpha = np.linalg.norm((self._roots / dynamics.scale)[:, None] * directions, 2)
        self._point = point
        self._terminal_root = root_alpha / np.sqrt(max(1 - rate**2, 1e-9)) * geometry.R

    def stage(self, x: ca.SX, u: ca.SX, reference: ca.SX, steering: ca.SX, goal: Goal) -> ca.SX:
        return self._roots * (self.dynamics.scaled(x, u) - self._point)

    def final(self, x: ca.SX, reference: ca.SX, estimate: ca.SX, goal: Goal, rest: ca.SX) -> ca.SX:
        return ca.DM(self._terminal_root) @ (x - self.dynamics.unscaled(self._point)[0])


class Tracking(EllipsoidObjective):
    """The cost about a reference ``(x_c, u_c)`` that the point estimate's model can follow.

    For a setpoint the reference is one steady pair. For targets that move it is a trajectory, so
    the weights on inputs and on states with no target count from what the motion needs. Targets
    only pull on ``x_c``, so they may jump or lie out of reach. The tube ends at a pair of its own,
    because the estimate and the box's centre need different inputs to rest.

    Args:
        terminal_weight: The cost to go from a scaled state, as ``riccati_weight`` gives it.
    """

    # These multiply the terminal weights: the last reference's distance from its target, its
    # motion in one sample, and its distance from the tube's end.
    OFFSET = 10.0
    UNSTEADY = 300.0
    APART = 0.01
    # While the targets move, this takes the place of UNSTEADY.
    UNSTEADY_MOVING = 1.0
    # These multiply the stage's weights: a moving reference's distance from its target, and the
    # change of its input in one sample.
    FOLLOWING = 1000.0
    STEERING = 1.0

    def __init__(self, dynamics: ScaledDynamics, terminal_weight: Array) -> None:
        super().__init__(dynamics)
        self.reference_size, self.steering_size = dynamics.n + dynamics.m, dynamics.m
        self._roots = np.sqrt(_floored_weights(dynamics))
        self._terminal_root = ca.sparsify(ca.DM(np.linalg.cholesky(terminal_weight).T))
        self._sizes = np.sqrt(np.diag(terminal_weight))

    def stage(self, x: ca.SX, u: ca.SX, reference: ca.SX, steering: ca.SX, goal: Goal) -> ca.SX:
        n = self.dynamics.n
        return ca.vertcat(
            self._roots * (self.dynamics.scaled(x, u) - self._pair(reference)),
            self.FOLLOWING**0.5 * self._roots[:n] * goal.moving * self._miss(reference, goal),
            self.STEERING**0.5 * self._roots[n:] * steering,
        )

    def final(self, x: ca.SX, reference: ca.SX, estimate: ca.SX, goal: Goal, rest: ca.SX) -> ca.SX:
        dynamics, n = self.dynamics, self.dynamics.n
        x_c, u_c = dynamics.unscaled(self._pair(reference))
        held = dynamics.clamped(x_c, u_c)
        motion = (dynamics.step(*held, estimate) - held[0]) / dynamics.scale[:n]
        unsteady = ca.if_else(goal.moving, self.UNSTEADY_MOVING**0.5, self.UNSTEADY**0.5)
        return ca.vertcat(
            self._terminal_root @ ((x - x_c) / dynamics.scale[:n]),
            self.OFFSET**0.5 * self._sizes * self._miss(reference, goal),
            unsteady * self._sizes * motion,
            self.APART**0.5 * self._sizes * (self._pair(reference) - rest)[:n],
        )

    def next_reference(
        self, reference: ca.SX, steering: ca.SX, estimate: ca.SX, goal: Goal
    ) -> ca.SX:
        dynamics, n = self.dynamics, self.dynamics.n
        held = dynamics.clamped(*dynamics.unscaled(self._pair(reference)))
        motion = (dynamics.step(*held, estimate) - held[0]) / dynamics.working_scale[:n]
        return reference + ca.if_else(goal.moving, ca.vertcat(motion, steering), 0)

    def steering_to(self, unsteered: ca.SX, wanted: ca.SX, feedback: Feedback) -> ca.SX:
        dynamics = self.dynamics
        x_c, u_c = dynamics.unscaled(self._pair(unsteered))
        u_next = feedback.law(x_c, *dynamics.unscaled(self._pair(wanted)))
        return (u_next - u_c) / dynamics.scale[dynamics.n :]

    def reference_limits(self, reference: ca.SX) -> ca.SX:
        return ca.vertcat(self._pair(reference) - 1, -1 - self._pair(reference))

    def reference_at(self, pair: ca.SX) -> ca.SX:
        return pair / self.dynamics.working_share

    def _pair(self, reference: ca.SX) -> ca.SX:
        return self.dynamics.working_share * reference

    def _miss(self, reference: ca.SX, goal: Goal) -> ca.SX:
        """Return how far the reference's states lie from their targets, in half-ranges."""
        x_c = self.dynamics.unscaled(self._pair(reference))[0]
        return goal.targeted * (x_c - goal.target) / self.dynamics.scale[: self.dynamics.n]


def riccati_weight(dynamics: ScaledDynamics, point: Array) -> Array:
    """Return the cost to go of the linear-quadratic regulator at the scaled pair ``point``."""
    from scipy.linalg import solve_discrete_are

    n, jacobian, weights = dynamics.n, dynamics.slopes(point), np.diag(_floored_weights(dynamics))
    try:
        cost = solve_discrete_are(
            jacobian[:, :n], jacobian[:, n:], weights[:n, :n], weights[n:, n:]
        )
    except (np.linalg.LinAlgError, ValueError):
        return weights[:n, :n] * dynamics.horizon
    return (cost + cost.T) / 2


def _floored_weights(dynamics: ScaledDynamics) -> Array:
    """A weight of zero would leave the optimum undetermined."""
    return np.maximum(dynamics.weights / dynamics.cost_unit, 1e-6 / dynamics.working_share**2)
