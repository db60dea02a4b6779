"""What an error in the state in use does to a transition, at both of its ends."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.effects import Effects, magnitude
from rampc_ros.model.empirical import MARGIN
from rampc_ros.model.graphs import Box, Symbols, declared_noise, limits, step_function, widened
from rampc_ros.model.intervals.points import at_points, scattered, vector_function
from rampc_ros.model.intervals.ranges import RANGE_BUDGET, enclose


def measurement_errors(s: Symbols, effects: Effects) -> tuple[Array, Array, bool]:
    """Return the terms for noise and for jitter, and whether they are proved.

    An error within n̄ at each end gives n̄ + max |∂(f + G θ)/∂x| · n̄.
    """
    problem, n = s.problem, s.x.numel()
    noise, jitter = declared_noise(problem), effects.rewinding
    total = noise + jitter
    noisy = np.flatnonzero(total).tolist()
    if not noisy:
        return noise, jitter, True
    f, gain = step_function(problem, effects.substeps, np.zeros(n))(s.x, s.u)
    following = f + gain @ s.theta
    tolerance = 0.002 * (total + effects.total)
    if problem.nonsmooth:
        # Across a jump the change does not shrink with the error, so all of it counts as noise.
        error = ca.SX.sym("error", n)
        change = ca.substitute(following, s.x, s.x + error) - following
        lower, upper = s.box(limits(problem))
        box = np.append(lower, -total), np.append(upper, total)
        carried, proved = _largest(change, ca.vertcat(s.all, error), box, tolerance)
        return noise + carried, jitter, proved
    slopes = ca.vec(ca.jacobian(following, s.x[noisy]).T)
    box = s.box(widened(limits(problem), total))
    bound, proved = _largest(slopes, s.all, box, np.outer(tolerance, 1 / total[noisy]).ravel())
    spread = bound.reshape(n, -1)
    return noise + spread @ noise[noisy], jitter + spread @ jitter[noisy], proved


def _largest(entries: ca.SX, variables: ca.SX, box: Box, tolerance: Array) -> tuple[Array, bool]:
    """Bound each entry's magnitude: by proof, or from samples if the proof is far too loose."""
    bound = magnitude(
        enclose(
            entries, variables, *box, relative=0.005, absolute=tolerance, budget=RANGE_BUDGET / 2
        )
    )
    points = scattered(*box, 4000, np.random.default_rng(0))
    values = np.abs(at_points(vector_function(entries, variables), points))
    seen = MARGIN * np.where(np.isfinite(values), values, 0.0).max(axis=0)
    # Samples easily miss a narrow feature, so a finite bound yields only when it is far larger.
    useful = bound <= 100 * seen + 1e4 * tolerance
    return np.where(useful, bound, seen), bool(useful.all())
