"""The tube for a box with its own half-width for each parameter."""

from __future__ import annotations

import casadi as ca

from rampc_ros.planners.ellipsoid.dynamics import ParameterBox
from rampc_ros.planners.ellipsoid.norms import Root, exact_root
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.tubes.base import TubeVariant


class SumTube(TubeVariant):
    """``s+ = (rho + sum_i eta_0i L_i) s + sum_i eta_i ||g_i(z, v)||_P + d_bar``.

    ``g_i`` is column ``i`` of ``G`` and ``L_i`` its Lipschitz constant. The formula is linear in
    the half-widths ``eta_i``, so it loses at least as much as an update moves the centre.
    """

    name = "sum"

    def _find_constants(self, suprema: Suprema) -> None:
        self.rate = self.rho = self._centre_rate(suprema)
        parameters = self.dynamics.problem.parameters
        for i, width in enumerate(parameters.half_width):

            def column(x: ca.SX, u: ca.SX, i: int = i, width: float = width) -> ca.SX:
                return self.geometry.weighted(self.dynamics.regressor(x, u)[:, i] * width)

            self.rate += suprema(self.geometry.slope(f"L[{parameters.names[i]}]", column))

    def spread(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, root: Root = exact_root
    ) -> ca.SX:
        G, radius = self.dynamics.regressor(z, v), self.rate * s + self.geometry.disturbance
        for i, width in enumerate(self.dynamics.problem.parameters.half_width):
            if width > 0:
                size = root(self.geometry.square(G[:, i] * width), self.smoothing)
                radius += box.half[i] / width * size
        return radius
