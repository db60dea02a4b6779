"""The samples at which the state was outside a tube that had been predicted for it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.simulation.dynamics import ACCURACY, typical_sizes
from rampc_ros.simulation.limits import Faults, all_states
from rampc_ros.simulation.trace import Trace

# A tube's norm and its bounds have round-off of their own, allowed for as this share of them.
TUBE_TOLERANCE = 1e-9
# Stands for an error with no bound, since infinity times a zero of P is not a number.
_UNKNOWN = 1e100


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
    """Rows 0 and 1 of a tube always bind. Deeper ones do while fallbacks follow that plan."""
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
