"""The parts of an ellipsoid design from which its planner is built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.model.sampled import SampledModel
from rampc_ros.planners.design import Design
from rampc_ros.planners.ellipsoid.cross_section import Geometry
from rampc_ros.planners.ellipsoid.limits import Limits
from rampc_ros.planners.ellipsoid.terminals import Terminal
from rampc_ros.planners.ellipsoid.tubes import TubeVariant
from rampc_ros.problem.types import Problem


@dataclass(frozen=True, eq=False)
class Ingredients(Design):
    """A terminal set, with the tube, the limits and the model that it is made for.

    This is all that the planner knows of a design. ``EllipsoidDesign`` adds the certificate.
    """

    tube_name = "ellipsoid"
    terminal: Terminal

    @property
    def tube(self) -> TubeVariant:
        return self.terminal.tube

    @property
    def limits(self) -> Limits:
        return self.terminal.limits

    @property
    def geometry(self) -> Geometry:
        return self.tube.geometry

    @property
    def problem(self) -> Problem:
        return self.tube.dynamics.problem

    @property
    def model(self) -> SampledModel:
        return self.tube.dynamics.model

    @cached_property
    def P(self) -> Array:
        """The matrix of the tube's norm, in the problem's units."""
        return frozen(self.geometry.P)

    @property
    def rho(self) -> float:
        """A contraction rate in the P-norm, valid at the prior's centre."""
        return self.tube.rho

    @property
    def delta_loc(self) -> float:
        """The P-distance from the tube's centre up to which ``rho`` holds."""
        return self.geometry.delta_loc

    @cached_property
    def input_min(self) -> Array:
        """The least inputs that the controller uses: the limits, unless it needs less range."""
        return frozen(self.tube.dynamics.lower[self.tube.dynamics.n :])

    @cached_property
    def input_max(self) -> Array:
        """The greatest inputs that the controller uses."""
        return frozen(self.tube.dynamics.upper[self.tube.dynamics.n :])
