"""What the plant is asked to do, and how that stands."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.reasons import Word
from rampc_ros.costs.setpoint import Setpoint
from rampc_ros.costs.targets import Cost
from rampc_ros.problem.types import Problem

# A setpoint within this share of a state's half-range of a fixed terminal state is that state.
_SAME_STATE = 1e-4


class TaskState(Word):
    """How the task stands. Each member equals its lower-case name."""

    #: There is no current task, so the plant comes to rest or holds a steady state.
    IDLE = "idle"
    #: The plant is on its way, or passes the desired commands on.
    RUNNING = "running"
    #: The plant is at its last target, and is held there.
    ARRIVED = "arrived"
    #: The plant makes no progress. The step's reason says what holds it.
    BLOCKED = "blocked"


@dataclass(eq=False, slots=True)
class Task:
    """One thing that the plant is asked to do, such as reaching a setpoint or following a path.

    Attributes:
        cost: Gives the targets of each tick.
        duration: For how many seconds its targets move by the clock. None if they never do.
        beyond_limits: How far its setpoint lies outside the limits, weighted as in the cost.
        state: How the task stood at the last tick. It is ``idle`` once the task has ended.
        since, age: The time of its first tick, and the seconds from then to the newest.
    """

    cost: Cost
    duration: float | None = None
    beyond_limits: float = 0.0
    state: TaskState = TaskState.RUNNING
    since: float | None = None
    age: float = 0.0

    @property
    def timed(self) -> bool:
        """Whether its targets are due at given times, so that it cannot be resumed later."""
        return self.duration is not None and self.duration < math.inf

    @property
    def under_way(self) -> bool:
        """Whether its targets have yet to move by the clock."""
        return self.duration is not None and self.age < self.duration

    @property
    def remaining(self) -> float:
        """The distance left along its path, or NaN if it is no path."""
        return getattr(self.cost, "remaining", math.nan)


def setpoint_task(
    problem: Problem, targets: Mapping[str, float], fixed_state: Array | None
) -> Task:
    """Return the task of reaching ``targets``, given the design's terminal state if it has one."""
    setpoint, states = Setpoint(problem, targets), problem.states
    given = [(i, s, setpoint.values[s.name]) for i, s in enumerate(states) if s.name in targets]
    for i, state, value in given:
        rest = value if fixed_state is None else fixed_state[i]
        if abs(value - rest) > _SAME_STATE * state.half_width:
            raise InputError(
                f"The design's terminal set holds '{state.name}' at {rest:g}, so the "
                f"setpoint cannot move to {value:g}. Use design: {{terminal: tracking}}.",
                code="fixed_terminal",
            )
    beyond = (
        math.sqrt(state.weight or 0.0) * max(state.min - value, value - state.max, 0.0)
        for _, state, value in given
        if not state.angle
    )
    return Task(setpoint, beyond_limits=math.hypot(*beyond))
