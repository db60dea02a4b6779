"""A problem with less, or more, of its uncertainty."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace

from rampc_ros.problem.types import Problem, Variable, Variables


def scaled(problem: Problem, factor: float, names: Container[str] | None = None) -> Problem:
    """Scale each state's noise, and each parameter's and disturbance's range about its centre.

    Args:
        names: Only these change. The default is all.
    """

    def each(vector: Variables, ranged: bool) -> Variables:
        return Variables(
            tuple(
                _one(v, factor, ranged) if names is None or v.name in names else v for v in vector
            )
        )

    return replace(
        problem,
        states=each(problem.states, False),
        parameters=each(problem.parameters, True),
        disturbances=each(problem.disturbances, True),
    )


def _one(entry: Variable, factor: float, ranged: bool) -> Variable:
    if not ranged:
        return replace(entry, noise=factor * entry.noise)
    half = factor * entry.half_width
    return replace(
        entry, min=entry.centre - half, max=entry.centre + half, drift=factor * entry.drift
    )
