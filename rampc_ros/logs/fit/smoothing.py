"""Estimating the states that a log lacks, from the equations and the states that it has.

Gauss-Newton steps move all states and the parameters together, to fit both the measurements and
the equations. The equations are trusted more and more, for as long as the states stay within their
noise of the measurements. Stopping there leaves the real disturbances in the residuals.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.step_model import StepModel, exact_equations
from rampc_ros.logs.fit.transitions import Transitions, make_transitions
from rampc_ros.logs.timeline import Latency, Stretch

#: The error that the equations are allowed, in turn, as a share of each state's change in a step.
ALLOWED_ERRORS = 3.0 ** -np.arange(7)
#: An exact equation is allowed this share of that error. A sensor's noise counts as at least this
#: share of its state's change in a step.
NEARLY_EXACT = 1e-3
#: The estimate may lie this many times the noise from a measurement, since it has an error too.
FARTHEST = 1.3
#: The estimate's uncertainty is its largest difference from this many of the last trials. The very
#: first trial only finds a start, and does not count.
NEIGHBOURS = 4
#: The state of an exact equation is uncertain by at least this share of its range. The equation
#: cannot check an estimate that was made from it.
LEAST_DOUBT = 0.02


def completed(model: StepModel, stretch: Stretch, latency: Latency) -> tuple[Stretch, Array]:
    """Return a stretch with all states, and for each state how far off the estimate may be.

    Args:
        stretch: With the measured states, which stay as they were measured.
    """
    problem, measured = model.problem, list(model.problem.measured_indices)
    states = np.tile(problem.states.centre, (len(stretch.times), 1))
    states[:, measured], theta = stretch.states, problem.parameters.centre
    steps = make_transitions(problem, [replace(stretch, states=states)], latency)
    given, trials = states.copy(), []
    changes = problem.states.half_width / 10
    changes[measured] = np.abs(np.diff(stretch.states, axis=0)).mean(axis=0) + 1e-9
    # A state that is not measured is only held loosely, to the middle of its limits.
    noise = 100 * problem.states.half_width
    # Where no noise is declared, it is an eighth of the 90th percentile of the fourth difference.
    fourth = np.abs(np.diff(stretch.states, 4, axis=0))
    rough = np.quantile(fourth, 0.9, axis=0) / 8 if len(fourth) else 0
    sensed = np.where(model.noise[measured] > 0, model.noise[measured], rough)
    noise[measured] = np.maximum(sensed, NEARLY_EXACT * changes[measured])
    if not len(steps):
        return replace(stretch, states=states), np.zeros(len(problem.states))
    for share in ALLOWED_ERRORS:
        allowed = share * changes * np.where(exact_equations(problem), NEARLY_EXACT, 1)
        moved = states, theta
        for _ in range(4 if share == 1 else 2):
            moved = _improved(model, steps, *moved, given, noise, allowed)
        trials.append(moved[0])
        if share < 1 and not (np.abs(moved[0] - given) <= FARTHEST * noise).all():
            break
        states, theta = moved
    # The few states at the ends of the data are far less certain, and are left to the fit's noise.
    differences = np.abs(np.array(trials[1:][-NEIGHBOURS:]) - states).max(axis=0)
    doubt = np.quantile(differences[steps.row], 0.99, axis=0)
    doubt = np.maximum(doubt, LEAST_DOUBT * np.ptp(states, axis=0) * exact_equations(problem))
    states[:, measured], doubt[measured] = stretch.states, sensed
    return replace(stretch, states=states), doubt


def _improved(
    model: StepModel,
    steps: Transitions,
    states: Array,
    theta: Array,
    given: Array,
    noise: Array,
    allowed: Array,
) -> tuple[Array, Array]:
    """Return the states and the parameters after one Gauss-Newton step."""
    prior, (count, n) = model.problem.parameters, states.shape
    steps = replace(steps, start=states[steps.row], end=states[steps.row + 1])
    residuals, by_theta = map(np.nan_to_num, model.residuals(steps, theta))
    slopes = model.sensitivities(steps, theta)
    weights = slopes.weights / allowed[:, None]
    blocks = np.stack([slopes.start, slopes.end], axis=1).reshape(-1, n, n) / allowed[:, None]
    places = np.column_stack([steps.row, steps.row + 1]).ravel(), 2 * np.arange(len(steps) + 1)
    by_states = sparse.bsr_matrix((blocks, *places), shape=(len(steps) * n, count * n))
    by_theta = (weights @ by_theta).reshape(len(steps) * n, -1)
    # Each unknown is scaled by how far it may stray from its given value.
    units, spread = np.tile(noise, count), 10 * prior.half_width
    matrix = by_states.tocsr() @ sparse.diags(units)
    # This form of the normal equations does not square their condition number.
    system = sparse.bmat([[sparse.eye(len(units)), matrix.T], [matrix, -sparse.eye(len(by_theta))]])
    offsets = (states - given).ravel() / (units + 1e-300)
    known = -np.r_[offsets, (weights @ residuals[..., None]).ravel()]
    # The parameters act in every step, and would fill the factors. So they are solved for apart.
    border = np.vstack([np.zeros((len(units), len(theta))), by_theta * spread])
    solved = splu(system.tocsc()).solve(np.column_stack([known, border]))
    free, per_theta = solved[:, 0], solved[:, 1:]
    pull = (prior.centre - theta) / (spread + 1e-300) - border.T @ free
    change = np.linalg.lstsq(np.eye(len(theta)) - border.T @ per_theta, pull, rcond=None)[0]
    move = units * (free - per_theta @ change)[: len(units)]
    theta = np.clip(theta + spread * change, prior.lower, prior.upper)
    return states + move.reshape(count, n), theta
