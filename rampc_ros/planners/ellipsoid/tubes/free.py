"""The tube whose centres the optimiser chooses."""

from __future__ import annotations

import casadi as ca

from rampc_ros.planners.ellipsoid.dynamics import ParameterBox
from rampc_ros.planners.ellipsoid.norms import Root, exact_root
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.tubes.base import TubeVariant


class FreeTube(TubeVariant):
    """``s+ = rho s + max_j ||f(z, v) + G(z, v) theta_j - z+||_P + d_bar``.

    ``theta_j`` are the vertices of the box, and ``rho`` holds at every vertex of the prior. Both
    norms are convex in ``theta``, so the vertices cover the whole box.
    """

    name = "free"
    free_centres = True
    enumerates_vertices = True

    def _find_constants(self, suprema: Suprema) -> None:
        signs, prior = ca.SX.sym("sign", self.dynamics.p), self.dynamics.prior

        def step(x: ca.SX, u: ca.SX) -> ca.SX:
            theta = prior.centre + prior.half * signs
            return self.geometry.weighted(self.dynamics.step(x, u, theta))

        self.rate = self.rho = suprema(self.geometry.slope("rho", step, signs=signs, rate=True))

    def spread(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, root: Root = exact_root
    ) -> ca.SX:
        signs, offset = self._vertex_signs(), ca.SX(self.dynamics.n, 1)
        squares = self._squares(z, v, box, offset, signs[: (len(signs) + 1) // 2])
        return self.rate * s + root(squares, self.smoothing) + self.geometry.disturbance

    def displaced(
        self,
        z: ca.SX,
        v: ca.SX,
        s: ca.SX,
        box: ParameterBox,
        offset: ca.SX,
        root: Root = exact_root,
    ) -> ca.SX:
        squares = self._squares(z, v, box, offset, self._vertex_signs())
        return self.rate * s + root(squares, self.smoothing) + self.geometry.disturbance

    def _squares(
        self, z: ca.SX, v: ca.SX, box: ParameterBox, offset: ca.SX, signs: list[ca.DM]
    ) -> ca.SX:
        # Weighting once, before the vertices are formed, keeps the expression small.
        middle = self.geometry.weighted(offset)
        edges = self.geometry.weighted(self.dynamics.regressor(z, v)) @ ca.diag(box.half)
        return ca.vertcat(*(ca.sumsqr(middle + edges @ e) for e in signs))
