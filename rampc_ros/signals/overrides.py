"""The timing of one robot, stated beside its wiring and laid over the problem file."""

from __future__ import annotations

from collections.abc import Mapping

from rampc_ros.core.errors import InputError
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem


def with_timing(problem: Problem, parameters: Mapping[str, object]) -> Problem:
    """Apply the node parameters ``latency``, ``latency_min`` and ``plan_ahead``.

    Each time is in seconds, and 0 counts as unset. As in a problem file, a ``latency`` without
    ``latency_min`` means anything from 0 up to it.
    """
    longest, shortest = _seconds(parameters, "latency"), _seconds(parameters, "latency_min")
    if not longest:
        longest, shortest = problem.latency, shortest or problem.latency_min
    changes: dict[str, object] = {}
    if (shortest, longest) != (problem.latency_min, problem.latency):
        changes["latency"] = {"min": shortest, "max": longest} if shortest else longest
    if parameters.get("plan_ahead") and not problem.plan_ahead:
        changes["plan_ahead"] = True
    return load_problem({**problem.document, **changes}) if changes else problem


def _seconds(parameters: Mapping[str, object], name: str) -> float:
    value = parameters.get(name) or 0.0
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"The parameter {name} must be a number of seconds, but is {value!r}.")
    return float(value)
