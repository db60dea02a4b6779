"""The paper's tube with the worst vertex of the parameter set."""

from __future__ import annotations

import casadi as ca

from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.tubes.hypercube import HypercubeTube


class VertexTube(HypercubeTube):
    """``s+ = (rho + L_vertex) s + a max_j ||G(z, v) theta_j||_P + d_bar``."""

    name = "vertex"

    def _find_constants(self, suprema: Suprema) -> None:
        super()._find_constants(suprema)
        self.error_slope = self.vertex_slope
        self.rate = self.rho + self.error_slope

    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        signs, G = self._vertex_signs(), self._prior_regressor(z, v)
        # Opposite vertices have the same norm.
        return [self.geometry.weighted(G @ e) for e in signs[: (len(signs) + 1) // 2]]
