"""Tell from the first samples of a scenario what keeps the plant from getting going."""

from __future__ import annotations

import numpy as np

from rampc_ros.control.progress import Progress
from rampc_ros.control.step import Status
from rampc_ros.control.task import TaskState
from rampc_ros.core.errors import RampcError
from rampc_ros.planners.design import Design, tube_kind
from rampc_ros.planners.start import with_horizon
from rampc_ros.problem.schema import MAX_HORIZON
from rampc_ros.simulation.loop import simulate
from rampc_ros.simulation.trace import Trace

# A longer horizon is tried if the plant covers less than this share of its way.
_SLOW = 0.5
# Below this share, a run that has mostly fallbacks has stalled.
_STALLED = 0.05
# The horizon that is tried is _LONGER times as long. It is advised if the plant then gets _FURTHER
# times as far.
_LONGER, _FURTHER = 3, 1.5


def explain_slow_start(trace: Trace) -> str:
    """Say why the plant is blocked at the end of a short run, or why it is slow.

    Every plan must come to rest within the horizon, so a short one caps the speed. Whether it does
    is found by running the same samples with a longer one.
    """
    design, last = trace.design, trace.steps[-1]
    if last.task is TaskState.BLOCKED:
        return f"The scenario is blocked soon after its start. {last.reason}"
    own = design.problem.horizon or 1
    horizon = min(_LONGER * own, MAX_HORIZON)
    if last.task is not TaskState.RUNNING or not (share := _share_covered(trace)) < _SLOW:
        return ""
    covers = (
        f"In {len(trace)} samples it covers {100 * max(share, 0):.2g} % of the way to its setpoint"
    )
    fallbacks = sum(step.status is Status.FALLBACK for step in trace.steps)
    stalls = f"Few plans that move the plant pass the check. {covers}, with {fallbacks} fallbacks."
    stalls *= share < _STALLED and fallbacks > len(trace) / 2
    try:
        other = simulate(_with_horizon(design, horizon), steps=len(trace))
    except RampcError:
        return stalls
    further = _share_covered(other)
    if not (further > _FURTHER * share > 0 and other.guaranteed.sum() >= trace.guaranteed.sum()):
        return stalls
    return (
        f"The horizon of {own} slows the plant. {covers}, and {100 * further:.2g} % with "
        f"horizon: {horizon}."
    )


def _with_horizon(design: Design, horizon: int) -> Design:
    problem = with_horizon(design.problem, horizon)
    return tube_kind(design.tube_name).from_document(design.document(), problem)


def _share_covered(trace: Trace) -> float:
    """Return how much of its weighted distance the plant has made up. NaN with no one setpoint."""
    problem, setpoint = trace.problem, trace.setpoints[0]
    fixed = np.array_equal(setpoint, trace.setpoints[-1], equal_nan=True)
    if not fixed or trace.reference_steps or problem.cost:
        return np.nan
    weights = [entry.weight or 0.0 for entry in (*problem.states, *problem.outputs)]
    ends = np.array([Progress(problem).values(state) for state in trace.states[[0, -1]]])
    first, last = np.sqrt(np.nansum(weights * (ends - setpoint) ** 2, axis=1))
    return float(1 - last / first) if first else np.nan
