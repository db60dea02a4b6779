"""Optimise a trajectory, verify its policy, and learn from the result until one passes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.drive import SpeedLimit
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.online.back_offs import StageBounds
from rampc_ros.planners.zonotope.online.checker import Checker
from rampc_ros.planners.zonotope.online.loose_end import LooseEnd
from rampc_ros.planners.zonotope.online.objective import Objective, Objectives
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.online.pacing import Check, Pacer
from rampc_ros.planners.zonotope.online.plan import Checked, ZonotopePlan
from rampc_ros.planners.zonotope.online.proposer import Proposer
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Task, Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.verifier import Outcome, Proof

# The rounds of optimising and verifying in an ordinary tick, and for the very first plan.
_ROUNDS, _FIRST_ROUNDS = 3, 10
#: The optimiser's steps in one round: with a plan in force, without one, and for the first.
ITERATIONS, MORE_ITERATIONS, FIRST_ITERATIONS = 4, 15, 45
# When the optimised plan fails, blends of it with the last plan are tried. These are the optimised
# plan's shares in them: with a plan in force, and without one.
_SHARES, _MORE_SHARES = [0.5, 0.15], [0.5, 0.2, 0.0]
#: While the first guess is optimised, the demand to end steady is weakened to this share.
LOOSE_END = 0.003
# With no plan to fall back on, attempts go on until their work is this many times a tick's budget.
_BUDGETS_IN_NEED = 4


class Attempts:
    """Makes each tick's attempts at a plan, and keeps what they teach. One thread uses it.

    Attributes:
        failures: How many checks have failed since one passed.
    """

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self.model, self.settings = nominal.reach, settings
        self.proposer = Proposer(nominal, settings)
        self.optimiser, self.back_offs = self.proposer.optimiser, self.proposer.back_offs
        self.checker = Checker(self.optimiser, settings)
        self.pacer, self.failures = Pacer(nominal, self.checker.verifier), 0
        self.objectives = Objectives(self.optimiser, settings)
        self.loose_end = (
            LooseEnd(self.optimiser, settings, self.back_offs) if nominal.problem.cost else None
        )
        self._angles = np.flatnonzero([state.angle for state in nominal.problem.states])
        self.speed_limit: SpeedLimit | None = None
        # The attempts that have failed in a row, and the most samples for which caution may fade.
        self._cut_short = self._boldness = 0
        self._latest: tuple[Trajectory, int] | None = None

    def begin(
        self, seen: Seen, plan: ZonotopePlan | None, first_input: Array | None
    ) -> PlanningTick:
        """Set a tick up, given what is left of the last plan and any input that has gone out."""
        self.proposer.age(seen, forget=self.pacer.pending is None)
        kept = plan if plan is not None and plan.passed else None
        if plan is not None and (kept is not None or seen.data.samples == 1):
            previous = plan.checked.trajectory.shifted(plan.age)
        else:
            previous = self.proposer.standing(seen)
        for i in self._angles if kept is None else ():
            turns = 2 * np.pi * np.round((seen.state[i] - previous.vectors[0, i]) / (2 * np.pi))
            previous.vectors[:, i] += turns
            previous.features[:, i] += turns
        guess = self._run(previous, seen, first_input)
        if not guess.finite:
            previous = self.proposer.standing(seen)
            guess = self._run(previous, seen, first_input)
        if kept and first_input is not None and not np.array_equal(kept.first_input, first_input):
            kept = None
        start = seen.start if kept is None else kept.narrowed_start(seen)
        tick = PlanningTick(seen, start, seen.noise, kept, first_input, previous, guess)
        self.pacer.begin(tick)
        return tick

    def resume(self, tick: PlanningTick) -> bool:
        """Go on with an earlier tick's check, and tell whether there was such a check.

        If there was none, this tick's own check may be spread over the next ticks.
        """
        if (check := self.pacer.pending) is not None:
            self._advance(check, tick)
        elif tick.kept is not None and tick.has_fallback:
            tick.shared = self.pacer.shared_stages
            tick.first_input = tick.kept.first_input if tick.shared else tick.first_input
        return check is not None

    def must_end(self, tick: PlanningTick) -> bool:
        """Tell whether a tick has its plan, or has done all that it may do to find one."""
        budgets = 1 if tick.has_fallback else _BUDGETS_IN_NEED
        return tick.done or tick.waits or self.pacer.spent > budgets

    def optimise(
        self,
        tick: PlanningTick,
        objective: Objective,
        narrow: Callable[[StageBounds], StageBounds] = lambda bounds: bounds,
        guess: Trajectory | None = None,
    ) -> None:
        """Optimise and verify until a plan passes. If none does, try blends with the last plan.

        Args:
            narrow: Makes the optimiser's bounds narrower than the back-offs do.
            guess: Where the optimiser starts, in place of the last plan.
        """
        rounds, iterations, shares, first = _ROUNDS, ITERATIONS, _SHARES, False
        if tick.kept is None:
            iterations, shares = MORE_ITERATIONS, _MORE_SHARES
            guess = guess or self.resumed(tick)
            if first := guess is None:
                rounds, iterations = _FIRST_ROUNDS, FIRST_ITERATIONS
                guess = self._first_guess(tick, objective)
        optimised, trajectory = (guess or tick.guess).copy(), None
        # Where the budget ended the last tick's attempts, this tick goes on with the next of them.
        attempts = [1.0] * rounds + shares
        for share in attempts[self._cut_short * (not first) % len(attempts) :]:
            if share == 1 or trajectory is None:
                task = self.task(tick, objective, narrow(self.bounds(tick)), tick.first_input)
                trajectory = self.improve(tick, task, optimised, iterations)
                self.propose(tick, trajectory)
            self.verify(
                tick, trajectory if share == 1 else self._mixed(tick, task, trajectory, share)
            )
            if tick.done or tick.start is None or (self.must_end(tick) and not first):
                return
        self._cut_short = 0

    def propose(self, tick: PlanningTick, trajectory: Trajectory) -> None:
        """Keep a trajectory as the last one that was proposed."""
        self._latest = trajectory, tick.seen.number

    def latest(self, seen: Seen) -> Trajectory | None:
        """Return what is left now of the last trajectory that was proposed, if it is recent."""
        trajectory, number = self._latest or (None, 0)
        if trajectory is None or not 0 <= seen.number - number < self.optimiser.stages:
            return None
        return trajectory.shifted(seen.number - number)

    def bounds(self, tick: PlanningTick) -> StageBounds:
        """Return the optimiser's bounds for the next attempt."""
        # A cost takes each plan to the same limit as the last, but faster and with a wider tube.
        proved = None if tick.kept is None or self.loose_end else tick.previous.features
        last = tick.seen.data.last_command
        bounds = self.back_offs.bounds(tick.guess.features[0], proved, last)
        bounds = self.back_offs.slow_down(bounds, self.speed_limit, tick.previous.inputs, last)
        if tick.shared:
            bounds.lower[: tick.shared], bounds.upper[: tick.shared] = -np.inf, np.inf
        return bounds

    def task(
        self, tick: PlanningTick, objective: Objective, bounds: StageBounds, pinned: Array | None
    ) -> Task:
        """Return the optimiser's task. ``pinned`` is the command to start with, if there is one."""
        objective = self.objectives.gentler(objective, tick.previous, self.back_offs.caution)
        if self.checker.anchor is not None:
            objective = self.objectives.anchored(
                objective, self.checker.anchor, self.checker.retreat
            )
        task = self.proposer.task(tick.seen, objective, bounds, pinned, tick.guess)
        if self.loose_end and tick.refuge is not None:
            self.loose_end.loosen(task, tick.refuge)
        task.pinned_stages = tick.shared or 0
        return task

    def improve(
        self, tick: PlanningTick, task: Task, guess: Trajectory, iterations: int
    ) -> Trajectory:
        """Optimise a guess in place, and return it with its commands cut to their bounds."""
        if tick.shared:
            guess.inputs[: tick.shared] = tick.guess.inputs[: tick.shared]
            guess.feedback[: tick.shared] = 0.0
        if task.first_input is not None:
            guess.inputs[0] = task.first_input
        if self.proposer.nudge(guess) or task.first_input is not None:
            self.optimiser.run(guess, tick.seen.vector, task.parameters)
        self.optimiser.improve(task, guess, self.proposer.multipliers, iterations)
        return self.optimiser.within(task, guess, tick.seen.vector)

    def verify(self, tick: PlanningTick, trajectory: Trajectory) -> None:
        """Check a trajectory about which the optimiser is linearised, and learn from its tube."""
        if tick.start is None:
            return
        if self.loose_end and tick.refuge is not None:
            trajectory = self._linearised(tick, self.loose_end.closed(trajectory, tick.refuge))
        bound = bool(np.count_nonzero(self.proposer.multipliers[-1]))
        steps = self.checker.check(trajectory, tick, end_is_bound=bound)
        self._advance(Check(steps, tick, trajectory), tick)

    def offer(self, tick: PlanningTick, checked: Checked) -> None:
        """Make a checked policy the tick's plan, if it passed and the tick is not yet done."""
        tick.tried = checked
        if checked.proof.passed and not tick.done:
            tick.found = ZonotopePlan.new(checked, self.checker.verifier, tick.seen, self.settings)

    def _advance(self, check: Check, tick: PlanningTick) -> None:
        """Do this tick's part of a check. If that ends it, learn from it and offer its policy."""
        if not self.pacer.advance(check, tick):
            return
        checked = check.result
        proof = None if checked is None else checked.proof
        if self.loose_end and check.tick.refuge is not None:
            self.loose_end.learn(check.tick, proof)
        passed = proof is not None and proof.passed
        if passed and (waited := tick.seen.number - check.tick.seen.number):
            # The back-offs waited for this check. A failure costs several ticks, so after one the
            # caution fades slowly at first.
            self.back_offs.age(waited)
            self.back_offs.relax(min(waited, self._boldness))
        self._boldness = min(2 * self._boldness + 1, self.optimiser.stages) if passed else 0
        self._learn(check.trajectory, proof)
        self.failures, self._cut_short = (
            (0, 0) if passed else (self.failures + 1, self._cut_short + 1)
        )
        if checked is not None:
            self.offer(check.tick, checked)
        if check.tick is not tick and check.tick.found is not None:
            tick.found = check.tick.found.caught_up(self.checker.verifier, tick.seen)

    def _learn(self, trajectory: Trajectory, proof: Proof | None) -> None:
        if proof is not None:
            self.checker.adjust_retreat(proof)
        if proof is not None and proof.ends:
            self.back_offs.learn(trajectory, proof)
        else:
            self.back_offs.take_care()
            if proof is None or proof.outcome is Outcome.NO_ENDING:
                self.back_offs.free_the_end()

    def _mixed(self, tick: PlanningTick, task: Task, new: Trajectory, share: float) -> Trajectory:
        """Return the trajectory that lies a share of the way from the last plan to a new one."""
        mixed = tick.guess.copy()
        mixed.vectors += share * (new.vectors - mixed.vectors)
        mixed.inputs += share * (new.inputs - mixed.inputs)
        return self._linearised(tick, self.optimiser.within(task, mixed, tick.seen.vector))

    def resumed(self, tick: PlanningTick) -> Trajectory | None:
        """Go on from the last tick's proposal, so that a long search is spread over several."""
        latest = self.latest(tick.seen)
        guess = latest and self._run(latest, tick.seen, tick.first_input)
        return guess if guess and guess.finite else None

    def _first_guess(self, tick: PlanningTick, objective: Objective) -> Trajectory:
        """Learn back-offs from standing still, and return a start for the very first plan."""
        guess = self._linearised(tick, tick.guess.copy())
        proof = tick.start and self.checker.estimate(guess.copy(), tick)
        if proof and proof.ends:
            self.back_offs.learn(guess, proof)
        if not self.proposer.stops:
            # Free of the need to end steady, a plan can leave for another family of steady states.
            task = self.task(tick, objective, self.bounds(tick), tick.first_input)
            task.steadiness = LOOSE_END * task.steadiness
            self.optimiser.improve(task, guess, self.proposer.multipliers, MORE_ITERATIONS)
        return guess

    def _linearised(self, tick: PlanningTick, trajectory: Trajectory) -> Trajectory:
        self.optimiser.linearise(trajectory, tick.seen.data.estimate, self.optimiser.stages - 1)
        return trajectory

    def _run(self, previous: Trajectory, seen: Seen, first_input: Array | None) -> Trajectory:
        """Return a trajectory's feedback, run from the present state."""
        guess = previous.copy()
        if first_input is not None:
            guess.inputs[0], guess.feedback[0] = first_input, 0.0
        if self.proposer.stops:
            guess.inputs[-1], guess.feedback[-1] = 0.0, 0.0
        self.optimiser.run(guess, seen.vector, seen.data.estimate)
        return guess
