"""How near a run came to its targets, which are states or outputs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem, Variable
from rampc_ros.simulation.trace import Trace


@dataclass(frozen=True)
class SetpointError:
    """How far one state or output was from its target when that target last held.

    Attributes:
        share_of_range: The error's size as a share of the state's range. Without two limits the
            range is twice the state's typical size, which for an angle makes a turn.
    """

    step: int
    state: str
    target: float
    error: float
    share_of_range: float


@dataclass(frozen=True)
class TrackingError:
    """How far one state or output was from a moving reference, over that reference's second half.

    Attributes:
        first_step: Where that half begins.
        rms, largest: The root mean square of the error, and its greatest size.
    """

    first_step: int
    state: str
    rms: float
    largest: float


def target_entries(problem: Problem) -> tuple[Variable, ...]:
    """Return the states and then the outputs, as in the columns of ``Trace.setpoints``."""
    return (*problem.states, *problem.outputs)


def target_values(problem: Problem, states: Array) -> Array:
    """Return each row of states, followed by its outputs at the centre of the prior."""
    if not (len(problem.outputs) and len(states)):
        return np.hstack([states, np.empty((len(states), len(problem.outputs)))])
    return np.hstack([states, problem.output_function(states.T).full().T])


def true_values(trace: Trace) -> Array:
    """Return each row's state, and its outputs with the true parameters and disturbances."""
    if not len(trace.problem.outputs):
        return trace.states
    return np.hstack([trace.states, trace.evaluate(trace.problem.exact_outputs, trace.states)])


def target_errors(trace: Trace) -> Array:
    """Return each value less its target, or NaN. An angle with no limits may be on any turn."""
    errors = true_values(trace) - trace.setpoints
    for column, state in enumerate(trace.problem.states):
        if state.angle and math.isinf(state.max - state.min):
            errors[:, column] -= math.tau * np.round(errors[:, column] / math.tau)
    return errors


def setpoint_errors(trace: Trace) -> tuple[SetpointError, ...]:
    """Return the errors before each change of the setpoint, and at the end of the run."""
    if not len(trace):
        return ()
    now, then = trace.setpoints[:-1], trace.setpoints[1:]
    changes = ((now != then) & ~(np.isnan(now) & np.isnan(then))).any(axis=1)
    ends = {*np.flatnonzero(changes).tolist(), len(trace) - 1} - set(trace.reference_steps)
    # With no task, the targets are only where the plant happens to rest.
    ends = {row for row in ends if trace.steps[row].task != "idle"}
    errors = target_errors(trace)
    return tuple(
        SetpointError(row, entry.name, target, error, abs(error) / (2 * entry.half_width))
        for row in sorted(ends)
        for entry, target, error in zip(
            target_entries(trace.problem),
            trace.setpoints[row].tolist(),
            errors[row].tolist(),
            strict=True,
        )
        if not math.isnan(target)
    )


def tracking_errors(trace: Trace) -> tuple[TrackingError, ...]:
    """Return one for each target of the run's reference. The first half is left to catch up."""
    rows = list(trace.reference_steps[len(trace.reference_steps) // 2 :])
    found = []
    for name, targets, errors in zip(
        trace.problem.target_names,
        trace.setpoints[rows].T,
        target_errors(trace)[rows].T,
        strict=True,
    ):
        sizes = np.abs(errors[~np.isnan(targets)])
        if len(sizes):
            rms = math.sqrt(np.mean(sizes**2))
            found.append(TrackingError(rows[0], name, rms, float(sizes.max())))
    return tuple(found)
