"""Propose a trajectory, verify its policy, and learn from the result until one passes."""

from __future__ import annotations

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.verifier import Cycle, Outcome, Proof, Start, Verifier
from rampc_ros.zonotope.back_offs import BackOffs, Bounds
from rampc_ros.zonotope.nominal import NominalModel
from rampc_ros.zonotope.objective import Objective
from rampc_ros.zonotope.observation import Seen
from rampc_ros.zonotope.optimiser import Optimiser, Task, Trajectory
from rampc_ros.zonotope.plan import Checked
from rampc_ros.zonotope.policies import Hold, PolicyMaker
from rampc_ros.zonotope.resolution import Ladder
from rampc_ros.zonotope.settings import Settings
from rampc_ros.zonotope.steady import nearest_steady

# A plan ends in the last cycle if it ends within this many scales of it.
_NEAR_CYCLE = 0.03
# A cycle is proved anew once a parameter's bounds have shrunk to this share.
_STALE = 0.3


class Proposer:
    """The optimiser, with all that it keeps from tick to tick."""

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self.model, self.settings = nominal.reach, settings
        self.optimiser = optimiser = Optimiser(nominal, settings.scales)
        n, m, states = optimiser.n, optimiser.m, nominal.problem.states
        self.back_offs = BackOffs(nominal, settings.scales, np.array([s.noise for s in states]))
        self.multipliers = optimiser.new_multipliers()
        self.stops = settings.ending is not Ending.CYCLE
        earlier = np.tile(settings.scales[n : n + m], (optimiser.size - n) // m)
        self._steadiness = 2 * np.concatenate([settings.steadiness, 1 / earlier])
        self._steadiness[:n] *= ~self.model.ignored
        if self.stops:
            self._steadiness *= [i in self.model.coasters for i in range(optimiser.size)]

    def standing(self, seen: Seen) -> Trajectory:
        """Return a trajectory that stays at a steady state near the present one."""
        optimiser, settings, n = self.optimiser, self.settings, self.optimiser.n
        if self.stops:
            return optimiser.held(seen.state, np.zeros(optimiser.m))
        pair = np.concatenate([seen.state, settings.home[n:]])
        pull = np.where(np.arange(len(pair)) < n, 1.0, 1e-2)
        pair = nearest_steady(
            optimiser, pair, pull, settings.scales[: len(pair)], seen.data.estimate
        )
        return optimiser.holding(pair[:n], pair[n:], seen.data.estimate, settings.weights)

    def age_multipliers(self) -> None:
        """Move the multipliers on by one stage."""
        self.multipliers[:-2] = self.multipliers[1:-1]

    def task(self, seen: Seen, objective: Objective, bounds: Bounds, pinned: bool) -> Task:
        """Put an objective and its bounds together, with the obstacles that a plan could reach."""
        obstacles, position = seen.data.obstacles, list(self.model.position)
        if len(obstacles):
            gaps = (
                np.linalg.norm(obstacles[:, :-1] - seen.state[position], axis=1) - obstacles[:, -1]
            )
            near = gaps < 1.5 * self.settings.scales[position].max() + bounds.distances.max()
            obstacles = np.ascontiguousarray(obstacles[near])
        return Task(
            seen.data.estimate,
            objective.weights,
            objective.targets,
            bounds.lower,
            bounds.upper,
            obstacles,
            bounds.distances,
            self._steadiness,
            pinned,
            self.stops,
            objective.typical,
        )

    def nudge(self, trajectory: Trajectory) -> bool:
        """Move a plan that stands still, since a wheeled robot has no slope to the side there.

        Tell whether it did.
        """
        sizes = self.settings.scales[self.optimiser.n :][: self.optimiser.m]
        still = self.stops and bool((np.abs(trajectory.inputs) < 1e-3 * sizes).all())
        if still:
            trajectory.inputs[1:-1] += 1e-2 * sizes
            trajectory.feedback[:] = 0.0
        return still


class Checker:
    """Makes and verifies policies, and keeps the last cycle for later plans to end in."""

    def __init__(self, optimiser: Optimiser, settings: Settings) -> None:
        self._model = model = optimiser.nominal.reach
        self._optimiser, self._settings = optimiser, settings
        self.maker, self.verifier = PolicyMaker(optimiser, settings), Verifier(model)
        self._ladder = Ladder(model, settings)
        self._known: tuple[Hold, Cycle] | None = None
        size, cycles = optimiser.n + optimiser.m, settings.ending is Ending.CYCLE
        self._slow = np.flatnonzero(settings.steadiness == 0) if cycles else np.empty(0, dtype=int)
        self._nearness = ~model.symmetric[:size] / settings.scales[:size] / _NEAR_CYCLE

    def check(self, trajectory: Trajectory, start: Start, noise: Array) -> Checked | None:
        """Verify a trajectory about which the optimiser is linearised. None if it has no gains."""
        if len(self._slow):
            self._settle_the_end(trajectory)
        hold, cycle = self._usable_cycle(trajectory, start)
        made = self.maker.make(trajectory, self._optimiser.stages - 1, noise, hold)
        if made is None:
            return None
        policy, hold = made
        search = hold and hold.search
        proof = self._ladder.verify(
            lambda level: self.verifier.verify(start, policy, level, search, cycle)
        )
        if hold is not None and proof.cycle is not None and proof.bounded:
            self._known = hold, proof.cycle
        if cycle is not None and not proof.passed and self._last_stage_fails(proof):
            self._known = None
        return Checked(trajectory, policy, hold, proof)

    def check_open_loop(
        self, trajectory: Trajectory, last: int, start: Start, noise: Array
    ) -> Checked:
        """Verify a trajectory's commands without feedback. They are zero from stage ``last`` on."""
        policy = self.maker.open_loop(trajectory, last, noise)
        return Checked(
            trajectory, policy, None, self.verifier.verify(start, policy, self._ladder.resolution)
        )

    def _settle_the_end(self, trajectory: Trajectory) -> None:
        """Centre the last law where the slow states will settle, with the command that they need then."""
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

    def _usable_cycle(
        self, trajectory: Trajectory, start: Start
    ) -> tuple[Hold | None, Cycle | None]:
        if self._known is None:
            return None, None
        hold, cycle = self._known
        n = self._optimiser.n
        held = np.concatenate([hold.policy.centres[-1, :n], hold.policy.inputs[-1]])
        near = (
            np.abs(np.append(trajectory.vectors[-1, :n], trajectory.inputs[-1]) - held)
            * self._nearness
        ).max() < 1
        (lower, upper), (low, high) = start.parameters, cycle.parameters
        floor = 0.01 * self._model.problem.parameters.half_width
        fresh = (upper - lower + floor >= _STALE * (high - low)).all()
        return (hold, cycle) if near and fresh else (None, None)
