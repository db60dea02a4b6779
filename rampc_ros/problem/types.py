"""A plant, its limits and its options, as one immutable value."""

from __future__ import annotations

import dataclasses
import json
import math
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import ProblemError
from rampc_ros.core.files import content_hash
from rampc_ros.problem.document import Place
from rampc_ros.problem.edits import edited_document
from rampc_ros.problem.fields import (
    TIME_ROUND_OFF,
    Constraint,
    DesignOptions,
    ObstacleOptions,
    ProblemFields,
    Scenario,
    Variable,
    Variables,
)
from rampc_ros.problem.functions import read_mapping
from rampc_ros.problem.sections import read_fields

__all__ = ["Constraint", "ObstacleOptions", "Problem", "Scenario", "Variable", "Variables"]

# These follow from the other fields, or from the texts that ``model_hash`` covers. So does every
# field that is a function.
_DERIVED = ("document", "equation_labels", "nonsmooth", "nonaffine", "forecast_errors")

# With more states than this, a continuous plant's sampled model takes long to derive.
_SAMPLED_STATES = 6


@dataclass(frozen=True, eq=False)
class Problem(ProblemFields):
    """Everything that a problem file says. `ProblemFields` describes the fields.

    A problem is a value: it cannot be changed, and two with the same content are equal.
    ``dataclasses.replace`` makes a changed one, which is checked as a file would be and gets its
    own ``document`` and hashes. Fields that only describe others, such as ``nonsmooth``, are
    worked out anew.
    """

    # The fields as they were read. ``replace`` copies this too, so the copy can see what changed.
    _as_read: ProblemFields | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        read = self._as_read or read_fields(read_mapping(self.document, "problem"), self.name)
        if any(vars(self)[name] is not value for name, value in vars(read).items()):
            read = read_fields(edited_document(read, self), self.name)
        vars(self).update(vars(read), _as_read=read)

    @classmethod
    def read(cls, root: Place, default_name: str = "problem") -> Problem:
        """Check a whole document, and return the problem that it describes.

        Args:
            root: The document, with the place of each entry for messages.
            default_name: The problem's name if the document gives none.
        """
        read = read_fields(root, default_name)
        return cls(**vars(read), _as_read=read)

    def __reduce__(self) -> tuple[object, ...]:
        return Problem.read, (Place(self.document, "problem", {}),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.content_hash == other.content_hash

    def __hash__(self) -> int:
        return hash(self.content_hash)

    @cached_property
    def content_hash(self) -> str:
        """Identify the whole problem. It is the same in every process."""
        return self.hash_without()

    def hash_without(self, *ignored: str) -> str:
        """Identify the problem but for the fields ``ignored``. The model always counts."""
        outputs = self.document.get("outputs") or {}
        fields = {entry.name: vars(self)[entry.name] for entry in dataclasses.fields(ProblemFields)}
        values = {name: v for name, v in fields.items() if not isinstance(v, ca.Function)}
        values["constraints"] = [constraint.text for constraint in self.constraints]
        values["output_function"] = [entry["value"] for entry in outputs.values()]
        for name in {*ignored, *_DERIVED, *([] if self.cost else ["cost"])}:
            del values[name]
        text = json.dumps(values, sort_keys=True, default=dataclasses.asdict)
        return content_hash([self.model_hash, text])

    @cached_property
    def model_hash(self) -> str:
        """Identify the model: bounds learned under one hash mean nothing under another."""
        keys = ("constants", "definitions", "next_state", "derivatives", "implicit")
        document = self.document
        parts = [document.get(key) or None for key in keys]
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
        """List the optional keys that are in use. A default adds nothing, so stored hashes hold."""
        entries: list[object] = [["latency_min", self.latency_min]] if self.latency_min else []
        entries += [["unmeasured", v.name, v.initial] for v in self.states if not v.measured]
        entries += [["forecast_error", *entry] for entry in self.forecast_errors.items()]
        for v in self.inputs:
            if v.initial not in (None, (v.safe, v.safe)):
                entries.append(["initial", v.name, v.initial])
            if math.isfinite(v.max_rate):
                entries.append(["max_rate", v.name, v.max_rate] + ["at once"] * (not v.ramps))
        return entries

    @cached_property
    def ramps(self) -> bool:
        """Whether the plant may ramp some input. Discrete equations must cover that themselves."""
        return self.kind == "continuous" and any(entry.ramped for entry in self.inputs)

    @property
    def commands_in_flight(self) -> int:
        """How many earlier commands may still act after a sample instant."""
        return max(1, math.ceil(self.latency / self.sample_time - TIME_ROUND_OFF) + self.ramps)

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

    @cached_property
    def forecast_indices(self) -> tuple[int, ...]:
        """The places, among all disturbances, of those that can be forecast."""
        return tuple(map(self.disturbances.names.index, self.forecast_errors))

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
                    raise ProblemError(
                        f"reference.{name} has no finite value at t = {time:g} s.",
                        code="undefined",
                        key=f"reference.{name}",
                        time=time,
                    )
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
        # What no rewriting of the equations can mend comes first.
        found = [f"disturbances.{name} has a forecast_error." for name in self.forecast_errors]
        if self.cost:
            found.append("The problem has a cost of its own.")
        for entry in self.inputs:
            if math.isfinite(entry.max_rate):
                found.append(f"inputs.{entry.name} has a max_rate.")
            if entry.rate_weight:
                found.append(f"inputs.{entry.name} has a rate_weight.")
        for constraint in self.constraints:
            if constraint.uncertain:
                found.append(f"the constraint {constraint.text} is uncertain.")
        if self.obstacles is not None:
            found.append("obstacles are to be avoided.")
        for entry in self.outputs:
            # A weight means that the output is meant as a target, if only at run time.
            if entry.weight or entry.name in self.setpoint or entry.name in self.reference:
                found.append(f"outputs.{entry.name} is a target.")
        return (*found, *self.beyond_sampled_model, *self.nonsmooth)

    @property
    def suits_sampled_model(self) -> bool:
        """Whether to learn with the ellipsoid's sampled model, and not with the verifier."""
        if self.beyond_ellipsoid or self.design.kind not in ("auto", "ellipsoid"):
            return False
        large = self.kind == "continuous" and len(self.states) > _SAMPLED_STATES
        delayed = self.design.kind == "auto" and self.latency_min > 0
        return not delayed and not (large and self.design == DesignOptions())

    @property
    def parameter_set(self) -> str:
        """The shape of the parameter set, with ``auto`` resolved from the problem alone."""
        if self.estimator.set != "auto":
            return self.estimator.set
        shapes = {"vertex": "hypercube", "norm": "hypercube", "lipschitz": "ball"}
        return shapes.get(
            self.design.tube, "hypercube" if self.design.terminal == "local" else "box"
        )
