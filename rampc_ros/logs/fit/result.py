"""What a fit found, as entries of a problem file: named, with units, and rounded outwards."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import RampcError
from rampc_ros.logs.fit.bounding import Bounding
from rampc_ros.logs.fit.outliers import LeftOut
from rampc_ros.logs.fit.transitions import Transitions
from rampc_ros.logs.timeline import Latency
from rampc_ros.problem.types import Problem

EVIDENCE = (
    "Fitted bounds are evidence, not proof: they cover what these logs contain, with a margin. "
    "Widen them for loads, speeds and wear that the logs lack."
)
#: A parameter that keeps this share of its prior's width was not excited.
UNEXCITED = 0.8


@dataclass(frozen=True)
class FittedDisturbance:
    """One disturbance of the fitted problem.

    Attributes:
        smallest: The half-width that the logs need, before the margin.
        equation: The index of the equation that it is added to. None for the problem's own.
        factor: The state or input that multiplies it there, if any.
        logged: Whether the logs have its values. ``min`` and ``max`` then bound their error.
    """

    name: str
    min: float
    max: float
    smallest: float
    unit: str = ""
    equation: int | None = None
    factor: str = ""
    logged: bool = False


@dataclass(frozen=True)
class IntervalTrial:
    """What intervals of one length give.

    Attributes:
        length: In seconds.
        held_out: How much wider the residuals' bounds had to be, at most, for each quarter of the
            data when they were fitted without it.
        margin: The factor on the smallest bounds: the one asked for, or more if that fell short.
        box: Each parameter's least and largest value.
    """

    length: float
    held_out: float
    margin: float
    box: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of a fit.

    Attributes:
        problem: As it was given.
        logs: The names of the runs.
        purpose: ``control`` if a controller is to be designed from the result, or ``replay``.
        sample_time: The fitted problem's, in seconds.
        margin: The factor from the smallest disturbance bounds to those given.
        trials, chosen: Each interval length that was tried, and the one that gave the parameters.
        parameters: ``{name: {min, max, estimate}}``.
        noise: The new bound, by the name of each state whose noise had to grow.
        latency: The fitted problem's, in seconds.
        delay: The delay that fits best, in seconds. None if the logs cannot show one.
        actuation: The least and the most seconds from sending a command to its effect, if the logs
            show that the nodes' parameters are wrong about that.
        lag: The actuators' time constant in seconds, if it is too long for the latency to cover.
        rates: For each input, how fast its drive ramps away from zero and towards it, per second.
        left_out: The parts of the logs that the bounds do not cover.
        motion: The first run, as it was used.
        warnings: Sentences on what could not be used or should not be trusted.
        failures: What stands in the way of the fitted problem's purpose, once it is checked.
        effects: The result of ``effects.effects``, once it is checked.
    """

    problem: Problem
    logs: tuple[str, ...]
    purpose: str
    sample_time: float
    margin: float
    trials: tuple[IntervalTrial, ...]
    chosen: IntervalTrial
    parameters: Mapping[str, Mapping[str, float]]
    disturbances: tuple[FittedDisturbance, ...]
    noise: Mapping[str, float]
    latency: Latency
    delay: float | None
    actuation: Latency | None
    lag: float
    rates: Array
    left_out: tuple[LeftOut, ...]
    motion: Transitions
    warnings: tuple[str, ...]
    failures: tuple[RampcError, ...] = ()
    effects: Mapping[str, Array] = field(default_factory=dict)

    @property
    def theta(self) -> Array:
        """The parameters' estimates."""
        return np.array([entry["estimate"] for entry in self.parameters.values()])

    @property
    def verdict(self) -> str:
        """What the checks found."""
        if self.failures:
            return f"The fitted file is not ready for {self.purpose}."
        logs = "the logs" + " outside the parts that were left out" * bool(self.left_out)
        if self.purpose != "control":
            return f"The fitted file explains {logs}."
        how = " with the corrected parameters" * bool(self.corrections)
        if not self.latency[1]:
            how = " of a simulation. On a robot, it also needs a `latency`"
        return f"The fitted file explains {logs}, has a design, and starts in the nodes{how}."

    @property
    def corrections(self) -> dict[str, float]:
        """The values that the nodes' parameters must have, where those given were untrue."""
        if self.actuation is None or self.purpose != "control":
            return {}
        least, most = self.actuation
        return {"actuation_delay": float(most), "actuation_jitter": round(float(most - least), 9)}

    def left_out_rows(self) -> list[list[str]]:
        """Return a table of the parts that were left out, under its header."""
        rows = [[p.log, f"{p.start:.2f} s", f"{p.end:.2f} s", p.words] for p in self.left_out]
        return [["left out of", "from", "to", "because"], *rows]

    @property
    def unexcited(self) -> list[str]:
        """The parameters that the logs say little or nothing about."""
        widths = self.chosen.box[:, 1] - self.chosen.box[:, 0]
        pairs = zip(self.problem.parameters, widths, strict=True)
        return [entry.name for entry, width in pairs if width > UNEXCITED * 2 * entry.half_width]

    @property
    def latency_changed(self) -> bool:
        return self.latency != (self.problem.latency_min, self.problem.latency)

    @property
    def use(self) -> str:
        """What the fitted problem is sound for."""
        if self.sample_time == self.problem.sample_time:
            return (
                f"For {'control and ' * (self.purpose == 'control')}replay: the disturbance bounds "
                f"cover every single sample of {self.sample_time:g} s in the logs. Only the margin "
                "covers what is faster."
            )
        return (
            "For replay only: the disturbance bounds hold on average over the new sample_time of "
            f"{self.sample_time:g} s, and not at every instant. To control the plant, fit again "
            "with --for control."
        )

    @property
    def latency_verdict(self) -> str:
        """What the logs say about the latency."""
        if self.delay is None and not self.latency_changed:
            return "The logs cannot show a latency."
        if not self.delay:
            room = f" The nodes need {self.latency[0]:g} to {self.latency[1]:g} s to send in time."
            return f"The logs show no clear delay.{room * self.latency_changed}"
        found = f"The logs fit a delay of {self.delay:.3g} s best"
        if self.latency_changed:
            return f"{found}, so latency is now {self.latency[0]:g} to {self.latency[1]:g} s."
        return f"{found}, which is no reason to change the problem's latency."

    def to_json(self) -> dict[str, object]:
        """Return the summary."""
        names = self.problem.parameters.names
        return {
            "name": self.problem.name,
            "purpose": self.purpose,
            "sample_time": self.sample_time,
            "interval": self.chosen.length,
            "margin": self.margin,
            "parameters": self.parameters,
            "unexcited": self.unexcited,
            "disturbances": {
                entry.name: {"min": entry.min, "max": entry.max, "smallest": entry.smallest}
                for entry in self.disturbances
            },
            "latency": {"min": self.latency[0], "max": self.latency[1], "estimate": self.delay},
            "noise": dict(self.noise),
            "actuation": self.actuation and {"min": self.actuation[0], "max": self.actuation[1]},
            "left_out": [vars(part) for part in self.left_out],
            "failures": [{"code": e.code, "message": str(e), **e.values} for e in self.failures],
            "intervals_tried": [
                {
                    "length": trial.length,
                    "held_out": trial.held_out,
                    "margin": trial.margin,
                    "parameters": dict(zip(names, trial.box.tolist(), strict=True)),
                }
                for trial in self.trials
            ],
            "caution": EVIDENCE,
            "warnings": list(self.warnings),
        }


def outwards(low: float, high: float) -> tuple[float, float]:
    """Round a range outwards, in the third digit of its width."""
    width = max(high - low, 1e-9 * max(abs(low), abs(high)), 1e-300)
    place = Decimal(1).scaleb(math.floor(math.log10(width)) - 2)
    low, high = float(f"{low:.15g}"), float(f"{high:.15g}")
    first = Decimal(str(low)).quantize(place, ROUND_FLOOR)
    last = Decimal(str(high)).quantize(place, ROUND_CEILING)
    return float(first), float(max(last, first + place))


def parameter_entries(problem: Problem, box: Array, theta: Array) -> dict[str, dict[str, float]]:
    """Return ``{name: {min, max, estimate}}``. A parameter that may drift keeps its prior."""
    entries = {}
    for prior, ends, estimate in zip(problem.parameters, box.tolist(), theta.tolist(), strict=True):
        low, high = (prior.min, prior.max) if prior.drift else outwards(*ends)
        low, high = max(low, prior.min), min(high, prior.max)
        entries[prior.name] = {"min": low, "max": high, "estimate": estimate}
    return entries


def unused_name(name: str, taken: set[str]) -> str:
    """Return a name like ``name`` that is not yet ``taken``, and take it."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def noise_entries(problem: Problem, needed: Array, margin: float) -> dict[str, float]:
    """Return the noise, with ``margin`` on it, of each measured state that needs more."""
    return {
        state.name: outwards(0, margin * noise)[1]
        for state, noise in zip(problem.states, needed, strict=True)
        if noise > state.noise and state.measured
    }


def disturbance_entries(
    problem: Problem, bounding: Bounding, bounds: Array, margin: float
) -> tuple[FittedDisturbance, ...]:
    """Return the disturbances that are needed, with ``margin`` on the terms' smallest bounds."""
    taken, entries = set(re.findall(r"\w+", str(problem.document))), []
    variables, own_bounds = [*problem.states, *problem.inputs], bounding.own_bounds(bounds).tolist()
    logged = [bool(np.isfinite(column).any()) for column in bounding.steps.disturbances.T]
    for own, bound, known in zip(problem.disturbances, own_bounds, logged, strict=True):
        # A disturbance that never acted in the logs keeps its range.
        reach = margin * bound
        ends = outwards(own.centre - reach, own.centre + reach) if bound else (own.min, own.max)
        ends = outwards(-reach, reach) if known and bound else (0.0, 0.0) if known else ends
        entries.append(FittedDisturbance(own.name, *ends, bound, own.unit, logged=known))
    for term, bound in zip(bounding.terms, bounds.tolist(), strict=True):
        if bound > 0 and term.own is None and not term.noise:
            state = None if problem.kind == "implicit" else problem.states[term.equation]
            factor = "" if term.factor is None else variables[term.factor].name
            name = state.name if state else f"equation_{term.equation + 1}"
            name = unused_name(name + (f"_error_per_{factor}" if factor else "_error"), taken)
            unit = state.unit if state and not factor else ""
            if unit and problem.kind == "continuous":
                unit = f"{unit}^2" if unit.endswith("/s") else f"{unit}/s"
            ends = outwards(-margin * bound, margin * bound)
            entries.append(FittedDisturbance(name, *ends, bound, unit, term.equation, factor))
    return tuple(entries)
