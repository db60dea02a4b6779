"""The ``simulation`` section, completed with defaults."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.arrays import Array, as_vector
from rampc_ros.errors import InputError
from rampc_ros.problem.types import Problem, Variables
from rampc_ros.problem.yaml_node import suggestion

DEFAULT_STEPS = 100

Values = Mapping[str, float] | ArrayLike


def overlay(base: Array, values: Values | None, vector: Variables, what: str) -> Array:
    """Return ``base`` with ``values`` in place: some entries by name, or a whole vector."""
    if values is None:
        return np.array(base)
    if isinstance(values, Mapping):
        for name in values:
            if name not in vector.names:
                hint = suggestion(str(name), vector.names)
                raise InputError(f"{what} has no entry '{name}'. {hint}")
        values = [values.get(name, old) for name, old in zip(vector.names, base, strict=True)]
    return as_vector(values, vector.names, what)


def scenario_start(problem: Problem, override: Values | None = None) -> Array:
    """Return the initial state. A state that nobody names starts midway between its limits."""
    states = problem.states
    start = overlay(states.centre, problem.simulation.initial_state, states, "initial_state")
    return overlay(start, override, states, "initial_state")


def scenario_parameters(problem: Problem, override: Values | None = None) -> Array:
    """Return the true parameters. One that nobody names lies at the centre of its prior."""
    prior = problem.parameters
    values = overlay(prior.centre, problem.simulation.true_parameters, prior, "true_parameters")
    return overlay(values, override, prior, "true_parameters")


def scenario_steps(problem: Problem, override: int | None = None) -> int:
    """Return the length of a run."""
    if override is None:
        return problem.simulation.steps or DEFAULT_STEPS
    if not isinstance(override, int | np.integer) or override < 1:
        raise InputError(f"steps must be a whole number of at least 1, but is {override!r}.")
    return int(override)
