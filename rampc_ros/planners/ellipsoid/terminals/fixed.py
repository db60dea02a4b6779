"""The paper's terminal set: a ball about one equilibrium that every parameter shares."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.constants import ROUND_OFF, Suprema
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, constant
from rampc_ros.planners.ellipsoid.objectives import Regulation
from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.tubes import Root


class FixedTerminal(Terminal):
    """``||z_N - x_s||_P + s_N <= c_xs``, where ``c_xs`` is the widest tube that fits there."""

    name = "fixed"

    def _find_constants(self, suprema: Suprema) -> None:
        self._x, self._u = self.dynamics.unscaled(self.point)
        inverse_room = constant(self.tube.limits.inverse_room(self._x, self._u))
        self.radius = (1 - ROUND_OFF) / float(inverse_room.max())
        self.objective = Regulation(self.geometry, self.point, self.tube.rate)

    def conditions(self) -> list[Condition]:
        growth = self.tube.growth(self._x, self._u, self.dynamics.prior)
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
            "a weight is zero": not self.dynamics.weights.all(),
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
