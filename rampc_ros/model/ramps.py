"""Where a drive can be while it ramps towards a command that is too far for one sample."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem

# A step of exactly max_rate may be larger by this share of it, through round-off.
_ROUND_OFF = 1e-9


def least_rates(problem: Problem) -> Array:
    """Return each input's ``max_rate``, or infinity if the plant takes its steps at once."""
    return np.array([v.max_rate if problem.ramps and v.ramped else np.inf for v in problem.inputs])


class Ramps:
    """The least rates at which a problem's inputs move towards their commands."""

    def __init__(self, problem: Problem) -> None:
        ramped = np.isfinite(rates := least_rates(problem))
        self._rates = np.where(ramped, rates, 0.0) * (1 + _ROUND_OFF)
        self._jumps = np.where(ramped, 0.0, np.inf)

    def reached(
        self, command: Array, low: Array, high: Array, seconds: float
    ) -> tuple[Array, Array]:
        """Return bounds that hold ``command``, and the drive after ``seconds`` of ramping to it.

        Args:
            low, high: Bounds on each input when the command took effect, in its own unit.
        """
        way = self._rates * seconds + self._jumps
        return np.minimum(command, low + way), np.maximum(command, high - way)
