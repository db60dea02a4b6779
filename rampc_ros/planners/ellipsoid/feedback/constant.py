"""One gain for the whole constraint set."""

from __future__ import annotations

import casadi as ca

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback.base import Feedback, Segment


class ConstantGain(Feedback):
    """The limits are a convex box, so every segment lies in it, whatever its length."""

    name = "constant"
    local = False

    @classmethod
    def basis(cls, dynamics: ScaledDynamics, y: ca.SX) -> ca.SX:
        return ca.SX(1)

    def segment(self, cross_section: Array) -> Segment:
        y = ca.SX.sym("y", self.dynamics.n + self.dynamics.m)
        x, u = self.dynamics.unscaled(y)
        return Segment(y, ca.vertcat(x, u), ca.vertcat(x, u), self.gain(x, u))
