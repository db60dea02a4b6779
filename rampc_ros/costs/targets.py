"""The interface between what the controller is asked to do and the planners."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.drive import SpeedLimit


@dataclass(frozen=True, eq=False)
class Targets:
    """What one plan should come near. No target can make a plan unsafe.

    Attributes:
        values: A column for each state and then for each output, NaN where there is no target.
            It has one row for a target that stands still, and ``horizon + 1`` rows, one for each
            stage, for a target that moves. A column is NaN in every row or in none.
        desired_input: The command to pass on if it is safe. With it, the controller is a safety
            filter, and ``values`` do not count.
        speed_limit: A limit on the speed that the commands ask for, as along a path.
        economic: Whether the problem's ``cost`` is added to each stage. The controller sets this.
    """

    values: Array
    desired_input: Array | None = None
    speed_limit: SpeedLimit | None = None
    economic: bool = False

    @property
    def moving(self) -> bool:
        return len(self.values) > 1

    @property
    def aimless(self) -> bool:
        """Whether a plan has nothing to gain by moving."""
        return not self.economic and bool(np.isnan(self.values[0]).all())


class Cost(Protocol):
    """One job for the controller, such as reaching a setpoint or following a path."""

    def targets(self, time: float, state: Array, predicted: Array | None) -> Targets:
        """Return the targets of the tick at ``time`` seconds, where the plant is at ``state``.

        Args:
            predicted: The centres of the last tick's tube, from that tick on, if it had one.
        """
