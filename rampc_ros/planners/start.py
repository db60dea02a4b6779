"""Try a design from the start of its problem's scenario, and lengthen its horizon if that helps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.obstacles import NO_OBSTACLES
from rampc_ros.costs.targets import Targets
from rampc_ros.estimation.sets import prior_set
from rampc_ros.planners.design import Design, Progress, tube_kind
from rampc_ros.planners.planner import TickData
from rampc_ros.problem.schema import MAX_HORIZON
from rampc_ros.problem.types import Problem

#: The multiples of its horizon with which a design is tried again.
LENGTHENINGS = (2, 4, 8)


def first_tick(problem: Problem, state: Array, least: Array, most: Array) -> TickData:
    """Return the first sample of a plant about which nothing has been learned.

    Args:
        state: Every state, in the problem's units. Only the measured ones are used.
        least, most: Bounds on each input, which hold for every earlier command.
    """
    return TickData(
        measurement=state[list(problem.measured_indices)],
        delay=0.0,
        samples=0,
        commands_min=np.tile(least, (problem.commands_in_flight, 1)),
        commands_max=np.tile(most, (problem.commands_in_flight, 1)),
        last_command=np.where(least == most, least, np.nan),
        parameters=prior_set(problem),
        estimate=problem.parameters.centre,
        obstacles=NO_OBSTACLES,
    )


def start_of(problem: Problem) -> Array:
    """Return the scenario's first state, with the middle of its range for any unnamed state."""
    named = problem.simulation.initial_state
    usual = (sum(v.initial) / 2 if v.initial else v.centre for v in problem.states)
    return np.array([named.get(*pair) for pair in zip(problem.states.names, usual, strict=True)])


def has_a_plan_from_the_start(design: Design) -> bool:
    """Tell whether the design's own planner finds a plan at the scenario's first sample."""
    problem, planner = design.problem, design.planner()
    commands = np.array([v.initial or (v.min, v.max) for v in problem.inputs]).T
    seen = planner.observe(first_tick(problem, start_of(problem), *commands))
    targets = [problem.setpoint.get(name, np.nan) for name in problem.target_names]
    # From a state that breaks a limit already, no horizon or tube can do better.
    return bool(seen.broken_limit or planner.solve(seen, Targets(np.array([targets])), None))


def with_horizon(problem: Problem, horizon: int | None) -> Problem:
    """Return the problem with another horizon, in its document too."""
    if horizon == problem.horizon:
        return problem
    return replace(problem, horizon=horizon, document={**problem.document, "horizon": horizon})


def lengthened(design: Design, progress: Progress) -> Design | None:
    """Return a zonotope design with the first longer horizon that has a plan from the start."""
    kind = tube_kind(design.tube_name)
    document = design.document()
    own = design.problem.horizon or 1

    for horizon in sorted({min(factor * own, MAX_HORIZON) for factor in LENGTHENINGS} - {own}):
        progress(f"Trying a horizon of {horizon} from the scenario's start")
        longer = kind.from_document(document, with_horizon(design.problem, horizon))
        if (
            has_a_plan_from_the_start(longer)
            and kind.verify(longer.document(), progress).guaranteed
        ):
            return longer
    return None
