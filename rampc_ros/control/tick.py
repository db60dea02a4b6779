"""The controller's data for one sample, while it works on that sample."""

from __future__ import annotations

from dataclasses import dataclass

from rampc_ros.control.guarantee import Objections
from rampc_ros.control.restraint import Restraint
from rampc_ros.control.step import Status
from rampc_ros.control.supervisor import Verdict
from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Objection, Reason
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.planner import Observation, Plan


@dataclass(eq=False, slots=True)
class Tick:
    """One sample, from ``begin`` through ``decide`` to ``describe``.

    Attributes:
        parameters: The least, the greatest and the estimated parameters.
        start: What is left of the previous plan, whether or not it passed; None if there was none.
        safe: Whether ``start`` passed the check.
        pinned: Whether the input is fixed before the solve, by ``plan_ahead`` or for a slow solve.
        objections: The reasons of this tick alone.
        standing: The objections to every tick, as they were when this one began.
        verdict: The task, and whether the plant may move for it.
        restraint: What confines the command, if the plant can stand still and has no goal.
        status, plan, input: What goes out. Until ``decide``, the status is that of ``start``.
    """

    number: int
    seen: Observation
    targets: Targets
    parameters: tuple[Array, Array, Array]
    start: Plan | None
    safe: bool
    pinned: bool
    objections: dict[Reason, Objection]
    standing: Objections
    verdict: Verdict
    restraint: Restraint | None
    status: Status
    plan: Plan | None = None
    input: Array | None = None

    @property
    def excessive(self) -> bool:
        """Whether the plan in hand starts with more than a filter is asked for now."""
        if self.start is None or self.restraint is None or self.targets.desired_input is None:
            return False
        return not self.restraint.allows(self.start.first_input)
