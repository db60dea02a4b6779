"""The timing of one robot, stated beside its wiring and laid over the problem file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rampc_ros.errors import InputError
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem


def with_timing(problem: Problem, parameters: Mapping[str, Any]) -> Problem:
    """Apply the node parameters ``latency`` and ``plan_ahead``. Unset, they change nothing."""
    changes: dict[str, Any] = {}
    latency = parameters.get("latency") or problem.latency
    if isinstance(latency, bool) or not isinstance(latency, (int, float)):
        raise InputError(f"The parameter latency must be a number of seconds, but is {latency!r}.")
    if latency != problem.latency:
        changes["latency"] = float(latency)
    if parameters.get("plan_ahead") and not problem.plan_ahead:
        changes["plan_ahead"] = True
    return load_problem({**problem.document, **changes}) if changes else problem
