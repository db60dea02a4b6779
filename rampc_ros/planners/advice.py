"""Advice for a problem that has no design: changes to it, each tried before it is given."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.problem.types import Problem, Scenario, Variable, Variables

#: Sources of uncertainty, beside the names of parameters and disturbances.
NOISE, LATENCY = "the noise", "the latency"
# The shares of its present size to which a source of uncertainty is cut, the mildest first.
_SHARES = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.22, 0.16, 0.11, 0.08, 0.05, 0.03, 0.02, 0.01)
# The factors by which limits are widened, and those by which the sample time is shortened.
_WIDENINGS, _SHORTENINGS = (1.25, 1.6, 2.5, 5.0, 12.0), (0.7, 0.5, 0.25, 0.1)
# How many steps beyond the first promising one are tried with a whole design.
_FURTHER = (0, 1, 3, 7)


@dataclass(frozen=True, eq=False)
class Change:
    """A changed problem. ``words`` complete the phrase "if you"."""

    words: str
    original: Problem
    fields: dict[str, Any]

    def applied(self) -> Problem:
        # No design depends on the simulation, whose values may lie outside narrower bounds.
        return replace(self.original, simulation=Scenario(), **self.fields)

    def edits(self) -> dict[str, object]:
        """Return the new values by their keys in the problem file, such as ``inputs.u.max``."""
        before, after = _by_key(self.original), _by_key(self.applied())
        return {key: value for key, value in after.items() if value != before[key]}


@dataclass(frozen=True, eq=False)
class Remedy:
    """One kind of change, in steps from the mildest to the most drastic.

    Attributes:
        monotone: Whether every step after one that works must work too.
    """

    steps: tuple[Change, ...]
    monotone: bool = False


class Adviser(Protocol):
    """Tries changes for one kind of tube, until its budget of work is spent."""

    def promising(self, change: Change) -> bool:
        """Tell quickly whether the change may give a design."""

    def proved(self, change: Change) -> Change | None:
        """Return the change, perhaps with a remark in its words, if it gives a proved design."""


def advised(refusal: DesignError, groups: Iterable[Sequence[Remedy]], by: Adviser) -> DesignError:
    """Add to a refusal the first remedy of each group that gives a proved design.

    The value ``advice`` then lists the edits to the problem file that each remedy asks for.
    """
    firsts = (next(filter(None, (_mildest(r, by) for r in group)), None) for group in groups)
    found = list(filter(None, firsts))
    words = ", or if you ".join(change.words for change in found)
    line = f"There is a design if you {words}." if found else "No change that was tried helped."
    return extended(refusal, line, advice=[change.edits() for change in found])


def extended(refusal: DesignError, *lines: str, **values: object) -> DesignError:
    """Return a refusal with the same code, and with more lines and values."""
    message = "\n".join([str(refusal), *lines])
    return DesignError(message, code=refusal.code, **{**refusal.values, **values})


def first_promising(remedy: Remedy, adviser: Adviser) -> int:
    """Return the index of a monotone remedy's first promising step, or the number of its steps."""
    if not remedy.steps or not adviser.promising(remedy.steps[-1]):
        return len(remedy.steps)
    return bisect_left(remedy.steps[:-1], True, key=adviser.promising)


def _mildest(remedy: Remedy, adviser: Adviser) -> Change | None:
    steps: Iterable[Change] = filter(adviser.promising, remedy.steps)
    if remedy.monotone:
        first, last = first_promising(remedy, adviser), len(remedy.steps) - 1
        tried = sorted({min(first + further, last) for further in _FURTHER if first <= last})
        steps = [remedy.steps[index] for index in tried]
    return next(filter(None, map(adviser.proved, steps)), None)


def sources(problem: Problem) -> list[str]:
    """List the sources of uncertainty that the problem has."""
    found = [LATENCY] * (problem.latency > 0) + [NOISE] * any(v.noise for v in problem.states)
    return found + [v.name for v in (*problem.parameters, *problem.disturbances) if v.half_width]


def describe(problem: Problem, source: str) -> str:
    """Name a source of uncertainty as a sentence would."""
    if source in problem.parameters.names:
        return f"the parameter '{source}'"
    return f"the disturbance '{source}'" if source in problem.disturbances.names else source


def shrunk(problem: Problem, share: float, causes: Collection[str]) -> Change:
    """Scale some of the problem's `sources` by ``share``, each range about its middle."""

    def narrowed(entry: Variable) -> Variable:
        if entry.name not in causes:
            return entry
        low, high = entry.centre - share * entry.half_width, entry.centre + share * entry.half_width
        return replace(entry, min=low, max=high, drift=share * entry.drift)

    noise, latency = (share if cause in causes else 1.0 for cause in (NOISE, LATENCY))
    fields: dict[str, Any] = {
        "parameters": Variables(tuple(map(narrowed, problem.parameters))),
        "disturbances": Variables(tuple(map(narrowed, problem.disturbances))),
        "states": Variables(tuple(replace(v, noise=noise * v.noise) for v in problem.states)),
        "latency": latency * problem.latency,
        "latency_min": latency * problem.latency_min,
    }
    named = " and ".join(describe(problem, cause) for cause in causes)
    everything = len(causes) > 1 and set(causes) >= set(sources(problem))
    words = f"shrink {'all uncertainty' if everything else named} to {100 * share:g} %"
    for entry in (*fields["parameters"], *fields["disturbances"]):
        if list(causes) == [entry.name]:
            drift = f" with a drift of {entry.drift:.3g}" * (0 < entry.drift < math.inf)
            words += f", which is [{entry.min:.6g}, {entry.max:.6g}]{drift}"
    return Change(words, problem, fields)


def shrinking(problem: Problem, causes: Collection[str]) -> Remedy:
    """Shrink some of the problem's `sources` together."""
    return Remedy(tuple(shrunk(problem, share, causes) for share in _SHARES), monotone=True)


def steadying(problem: Problem) -> Remedy:
    """Raise the least latency towards the greatest, so that less of it is uncertain."""
    most, spread = problem.latency, problem.latency - problem.latency_min
    words = "make the latency steadier: latency: {{min: {:g}, max: {:g}}}"
    leasts = [min(float(f"{most - share * spread:.3g}"), most) for share in _SHARES if spread]
    steps = (Change(words.format(least, most), problem, {"latency_min": least}) for least in leasts)
    return Remedy(tuple(steps), monotone=True)


def widening(problem: Problem, names: Collection[str]) -> Remedy:
    """Widen the limits of these states about their middles, and of these inputs about zero."""
    entries = (*problem.states, *problem.inputs)
    limits = np.array([[v.min, v.max] for v in entries]).T
    # An input that cannot be negative, such as a heater's power, stays so.
    pivots = np.append(problem.states.centre, np.clip(0.0, *limits[:, len(problem.states) :]))
    chosen = [v.name in names and v.bounded for v in entries]
    boxes = [limits.copy() for _ in _WIDENINGS if any(chosen)]
    for box, factor in zip(boxes, _WIDENINGS, strict=False):
        box[:, chosen] = rounded((pivots + factor * (limits - pivots))[:, chosen])
    return new_limits(problem, "widen", boxes)


def new_limits(problem: Problem, verb: str, boxes: Iterable[Array]) -> Remedy:
    """Give the states and inputs new limits. Each box has a lower and an upper row."""
    entries, n = (*problem.states, *problem.inputs), len(problem.states)

    def step(box: Array) -> Change:
        sides = zip(entries, *box.tolist(), strict=True)
        changed = tuple(replace(v, min=low, max=high) for v, low, high in sides)
        fields = {"states": Variables(changed[:n]), "inputs": Variables(changed[n:])}
        return Change(f"{verb} the limits to {describe_ranges(problem, *box)}", problem, fields)

    return Remedy(tuple(map(step, boxes)))


def faster_sampling(problem: Problem) -> Remedy:
    """Shorten the sample time of a model in continuous time."""
    shares = _SHORTENINGS if problem.kind == "continuous" else ()
    times = (float(f"{share * problem.sample_time:.2g}") for share in shares)
    return Remedy(
        tuple(
            Change(f"shorten sample_time to {time:g}", problem, {"sample_time": time})
            for time in times
            if time > problem.latency
        )
    )


def describe_ranges(problem: Problem, lower: Array, upper: Array) -> str:
    """Name each state and input for which this box differs from the problem's limits."""
    return " and ".join(
        f"'{entry.name}' in [{low:.12g}, {high:.12g}]"
        for entry, low, high in zip((*problem.states, *problem.inputs), lower, upper, strict=True)
        if (low, high) != (entry.min, entry.max)
    )


def rounded(sides: Array) -> Array:
    """Keep the digits that matter beside each range's width, so that it can be quoted exactly."""
    digits = (2 - np.floor(np.log10(sides[1] - sides[0]))).astype(int).tolist()
    return np.array([list(map(round, side, digits)) for side in sides.tolist()])


def _by_key(problem: Problem) -> dict[str, object]:
    """Return every value that advice may change, by its key in the problem file."""
    return {
        "sample_time": problem.sample_time,
        "horizon": problem.horizon,
        "latency": {"min": problem.latency_min, "max": problem.latency},
        **{f"design.{key}": value or "auto" for key, value in vars(problem.design).items()},
        **{
            f"{section}.{entry.name}.{key}": getattr(entry, key)
            for section in ("states", "inputs", "parameters", "disturbances")
            for entry in getattr(problem, section)
            for key in ("min", "max", "noise", "drift", "max_rate")
        },
    }
