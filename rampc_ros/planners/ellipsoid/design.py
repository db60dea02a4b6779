"""A finished design: everything the controller needs, and the certificate that backs it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector, frozen
from rampc_ros.estimation.lms import LOOP_GAIN, lms_gain
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Design
from rampc_ros.planners.document import Document
from rampc_ros.planners.ellipsoid.constants import Query, Source, Suprema
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.offline.choices import open_choices
from rampc_ros.planners.ellipsoid.planner import EllipsoidPlanner
from rampc_ros.planners.ellipsoid.steady import target_pairs
from rampc_ros.planners.ellipsoid.terminals import Terminal
from rampc_ros.planners.ellipsoid.tubes import TubeVariant
from rampc_ros.planners.planner import Planner
from rampc_ros.problem.types import Problem

MODEL_ERROR, LMS_GAIN, UNWRAPPING = "model error", "LMS gain", "unwrapping"


@dataclass(frozen=True, eq=False)
class EllipsoidDesign(Design):
    """A design by the paper's scheme, in which each cross-section of the tube is an ellipsoid.

    Attributes:
        terminal: The terminal set, which holds the tube and the model that it is made for.
        premises: The conditions that rest on the problem alone.
        suprema: The bounds over the constraint set that the tube and the limits rest on.
        unproved: The constants that were sampled because their proof did not finish.
        explanation: Why the design is as it is, in sentences.
    """

    tube_name = "ellipsoid"
    terminal: Terminal
    premises: tuple[Condition, ...]
    suprema: Mapping[str, float]
    unproved: tuple[str, ...]
    explanation: tuple[str, ...] = ()

    @classmethod
    def around(
        cls, terminal: Terminal, suprema: Source, unproved: Sequence[str]
    ) -> EllipsoidDesign:
        """Complete the design of ``terminal``, whose constants came from ``suprema``.

        Args:
            unproved: What else rests on samples.
        """
        conditions = premises(terminal.dynamics, suprema)
        sampled = tuple(dict.fromkeys([*suprema.unproved, *unproved]))
        return cls(terminal, conditions, dict(suprema.values), sampled)

    @property
    def tube(self) -> TubeVariant:
        return self.terminal.tube

    @property
    def problem(self) -> Problem:
        return self.tube.dynamics.problem

    @cached_property
    def P(self) -> Array:
        return frozen(self.tube.geometry.P)

    @property
    def rho(self) -> float:
        return self.tube.rho

    @property
    def delta_loc(self) -> float:
        return self.tube.geometry.delta_loc

    @property
    def input_min(self) -> Array:
        """The least inputs that the controller uses: the limits, unless it needs less range."""
        return frozen(self.tube.dynamics.lower[self.tube.dynamics.n :])

    @property
    def input_max(self) -> Array:
        """The greatest inputs that the controller uses."""
        return frozen(self.tube.dynamics.upper[self.tube.dynamics.n :])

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
        return float(self.tube.ratios(self.setpoint_pairs).max())

    def feedback(self, x: ArrayLike, z: ArrayLike, v: ArrayLike) -> Array:
        """Return the input for state ``x`` in a tube with centre ``z`` and nominal input ``v``."""
        states, inputs = self.problem.states.names, self.problem.inputs.names
        arguments = as_vector(x, states, "x"), as_vector(z, states, "z"), as_vector(v, inputs, "v")
        return self._law(*arguments).full().ravel()

    @cached_property
    def _law(self) -> ca.Function:
        n, m = len(self.problem.states), len(self.problem.inputs)
        symbols = [ca.SX.sym("x", n), ca.SX.sym("z", n), ca.SX.sym("v", m)]
        return ca.Function("law", symbols, [self.tube.geometry.feedback.law(*symbols)])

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
            f"{tube.name} tube, {self.terminal.name} terminal set, {tube.geometry.feedback.name} "
            f"gain and {self.problem.parameter_set} parameter set"
        )
        error = f"d_bar = {tube.geometry.disturbance:.6g} bounds all that the model leaves out"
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
        return EllipsoidPlanner(self.terminal, self.entries())

    def summary(self) -> dict[str, object]:
        return {
            **super().summary(),
            "input_min": self.input_min.tolist(),
            "input_max": self.input_max.tolist(),
            "terminal": self.terminal.name,
            "feedback": self.tube.geometry.feedback.name,
            "rate": self.tube.rate,
            "disturbance_bound": self.tube.geometry.disturbance,
        }

    def entries(self) -> Document:
        return {
            "tube": self.tube.name,
            "model": self.tube.dynamics.model.to_json(),
            "terminal": self.terminal.name,
            "feedback": self.tube.geometry.feedback.name,
            "P": self.P.tolist(),
            "K": self.tube.geometry.feedback.gains.tolist(),
            "delta_loc": self.delta_loc,
            "input_min": self.input_min.tolist(),
            "input_max": self.input_max.tolist(),
            "working_share": self.tube.dynamics.working_share.tolist(),
            "rho": self.rho,
            "suprema": dict(self.suprema),
            "unproved": list(self.unproved),
            "terminal_data": dict(self.terminal.data),
        }


def unproved_premises(dynamics: ScaledDynamics, *, use_cache: bool = True) -> list[str]:
    """Prove the model error and the LMS gain, and name those that rest on samples."""
    proofs = {
        MODEL_ERROR: dynamics.model.proved,
        LMS_GAIN: lms_gain(dynamics.problem, use_cache=use_cache).proved,
    }
    return [name for name, proved in proofs.items() if not proved]


def premises(dynamics: ScaledDynamics, suprema: Suprema) -> tuple[Condition, ...]:
    """Return the conditions on the point estimate's gain and on the angles."""
    conditions = []
    if dynamics.p:
        formula = "the bound on mu ||G||^2 over the limits"
        conditions.append(Condition.below(LMS_GAIN, formula, LOOP_GAIN, 1.0))
    for i, state in enumerate(dynamics.problem.states):
        # Narrower limits leave only one place for a wrapped measurement.
        if state.angle and state.max - state.min >= math.tau:
            # An input that overrides the controller may lie anywhere in the problem's limits.
            turn = _largest_step(replace(dynamics, region=None), i, suprema)
            formula = f"the largest turn of '{state.name}' in one sample"
            conditions.append(Condition.below(UNWRAPPING, formula, turn, math.pi))
    return tuple(conditions)


def _largest_step(dynamics: ScaledDynamics, row: int, suprema: Suprema) -> float:
    """Bound the change between two measurements of a state, of which the second may be late."""
    size, prior, model = dynamics.n + dynamics.m, dynamics.prior, dynamics.model
    y = ca.SX.sym("y", size + dynamics.p)
    x, u = dynamics.unscaled(y[:size])
    motion = dynamics.step(x, u, prior.centre + prior.half * y[size:]) - x
    bound = suprema(Query(f"turn[{dynamics.problem.states.names[row]}]", motion[row], y))
    bound += float(np.abs(model.generators[row]).sum())
    return bound * (1 + dynamics.problem.latency / dynamics.problem.sample_time)
