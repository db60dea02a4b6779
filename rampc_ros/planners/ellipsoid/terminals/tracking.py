"""A terminal ball that the optimiser places, for setpoints and equilibria that move."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.constants import Suprema
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics
from rampc_ros.planners.ellipsoid.objectives import Tracking, riccati_weight
from rampc_ros.planners.ellipsoid.steady import roomy_point_near_setpoint, steady_states
from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.tubes import Root, TubeVariant


class TrackingTerminal(Terminal):
    """The plan ends in a ball ``(x_s, r)`` that keeps the limits and maps into itself under u_s.

    No equality ties ``(x_s, u_s)`` to the model: its residual counts as a disturbance. An update
    of the box raises that residual by no more than it shrinks the tube, so the ball stays valid.
    With free centres ``x_s`` is the last centre itself.
    """

    name = "tracking"
    follows_setpoint = True
    UNSTEADY = 1e-2

    @classmethod
    def design_point(cls, dynamics: ScaledDynamics) -> Array:
        return roomy_point_near_setpoint(dynamics)

    @classmethod
    def designed(cls, tube: TubeVariant, suprema: Suprema, point: Array) -> Terminal:
        points = np.vstack([point, steady_states(tube.dynamics)])
        data = {
            "point": point.tolist(),
            "admissible": points[np.argmin(tube.ratios(points))].tolist(),
            "cost_to_go": riccati_weight(tube.dynamics, point).tolist(),
        }
        return cls(tube, suprema, data)

    def _find_constants(self, suprema: Suprema) -> None:
        n = self.dynamics.n
        self._first = n if self.tube.free_centres else 0
        self.size = n + self.dynamics.m + 1 - self._first
        weight = np.array(self.data["cost_to_go"], dtype=float).reshape(n, n)
        self.objective = Tracking(self.dynamics, weight)

    def conditions(self) -> list[Condition]:
        witness = np.array(self.data["admissible"], dtype=float).reshape(1, len(self.point))
        ratio = float(self.tube.ratios(witness)[0])
        formula = "radius needed over radius that fits, at the best steady state"
        return [Condition.below("terminal set", formula, ratio, 1.0)]

    def theorems(self) -> list[str]:
        return ["Convergence to the setpoint is not proved for the tracking terminal set."]

    def constraints(
        self, z: ca.SX, s: ca.SX, terminal_variables: ca.SX, box: ParameterBox, root: Root
    ) -> ca.SX:
        (x_s, u_s), r, tube = self.rest(z, terminal_variables), terminal_variables[-1], self.tube
        held = self.dynamics.clamped(x_s, u_s)
        inside = s
        kept = tube.displaced(*held, r, box, self.dynamics.step(*held, box.centre) - x_s, root)
        if not tube.free_centres:
            inside = root(self.geometry.square(z - x_s), tube.smoothing) + s
            # The next sample's check smooths that norm again, so the ball needs that much room.
            kept += tube.smoothing
        return ca.vertcat(inside - r, kept - r, tube.limits.tightened(x_s, u_s, r))

    def rest(self, z: ca.SX, terminal_variables: ca.SX) -> tuple[ca.SX, ca.SX]:
        pair = self.dynamics.working_share * ca.vertcat(
            ca.SX(self._first, 1), terminal_variables[:-1]
        )
        x_s, u_s = self.dynamics.unscaled(pair)
        return (z if self.tube.free_centres else x_s), u_s

    def variables_at(self, pair: ca.SX, radius: ca.SX) -> ca.SX:
        return ca.vertcat((pair / self.dynamics.working_share)[self._first :], radius)

    def residuals(self, z: ca.SX, terminal_variables: ca.SX, box: ParameterBox) -> ca.SX:
        x_s, u_s = self.dynamics.clamped(*self.rest(z, terminal_variables))
        motion = self.dynamics.step(x_s, u_s, box.centre) - x_s
        return self.UNSTEADY**0.5 * self.geometry.weighted(motion)
