"""What the plant is asked to do, and how that stands."""

from __future__ import annotations

from dataclasses import dataclass

from rampc_ros.core.reasons import Word
from rampc_ros.costs.targets import Cost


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
        state: How the task stood at the last tick. It is ``idle`` once the task has ended.
    """

    cost: Cost
    state: TaskState = TaskState.RUNNING
