"""A plant, its limits and its options, as immutable values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.arrays import Array
from rampc_ros.errors import ProblemError
from rampc_ros.files import content_hash
from rampc_ros.problem.variables import Variable, Variables

__all__ = [
    "Constraint",
    "DesignOptions",
    "EstimatorOptions",
    "ObstacleOptions",
    "Problem",
    "Scenario",
    "Variable",
    "Variables",
]

#: Times that differ by less than this share of a sample count as equal.
TIME_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Constraint:
    """A further limit: ``function(x, u) <= 0``, as the user wrote it in ``text``."""

    text: str
    function: ca.Function


@dataclass(frozen=True)
class DesignOptions:
    """The ``design`` section. ``rho`` is None for ``auto``."""

    tube: str = "auto"
    terminal: str = "auto"
    feedback: str = "auto"
    rho: float | None = None


@dataclass(frozen=True)
class EstimatorOptions:
    """The ``estimator`` section. ``window`` is None where the file leaves it open."""

    set: str = "auto"
    window: int | None = None


@dataclass(frozen=True)
class ObstacleOptions:
    """The ``obstacles`` section.

    Attributes:
        position: The indices of the two or three states that are the robot's position.
        clearance: The distance to keep from every obstacle, in the unit of those states.
    """

    position: tuple[int, ...]
    clearance: float


@dataclass(frozen=True)
class Scenario:
    """The ``simulation`` section. Only the simulator may read it."""

    steps: int | None = None
    initial_state: Mapping[str, float] = field(default_factory=dict)
    true_parameters: Mapping[str, float] = field(default_factory=dict)
    setpoint_changes: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    parameter_changes: Mapping[int, Mapping[str, float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a problem file says.

    Attributes:
        equations: The SX function ``(x, u, theta, d)`` that gives the next state or the
            derivative. For ``implicit`` it is ``(x, u, theta, d, x_next)`` and gives the
            residuals. No symbol carries a user's name.
        equation_labels: Where each equation stands and what it says, for messages.
        nonsmooth: One message for each kink or jump in the equations.
        nonaffine: One message for each equation that is not affine in ``(theta, d)``.
        latency: The longest time from a sample instant until its command acts, in seconds.
        latency_min: The shortest such time, in seconds.
        output_function: The SX function from the state to the outputs.
        reference: For each target, its expression in the time ``t``.
        reference_function: The SX function from ``t`` to the values of those expressions.
        document: The file's content as plain JSON values. Loading it gives this problem again.
    """

    name: str
    sample_time: float
    horizon: int | None
    states: Variables
    inputs: Variables
    parameters: Variables
    disturbances: Variables
    kind: Literal["discrete", "continuous", "implicit"]
    equations: ca.Function
    equation_labels: tuple[str, ...]
    nonsmooth: tuple[str, ...]
    constraints: tuple[Constraint, ...]
    setpoint: Mapping[str, float]
    latency: float
    plan_ahead: bool
    design: DesignOptions
    estimator: EstimatorOptions
    solver_mode: str
    simulation: Scenario
    document: Mapping[str, Any]
    nonaffine: tuple[str, ...]
    latency_min: float
    outputs: Variables
    output_function: ca.Function
    reference: Mapping[str, str]
    reference_function: ca.Function
    obstacles: ObstacleOptions | None

    def __reduce__(self) -> tuple[Any, ...]:
        from rampc_ros.problem.loader import load_problem

        return load_problem, (self.document,)

    @cached_property
    def model_hash(self) -> str:
        """Identify the model: bounds learned under one hash mean nothing under another."""
        keys = ("constants", "definitions", "next_state", "derivatives", "implicit")
        parts = [self.document.get(key) or None for key in keys]
        vectors = (self.states, self.inputs, self.parameters, self.disturbances)
        return content_hash(
            [
                [self.sample_time, self.latency],
                [sorted(part.items()) if isinstance(part, dict) else part for part in parts],
                [[(v.name, v.min, v.max, v.noise, v.angle, v.drift) for v in vs] for vs in vectors],
                *self._optional_model_entries(),
            ]
        )

    def _optional_model_entries(self) -> list[object]:
        """List these only where they differ from their defaults, so that stored hashes hold."""
        entries: list[object] = [["latency_min", self.latency_min]] if self.latency_min else []
        entries += [["unmeasured", v.name, v.initial] for v in self.states if not v.measured]
        for v in self.inputs:
            if v.initial not in (None, (v.safe, v.safe)):
                entries.append(["initial", v.name, v.initial])
            if math.isfinite(v.max_rate):
                entries.append(["max_rate", v.name, v.max_rate])
        return entries

    @property
    def commands_in_flight(self) -> int:
        """How many earlier commands may still act after a sample instant."""
        return max(1, math.ceil(self.latency / self.sample_time - TIME_ROUND_OFF))

    @cached_property
    def measured_indices(self) -> tuple[int, ...]:
        """The places of the measured states among all states."""
        return tuple(index for index, state in enumerate(self.states) if state.measured)

    @cached_property
    def measured(self) -> Variables:
        """The measured states, in the file's order."""
        return Variables(tuple(state for state in self.states if state.measured))

    @cached_property
    def target_names(self) -> tuple[str, ...]:
        """What a setpoint or a reference may name: the states, and then the outputs."""
        return self.states.names + self.outputs.names

    def reference_values(self, times: ArrayLike) -> Array:
        """Return the ``reference``, with a row for each time and a column for each target name.

        Args:
            times: Seconds since the first step or the last reset.

        Returns:
            The values, and NaN in each column that the reference does not name.

        Raises:
            ProblemError: if an expression has no finite value at one of the times.
        """
        row = np.asarray(times, dtype=float).reshape(1, -1)
        table = np.full((row.size, len(self.target_names)), np.nan)
        if self.reference and row.size:
            values = self.reference_function(row).full()
            for name, series in zip(self.reference, values, strict=True):
                if not np.isfinite(series).all():
                    time = row[0, np.isfinite(series).argmin()]
                    raise ProblemError(f"reference.{name} has no finite value at t = {time:g} s.")
                table[:, self.target_names.index(name)] = series
        return table

    @cached_property
    def beyond_sampled_model(self) -> tuple[str, ...]:
        """One sentence for each thing that the paper's sampled model cannot describe."""
        found = list(self.nonaffine)
        for state in self.states:
            if not state.bounded:
                sides = [key for key in ("min", "max") if math.isinf(getattr(state, key))]
                found.append(f"states.{state.name} has no {' and no '.join(sides)}.")
            if not state.measured:
                found.append(f"states.{state.name} is not measured.")
        if self.latency >= self.sample_time:
            found.append(
                f"latency, {self.latency:g} s, is not shorter than sample_time, "
                f"{self.sample_time:g} s."
            )
        return tuple(found)

    @cached_property
    def beyond_ellipsoid(self) -> tuple[str, ...]:
        """One sentence for each thing that the paper's tubes cannot take."""
        found = [*self.beyond_sampled_model, *self.nonsmooth]
        for entry in self.inputs:
            if math.isfinite(entry.max_rate):
                found.append(f"inputs.{entry.name} has a max_rate.")
            if entry.rate_weight:
                found.append(f"inputs.{entry.name} has a rate_weight.")
        if self.obstacles is not None:
            found.append("obstacles are to be avoided.")
        for entry in self.outputs:
            # A weight means that the output is meant as a target, if only at run time.
            if entry.weight or entry.name in self.setpoint or entry.name in self.reference:
                found.append(f"outputs.{entry.name} is a target.")
        return tuple(found)

    @property
    def parameter_set(self) -> str:
        """The shape of the parameter set, with ``auto`` resolved from the problem alone."""
        if self.estimator.set != "auto":
            return self.estimator.set
        shapes = {"vertex": "hypercube", "norm": "hypercube", "lipschitz": "ball"}
        return shapes.get(
            self.design.tube, "hypercube" if self.design.terminal == "local" else "box"
        )
