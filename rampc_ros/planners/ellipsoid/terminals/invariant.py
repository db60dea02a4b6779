"""The terminal constraint of the paper's comparison: the tube ends inside an invariant set."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, constant
from rampc_ros.planners.ellipsoid.limits import Limits
from rampc_ros.planners.ellipsoid.norms import Root
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.terminals.local_law import (
    LocalLaw,
    LocalLawTerminal,
    candidate_laws,
)
from rampc_ros.planners.ellipsoid.tubes import TubeVariant

# A set that is only just invariant has a rate near 1, and so a needlessly steep terminal cost.
_COMFORTABLE = 0.5


class InvariantTerminal(LocalLawTerminal):
    """``||z_N - x_s||_Pf + c_f s_N <= gamma``, for a set that ``k_f`` keeps robustly invariant.

    The true state can stay in that set, but the tube about a longer plan need not, so the shifted
    plan may fail. In return the tube need not contract.
    """

    name = "invariant"
    recursively_feasible = False

    @classmethod
    def designed(
        cls, tube: TubeVariant, limits: Limits, suprema: Suprema, point: Array
    ) -> Terminal:
        def preference(local_law: LocalLaw) -> tuple[float, float]:
            volume = np.log(local_law.fit / np.diag(local_law.geometry.R)).sum()
            return max(_need(local_law), _COMFORTABLE), -volume

        candidates = candidate_laws(tube.dynamics, tuple(point))
        return cls(tube, limits, suprema, min(candidates, key=lambda c: preference(c[0]))[1])

    def conditions(self) -> list[Condition]:
        rate, formula = self.tube.rate, "radius needed to stay invariant over radius that fits"
        return [
            Condition("tube growth", f"rate = {rate:.6g} need only be finite", rate < np.inf),
            *super().conditions(),
            Condition.below("terminal set", formula, _need(self.local_law), 1.0),
        ]

    def theorems(self) -> list[str]:
        return ["Convergence to the setpoint is not proved for the invariant terminal constraint."]

    def constraints(
        self, z: ca.SX, s: ca.SX, terminal_variables: ca.SX, box: ParameterBox, root: Root
    ) -> ca.SX:
        local_law = self.local_law
        distance = root(local_law.geometry.square(z - local_law.x) / local_law.fit**2, 1e-3)
        return distance + self.stretch * s / local_law.fit - 1

    def explanation(self) -> list[str]:
        local_law, horizon = self.local_law, self.dynamics.problem.horizon or 0
        step = self.tube.spread(local_law.x, local_law.u, ca.SX(0), self.dynamics.prior)
        with np.errstate(over="ignore"):
            radii = constant(step).item() * np.cumsum(self.tube.rate ** np.arange(horizon))
        shares = self.stretch * radii / local_law.fit
        lines = [
            f"Terminal set: an ellipsoid in which a linear law contracts at {local_law.rate:.4f}. "
            f"The tube of a plan that rests at the setpoint ends {shares[-1]:.3g} times as wide."
        ]
        if shares[-1] >= 1:
            lines.append(
                "So not even the setpoint has a plan that rests there. The longest horizon at "
                f"which it has one is {np.count_nonzero(shares < 1)}."
            )
        return lines

    def obstacle(self) -> str:
        need = _need(self.local_law)
        if need < 1:
            return ""
        return (
            "No invariant ellipsoid was found. Under the best linear terminal law, the model error "
            f"needs {need:.3g} times the room that the limits leave at the setpoint."
        )


def _need(local_law: LocalLaw) -> float:
    """Return the radius of the smallest invariant ellipsoid, as a share of the one that fits."""
    room = (1 - local_law.rate) * local_law.fit
    return (
        (local_law.geometry.disturbance + local_law.setpoint_drift) / room if room > 0 else np.inf
    )
