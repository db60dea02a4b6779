"""Keep the plan in force for a few samples, while planning anew only finds that plan again."""

from __future__ import annotations

import operator

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.planner import Plan

# The most samples for which a plan is kept after its own.
_KEPT_FOR = 3
# Moving targets count as unchanged if they differ from the plan's by less than this many units.
_ROUND_OFF = 1e-9


class Reuse:
    """Tells when a tick needs no solve. The plan in force has passed, so safety is not at stake.

    No solve is needed while the last solve hardly changed the command, the targets are unchanged,
    and the state is where it was planned to be.

    Args:
        states, inputs: By how much each may differ, in its own unit, and still count as the same.
    """

    def __init__(self, states: Array, inputs: Array) -> None:
        self._states, self._inputs = states.tolist(), inputs.tolist()
        self._targets: Array | None = None
        self._kept = 0

    def note(self, targets: Targets, old: Plan | None, new: Plan | None) -> None:
        """Take in a solve. ``new`` is its plan, if that was free to start with any command."""
        self._targets, self._kept = None, 0
        if new and old and old.passed and _near(new.first_input, old.first_input, self._inputs):
            self._targets = targets.values

    def keeps(self, targets: Targets, state: Array, planned: Array) -> bool:
        """Tell whether to keep a plan that passes, given the state that it expected now."""
        old, new, self._kept = self._targets, targets.values, self._kept + 1
        plain = targets.desired_input is None and not (targets.speed_limit or targets.economic)
        if old is None or self._kept > _KEPT_FOR or not plain or len(old) != len(new):
            return False
        if len(new) > 1:
            old, new = old[self._kept :], new[: -self._kept]
        same = old is new or ((abs(new - old) < _ROUND_OFF) | np.isnan(old) & np.isnan(new)).all()
        return bool(same) and _near(state, planned, self._states)


def _near(one: Array, other: Array, tolerances: list[float]) -> bool:
    return all(map(operator.le, map(abs, (one - other).tolist()), tolerances))
