"""Find a horizon that holds a whole swing, for a plant that cannot creep to its setpoint.

Every plan ends at a steady state. A weak pendulum has none between hanging and upright, so it gets
to the top only if one plan covers the whole way.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.design import Progress
from rampc_ros.planners.start import first_tick, with_horizon
from rampc_ros.planners.zonotope.nominal import NominalModel, nominal_model
from rampc_ros.planners.zonotope.offline.procedure import first_plan_failure
from rampc_ros.planners.zonotope.online.planner import ZonotopePlanner
from rampc_ros.planners.zonotope.ranges import first_targets
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.problem.schema import MAX_HORIZON

# The multiples of the problem's horizon that are tried.
_LENGTHENINGS = (1.0, 1.5, 2.5)
# A rehearsal lasts this many samples, which gives the search for other plans several tries.
_SAMPLES = 40
# A plan ends at the setpoint if it is within this many scales of it.
_NEAR = 0.1


def long_enough(
    nominal: NominalModel, settings: Settings, start: Array, progress: Progress
) -> NominalModel | None:
    """Return the model with the first horizon at which a plan from ``start`` reaches the setpoint.

    Args:
        start: A steady state, followed by its command.
    """
    for factor in _LENGTHENINGS:
        horizon = min(math.ceil(factor * (nominal.problem.horizon or 1)), MAX_HORIZON)
        progress(f"Trying to swing to the setpoint with a horizon of {horizon}")
        longer = nominal_model(with_horizon(nominal.problem, horizon))
        if _swings(longer, settings, start) and not first_plan_failure(longer, settings):
            return longer
    return None


def _swings(nominal: NominalModel, settings: Settings, start: Array) -> bool:
    """Run the planner on a plant that follows each plan exactly, until one ends at the setpoint."""
    problem, n = nominal.problem, len(nominal.problem.states)
    planner, targets = ZonotopePlanner(nominal, settings), Targets(first_targets(problem)[None])
    state, command, plan = start[:n], start[n:], None
    for sample in range(_SAMPLES):
        data = replace(first_tick(problem, state, command, command), samples=min(sample, 1))
        seen = planner.observe(data)
        kept = plan and planner.shift(seen, targets, plan, 1, True)
        if (plan := planner.solve(seen, targets, kept) or kept) is None:
            return False
        stages = plan.checked.trajectory.shifted(plan.age).vectors[:, :n]
        if np.nanmax(np.abs(stages[-1] - targets.values[0, :n]) / settings.scales[:n]) < _NEAR:
            return True
        state, command = stages[1], plan.first_input
    return False
