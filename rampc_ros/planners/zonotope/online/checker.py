"""From a trajectory to a verified policy."""

from __future__ import annotations

import math
import operator

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.pacing import share_stages
from rampc_ros.planners.zonotope.online.plan import Checked
from rampc_ros.planners.zonotope.online.policies import Hold, PolicyMaker
from rampc_ros.planners.zonotope.online.resolution import Ladder
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Optimiser, Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.pieces import Effort, Stepwise, finished
from rampc_ros.reachability.plant import MAX_SUBSTEPS
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.verifier import Cycle, Outcome, Proof, Resolution, Start, Verifier

# A plan may end in the last proved cycle if its last stage is within this many scales of that
# cycle.
_NEAR_CYCLE = 0.03
# A cycle is proved anew once a parameter's bounds have shrunk to the share _STALE of their width.
# _FLOOR times the prior's half-width is added first, so that very narrow bounds cause no new proof.
_STALE, _FLOOR = 0.3, 0.01
# After a search for a new cycle has failed, this many checks use the old cycle before the next
# search.
_REUSES = 40
# A failed ending takes `Checker.retreat` the share _RETREAT_STEP of the way to 1. A check that
# passes multiplies it by _RETREAT_KEPT.
_RETREAT_STEP, _RETREAT_KEPT = 0.3, 0.9
# A fine proof takes _FINE_STEPS times the steps that the plant's fastest lag needs, and keeps
# _FINE_COLUMNS generators for each row of the set.
_FINE_STEPS, _FINE_COLUMNS = 2, 8


class Checker:
    """Makes and verifies policies, and keeps the last cycle for later plans to end in.

    Attributes:
        anchor: The centre of that cycle while no new one can be found, and otherwise None.
        retreat: What share of the way from its target to the anchor a plan should end.
    """

    def __init__(self, optimiser: Optimiser, settings: Settings) -> None:
        self._model = model = optimiser.nominal.reach
        self._optimiser, self._settings = optimiser, settings
        self.maker, self.verifier = PolicyMaker(optimiser, settings), Verifier(model)
        self._ladder = Ladder(self.verifier, settings)
        self._known: tuple[Hold, Cycle] | None = None
        self._reuses, self._doubted, self._begun = 0, False, 0.0
        self._tight_end, self.retreat = True, 0.0
        self.anchor: Array | None = None
        size, cycles = optimiser.n + optimiser.m, settings.ending is Ending.CYCLE
        self._slow = np.flatnonzero(settings.steadiness == 0) if cycles else np.empty(0, dtype=int)
        near = np.where(model.symmetric[:size], np.inf, _NEAR_CYCLE * settings.scales[:size])
        self._near, self._floor = near.tolist(), _FLOOR * model.problem.parameters.half_width

    @property
    def resolution(self) -> Resolution:
        """How finely policies are verified at present."""
        return self._ladder.resolution

    def check(
        self, trajectory: Trajectory, tick: PlanningTick, *, end_is_bound: bool
    ) -> Stepwise[Checked | None]:
        """Verify a trajectory about which the optimiser is linearised. None if it has no gains.

        Args:
            end_is_bound: Whether a bound holds the trajectory's end back. Only then is it worth
                the work to narrow the bounds of a cycle that keeps the limits as it is.
        """
        self._tight_end = end_is_bound or tick.refuge is not None
        if len(self._slow) and tick.refuge is None:
            self._settle_the_end(trajectory)
        self._reuses, self._begun = self._reuses - 1, self.verifier.work
        known = self._known
        reuse = known is not None and (self._reuses > 0 or self._fits(known, trajectory, tick))
        checked = yield from self._check(trajectory, tick, known if reuse else None)
        if not reuse and checked is not None and self._ends_well(checked.proof):
            self.anchor = None
        if known is None or checked is None or checked.proof.passed:
            return checked
        if reuse:
            if self._last_stage_fails(checked.proof):
                self._reuses, self._doubted = 0, True
        elif self._only_the_end_fails(checked.proof):
            # Entering a known cycle is easier than proving a new one, so the last cycle may serve.
            self.anchor = known[0].policy.centres[-1]
            again = yield from self._check(trajectory.copy(), tick, known)
            if again is not None and again.proof.passed:
                self._reuses = _REUSES
                return again
        return checked

    def adjust_retreat(self, proof: Proof) -> None:
        """Let plans end nearer to the anchor after one could not get from its end to that cycle."""
        if proof.passed:
            self.retreat *= _RETREAT_KEPT
        elif self.anchor is not None and self._only_the_end_fails(proof):
            self.retreat += _RETREAT_STEP * (1 - self.retreat)

    def estimate(self, trajectory: Trajectory, tick: PlanningTick) -> Proof | None:
        """Return a trajectory's tube on the hardest pieces only. None if it has no gains."""
        if len(self._slow):
            self._settle_the_end(trajectory)
        checked = finished(self._check(trajectory, tick, None, Effort.ESTIMATE))
        return checked.proof if checked else None

    def check_open_loop(
        self, trajectory: Trajectory, last: int, start: Start, noise: Array, *, fine: bool = False
    ) -> Checked:
        """Verify a trajectory's commands without feedback. They are zero from stage ``last`` on.

        Args:
            fine: Whether to spend more work, so that a lagging plant's tube fits between obstacles.
        """
        model, resolution = self._model, self._ladder.resolution
        if fine and model.coasters:
            resolution = resolution._replace(
                substeps=max(
                    resolution.substeps, min(_FINE_STEPS * model.least_substeps, MAX_SUBSTEPS)
                ),
                columns=max(
                    resolution.columns, min(_FINE_COLUMNS * model.rows, model.most_columns)
                ),
            )
        policy = self.maker.open_loop(trajectory, last, noise)
        proof = self.verifier.verify(start, policy, resolution)
        return Checked(trajectory, None, proof)

    def _check(
        self,
        trajectory: Trajectory,
        tick: PlanningTick,
        known: tuple[Hold, Cycle] | None,
        effort: Effort = Effort.UNTIL_FAILURE,
    ) -> Stepwise[Checked | None]:
        start, noise = tick.start, tick.noise
        assert start is not None
        hold, cycle = known or (None, None)
        made = self.maker.make(trajectory, self._optimiser.stages - 1, noise, hold)
        if made is None:
            return None
        policy, hold = made
        search = hold.search if hold else None
        if search and not self._tight_end:
            search = search._replace(margin=0.0)
        if tick.shared and tick.kept:
            share_stages(policy, tick.kept, tick.shared, tick.seen.recent)

        def run(resolution: Resolution, afresh: bool) -> Stepwise[Proof]:
            ending = search, None if afresh else cycle
            if self.verifier.work > self._begun:
                yield math.prod(self.verifier.cutter.counts(start.parameters, resolution.pieces))
            return (yield from self.verifier.proving(start, policy, resolution, *ending, effort))

        if effort is Effort.ESTIMATE:
            proof = yield from run(self._ladder.resolution, False)
        else:
            proof = yield from self._ladder.verify(run, start.parameters)
        # A cycle that breaks a limit must not take the place of one that plans can end in.
        usable = proof.bounded and (self._known is None or self._ends_well(proof))
        if hold is not None and proof.cycle is not None and usable:
            self._known, self._doubted = (hold, proof.cycle), False
        return Checked(trajectory, hold, proof)

    def _settle_the_end(self, trajectory: Trajectory) -> None:
        """Centre the last law on the steady state at which the slow states will settle."""
        optimiser, n, m = self._optimiser, self._optimiser.n, self._optimiser.m
        slopes = optimiser.slopes(optimiser.stages - 1)[-1, :n]
        by_state = (slopes[:, :n] - np.eye(n))[:, self._slow]
        by_command = slopes[:, n:].reshape(n, -1, m).sum(axis=1)
        change = (trajectory.vectors[-1] - trajectory.vectors[-2])[:n]
        change[np.setdiff1d(np.arange(n), self._slow)] = 0.0
        rows = np.hstack([by_state, by_command])
        if np.isfinite(rows).all() and np.isfinite(change).all():
            sizes = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
            step = np.linalg.lstsq(rows / sizes, -change / sizes[:, 0], rcond=None)[0]
            trajectory.vectors[-1, self._slow] += step[:-m]
            trajectory.inputs[-1] += step[-m:]
            trajectory.vectors[-1, n:] = np.tile(trajectory.inputs[-1], (optimiser.size - n) // m)

    def _ends_well(self, proof: Proof) -> bool:
        return proof.passed or (proof.ends and not self._last_stage_fails(proof))

    def _last_stage_fails(self, proof: Proof) -> bool:
        return proof.outcome is Outcome.NO_ENDING or (
            proof.ends and not self._model.keeps_limits(proof.low[-1], proof.high[-1])
        )

    def _only_the_end_fails(self, proof: Proof) -> bool:
        if not proof.ends:
            return bool(np.isfinite(proof.low[-2]).all())
        inside = (self._model.lower <= proof.low[:-1]) & (proof.high[:-1] <= self._model.upper)
        return bool(inside.all()) and self._last_stage_fails(proof)

    def _fits(self, known: tuple[Hold, Cycle], trajectory: Trajectory, tick: PlanningTick) -> bool:
        """Tell whether a cycle is near a trajectory's end, and about as narrow as a new one."""
        (hold, cycle), n = known, self._optimiser.n
        moves = (trajectory.vectors[-1, :n] - hold.policy.centres[-1, :n]).tolist()
        moves += (trajectory.inputs[-1] - hold.policy.inputs[-1]).tolist()
        if self._doubted or any(map(operator.ge, map(abs, moves), self._near)):
            return False
        assert tick.start is not None
        (lower, upper), (low, high) = tick.start.parameters, cycle.parameters
        if len(cycle.pieces) > 1 and self._ladder.wants_fewer(cycle, tick.start.parameters):
            return False
        return not np.count_nonzero(upper - lower + self._floor < _STALE * (high - low))
