"""What a replay found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.logs.curves import Curve
from rampc_ros.logs.replay.slabs import equation_names
from rampc_ros.problem.types import Problem

SCALE_WARNING = (
    "The smallest scale is not a safe choice. It fits only what this log happened to contain, and "
    "bounds that are too small can give a narrow, wrong box without any contradiction. "
    "Add a generous margin."
)
SAMPLED_BOUND = (
    "The bounds are not proved: the model's error between two logged states is estimated from "
    "samples."
)
METHODS = {
    "sampled": "one sample per interval, with the discretised model",
    "integrated": "the model integrated along the logged trajectory",
    "enclosed": "the model enclosed from state to state, for any input within those logged",
}


@dataclass(frozen=True, eq=False)
class ReplayResult:
    """The outcome of a replay. Times are seconds since the log's first state.

    Attributes:
        log: The log's path.
        method: A key of ``METHODS``.
        bounds: The last bounds. After a contradiction they rest on what followed it.
        time, parameter_min, parameter_max, parameter_estimate: The course of the replay,
            one row per sample, thinned to a few thousand rows. ``time`` goes back where the
            log's does.
        samples: How many states were read.
        intervals: How many intervals were learned from.
        skipped: How many were not, by reason.
        consistent: False if the log contradicts the model. That can be so of the whole log
            even if ``contradictions`` is 0, since the estimator sees one window at a time.
        contradictions: How often the parameter set became empty.
        contradiction_times, contradicted_equations: When, and in which equation, for the first
            hundred.
        logged_states, logged_inputs: Each measured state and each input, with all its extremes.
        residuals: For each of ``equation_names``, its residual over its bound, with the parameters
            that fit the whole log best.
        proved: False if the error bound behind the bounds rests on samples.
        clocks: A sentence if the log's topics may be dated by different clocks.
        smallest_disturbance_scale: The smallest factor on all disturbance ranges, about their
            middles, that explains the log. Infinite if none does.
        warnings: Sentences on what in the log could not be used.
    """

    problem: Problem
    log: str
    method: str
    bounds: Bounds
    time: Array
    parameter_min: Array
    parameter_max: Array
    parameter_estimate: Array
    samples: int
    intervals: int
    skipped: Mapping[str, int]
    consistent: bool
    contradictions: int
    contradiction_times: tuple[float, ...]
    contradicted_equations: tuple[str, ...]
    logged_states: tuple[Curve, ...]
    logged_inputs: tuple[Curve, ...]
    residuals: tuple[Curve, ...]
    proved: bool
    clocks: str
    smallest_disturbance_scale: float
    warnings: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """Whether and when the log contradicts the model, in a sentence or two."""
        if self.consistent:
            return "The log is consistent with the model."
        if self.clocks:
            return (
                "The log's topics seem to be dated by two clocks, which may be why it does not fit "
                "the model. Settle that first, and do not trust the bounds."
            )
        if not self.contradictions:
            name, (_, time) = max(self.largest_residuals().items(), key=lambda item: item[1])
            return (
                "The log as a whole contradicts the model: no parameters explain all of it, "
                f"although each window has some. The equation for {name} fits worst, at "
                f"{time:.6g} s. Do not trust the bounds."
            )
        count = f" {self.contradictions} times, first" if self.contradictions > 1 else ""
        return (
            f"The log contradicts the model{count} at {self.contradiction_times[0]:.6g} s, in the "
            f"equation for {self.contradicted_equations[0]}. Do not trust the bounds."
        )

    @property
    def notes(self) -> list[str]:
        """Sentences on each limit that the log breaks, and on bounds that are not proved."""
        return self.broken_limits + [SAMPLED_BOUND] * (not self.proved)

    @property
    def broken_limits(self) -> list[str]:
        """A sentence on each limit that the log breaks."""
        entries, notes = (*self.problem.measured, *self.problem.inputs), []
        curves = (*self.logged_states, *self.logged_inputs)
        for entry, (times, values) in zip(entries, curves, strict=True):
            beyond = np.maximum(entry.min - values, values - entry.max) - entry.noise
            if not entry.angle and beyond.max(initial=0) > 1e-6 * entry.half_width:
                worst = beyond.argmax()
                notes.append(
                    f"{entry.name} is {values[worst]:.6g} at {times[worst]:.6g} s, outside its "
                    f"limits of {entry.min:g} to {entry.max:g}."
                )
        return notes

    def largest_residuals(self) -> dict[str, tuple[float, float]]:
        """Return each equation's largest residual over its bound, and its time in seconds."""
        largest = {}
        for name, (times, values) in zip(equation_names(self.problem), self.residuals, strict=True):
            worst = np.abs(values).argmax()
            largest[name] = float(abs(values[worst])), float(times[worst])
        return largest

    @property
    def scale_verdict(self) -> str:
        """The smallest disturbance scale, with its warning."""
        if math.isinf(self.smallest_disturbance_scale):
            broken = [name for name, (share, _) in self.largest_residuals().items() if share > 1]
            worst = f" The bound is broken in the equation for {' and for '.join(broken)}."
            return (
                "No scale of the disturbance bounds explains the log: an equation needs a "
                "disturbance, a state needs 'noise', or the prior is too narrow."
                f"{worst if broken else ''} 'rampc fit' finds a bound for each equation."
            )
        return (
            "The smallest scale of the disturbance bounds that explains the log is "
            f"{self.smallest_disturbance_scale:.3g}. {SCALE_WARNING}"
        )

    def parameters(self) -> dict[str, dict[str, float]]:
        """Return ``{name: {min, max, estimate}}`` at the end of the log."""
        last, names = self.bounds, self.problem.parameters.names
        rows = np.column_stack([last.parameter_min, last.parameter_max, last.parameter_estimate])
        return {
            name: {"min": low, "max": high, "estimate": estimate}
            for name, (low, high, estimate) in zip(names, rows.tolist(), strict=True)
        }

    def to_json(self) -> dict[str, object]:
        """Return the summary. An infinite scale is None."""
        scale = self.smallest_disturbance_scale
        return {
            "name": self.problem.name,
            "consistent": self.consistent,
            "contradictions": self.contradictions,
            "contradiction_times": list(self.contradiction_times),
            "contradicted_equations": list(self.contradicted_equations),
            "largest_residuals": {
                name: {"share_of_bound": share, "time": time}
                for name, (share, time) in self.largest_residuals().items()
            },
            "proved": self.proved,
            "notes": self.notes,
            "parameters": self.parameters(),
            "smallest_disturbance_scale": scale if math.isfinite(scale) else None,
            "scale_warning": SCALE_WARNING,
            "method": self.method,
            "samples": self.samples,
            "intervals": self.intervals,
            "skipped": dict(self.skipped),
            "warnings": list(self.warnings),
        }
