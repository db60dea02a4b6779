"""The conditions that rest on the problem alone, whatever P and the feedback are."""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from rampc_ros.estimation.lms import LOOP_GAIN, lms_gain
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.proof.constants import Query, Suprema

MODEL_ERROR, LMS_GAIN, UNWRAPPING = "model error", "LMS gain", "unwrapping"


def unproved_premises(dynamics: ScaledDynamics, *, use_cache: bool = True) -> list[str]:
    """Prove the model error and the LMS gain, and name those that rest on samples."""
    proofs = {
        MODEL_ERROR: dynamics.model.proved,
        LMS_GAIN: lms_gain(dynamics.problem, use_cache=use_cache).proved,
    }
    return [name for name, proved in proofs.items() if not proved]


def premises(dynamics: ScaledDynamics, suprema: Suprema) -> tuple[Condition, ...]:
    """Return the conditions on the point estimate's gain and on the angles."""
    conditions = []
    if dynamics.p:
        formula = "the bound on mu ||G||^2 over the limits"
        conditions.append(Condition.below(LMS_GAIN, formula, LOOP_GAIN, 1.0))
    for i, state in enumerate(dynamics.problem.states):
        # Narrower limits leave only one place for a wrapped measurement.
        if state.angle and state.max - state.min >= math.tau:
            # An input that overrides the controller may lie anywhere in the problem's limits.
            turn = _largest_step(replace(dynamics, region=None), i, suprema)
            formula = f"the largest turn of '{state.name}' in one sample"
            conditions.append(Condition.below(UNWRAPPING, formula, turn, math.pi))
    return tuple(conditions)


def _largest_step(dynamics: ScaledDynamics, row: int, suprema: Suprema) -> float:
    """Bound the change between two measurements of a state, of which the second may be late."""
    size, prior, model = dynamics.n + dynamics.m, dynamics.prior, dynamics.model
    y = ca.SX.sym("y", size + dynamics.p)
    x, u = dynamics.unscaled(y[:size])
    motion = dynamics.step(x, u, prior.centre + prior.half * y[size:]) - x
    bound = suprema(Query(f"turn[{dynamics.problem.states.names[row]}]", motion[row], y))
    bound += float(np.abs(model.generators[row]).sum())
    return bound * (1 + dynamics.problem.latency / dynamics.problem.sample_time)
