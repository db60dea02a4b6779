"""The paper's tube with a matrix norm of the regressor."""

from __future__ import annotations

import math

import casadi as ca

from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.tubes.hypercube import HypercubeTube


class NormTube(HypercubeTube):
    """``s+ = (rho + (1 - a) L_vertex + a L_norm) s + a sqrt(p) ||R G(z, v) eta_0||_F + d_bar``.

    The Frobenius norm bounds the paper's induced norm, and is smooth where that is not.
    """

    name = "norm"

    def _find_constants(self, suprema: Suprema) -> None:
        super()._find_constants(suprema)
        slope = suprema(self.geometry.slope("L_norm", lambda x, u: self.errors(x, u)[0]))
        # The rate must not grow as the set shrinks, even where the two bounds are not tight.
        self.error_slope = max(slope, self.vertex_slope)
        self.rate = self.rho + self.error_slope

    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        return [self.geometry.weighted(math.sqrt(self.dynamics.p) * self._prior_regressor(z, v))]
