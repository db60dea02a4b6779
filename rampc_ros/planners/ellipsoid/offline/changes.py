"""Changes to a problem that may give it a design, each with the words that describe it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.offline.regions import describe_ranges, rounded
from rampc_ros.problem.types import Problem, Scenario, Variable, Variables

NOISE, LATENCY = "the noise", "the latency"
_SHARES = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.22, 0.16, 0.11, 0.08, 0.05, 0.03, 0.02, 0.01)
_WIDENINGS = (1.25, 1.6, 2.5, 5.0, 12.0)


@dataclass(frozen=True)
class Change:
    """New values for some of a problem's fields. ``words`` complete the phrase "if you"."""

    words: str
    fields: dict[str, Any]

    def applied(self, problem: Problem) -> Problem:
        # No design depends on the simulation, whose values may lie outside narrower bounds.
        return replace(problem, simulation=Scenario(), **self.fields)


@dataclass(frozen=True)
class Remedy:
    """One kind of change, in steps from the mildest to the most drastic.

    Attributes:
        monotone: Whether every step after one that works must work too.
    """

    steps: tuple[Change, ...]
    monotone: bool = False


def disturbance(name: str) -> str:
    return f"the disturbance '{name}'"


def parameter(name: str) -> str:
    return f"the parameter '{name}'"


def shrinking(problem: Problem, causes: Collection[str], what: str) -> Remedy:
    """Shrink some causes of uncertainty, each about its middle.

    Args:
        causes: Results of ``disturbance`` and ``parameter``, and ``NOISE`` or ``LATENCY``.
        what: How the advice names them together.
    """

    def step(share: float) -> Change:
        def narrowed(entries: Variables, cause: Callable[[str], str]) -> Variables:
            return Variables(
                tuple(_scaled(v, share) if cause(v.name) in causes else v for v in entries)
            )

        noise, latency = (share if cause in causes else 1.0 for cause in (NOISE, LATENCY))
        fields = {
            "parameters": narrowed(problem.parameters, parameter),
            "disturbances": narrowed(problem.disturbances, disturbance),
            "states": Variables(tuple(replace(v, noise=noise * v.noise) for v in problem.states)),
            "latency": latency * problem.latency,
            "latency_min": latency * problem.latency_min,
        }
        return Change(f"shrink {what} to about {100 * share:g} % of the present size", fields)

    return Remedy(tuple(map(step, _SHARES)), monotone=True)


def widening(problem: Problem, names: Collection[str]) -> Remedy:
    """Widen the limits of these states and inputs about their middles."""
    entries = (*problem.states, *problem.inputs)
    limits = np.array([[v.min, v.max] for v in entries]).T
    middle, chosen = limits.mean(axis=0), [v.name in names for v in entries]
    boxes = (np.where(chosen, rounded(middle + k * (limits - middle)), limits) for k in _WIDENINGS)
    return new_limits(problem, "widen", boxes if any(chosen) else iter(()))


def new_limits(problem: Problem, verb: str, boxes: Iterator[Array]) -> Remedy:
    """Give the states and inputs new limits. Each box has a lower and an upper row."""
    entries, n = (*problem.states, *problem.inputs), len(problem.states)

    def step(box: Array) -> Change:
        sides = zip(entries, *box.tolist(), strict=True)
        changed = tuple(replace(v, min=low, max=high) for v, low, high in sides)
        fields = {"states": Variables(changed[:n]), "inputs": Variables(changed[n:])}
        return Change(f"{verb} the limits to {describe_ranges(problem, *box)}", fields)

    return Remedy(tuple(map(step, boxes)))


def faster_sampling(problem: Problem) -> Remedy:
    """Shorten the sample time of a model in continuous time."""
    shares = (0.7, 0.5, 0.25, 0.1) if problem.kind == "continuous" else ()
    times = (float(f"{share * problem.sample_time:.2g}") for share in shares)
    return Remedy(
        tuple(
            Change(f"shorten sample_time to {time:g}", {"sample_time": time})
            for time in times
            if time > problem.latency
        )
    )


def other_options(problem: Problem) -> list[Remedy]:
    """Give up one of the options in the ``design`` section, or else all of them."""
    options, remedies = problem.design, []
    general: dict[str, Any] = {
        "rho": None,
        "feedback": "auto",
        "terminal": "tracking",
        "tube": "free",
    }
    chosen = {k: v for k, v in general.items() if getattr(options, k) not in (v, "auto")}
    for changed in [*({k: v} for k, v in chosen.items()), *[chosen] * (len(chosen) > 1)]:
        words = " and ".join(f"{key}: {value or 'auto'}" for key, value in changed.items())
        change = Change(f"set {words} under design", {"design": replace(options, **changed)})
        remedies.append(Remedy((change,)))
    return remedies


def _scaled(entry: Variable, share: float) -> Variable:
    half = share * entry.half_width
    return replace(entry, min=entry.centre - half, max=entry.centre + half)
