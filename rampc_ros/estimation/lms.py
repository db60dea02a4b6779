"""The gain of the least-mean-squares point estimate.

The update is θ̂⁺ = θ̂ + μ·C⁻²GᵀS⁻²(y − Gθ̂), followed by a projection. S holds the states'
half-ranges, and C the largest norm of each column of S⁻¹G, so that each parameter learns
equally fast and no unit matters. It is the paper's update for S⁻¹GC⁻¹, and needs
1/μ > ‖S⁻¹GC⁻¹‖² within the limits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.core import cache
from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.files import source_hash
from rampc_ros.estimation.regression import (
    Regression,
    regression_of,
    sample_values,
    typical_box,
)
from rampc_ros.model.intervals.norms import sup_norm
from rampc_ros.problem.types import Problem

#: The proof aims for a bound on the norm of this many times the largest sampled norm.
HEADROOM = 1.03
#: The bound on μ·‖S⁻¹GC⁻¹‖² that μ is chosen to meet.
LOOP_GAIN = 0.999


@dataclass(frozen=True)
class LmsGain:
    """The update θ̂⁺ = θ̂ + parameter_gain · Gᵀ(state_weight · (y − Gθ̂)).

    Attributes:
        parameter_gain: The diagonal of μ·C⁻². It is 0 for a parameter that cannot learn.
        state_weight: The diagonal of S⁻².
        proved: Whether the condition on μ was shown, by interval arithmetic, for all states.
    """

    parameter_gain: Array
    state_weight: Array
    proved: bool

    def step(self, y: ca.SX, G: ca.SX, estimate: ca.SX) -> ca.SX:
        """Return the change of the estimate, before projection."""
        error = ca.DM(self.state_weight) * (y - ca.mtimes(G, estimate))
        return ca.DM(self.parameter_gain.reshape(-1, 1)) * ca.mtimes(G.T, error)


def lms_gain(
    problem: Problem, regression: Regression | None = None, *, use_cache: bool = True
) -> LmsGain:
    """Return the problem's gain. Without ``use_cache``, a proof found on disk is ignored."""
    regression = regression or regression_of(problem)
    at, states, inputs = regression.transition, problem.states, problem.inputs
    variables = ca.vertcat(at.x, at.u, at.x_next)
    lower, upper = typical_box(states, inputs, states)
    scaled = ca.mtimes(ca.diag(ca.DM(1 / regression.scale)), regression.G)
    samples = sample_values(scaled, variables, lower, upper)
    columns = column_weights(problem, samples)
    weights = frozen(regression.scale**-2.0)
    if not (samples * columns).any():
        return LmsGain(frozen(0 * columns), weights, True)
    target = HEADROOM * float(np.linalg.norm(samples * columns, 2, axis=(1, 2)).max())

    code = source_hash("estimation", "model", "problem")
    key = [problem.model_hash, columns.tolist(), target, code]
    norm = cache.load_json("lms", key) if use_cache else None
    if norm is None:
        matrix = ca.mtimes(scaled, ca.diag(ca.DM(columns)))
        norm = sup_norm(matrix, variables, lower, upper, relative=0.02, target=target).upper
        cache.store_json("lms", key, norm)
    proved = math.isfinite(norm)
    mu = LOOP_GAIN / (max(norm, target) if proved else target) ** 2
    everywhere = all(state.bounded for state in states)
    return LmsGain(frozen(mu * columns**2), weights, proved and everywhere)


def column_weights(problem: Problem, samples: Array) -> Array:
    """Return the diagonal of C⁻¹ from samples of S⁻¹G."""
    half_width = problem.parameters.half_width
    if problem.parameter_set == "ball":
        # The projection onto the ball must be in the coordinates in which it is round.
        return half_width
    norms = np.linalg.norm(samples, axis=1).max(axis=0)
    return np.divide(1.0, norms, out=np.zeros_like(norms), where=(norms > 0) & (half_width > 0))
