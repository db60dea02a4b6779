"""What a simulated run tries: the ``simulation`` section with its defaults, and outages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.core.text import suggestion
from rampc_ros.problem.types import Problem, Variables
from rampc_ros.reachability.body import Body

DEFAULT_STEPS = 100
# A long outage lasts this many samples more than the horizon, to outlast the whole plan.
_BEYOND_HORIZON = 20
# Between long outages, the planner misses this share of the samples.
_MISSED_SHARE = 0.3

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
    """Return the initial state.

    A state that nobody names starts in the middle of its ``initial``, or else of its limits.
    """
    states = problem.states
    middle = np.array(states.centre)
    for index, state in enumerate(states):
        if state.initial is not None:
            middle[index] = sum(state.initial) / 2
    start = overlay(middle, problem.simulation.initial_state, states, "initial_state")
    return overlay(start, override, states, "initial_state")


def scenario_parameters(problem: Problem, override: Values | None = None) -> Array:
    """Return the true parameters. One that nobody names lies at the centre of its prior."""
    prior = problem.parameters
    values = overlay(prior.centre, problem.simulation.true_parameters, prior, "true_parameters")
    return overlay(values, override, prior, "true_parameters")


def scenario_obstacles(problem: Problem, override: ArrayLike | None = None) -> Array:
    """Return the obstacles, one in each row: the coordinates of its centre, then its radius."""
    given = problem.simulation.obstacles if override is None else override
    dimensions = len(problem.obstacles.position) if problem.obstacles else 0
    Obstacles.checked(given, dimensions)
    return frozen(given).reshape(-1, dimensions + 1)


def scenario_path(problem: Problem) -> tuple[Array, float, list[str], str | None] | None:
    """Return the first arguments of ``set_path`` for the scenario's path, if it has one."""
    scenario, names = problem.simulation, problem.states.names
    if problem.obstacles is None or not scenario.path or scenario.speed is None:
        return None
    position, heading = [names[i] for i in problem.obstacles.position], Body(problem).heading
    return (
        frozen(scenario.path),
        scenario.speed,
        position,
        None if heading is None else names[heading],
    )


def constant_driver(problem: Problem, values: Values) -> Callable[[float, Array], Array]:
    """Return a driver that always asks for these inputs, and for 0 of those not named."""
    desired = overlay(np.zeros(len(problem.inputs)), values, problem.inputs, "The desired input")
    return lambda _time, _measurement: desired


def scenario_steps(problem: Problem, override: int | None = None) -> int:
    """Return the length of a run."""
    if override is None:
        return problem.simulation.steps or DEFAULT_STEPS
    if not isinstance(override, int | np.integer) or override < 1:
        raise InputError(f"steps must be a whole number of at least 1, but is {override!r}.")
    return int(override)


def outage_steps(outages: bool | Iterable[int], steps: int, horizon: int, seed: int) -> set[int]:
    """Return the steps with no planner: those listed, or for True, some drawn from ``seed``.

    Drawn outages leave the first step its planner. A longer run has the same ones, and more.
    """
    if not isinstance(outages, bool | np.bool_):
        listed = list(outages) if isinstance(outages, Iterable) else [None]
        whole = [s for s in listed if isinstance(s, int | np.integer) and not isinstance(s, bool)]
        if len(whole) < len(listed):
            raise InputError("outages must be True, False or step numbers, such as range(20, 80).")
        return set(map(int, whole))
    rng = np.random.default_rng([seed, 3])
    off: list[bool] = [False]
    while outages and len(off) < steps:
        off += (rng.random(rng.integers(2 * horizon + _BEYOND_HORIZON)) < _MISSED_SHARE).tolist()
        off += [True] * (horizon + _BEYOND_HORIZON)
    return set(np.flatnonzero(off).tolist())
