"""A finished design: everything the controller needs, and the certificate that backs it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.document import Document
from rampc_ros.planners.ellipsoid.ingredients import Ingredients
from rampc_ros.planners.ellipsoid.offline.choices import open_choices
from rampc_ros.planners.ellipsoid.planner import EllipsoidPlanner
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.proof.model_conditions import MODEL_ERROR, premises
from rampc_ros.planners.ellipsoid.steady import ratios, target_pairs
from rampc_ros.planners.ellipsoid.terminals import Terminal
from rampc_ros.planners.planner import Planner


@dataclass(frozen=True, eq=False)
class EllipsoidDesign(Ingredients):
    """A design by the paper's scheme, in which each cross-section of the tube is an ellipsoid.

    Attributes:
        premises: The conditions that rest on the problem alone.
        suprema: The bounds over the constraint set that the tube and the limits rest on.
        unproved: The constants that were sampled because their proof did not finish.
        explanation: Why the design is as it is, in sentences.
    """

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
    def variant(self) -> str:
        return self.tube.name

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
        return EllipsoidPlanner(self)

    def summary(self) -> dict[str, object]:
        return {
            **super().summary(),
            "input_min": self.input_min.tolist(),
            "input_max": self.input_max.tolist(),
            "terminal": self.terminal.name,
            "feedback": self.geometry.feedback.name,
            "rate": self.tube.rate,
            "disturbance_bound": self.geometry.disturbance,
        }

    def entries(self) -> Document:
        return {
            "tube": self.tube.name,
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
