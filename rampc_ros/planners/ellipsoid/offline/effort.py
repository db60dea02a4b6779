"""How much work a design may still do, and where it reports its progress."""

from __future__ import annotations

from dataclasses import dataclass

from rampc_ros.planners.design import Progress


@dataclass
class WorkBudget:
    """A budget of operations, of which a billion take about a second.

    The work of each step is estimated from its size and never timed, so that every machine stops
    at the same step and arrives at the same design.

    Attributes:
        left: The operations that may still be spent.
        exhausted: Whether a step was left out for lack of them.
    """

    left: float
    progress: Progress
    exhausted: bool = False

    def allows(self, work: float) -> bool:
        """Spend ``work`` on a step that can be left out. Return False if it must be."""
        self.exhausted = self.exhausted or work > self.left
        if not self.exhausted:
            self.left -= work
        return not self.exhausted

    def spend(self, work: float) -> None:
        """Count the work of a step that is done in any case."""
        self.left -= work
