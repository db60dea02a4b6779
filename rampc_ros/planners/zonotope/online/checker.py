"""From a trajectory to a verified policy."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.plan import Checked
from rampc_ros.planners.zonotope.online.policies import Hold, PolicyMaker
from rampc_ros.planners.zonotope.online.resolution import Ladder
from rampc_ros.planners.zonotope.optimiser import Optimiser, Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.verifier import Cycle, Outcome, Proof, Start, Verifier

# A plan ends in the last cycle if it ends within this many scales of it.
_NEAR_CYCLE = 0.03
# A cycle is proved anew once a parameter's bounds have shrunk to this share.
_STALE = 0.3
# Where no new cycle was found, so many checks use the last one before the next search.
_REUSES = 40


class Checker:
    """Makes and verifies policies, and keeps the last cycle for later plans to end in.

    Attributes:
        anchor: The centre of that cycle while no new one can be found, and otherwise None.
    """

    def __init__(self, optimiser: Optimiser, settings: Settings) -> None:
        self._model = model = optimiser.nominal.reach
        self._optimiser, self._settings = optimiser, settings
        self.maker, self.verifier = PolicyMaker(optimiser, settings), Verifier(model)
        self._ladder = Ladder(model, settings)
        self._known: tuple[Hold, Cycle] | None = None
        self._reuses, self._doubted = 0, False
        self.anchor: Array | None = None
        size, cycles = optimiser.n + optimiser.m, settings.ending is Ending.CYCLE
        self._slow = np.flatnonzero(settings.steadiness == 0) if cycles else np.empty(0, dtype=int)
        self._nearness = ~model.symmetric[:size] / settings.scales[:size] / _NEAR_CYCLE

    def check(
        self, trajectory: Trajectory, start: Start, noise: Array, steady: bool = False
    ) -> Checked | None:
        """Verify a trajectory about which the optimiser is linearised. None if it has no gains.

        Args:
            steady: Whether its last stage is a steady state already.
        """
        if len(self._slow) and not steady:
            self._settle_the_end(trajectory)
        self._reuses -= 1
        known = self._known
        reuse = known is not None and (self._reuses > 0 or self._fits(known, trajectory, start))
        checked = self._check(trajectory, start, noise, known if reuse else None)
        if not reuse and checked is not None and checked.proof.bounded:
            self.anchor = None
        if known is None or checked is None or checked.proof.passed:
            return checked
        if reuse:
            if self._last_stage_fails(checked.proof):
                self._reuses, self._doubted = 0, True
        elif not checked.proof.bounded and np.isfinite(checked.proof.low[-2]).all():
            # Entering a cycle takes less than finding one, so the last one may still do.
            self.anchor = known[0].policy.centres[-1]
            again = self._check(trajectory.copy(), start, noise, known)
            if again is not None and again.proof.passed:
                self._reuses = _REUSES
                return again
        return checked

    def check_open_loop(
        self, trajectory: Trajectory, last: int, start: Start, noise: Array
    ) -> Checked:
        """Verify a trajectory's commands without feedback. They are zero from stage ``last`` on."""
        policy = self.maker.open_loop(trajectory, last, noise)
        proof = self.verifier.verify(start, policy, self._ladder.resolution)
        return Checked(trajectory, None, proof)

    def _check(
        self, trajectory: Trajectory, start: Start, noise: Array, known: tuple[Hold, Cycle] | None
    ) -> Checked | None:
        hold, cycle = known or (None, None)
        made = self.maker.make(trajectory, self._optimiser.stages - 1, noise, hold)
        if made is None:
            return None
        policy, hold = made
        search = hold.search if hold else None
        proof = self._ladder.verify(
            lambda level: self.verifier.verify(start, policy, level, search, cycle)
        )
        if hold is not None and proof.cycle is not None and proof.bounded:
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

    def _last_stage_fails(self, proof: Proof) -> bool:
        model = self._model
        inside = (model.lower <= proof.low[-1]) & (proof.high[-1] <= model.upper)
        return proof.outcome is Outcome.NO_ENDING or (
            proof.bounded and not inside[~model.symmetric].all()
        )

    def _fits(self, known: tuple[Hold, Cycle], trajectory: Trajectory, start: Start) -> bool:
        """Tell whether a cycle is near a trajectory's end, and about as narrow as a new one."""
        (hold, cycle), n = known, self._optimiser.n
        held = np.concatenate([hold.policy.centres[-1, :n], hold.policy.inputs[-1]])
        end = np.append(trajectory.vectors[-1, :n], trajectory.inputs[-1])
        if self._doubted or (np.abs(end - held) * self._nearness).max() >= 1:
            return False
        (lower, upper), (low, high) = start.parameters, cycle.parameters
        floor = 0.01 * self._model.problem.parameters.half_width
        return bool((upper - lower + floor >= _STALE * (high - low)).all())
