"""What every terminal set offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.constants import Suprema
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics, constant
from rampc_ros.planners.ellipsoid.objectives import EllipsoidObjective
from rampc_ros.planners.ellipsoid.steady import clearance, steady_state_near_setpoint
from rampc_ros.planners.ellipsoid.tubes import Root, TubeVariant, Variant

# A parameter that moves the setpoint by less than this many half-ranges leaves it steady.
_STILL = 1e-8


class Terminal(Variant, ABC):
    """The terminal set, the law that keeps it invariant, and the cost.

    Args:
        data: The numbers that ``designed`` picked. A design file stores them; ``conditions`` checks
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

    def __init__(self, tube: TubeVariant, suprema: Suprema, data: Mapping[str, object]) -> None:
        self.tube, self.data = tube, data
        self.dynamics, self.geometry = tube.dynamics, tube.geometry
        self.point = np.array(data["point"], dtype=float).reshape(len(self.dynamics.scale))
        self._find_constants(suprema)

    @classmethod
    def design_point(cls, dynamics: ScaledDynamics) -> Array:
        """Return the scaled steady pair to design for, or raise ``DesignError``.

        By default it is the setpoint, which must be steady for every parameter.
        """
        point, motion = steady_state_near_setpoint(dynamics, inset=0.0)
        point = np.where(np.abs(point) < 1e-11, 0.0, point)
        problem, scale, (x, u) = dynamics.problem, dynamics.scale, dynamics.unscaled(point)
        need = f" The '{cls.name}' terminal set needs that."
        states = zip(problem.states.names, constant(x).ravel(), scale, strict=False)
        missed = max(abs(problem.setpoint.get(name, at) - at) / size for name, at, size in states)
        if motion > 1e-6 or missed > 1e-4 or clearance(dynamics, point[None])[0] <= 0:
            message = f"The setpoint is no steady state strictly inside the limits.{need}"
            raise DesignError(message, code="setpoint_not_steady")
        pulls = np.abs(constant(dynamics.regressor(x, u))) * problem.parameters.half_width
        for name, pull in zip(problem.parameters.names, pulls.T / scale[: dynamics.n], strict=True):
            if pull.max() > _STILL:
                raise DesignError(
                    f"'{name}' moves the plant at the setpoint, so it is not steady for every "
                    f"parameter.{need}",
                    code="setpoint_not_steady",
                    parameter=name,
                )
        return point

    @classmethod
    def designed(cls, tube: TubeVariant, suprema: Suprema, point: Array) -> Terminal:
        """Pick the numbers that ``P`` and the feedback do not determine, and build the set."""
        return cls(tube, suprema, {"point": point.tolist()})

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
        return self.dynamics.unscaled(self.point)

    def law(self, z: ca.SX, terminal_variables: ca.SX) -> ca.SX:
        """Return the nominal input that extends a plan beyond its last centre ``z``."""
        return self.geometry.feedback.law(z, *self.rest(z, terminal_variables))

    def variables_at(self, pair: ca.SX, radius: ca.SX) -> ca.SX:
        """Return its variables for a plan that ends within ``radius`` of the scaled ``pair``."""
        return ca.SX(0, 1)

    def residuals(self, z: ca.SX, terminal_variables: ca.SX, box: ParameterBox) -> ca.SX:
        """Return residuals that keep its own variables determined."""
        return ca.SX(0, 1)
