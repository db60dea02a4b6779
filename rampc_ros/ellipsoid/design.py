"""A finished design: everything the controller needs, and the certificate that backs it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

from rampc_ros.arrays import Array, as_vector, frozen
from rampc_ros.ellipsoid.cross_section import Geometry
from rampc_ros.ellipsoid.limits import Limits
from rampc_ros.ellipsoid.offline.choices import open_choices
from rampc_ros.ellipsoid.proof.constants import Suprema
from rampc_ros.ellipsoid.proof.model_conditions import MODEL_ERROR, UNWRAPPING, premises
from rampc_ros.ellipsoid.steady import ratios, target_pairs
from rampc_ros.ellipsoid.terminals import Terminal
from rampc_ros.ellipsoid.tubes import Tube
from rampc_ros.model.sampled import SampledModel
from rampc_ros.planning.certificate import Certificate, Condition
from rampc_ros.planning.design import Design
from rampc_ros.planning.document import Document
from rampc_ros.planning.planner import Planner
from rampc_ros.problem.types import Problem


@dataclass(frozen=True, eq=False)
class EllipsoidDesign(Design):
    """A design by the paper's scheme, in which each cross-section of the tube is an ellipsoid.

    Attributes:
        premises: The conditions that rest on the problem alone.
        suprema: The bounds over the constraint set that the tube and the limits rest on.
        unproved: The constants that were sampled because their proof did not finish.
        explanation: Why the design is as it is, in sentences.
    """

    terminal: Terminal
    premises: tuple[Condition, ...]
    suprema: Mapping[str, float]
    unproved: tuple[str, ...]
    explanation: tuple[str, ...] = ()

    @classmethod
    def around(
        cls,
        terminal: Terminal,
        suprema: Suprema,
        unproved: Sequence[str],
        explanation: tuple[str, ...] = (),
    ) -> EllipsoidDesign:
        """Complete the design of ``terminal``, whose constants came from ``suprema``.

        Args:
            unproved: What else rests on samples.
        """
        conditions = premises(terminal.dynamics, suprema)
        sampled = tuple(dict.fromkeys([*suprema.unproved, *unproved]))
        return cls(terminal, conditions, dict(suprema.values), sampled, explanation)

    @property
    def tube(self) -> Tube:
        return self.terminal.tube

    @property
    def tube_name(self) -> str:
        return self.tube.name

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

    @property
    def fixed_state(self) -> Array | None:
        if self.terminal.follows_setpoint:
            return None
        states = self.problem.states
        return states.centre + states.half_width * self.terminal.point[: len(states)]

    @cached_property
    def setpoint_pairs(self) -> Array:
        """The scaled steady pairs that the problem's setpoint and reference ask for."""
        point = self.terminal.point
        return target_pairs(self.tube.dynamics, point) if self.fixed_state is None else point[None]

    @cached_property
    def setpoint_ratio(self) -> float:
        """The share of the room at the setpoint that the tube needs before any learning."""
        return float(ratios(self.tube, self.limits, self.setpoint_pairs).max())

    @cached_property
    def largest_turn(self) -> float:
        """The most that an angle whose limits span a turn moves in one sample; 0 without one."""
        margins = [c.margin or 0.0 for c in self.premises if c.name == UNWRAPPING]
        return math.pi - min(margins, default=math.pi)

    def feedback(self, x: ArrayLike, z: ArrayLike, v: ArrayLike) -> Array:
        """Return the input for state ``x`` in a tube with centre ``z`` and nominal input ``v``."""
        states, inputs = self.problem.states.names, self.problem.inputs.names
        arguments = as_vector(x, states, "x"), as_vector(z, states, "z"), as_vector(v, inputs, "v")
        return self._law(*arguments).full().ravel()

    @cached_property
    def _law(self) -> ca.Function:
        n, m = len(self.problem.states), len(self.problem.inputs)
        symbols = [ca.SX.sym("x", n), ca.SX.sym("z", n), ca.SX.sym("v", m)]
        return ca.Function("law", symbols, [self.geometry.feedback.law(*symbols)])

    @cached_property
    def certificate(self) -> Certificate:
        """Each assumption with its margin, computed from this design's own numbers."""
        conditions = (*self._shared_conditions(), *self.terminal.conditions())
        if not all(condition.holds for condition in conditions):
            return Certificate(conditions, sampled=self.unproved)
        feasible = self.terminal.recursively_feasible
        if not feasible:
            safety = (
                "Each checked plan keeps the limits to its end, but the next sample may have none: "
                "this design is not recursively feasible, and carries no guarantee."
            )
        else:
            safety = (
                f"{'If the sampled constants hold' if self.unproved else 'While the model holds'}: "
                "once a plan exists there is one at every later sample, and the limits hold at "
                "every sample instant."
            )
        return Certificate(conditions, (safety, *self.terminal.theorems()), self.unproved, feasible)

    def _shared_conditions(self) -> list[Condition]:
        choices, tube = open_choices(self.problem), self.tube
        covered = type(tube) in choices.tubes and type(self.terminal) is choices.terminal
        variants = (
            f"{tube.name} tube, {self.terminal.name} terminal set, {self.geometry.feedback.name} "
            f"gain and {self.problem.parameter_set} parameter set"
        )
        error = f"d_bar = {self.geometry.disturbance:.6g} bounds all that the model leaves out"
        conditions = [
            Condition("variants", variants, covered),
            Condition(MODEL_ERROR, error, True),
            *self.premises,
        ]
        if self.terminal.recursively_feasible:
            conditions.append(Condition.below("contraction", "rho", tube.rho, 1.0))
            conditions.append(Condition.below("tube growth", "rate", tube.rate, 1.0))
        return conditions

    def planner(self) -> Planner[Any, Any]:
        # The planner's compiler and solvers load only when a controller is made.
        from rampc_ros.ellipsoid.planner import EllipsoidPlanner

        return EllipsoidPlanner(self)

    def summary(self) -> dict[str, Any]:
        return {
            **super().summary(),
            "terminal": self.terminal.name,
            "feedback": self.geometry.feedback.name,
            "rate": self.tube.rate,
            "disturbance_bound": self.geometry.disturbance,
        }

    def entries(self) -> Document:
        return {
            "model": self.model.to_json(),
            "terminal": self.terminal.name,
            "feedback": self.geometry.feedback.name,
            "P": self.P.tolist(),
            "K": self.geometry.feedback.gains.tolist(),
            "delta_loc": self.delta_loc,
            "input_min": self.input_min.tolist(),
            "input_max": self.input_max.tolist(),
            "working_share": self.tube.dynamics.working_share.tolist(),
            "rho": self.rho,
            "suprema": dict(self.suprema),
            "unproved": list(self.unproved),
            "terminal_data": dict(self.terminal.data),
        }
