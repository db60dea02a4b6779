"""Model errors that some trajectories attain. Every proved bound is at least as large."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import Symbols, declared_noise, limits
from rampc_ros.model.intervals.points import scattered
from rampc_ros.model.reach import fastest_rate
from rampc_ros.model.types import SUBSTEPS, ErrorTerm, SampledModel
from rampc_ros.problem.types import Problem

_POINTS = 256


def optimistic_model(problem: Problem) -> SampledModel:
    """Return a model that is quick to make, and whose error is smaller than the proved one."""
    s, n, seconds = Symbols(problem), len(problem.states), problem.sample_time
    starts, needed = _starts(s), min(seconds * fastest_rate(s, limits(problem)), SUBSTEPS[-1])
    # The rule needs enough steps to be stable, and to err less than the uncertainty does.
    for substeps in [count for count in SUBSTEPS if count >= needed][:8]:
        terms = least_errors(problem, substeps)
        allowed = sum(term.half_widths for term in terms) / 25 + 3e-5 * problem.states.half_width
        coarse, fine = (s.integrated(starts, seconds, k * substeps) for k in (1, 3))
        if (_apart(coarse, fine)[:n] <= allowed).all():
            break
    no_gain, zero = np.zeros((n, len(problem.inputs))), np.zeros(n)
    noise = declared_noise(problem)
    return SampledModel(problem, terms, no_gain, zero, noise, False, substeps, offset=zero)


def least_errors(problem: Problem, substeps: int) -> tuple[ErrorTerm, ...]:
    """Return the largest effect seen of each disturbance, the noise and the latency.

    Args:
        substeps: The Runge-Kutta steps for each sample; 0 in discrete time.
    """
    s, noise, n = Symbols(problem), declared_noise(problem), len(problem.states)
    starts, seconds, steps = _starts(s), problem.sample_time, max(substeps, 1)
    ends = s.integrated(starts, seconds, steps)

    def effect(column: int, change: float) -> Array:
        changed = starts.copy()
        changed[:, column] += change
        return _apart(s.integrated(changed, seconds, steps), ends)[:n]

    def late_input(j: int) -> Array:
        """Return the error if input ``j`` jumps across its range ``latency`` late."""
        outcomes = []
        for earlier in (problem.inputs[j].min, problem.inputs[j].max):
            points = starts.copy()
            points[:, n + j] = earlier
            points = s.integrated(points, problem.latency, steps)
            points[:, n + j] = problem.inputs[j].max
            outcomes.append(s.integrated(points, seconds - problem.latency, steps))
        return _apart(*outcomes)[:n]

    columns = enumerate(problem.disturbances, start=starts.shape[1] - len(problem.disturbances))
    sizes = [("disturbance", entry.name, effect(j, entry.half_width)) for j, entry in columns]
    sizes.append(("noise", "noise", sum((effect(i, e) for i, e in enumerate(noise) if e), noise)))
    if substeps and problem.latency:
        late = sum(map(late_input, range(len(problem.inputs))), np.zeros(n))
        sizes.append(("latency", "latency", late))
    sizes.append(("round-off", "round-off", 1e-9 * problem.states.half_width))
    return tuple(ErrorTerm(kind, name, np.diag(size)) for kind, name, size in sizes)


def _starts(s: Symbols) -> Array:
    """Return points of the limits, with the parameters and disturbances at their centres."""
    problem = s.problem
    starts = scattered(*s.box(limits(problem)), _POINTS, np.random.default_rng(0))
    centres = np.concatenate([problem.parameters.centre, problem.disturbances.centre])
    starts[:, len(problem.states) + len(problem.inputs) :] = centres
    return starts


@np.errstate(all="ignore")
def _apart(first: Array, second: Array) -> Array:
    """Return the largest finite difference in each column."""
    return np.nan_to_num(np.abs(first - second), posinf=0.0).max(axis=0)
