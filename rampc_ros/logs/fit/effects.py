"""What a fitted model predicts for its logs, and how much room each of its bounds takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.step_model import StepModel
from rampc_ros.logs.fit.transitions import Transitions, Windows
from rampc_ros.problem.types import Problem

#: The effects are the largest of this many spans, which are spread evenly over the logs.
SPANS = 200
#: A prediction runs for this many samples if the problem has no horizon.
USUAL_HORIZON = 20


def predicted(model: StepModel, steps: Transitions, theta: Array) -> tuple[Array, Array]:
    """Return the states at each step's end as the inputs alone predict them, and where it restarts.

    The prediction starts anew from the measurement after each horizon, and after each gap.
    """
    problem = model.problem
    span = (problem.horizon or USUAL_HORIZON) * problem.sample_time
    numbers = np.arange(len(steps))
    fresh = ~steps.follows | (np.diff(steps.time // span, prepend=-1) != 0)
    ages, states = numbers - np.maximum.accumulate(numbers * fresh), steps.end.copy()
    for age in range(ages.max() + 1):
        rows = np.flatnonzero(ages == age)
        some = Transitions(*(column[rows] for column in vars(steps).values()))
        some = replace(some, start=states[rows - 1]) if age else some
        states[rows] -= model.residuals(some, theta)[0]
    return states, fresh


def reaction_time(problem: Problem, latency: float) -> float:
    """Return the seconds from a measurement until the inputs can be back at zero from any value."""
    ramps = [max(-entry.min, entry.max) / entry.max_rate for entry in problem.inputs]
    return problem.sample_time + latency + max(ramps, default=0)


def effects(problem: Problem, steps: Transitions, theta: Array) -> dict[str, Array]:
    """Return how far each bound lets each state stray from its prediction within the reaction time.

    This is linearised along the logged motion, with no feedback. It compares the bounds, and
    proves nothing.

    Args:
        problem: The fitted problem.

    Returns:
        By the bound's name, a row for each span with a column for each state.
    """
    model, windows = StepModel(problem), Windows(steps, reaction_time(problem, problem.latency))
    if not len(windows):
        return {}
    # The disturbances that the fit added come last, and were not logged.
    added = (0, 0), (0, len(problem.disturbances) - steps.disturbances.shape[1])
    steps = replace(steps, disturbances=np.pad(steps.disturbances, added, constant_values=np.nan))
    slopes, chosen = model.sensitivities(steps, theta), slice(None, None, len(windows) // SPANS + 1)
    first, last = windows.first[chosen], windows.last[chosen]
    # A step's weighted residual is zero, so an error in it moves the next state by this.
    moves = -np.linalg.pinv(slopes.end)
    by_theta = slopes.weights @ model.residuals(steps, theta)[1] * problem.parameters.half_width
    spread = steps.spread.reshape(len(steps), 1, -1)
    onwards = np.tile(np.eye(len(problem.states)), (len(first), 1, 1))
    parameters, disturbances, late = np.zeros((3, len(first), len(problem.states), 1))
    for back in range(int((last - first).max()) + 1):
        rows, inside = np.maximum(last - back, first), (last - back >= first)[:, None, None]
        carried = inside * onwards @ moves[rows]
        parameters = parameters + carried @ by_theta[rows]
        disturbances = disturbances + np.abs(carried @ slopes.disturbances[rows])
        late = late + np.abs(carried @ slopes.inputs[rows] * spread[rows]).sum(2, keepdims=True)
        onwards = np.where(inside, carried @ slopes.start[rows], onwards)
    reach = problem.disturbances.half_width.copy()
    if problem.forecast_errors:
        known = list(problem.forecast_indices)
        reach[known] = np.minimum(reach[known], problem.forecast_error_function(0).full().ravel())
    columns = {
        "latency": late[..., 0],
        **{f"noise of {v.name}": onwards[..., k] * v.noise for k, v in enumerate(problem.states)},
        **{v.name: parameters[..., k] for k, v in enumerate(problem.parameters)},
        **{v.name: disturbances[..., k] * reach[k] for k, v in enumerate(problem.disturbances)},
    }
    return {name: np.abs(values) for name, values in columns.items() if values.any()}


def clearances(problem: Problem, strays: Mapping[str, Array]) -> dict[str, float]:
    """Return the clearance that each of these effects costs, if the problem has obstacles."""
    if problem.obstacles is None:
        return {}
    position = list(problem.obstacles.position)
    return {k: float(np.linalg.norm(v[:, position], axis=1).max()) for k, v in strays.items()}
