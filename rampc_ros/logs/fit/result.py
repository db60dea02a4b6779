"""What a fit found, as entries of a problem file: named, with units, and rounded outwards."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.disturbances import DisturbanceTerm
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
    """

    name: str
    min: float
    max: float
    smallest: float
    unit: str = ""
    equation: int | None = None
    factor: str = ""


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
        purpose: ``control`` if the disturbance bounds hold for each sample of the problem's own
            sample time, and ``replay`` if they hold only on average over a longer one.
        sample_time: The fitted problem's, in seconds.
        margin: The factor from the smallest disturbance bounds to those given.
        trials, chosen: Each interval length that was tried, and the one that gave the parameters.
        parameters: ``{name: {min, max, estimate}}``.
        latency: The fitted problem's, in seconds.
        delay: The delay that fits best, in seconds. None if the logs cannot show one.
        warnings: Sentences on what could not be used or should not be trusted.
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
    latency: Latency
    delay: float | None
    warnings: tuple[str, ...]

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
        if self.purpose == "control":
            return (
                "For control and replay: the disturbance bounds cover every single sample of "
                f"{self.sample_time:g} s in the logs. Only the margin covers what is faster."
            )
        return (
            "For replay only: the disturbance bounds hold on average over the new sample_time of "
            f"{self.sample_time:g} s, and not at every instant. To control the plant, fit again "
            "with --for control."
        )

    @property
    def latency_verdict(self) -> str:
        """What the logs say about the latency."""
        if self.delay is None:
            return "The logs cannot show a latency."
        if not self.latency_changed and not self.delay:
            return "The logs show no clear delay."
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
    first, last = (
        Decimal(low).quantize(place, ROUND_FLOOR),
        Decimal(high).quantize(place, ROUND_CEILING),
    )
    return float(first), float(max(last, first + place))


def parameter_entries(problem: Problem, box: Array, theta: Array) -> dict[str, dict[str, float]]:
    """Return ``{name: {min, max, estimate}}``. A parameter that may drift keeps its prior."""
    entries = {}
    for prior, ends, estimate in zip(problem.parameters, box.tolist(), theta.tolist(), strict=True):
        low, high = (prior.min, prior.max) if prior.drift else outwards(*ends)
        entries[prior.name] = {
            "min": max(low, prior.min),
            "max": min(high, prior.max),
            "estimate": estimate,
        }
    return entries


def disturbance_entries(
    problem: Problem, terms: list[DisturbanceTerm], bounds: Array, margin: float
) -> tuple[FittedDisturbance, ...]:
    """Return the disturbances that are needed, with ``margin`` on their smallest ``bounds``."""
    taken, entries = set(re.findall(r"\w+", str(problem.document))), []
    variables = [*problem.states, *problem.inputs]
    for term, bound in zip(terms, bounds.tolist(), strict=True):
        if term.own is not None:
            own = problem.disturbances[term.own]
            # A disturbance that never acted in the logs keeps its range.
            reach = margin * bound
            ends = outwards(own.centre - reach, own.centre + reach) if bound else (own.min, own.max)
            entries.append(FittedDisturbance(own.name, *ends, bound, own.unit))
        elif bound > 0:
            state = None if problem.kind == "implicit" else problem.states[term.equation]
            factor = "" if term.factor is None else variables[term.factor].name
            name = state.name if state else f"equation_{term.equation + 1}"
            name += f"_error_per_{factor}" if factor else "_error"
            while name in taken:
                name += "_"
            taken.add(name)
            unit = state.unit if state and not factor else ""
            if unit and problem.kind == "continuous":
                unit = f"{unit}^2" if unit.endswith("/s") else f"{unit}/s"
            ends = outwards(-margin * bound, margin * bound)
            entries.append(FittedDisturbance(name, *ends, bound, unit, term.equation, factor))
    return tuple(entries)
