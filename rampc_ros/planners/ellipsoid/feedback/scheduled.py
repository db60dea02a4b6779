"""A gain that is quadratic in the tube's centre and nominal input."""

from __future__ import annotations

import itertools

import casadi as ca

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback.base import Feedback, Segment


class ScheduledGain(Feedback):
    """The basis is 1, each ``y_i`` and each ``y_i y_j``, for ``y`` scaled to [-1, 1].

    Only those states and inputs count in which the model is nonlinear.
    """

    name = "scheduled"
    local = True

    @classmethod
    def basis(cls, dynamics: ScaledDynamics, y: ca.SX) -> ca.SX:
        pair, theta = ca.SX.sym("y", dynamics.n + dynamics.m), ca.SX.sym("theta", dynamics.p)
        step = dynamics.step(pair[: dynamics.n], pair[dynamics.n :], theta)
        used = [y[i] for i, bends in enumerate(ca.which_depends(step, pair, 2, False)) if bends]
        products = [a * b for a, b in itertools.combinations_with_replacement(used, 2)]
        return ca.vertcat(ca.SX(1), *used, *products)

    def segment(self, cross_section: Array) -> Segment:
        dynamics = self.dynamics
        y, e = ca.SX.sym("y", dynamics.n + dynamics.m), ca.SX.sym("e", dynamics.n)
        z, v = dynamics.unscaled(y)
        x = z + ca.DM(cross_section) @ e
        u = self.law(x, z, v)
        scaled = dynamics.scaled(x, u)
        outside = ca.vertcat(ca.sumsqr(e), scaled, -scaled) - (1 + 1e-9)
        start, end = ca.vertcat(z, v), ca.vertcat(x, u)
        return Segment(ca.vertcat(y, e), end, (start + end) / 2, self.gain(z, v), outside)
