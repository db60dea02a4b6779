"""What every terminal set offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics
from rampc_ros.planners.ellipsoid.limits import Limits
from rampc_ros.planners.ellipsoid.norms import Root
from rampc_ros.planners.ellipsoid.objectives import EllipsoidObjective
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.tubes import TubeVariant, Variant


class Terminal(Variant, ABC):
    """The terminal set, the law that keeps it invariant, and the cost.

    Args:
        data: The numbers that ``choose`` picked. A design file stores them; ``conditions`` checks
            them. ``data["point"]`` is the scaled steady pair that the design was made for.

    Attributes:
        size: The number of decision variables of its own, each of about unit size.
    """

    #: Whether its conditions make the shifted plan feasible.
    recursively_feasible: ClassVar[bool] = True
    #: Whether the setpoint may change at run time.
    follows_setpoint: ClassVar[bool] = False

    size = 0
    objective: EllipsoidObjective

    def __init__(
        self, tube: TubeVariant, limits: Limits, suprema: Suprema, data: Mapping[str, object]
    ) -> None:
        self.tube, self.limits, self.data = tube, limits, data
        self.dynamics, self.geometry = tube.dynamics, tube.geometry
        self.point = np.array(data["point"], dtype=float).reshape(len(self.dynamics.scale))
        self._find_constants(suprema)

    @classmethod
    @abstractmethod
    def design_point(cls, dynamics: ScaledDynamics) -> Array:
        """Return the scaled steady pair to design for, or raise ``DesignError``."""

    @classmethod
    def choose(cls, tube: TubeVariant, limits: Limits, point: Array) -> dict[str, object]:
        """Pick the numbers that ``P`` and the feedback do not determine, as JSON values."""
        return {"point": point.tolist()}

    @classmethod
    def designed(
        cls, tube: TubeVariant, limits: Limits, suprema: Suprema, point: Array
    ) -> Terminal:
        """Choose the set and build it. A choice that rests on constants overrides this."""
        return cls(tube, limits, suprema, cls.choose(tube, limits, point))

    @abstractmethod
    def _find_constants(self, suprema: Suprema) -> None:
        """Set ``objective`` and whatever else the methods below need."""

    @abstractmethod
    def conditions(self) -> list[Condition]:
        """Return what must hold for the set to be invariant and inside the limits."""

    @abstractmethod
    def theorems(self) -> list[str]:
        """Say what is and is not proved about convergence."""

    @abstractmethod
    def constraints(
        self, z: ca.SX, s: ca.SX, terminal_variables: ca.SX, box: ParameterBox, root: Root
    ) -> ca.SX:
        """Return the rows ``<= 0`` that put the last centre and radius in the set."""

    def rest(self, z: ca.SX, terminal_variables: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the steady pair ``(x_s, u_s)`` of a plan whose last centre is ``z``."""
        return self.dynamics.unscaled(ca.SX(ca.DM(self.point)))

    def law(self, z: ca.SX, terminal_variables: ca.SX) -> ca.SX:
        """Return the nominal input that extends a plan beyond its last centre ``z``."""
        return self.geometry.feedback.law(z, *self.rest(z, terminal_variables))

    def variables_at(self, pair: ca.SX, radius: ca.SX) -> ca.SX:
        """Return its variables for a plan that ends within ``radius`` of the scaled ``pair``."""
        return ca.SX(0, 1)

    def residuals(self, z: ca.SX, terminal_variables: ca.SX, box: ParameterBox) -> ca.SX:
        """Return residuals that keep its own variables determined."""
        return ca.SX(0, 1)
