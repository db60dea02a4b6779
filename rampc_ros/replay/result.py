"""What a replay found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rampc_ros.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.problem.types import Problem

SCALE_WARNING = (
    "The smallest scale is not a safe choice. It fits only what this log happened to contain, and "
    "bounds that are too small can give a narrow, wrong box without any contradiction. "
    "Add a generous margin."
)
METHODS = {
    "sampled": "one sample per interval, with the discretised model",
    "integrated": "the model integrated along the logged trajectory",
}


@dataclass(frozen=True, eq=False)
class ReplayResult:
    """The outcome of a replay. Times are seconds since the log's first state.

    Attributes:
        log: The log's path.
        method: A key of ``METHODS``.
        bounds: The last bounds. After a contradiction they rest on what followed it.
        time, states, parameter_min, parameter_max, parameter_estimate: The course of the replay,
            one row per sample, thinned to a few thousand rows. ``time`` goes back where the
            log's does.
        samples: How many states were read.
        intervals: How many intervals were learned from.
        skipped: How many were not, by reason.
        consistent: False if the log contradicts the model. It can do so as a whole, without any
            contradiction within one window.
        contradictions: How often the parameter set became empty.
        contradiction_times: When, for the first hundred.
        smallest_disturbance_scale: The smallest factor on all disturbance ranges, about their
            middles, that explains the log. Infinite if none does.
        warnings: Sentences on what in the log could not be used.
    """

    problem: Problem
    log: str
    method: str
    bounds: Bounds
    time: Array
    states: Array
    parameter_min: Array
    parameter_max: Array
    parameter_estimate: Array
    samples: int
    intervals: int
    skipped: Mapping[str, int]
    consistent: bool
    contradictions: int
    contradiction_times: tuple[float, ...]
    smallest_disturbance_scale: float
    warnings: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """Whether and when the log contradicts the model, in a sentence or two."""
        if self.consistent:
            return "The log is consistent with the model."
        if not self.contradictions:
            return (
                "The log as a whole contradicts the model: no parameters explain all of it, "
                "although each window has some. Do not trust the bounds."
            )
        first = f"{self.contradiction_times[0]:.6g} s"
        when = (
            f"at {first}"
            if self.contradictions == 1
            else f"{self.contradictions} times, first at {first}"
        )
        return f"The log contradicts the model {when}. Do not trust the bounds."

    @property
    def scale_verdict(self) -> str:
        """The smallest disturbance scale, with its warning."""
        if math.isinf(self.smallest_disturbance_scale):
            return (
                "No scale of the disturbance bounds explains the log: an equation needs a "
                "disturbance, a state needs 'noise', or the prior is too narrow."
            )
        return (
            "The smallest scale of the disturbance bounds that explains the log is "
            f"{self.smallest_disturbance_scale:.3g}. {SCALE_WARNING}"
        )

    def parameters(self) -> dict[str, dict[str, float]]:
        """Return ``{name: {min, max, estimate}}`` at the end of the log."""
        last = self.bounds
        columns = (last.parameter_min, last.parameter_max, last.parameter_estimate)
        return {
            name: {"min": float(low), "max": float(high), "estimate": float(estimate)}
            for name, low, high, estimate in zip(
                self.problem.parameters.names, *columns, strict=True
            )
        }

    def to_json(self) -> dict[str, Any]:
        """Return the summary. An infinite scale is None."""
        scale = self.smallest_disturbance_scale
        return {
            "name": self.problem.name,
            "consistent": self.consistent,
            "contradictions": self.contradictions,
            "contradiction_times": list(self.contradiction_times),
            "parameters": self.parameters(),
            "smallest_disturbance_scale": scale if math.isfinite(scale) else None,
            "scale_warning": SCALE_WARNING,
            "method": self.method,
            "samples": self.samples,
            "intervals": self.intervals,
            "skipped": dict(self.skipped),
            "warnings": list(self.warnings),
        }
