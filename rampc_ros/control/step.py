"""What the controller answers at each sample."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rampc_ros.control.task import TaskState
from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Objection, Reason, Word


class Status(Word):
    """Where a step's input comes from. Each member equals its lower-case name."""

    #: A new plan passed the check, or the last one goes on while no other is needed or ready.
    OPTIMAL = "optimal"
    #: The previous plan goes on, because nothing better passed in time.
    FALLBACK = "fallback"
    #: No plan passes, or the data contradict the model.
    LOST = "lost"


def _nothing() -> Array:
    return np.empty(0)


@dataclass(eq=False, slots=True)
class Step:
    """One answer of the controller. Vectors have the order and the units of the problem file.

    Attributes:
        input: What to apply now. It is always inside the input limits.
        status: Where that input comes from.
        guaranteed: The design is proved and recursively feasible, the plan passed the check, the
            timing was kept, and no data have contradicted the model since the last reset.
        parameter_min, parameter_max, parameter_estimate: What the plan was made for.
        reasons: Why the step is not optimal, not guaranteed or not making progress. They are in
            the order of `Reason`, and each has a code and values.
        task: How the task stands.
        remaining: The distance left along a path, or NaN if no path is being followed.
        targets: What the plan aims at: a column for each state and output, with NaN where there
            is no target. It has one row, or a row for each stage if the targets move.
        cost: The plan's predicted cost. It is infinite when the step is ``lost``.
        state_estimate: Every state at the sample instant, measured or not.
        state_min, state_max: The bounds that hold the true state then.
        tube_min, tube_max: While this plan is followed, row ``k`` bounds every state ``k`` samples
            on. They have no rows when the step is ``lost``.
        tube_centres, tube_radii: That state also lies within ``tube_radii[k]`` of
            ``tube_centres[k]``, in the norm of the design's ``P``.
    """

    input: Array
    status: Status
    guaranteed: bool
    parameter_min: Array
    parameter_max: Array
    parameter_estimate: Array
    reasons: tuple[Objection, ...] = ()
    task: TaskState = TaskState.RUNNING
    remaining: float = math.nan
    targets: Array = field(default_factory=_nothing)
    cost: float = math.nan
    state_estimate: Array = field(default_factory=_nothing)
    state_min: Array = field(default_factory=_nothing)
    state_max: Array = field(default_factory=_nothing)
    tube_min: Array = field(default_factory=_nothing)
    tube_max: Array = field(default_factory=_nothing)
    tube_centres: Array = field(default_factory=_nothing)
    tube_radii: Array = field(default_factory=_nothing)

    @property
    def reason(self) -> str:
        """The words of all the reasons. They are empty if there is no reason."""
        return " ".join(map(str, self.reasons)).rstrip()

    @property
    def reason_code(self) -> Reason:
        """The first of the reasons."""
        return self.reasons[0].reason if self.reasons else Reason.NONE
