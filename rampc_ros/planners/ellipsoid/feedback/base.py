"""What every feedback offers."""

from __future__ import annotations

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
