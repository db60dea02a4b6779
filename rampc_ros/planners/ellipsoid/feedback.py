"""The tube's control law, ``kappa(x, z, v) = v + K(z, v) (x - z)``."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics


@dataclass(frozen=True)
class Segment:
    """Any segment from a tube's centre to a state in it, in ``(x, u)``, and the gain along it.

    Attributes:
        anywhere: Covers every point of every segment as ``variables`` range over [-1, 1].
        middle: Covers the middle of every segment.
    """

    variables: ca.SX
    anywhere: ca.SX
    middle: ca.SX
    gain: ca.SX
    where: ca.SX | None = None


@dataclass(frozen=True, eq=False)
class Feedback(ABC):
    """``K(z, v)``: the sum of ``gains[i]`` times basis function ``i``.

    Attributes:
        gains: Shape (basis functions, inputs, states), in the problem's units.
    """

    name: ClassVar[str]
    #: Whether contraction holds only up to a radius ``delta_loc`` about the tube's centre.
    local: ClassVar[bool]

    dynamics: ScaledDynamics
    gains: Array

    @classmethod
    @abstractmethod
    def basis(cls, dynamics: ScaledDynamics, y: ca.SX) -> ca.SX:
        """Return the basis functions of the scaled pair ``y``."""

    @abstractmethod
    def segment(self, cross_section: Array) -> Segment:
        """Describe the segments from ``z`` to ``z + cross_section @ e``, for ``||e|| <= 1``."""

    def gain(self, z: ca.SX, v: ca.SX) -> ca.SX:
        basis = self.basis(self.dynamics, self.dynamics.scaled(z, v))
        return sum((basis[i] * ca.DM(gain) for i, gain in enumerate(self.gains)), ca.SX(0))

    def law(self, x: ca.SX, z: ca.SX, v: ca.SX) -> ca.SX:
        """Return ``kappa(x, z, v)``."""
        return v + self.gain(z, v) @ (x - z)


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


FEEDBACKS: dict[str, type[Feedback]] = {kind.name: kind for kind in (ConstantGain, ScheduledGain)}
