"""What the paper's tubes share: a parameter set that keeps the prior's shape."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import casadi as ca
import numpy as np

from rampc_ros.planners.ellipsoid.dynamics import ParameterBox
from rampc_ros.planners.ellipsoid.norms import Root, exact_root
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.tubes.base import TubeVariant


class HypercubeTube(TubeVariant):
    """The set is the prior, scaled by ``a <= 1`` and moved inside it.

    ``s+ = (rho + (1 - a) vertex_slope + a error_slope) s + a max_j ||errors_j(z, v)|| + d_bar``.

    Attributes:
        vertex_slope: The paper's ``eta_0 L_{B,rho}``: the Lipschitz constant of ``G theta`` for
            ``theta`` at any vertex of the centred prior. The rate at the set's centre is at most
            ``rho + (1 - a) vertex_slope``.
        error_slope: A Lipschitz constant of the largest of the ``errors``; at least
            ``vertex_slope``.
    """

    parameter_sets: ClassVar[tuple[str, ...]] = ("hypercube", "none")
    enumerates_vertices = True

    error_slope: float

    @abstractmethod
    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        """Return matrices whose largest Frobenius norm bounds the prior's error in one step."""

    def spread(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, root: Root = exact_root
    ) -> ca.SX:
        share = self.share(box)
        rate = self.rho + self.vertex_slope + share * (self.error_slope - self.vertex_slope)
        size = root(ca.vertcat(*map(ca.sumsqr, self.errors(z, v))), self.smoothing)
        return rate * s + share * size + self.geometry.disturbance

    def _find_constants(self, suprema: Suprema) -> None:
        self.rho = self._centre_rate(suprema)
        signs = ca.SX.sym("sign", self.dynamics.p)

        def error(x: ca.SX, u: ca.SX) -> ca.SX:
            return self.geometry.weighted(self._prior_regressor(x, u) @ signs)

        self.vertex_slope = suprema(self.geometry.slope("L_vertex", error, signs=signs))

    def _prior_regressor(self, x: ca.SX, u: ca.SX) -> ca.SX:
        """Return ``G`` with each column multiplied by the prior's half-width."""
        widths = self.dynamics.problem.parameters.half_width
        return self.dynamics.regressor(x, u) @ ca.sparsify(ca.DM(np.diag(widths)))

    def share(self, box: ParameterBox) -> ca.SX:
        """Return ``a``."""
        widths = self.dynamics.problem.parameters.half_width
        return ca.mmax(ca.vertcat(0, *(box.half[i] / w for i, w in enumerate(widths) if w > 0)))
