"""Bound the work of a tick, by spreading a long proof over several.

The new policy then begins with the next stages of the one in force. So the plant follows both while
the proof is made, and the proof still holds when it ends. Work is counted and not timed, so that a
run can be repeated exactly.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.online.plan import Checked, ZonotopePlan
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Trajectory
from rampc_ros.reachability.observer import Knowledge
from rampc_ros.reachability.pieces import Stepwise
from rampc_ros.reachability.policy import Policy
from rampc_ros.reachability.verifier import Verifier

#: The share of a sample that the verifier's counted work may take in one tick. The count is more
#: than twice the true time of a costly proof, so this is about a quarter of a sample.
BUDGET = 0.6
# A proof that would overrun the budget by this factor is begun again, spread over more ticks.
_OVERRUN = 2.0
# A new policy copies at most this share of the horizon from the policy in force. That also limits
# how long the new policy is put off.
_MOST_SHARED = 1 / 7
# If proofs still end too late on this machine, a policy copies spare stages too, up to the share
# _MOST_SPARE of the horizon. Each proof that passes lowers their number by _RELIEF.
_MOST_SPARE, _RELIEF = 1 / 3, 0.1


@dataclass(eq=False)
class Check:
    """The check of one trajectory, while it is under way.

    Attributes:
        tick: The tick at which it began.
        work, pieces: What the verifier has done for it so far, in ticks' budgets and in pieces.
        result: What it found, once it has ended. None if the trajectory has no gains.
    """

    steps: Stepwise[Checked | None]
    tick: PlanningTick
    trajectory: Trajectory
    work: float = 0.0
    pieces: int = 0
    result: Checked | None = None


class Pacer:
    """Spreads each check over as many ticks as it needs.

    Attributes:
        pending: The check that the next tick should go on with, if there is one.
    """

    def __init__(self, nominal: NominalModel, verifier: Verifier) -> None:
        problem, self._verifier = nominal.problem, verifier
        self._budget, self._before = BUDGET * problem.sample_time, verifier.work
        # A policy cannot read commands from before its start, so it cannot share stages that do.
        copies = nominal.size <= len(problem.states) + len(problem.inputs)
        self._most_ticks = int(_MOST_SHARED * (problem.horizon or 1)) if copies else 0
        self._most_spare = _MOST_SPARE * (problem.horizon or 1) * copies
        self._ticks, self._spare = 1, 0.0
        self.pending: Check | None = None

    @property
    def spent(self) -> float:
        """The share of its budget that this tick has used."""
        return (self._verifier.work - self._before) / self._budget

    @property
    def shared_stages(self) -> int:
        """How many stages the next policy should share with the one in force."""
        stages = min(self._ticks, max(self._most_ticks, 1)) + math.ceil(self._spare)
        return stages if stages > 1 else 0

    def note_too_late(self) -> None:
        """Leave more time for the next proofs, since one outlasted its shared stages."""
        self._spare = min(1.5 * self._spare + 1, self._most_spare)

    def begin(self, tick: PlanningTick) -> None:
        """Open a tick's budget, and drop a pending check whose policy the plant has left."""
        self._before = self._verifier.work
        if (check := self.pending) is None:
            return
        assert check.tick.kept and check.tick.shared
        same = tick.kept and tick.kept.checked is check.tick.kept.checked
        in_time = 0 < tick.seen.number - check.tick.seen.number < check.tick.shared
        if same and not in_time:
            self.note_too_late()
        if not (same and in_time and tick.has_fallback):
            self.pending = None

    def advance(self, check: Check, tick: PlanningTick) -> bool:
        """Do this tick's part of a check. Tell whether the check has ended."""
        shared, self.pending = check.tick.shared, None
        planned = max((shared or 0) - math.ceil(self._spare), 1)
        ticks = max(planned - (tick.seen.number - check.tick.seen.number), 1)
        while True:
            before, left = self._verifier.work, 0
            try:
                left = next(check.steps)
            except StopIteration as end:
                check.result = end.value
            piece = (self._verifier.work - before) / self._budget
            check.work, check.pieces = check.work + piece, check.pieces + 1
            rest = left * max(piece, check.work / check.pieces)
            needed = min(math.ceil(check.work + rest), check.pieces + left)
            if not left:
                if check.result and check.result.proof.passed:
                    self._ticks, self._spare = needed, max(self._spare - _RELIEF, 0.0)
                return True
            share = (self.spent + rest) / ticks
            if shared is not None and share > _OVERRUN and planned < self._most_ticks:
                self._ticks, tick.waits = max(needed, planned + 1), True
                return False
            if ticks > 1 and self.spent + piece / 2 > max(share, 1.0):
                self.pending, tick.waits = check, True
                return False


def share_stages(
    policy: Policy, plan: ZonotopePlan, count: int, recent: Sequence[Knowledge]
) -> None:
    """Make the first ``count`` stages of a new policy send what a plan in force will send.

    If some of the ``recent`` samples were late, it must also read late ones as that plan does.
    """
    old, model = plan.running.proof.policy, plan.running.proof.model
    stages = np.minimum(plan.age + np.arange(count + 1), len(old.inputs) - 1)
    shared = stages[:-1]
    policy.centres[:count], policy.gains[:count] = old.centres[shared], old.gains[shared]
    policy.inputs[:count], policy.inputs[0] = old.inputs[shared], plan.first_input
    if any(known.sample.delay for known in recent):
        policy.nominal = plan.running.proof.nominal
    if n := model.observers:
        # An observer's state counts from its stage's centre, and a new policy's starts at zero.
        policy.centres[1, -n:] -= plan.running.memory[-n:]
        policy.centres[count, -n:] = policy.centres[count, :n] - old.centres[stages[-1], :n]
