"""The faults of a run: broken limits, lost steps, excluded parameters and escapes from a tube."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Variables
from rampc_ros.simulation.dynamics import ACCURACY, typical_sizes
from rampc_ros.simulation.extremes import involves_inputs
from rampc_ros.simulation.trace import Trace
from rampc_ros.simulation.world import obstacle_gaps

#: For each sample at which something went wrong, the first thing that did, as a sentence.
Faults = dict[int, str]

# Limits are compared exactly. A change of input has the round-off of a subtraction, which is
# allowed for as this share of the input's size.
_RATE_TOLERANCE = 1e-12
# A tube's norm and its bounds have round-off of their own, allowed for as this share of them.
TUBE_TOLERANCE = 1e-9
# Stands for an error with no bound, since infinity times a zero of P is not a number.
_UNKNOWN = 1e100


def all_states(trace: Trace) -> Array:
    """Return the state of each row, and then the final one if that is known."""
    if trace.final_state is None:
        return trace.states
    return np.vstack([trace.states, trace.final_state])


def constraint_values(trace: Trace, states: Array) -> Array:
    """Return one column for each further constraint, which holds where it is at most zero.

    A final state has no input of its own, so it meets only the constraints on the state alone.
    A constraint on a disturbance that is unknown counts as kept.
    """
    problem = trace.problem
    values = np.full((len(states), len(problem.constraints)), -np.inf)
    for column, constraint in enumerate(problem.constraints if len(trace) else ()):
        own = involves_inputs(constraint) or constraint.uncertain
        rows = len(trace) if own else len(states)
        values[:rows, column] = trace.evaluate(constraint.exact, states[:rows])[:, 0]
        if trace.signals is None and constraint.exact.jac_sparsity(0, 3).nnz():
            values[:, column] = -np.inf
    return values


def obstacle_distances(trace: Trace, states: Array) -> Array:
    """Return the body's distance from the nearest obstacle at each state, or inf with none."""
    x = ca.SX.sym("x", len(trace.problem.states))
    gaps = [] if trace.obstacles is None else obstacle_gaps(trace.problem, trace.obstacles, x)
    nearest = ca.Function("nearest", [x], [ca.mmin(ca.vertcat(ca.SX(np.inf), *gaps))])
    return nearest(states.T).full()[0, : len(states)]


def starts_within_limits(trace: Trace) -> bool:
    """Tell whether the first sample keeps the state limits, the constraints and the clearance."""
    start = trace.states[:1]
    unmet = _unmet(
        trace, constraint_values(trace, trace.states)[:1], obstacle_distances(trace, start)
    )
    return not [*_outside(trace.problem.states, start, start), *unmet]


def broken_at_samples(trace: Trace) -> Faults:
    """Return the limits that were broken at a sample instant, or by a command."""
    problem, states = trace.problem, all_states(trace)
    found = [
        *_outside(problem.states, states, states),
        *_outside(problem.inputs, trace.inputs, trace.inputs),
        *_too_fast(trace),
        *_unmet(trace, constraint_values(trace, states), obstacle_distances(trace, states)),
    ]
    return {row: f"Step {row}: {what}." for row, what in reversed(found)}


def broken_between_samples(trace: Trace) -> Faults:
    """Return the limits that were broken on the way to a sample, where the trace shows that."""
    known = {row + 1: extremes for row, extremes in enumerate(trace.extremes) if extremes}
    if not known:
        return {}
    rows, extremes = list(known), known.values()
    least, greatest = np.array([(e.state_min, e.state_max) for e in extremes]).swapaxes(0, 1)
    values = np.array([e.constraint_max for e in extremes])
    found = [
        *_outside(trace.problem.states, least, greatest),
        *_unmet(trace, values, np.array([e.obstacle_gap for e in extremes])),
    ]
    # A sample that breaks a limit itself is not counted again with the stretch that follows it.
    at_samples = broken_at_samples(trace)
    return {
        rows[index]: f"Between steps {rows[index] - 1} and {rows[index]}: {what}."
        for index, what in reversed(found)
        if rows[index] not in at_samples and rows[index] - 1 not in at_samples
    }


def _outside(vector: Variables, least: Array, greatest: Array) -> Iterator[tuple[int, str]]:
    low, high = ~(vector.lower <= least), ~(greatest <= vector.upper)
    for row, column in np.argwhere(low | high).tolist():
        entry, value = vector[column], (least if low[row, column] else greatest)[row, column]
        shown = f"{value:.6g}"
        shown = repr(float(value)) if entry.min <= float(shown) <= entry.max else shown
        yield row, f"{entry.name} = {shown} is outside its limits [{entry.min:g}, {entry.max:g}]"


def _too_fast(trace: Trace) -> Iterator[tuple[int, str]]:
    """The first command counts from the input's ``initial``, where that is one known value."""
    inputs, period = trace.problem.inputs, trace.problem.sample_time
    initial = [
        u.initial[0] if u.initial and u.initial[0] == u.initial[1] and not trace.earlier else np.nan
        for u in inputs
    ]
    changes = np.abs(np.diff(trace.inputs, axis=0, prepend=[initial]))
    samples = np.round(np.diff(trace.time, prepend=trace.time[:1]) / period).clip(1)
    allowed = np.outer(samples * period, [u.max_rate for u in inputs])
    allowed += _RATE_TOLERANCE * (np.abs(inputs.centre) + inputs.half_width)
    for row, column in np.argwhere(changes > allowed).tolist():
        entry, rate = inputs[column], changes[row, column] / (samples[row] * period)
        yield (
            row,
            f"{entry.name} changes by {rate:.9g} a second; its max_rate is {entry.max_rate:g}",
        )


def _unmet(trace: Trace, values: Array, distances: Array) -> Iterator[tuple[int, str]]:
    problem = trace.problem
    for row, column in np.argwhere(~(values <= 0)).tolist():
        text = problem.constraints[column].text
        yield row, f"the constraint {text} is broken by {values[row, column]:.3g}"
    if problem.obstacles is not None:
        clearance = problem.obstacles.clearance
        for row in np.flatnonzero(distances < clearance).tolist():
            depth = clearance - distances[row]
            yield row, f"the clearance of {clearance:g} from an obstacle is broken by {depth:.3g}"


def lost_steps(trace: Trace) -> Faults:
    return {
        row: f"Step {row} is lost. {trace.reasons[row]}".strip()
        for row, status in enumerate(trace.status)
        if status == "lost"
    }


def excluded_parameters(trace: Trace) -> Faults:
    truth, lower, upper = trace.true_parameters, trace.parameter_min, trace.parameter_max
    excluded = ~((lower <= truth) & (truth <= upper)) & ~np.isnan(truth)
    names = trace.problem.parameters.names
    return {
        row: f"Step {row}: the true {names[column]} = {truth[row, column]:.6g} "
        f"is outside the bounds [{lower[row, column]:.6g}, {upper[row, column]:.6g}]."
        for row, column in np.argwhere(excluded)[::-1].tolist()
    }


def tube_escapes(trace: Trace) -> Faults:
    """Check both forms of each tube, its bounds and its ellipsoids, while its plan is followed."""
    if not trace.has_tube:
        return {}
    problem, states, P = trace.problem, all_states(trace), np.asarray(trace.design.P)
    angles = np.array([state.angle for state in problem.states])
    accuracy = ACCURACY * (typical_sizes(problem) + np.abs(states))
    if trace.state_errors is not None:
        # Where the truth is unknown, a state has escaped only if every candidate for it has.
        accuracy[: len(trace.state_errors)] += np.fmin(trace.state_errors, _UNKNOWN)
    escapes: Faults = {}
    for row, depth in _binding_depths(trace):
        centres, radii = trace.tube_centres[row][:depth], trace.tube_radii[row][:depth]
        lower, upper = trace.tube_min[row][:depth], trace.tube_max[row][:depth]
        actual, errors = states[row : row + depth], accuracy[row : row + depth]
        # The controller sees angles wrapped, so its count of turns may differ from the plant's.
        actual = actual - angles * math.tau * np.round((actual - centres) / math.tau)
        distances = _norms(actual - centres, P)
        allowed = radii * (1 + TUBE_TOLERANCE) + _norms(errors, np.abs(P))
        for ahead in np.flatnonzero(~(distances <= allowed)).tolist():
            escapes.setdefault(
                row + ahead,
                f"Step {row + ahead}: the state is {distances[ahead]:.4g} from the centre of the "
                f"tube predicted at step {row}, whose radius is {radii[ahead]:.4g}.",
            )
        slack = errors + TUBE_TOLERANCE * np.nan_to_num(upper - lower, posinf=0.0)
        inside = (lower - slack <= actual) & (actual <= upper + slack)
        for ahead, column in np.argwhere(~inside).tolist():
            escapes.setdefault(
                row + ahead,
                f"Step {row + ahead}: {problem.states[column].name} = {actual[ahead, column]:.9g} "
                f"is outside the tube predicted at step {row}, "
                f"[{lower[ahead, column]:.9g}, {upper[ahead, column]:.9g}].",
            )
    return escapes


def _binding_depths(trace: Trace) -> Iterator[tuple[int, int]]:
    """Yield each row, and for how many samples its tube must hold the state.

    A tube holds for its own sample and the next. It holds on while fallbacks follow its plan.
    """
    # Where samples were missed, a later row of the record is no longer the plan's next stage.
    regular = np.abs(np.diff(trace.time) / trace.problem.sample_time - 1) < 0.5
    regular = np.append(regular, trace.final_state is not None)
    for row, radii in enumerate(trace.tube_radii):
        depth = min(1, len(radii))
        while depth < len(radii) and regular[row + depth - 1]:
            depth += 1
            if trace.status[row + depth - 1 : row + depth] != ("fallback",):
                break
        if depth:
            yield row, depth


def _norms(rows: Array, P: Array) -> Array:
    return np.asarray(np.sqrt(((rows @ P) * rows).sum(axis=1).clip(0)))
