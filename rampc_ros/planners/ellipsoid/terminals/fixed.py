"""The paper's terminal set: a ball about one equilibrium that every parameter shares."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.cross_section import Geometry
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics, constant
from rampc_ros.planners.ellipsoid.norms import Root
from rampc_ros.planners.ellipsoid.objectives import Regulation, scaled_weights
from rampc_ros.planners.ellipsoid.proof.constants import ROUND_OFF, Suprema
from rampc_ros.planners.ellipsoid.steady import clearance, steady_state_near_setpoint
from rampc_ros.planners.ellipsoid.terminals.base import Terminal

_STILL = 1e-8


def shared_equilibrium(dynamics: ScaledDynamics, terminal: str) -> Array:
    """Return the setpoint as a scaled pair that is steady for every parameter, or refuse."""
    point, motion = steady_state_near_setpoint(dynamics, inset=0.0)
    point = np.where(np.abs(point) < 1e-11, 0.0, point)
    x, u = dynamics.unscaled(ca.DM(point))
    problem, scale = dynamics.problem, dynamics.scale[: dynamics.n]
    need = f" The '{terminal}' terminal set needs that."
    targets = [
        problem.setpoint.get(name, float(x[i])) for i, name in enumerate(problem.states.names)
    ]
    missed = np.abs((x.full().ravel() - targets) / scale).max()
    if motion > 1e-6 or missed > 1e-4 or clearance(dynamics, point[None])[0] <= 0:
        message = f"The setpoint is no steady state strictly inside the limits.{need}"
        raise DesignError(message, code="setpoint_not_steady")
    pulls = np.abs(constant(dynamics.regressor(x, u))) * problem.parameters.half_width
    for name, pull in zip(problem.parameters.names, pulls.T / scale, strict=True):
        if pull.max() > _STILL:
            raise DesignError(
                f"'{name}' moves the plant at the setpoint, so it is not steady for every "
                f"parameter.{need}",
                code="setpoint_not_steady",
                parameter=name,
            )
    return point


def contraction_cost(geometry: Geometry, point: Array, rate: float) -> Regulation:
    """Return the cost that ends with a bound on the cost to go under a contracting feedback."""
    dynamics = geometry.dynamics
    weights, unit = scaled_weights(dynamics)
    gain = geometry.feedback.gain(*dynamics.unscaled(ca.SX(ca.DM(point))))
    directions = np.vstack([np.eye(dynamics.n), constant(gain)])
    roots = np.sqrt(weights * unit) / dynamics.scale
    alpha = np.linalg.norm(roots[:, None] * directions @ geometry.R_inverse, 2) ** 2
    return Regulation(dynamics, point, np.sqrt(alpha / max(1 - rate**2, 1e-9)) * geometry.R)


class FixedTerminal(Terminal):
    """``||z_N - x_s||_P + s_N <= c_xs``, with cost ``alpha ||x_N - x_s||_P^2 / (1 - rate^2)``.

    ``c_xs`` is the widest tube that fits at the setpoint, and ``alpha`` the largest eigenvalue of
    ``Q + K' R K`` relative to ``P``.
    """

    name = "fixed"

    @classmethod
    def design_point(cls, dynamics: ScaledDynamics) -> Array:
        return shared_equilibrium(dynamics, cls.name)

    def _find_constants(self, suprema: Suprema) -> None:
        self._x, self._u = self.dynamics.unscaled(ca.SX(ca.DM(self.point)))
        self.radius = (1 - ROUND_OFF) / float(
            constant(self.limits.inverse_room(self._x, self._u)).max()
        )
        self.objective = contraction_cost(self.geometry, self.point, self.tube.rate)

    def conditions(self) -> list[Condition]:
        growth = self.tube.reach(self._x, self._u, ca.SX(0), self.dynamics.prior, self._x)
        growth = constant(growth).item() + self.tube.smoothing
        value = self.tube.rate + growth / self.radius if self.radius > 0 else np.inf
        return [Condition.below("terminal set", "rate + w(x_s, u_s) / c_xs", value, 1.0)]

    def theorems(self) -> list[str]:
        problem = self.dynamics.problem
        obstacles = {
            "a scheduled gain is not a difference of two state feedbacks": (
                self.geometry.feedback.local
            ),
            "the free tube's cost has further terms": self.tube.free_centres,
            "a weight is zero": not scaled_weights(self.dynamics)[0].all(),
            "the parameters drift": problem.parameters.drift.any(),
            "nothing is learned": problem.parameter_set == "none",
            "the first input is pinned": problem.plan_ahead,
            "the fast solver does not reach an optimum": problem.solver_mode == "fast",
        }
        for reason, applies in obstacles.items():
            if applies:
                return [f"The finite-gain stability theorem does not apply: {reason}."]
        return [
            "Finite-gain stability, given optimal solves: the sum of squared errors is bounded by "
            "the first error, the first parameter error and the sum of squared model errors."
        ]

    def constraints(
        self, z: ca.SX, s: ca.SX, terminal_variables: ca.SX, box: ParameterBox, root: Root
    ) -> ca.SX:
        return (root(self.geometry.square(z - self._x), self.tube.smoothing) + s) / self.radius - 1
