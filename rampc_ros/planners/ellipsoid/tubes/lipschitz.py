"""The special case that the paper compares itself with: a round tube, and no feedback."""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from rampc_ros.planners.ellipsoid.cross_section import Geometry, diameter
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import ConstantGain
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.tubes.hypercube import HypercubeTube


class LipschitzTube(HypercubeTube):
    """``s+ = (L_f + L_G (||theta_0|| + nu_0)) s + nu ||G(z, v)||_F + d_bar``.

    ``nu`` is the radius of the ball through the corners of the box. The ``ball`` set arrives as
    the cube inside it, and the balls round nested cubes nest, so one formula serves every set.
    Where the prior's half-widths differ, the terms in ``nu`` are taken in their units.
    """

    name = "lipschitz"
    parameter_sets = ("ball", "hypercube", "none")
    enumerates_vertices = False

    @classmethod
    def prescribed_geometry(cls, dynamics: ScaledDynamics) -> Geometry:
        """The norm is Euclidean, in units of the smallest half-range of a state."""
        P = np.eye(dynamics.n) / dynamics.scale[: dynamics.n].min() ** 2
        no_feedback = ConstantGain(dynamics, np.zeros((1, dynamics.m, dynamics.n)))
        return Geometry(dynamics, P, no_feedback, diameter(dynamics, P))

    def _find_constants(self, suprema: Suprema) -> None:
        dynamics, geometry = self.dynamics, self.geometry
        zero, centre = ca.SX(dynamics.p, 1), dynamics.problem.parameters.centre
        known = geometry.slope("L_f", lambda x, u: geometry.weighted(dynamics.step(x, u, zero)))
        unknown = geometry.slope("L_G", lambda x, u: geometry.weighted(dynamics.regressor(x, u)))
        self._known = suprema(replace(known, rate=True))
        self.rho = self._known + suprema(unknown) * float(np.linalg.norm(centre))
        ball = geometry.slope("L_ball", lambda x, u: self.errors(x, u)[0])
        self.vertex_slope = self.error_slope = suprema(ball)
        self.rate = self.rho + self.error_slope

    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        radius = math.sqrt(np.count_nonzero(self.dynamics.problem.parameters.half_width))
        return [self.geometry.weighted(radius * self._prior_regressor(z, v))]

    @property
    def smoothing(self) -> float:
        # A tube that grows multiplies epsilon as it does the disturbance.
        return super().smoothing if self.rate < 1 else max(0.04 * self.geometry.disturbance, 1e-6)

    def explanation(self) -> list[str]:
        return [
            "Tube: lipschitz, which is round and has no feedback. Its radius is multiplied by "
            f"{self.rate:.4g} at each stage: {self._known:.4g} for the known part of the model, "
            f"and {self.rate - self._known:.4g} for the parameters."
        ]

    def obstacle(self) -> str:
        wanted = self.dynamics.problem.design.rho
        if wanted is not None and self.rho > wanted:
            return (
                f"The lipschitz tube has no feedback, so its rho is the model's own, "
                f"{self.rho:.4g}, and cannot be {wanted:g}. Leave rho out."
            )
        if self.rate < 1:
            return ""
        return (
            f"The lipschitz tube has no feedback, and grows by a factor of {self.rate:.4g} at each "
            "stage. Every recursively feasible terminal set needs a factor below 1.\n"
            "Only terminal: invariant, which carries no guarantee, allows a tube that grows."
        )
