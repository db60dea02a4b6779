"""A quick look at whether the paper's tube can serve a problem, before anything is proved."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError, ProblemError
from rampc_ros.model.intervals.points import evaluate
from rampc_ros.model.sampled import sampled_model
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.least_errors import optimistic_model
from rampc_ros.planners.ellipsoid.offline.regions import nonlinear_entries
from rampc_ros.planners.ellipsoid.offline.search import SLOWEST_RATE
from rampc_ros.problem.types import Problem

_WORK_PER_INSTRUCTION = 4e6


def proved_dynamics(problem: Problem) -> ScaledDynamics:
    """Return the problem's sampled model, or refuse a problem that has none."""
    try:
        return ScaledDynamics(problem, sampled_model(problem))
    except ProblemError as error:
        raise DesignError(str(error), code="beyond_ellipsoid") from None


def optimistic_dynamics(problem: Problem) -> ScaledDynamics:
    """Return a model that is quick to make, and whose error is smaller than the proved one.

    A tube that does not fit with this model does not fit with the proved one either.
    """
    if problem.kind == "discrete":
        return proved_dynamics(problem)
    return ScaledDynamics(problem, optimistic_model(problem))


def model_work(dynamics: ScaledDynamics) -> float:
    """Estimate the operations that the proof of this model's error takes."""
    hard = dynamics.model.substeps and nonlinear_entries(dynamics).any()
    return _WORK_PER_INSTRUCTION * dynamics.model.step.n_instructions() if hard else 0.0


def stabilisable(dynamics: ScaledDynamics, point: Array) -> bool:
    """Tell whether the inputs reach every mode that does not decay at the scaled ``point``.

    This is the Hautus test. Where it fails, no feedback contracts in any region about the point.
    """
    n, share, y = dynamics.n, dynamics.travel_share, ca.SX.sym("y", len(point))
    step = dynamics.step(*dynamics.unscaled(y), dynamics.prior.centre) / dynamics.scale[:n]
    jacobian = evaluate(ca.jacobian(step, y), y, point[None])[0] * share / share[:n, None]
    if not math.isfinite(jacobian.sum()):
        return True
    return all(
        np.linalg.matrix_rank(jacobian - pole * np.eye(n, len(point)), tol=1e-10) == n
        for pole in np.linalg.eigvals(jacobian[:, :n])
        if abs(pole) >= SLOWEST_RATE
    )
