"""One tick's attempts at a plan that passes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Outcome, Start, Verifier
from rampc_ros.zonotope.back_offs import Bounds
from rampc_ros.zonotope.explorer import Explorer
from rampc_ros.zonotope.nominal import NominalModel
from rampc_ros.zonotope.objective import Objective, Objectives
from rampc_ros.zonotope.observation import Seen
from rampc_ros.zonotope.optimiser import Trajectory
from rampc_ros.zonotope.plan import Checked, ZonotopePlan
from rampc_ros.zonotope.search import Checker, Proposer
from rampc_ros.zonotope.settings import Settings

# How often to optimise and verify in one tick: with a plan in force, and without one.
_ROUNDS, _FIRST_ROUNDS = 3, 10
# The optimiser's steps in one round: with a plan in force, and without one.
_ITERATIONS, _MORE_ITERATIONS = 4, 15

Narrow = Callable[[Bounds], Bounds]


def new_plan(checked: Checked, verifier: Verifier, seen: Seen, settings: Settings) -> ZonotopePlan:
    """Return a checked policy as the plan of the tick for which it was made."""
    model, policy, proof = verifier.model, checked.policy, checked.proof
    blank = np.zeros(model.rows - len(seen.state))
    command, memory = policy.act(model, 0, seen.reading, blank)
    clears = proof.passed and verifier.clears(policy, proof, seen.data.obstacles)
    runs_on = policy.ending is Ending.CYCLE and bool(model.ignored.any())
    scales = settings.scales[: len(seen.state)]
    return ZonotopePlan(checked, 0, command, memory, proof.passed, clears, scales, runs_on)


@dataclass(eq=False, slots=True)
class Tick:
    """The search of one tick.

    Attributes:
        start: What is known for certain, if anything.
        kept: The plan in force, if it passes and starts as it must.
        first_input: The command that a plan must start with, if there is one.
        previous: The last plan, shifted to this sample.
        guess: That plan's feedback, run from the present state.
        found: The last new plan that keeps the problem's limits.
        tried: The last policy that was verified.
    """

    seen: Seen
    start: Start | None
    kept: ZonotopePlan | None
    first_input: Array | None
    previous: Trajectory
    guess: Trajectory
    found: ZonotopePlan | None = None
    tried: Checked | None = None

    @property
    def done(self) -> bool:
        return self.found is not None and self.found.clears_obstacles


class Attempts:
    """Optimises, verifies and retries. One thread uses it."""

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self.model, self.settings = nominal.reach, settings
        self.proposer = Proposer(nominal, settings)
        self.optimiser, self.back_offs = self.proposer.optimiser, self.proposer.back_offs
        self.checker = Checker(self.optimiser, settings)
        self.objectives = Objectives(nominal, settings.scales)
        self._explorer = Explorer(self.optimiser, settings.scales)
        states = nominal.problem.states
        self._angles = np.flatnonzero([state.angle for state in states])
        # Unwrapping an angle rounds it, by more the further it has turned.
        self._noise = np.array(
            [(state.noise + 1e-6 * state.angle) * state.measured for state in states]
        )
        self._allowed = self._recent = self._noise
        self._near, self._arrived = 1e-3 * settings.scales, False
        self._near[: len(states)] += 2 * self._noise
        self._latest: tuple[Trajectory, int] | None = None

    def begin(self, seen: Seen, plan: ZonotopePlan | None, first_input: Array | None) -> Tick:
        """Set a tick up, given the plan in force."""
        self._allow_for(seen.error)
        self.proposer.age_multipliers()
        self.back_offs.age()
        usable = plan is not None and plan.passed
        if plan is not None and (usable or seen.data.samples == 1):
            previous = plan.checked.trajectory.shifted(plan.age)
        else:
            previous = self.proposer.standing(seen)
        for i in self._angles if not usable else ():
            turns = 2 * np.pi * np.round((seen.state[i] - previous.vectors[0, i]) / (2 * np.pi))
            previous.vectors[:, i] += turns
            previous.features[:, i] += turns
        guess = self._run(previous, seen, first_input)
        if not np.isfinite(guess.features).all():
            previous = self.proposer.standing(seen)
            guess = self._run(previous, seen, first_input)
        if plan is not None and first_input is not None:
            usable = usable and np.array_equal(plan.first_input, first_input)
        kept = plan if usable else None
        return Tick(seen, self._narrowed(seen, kept), kept, first_input, previous, guess)

    def track(self, tick: Tick, targets: Targets) -> None:
        """Look for a plan that follows the targets."""
        objective = self.objectives.tracking(targets, tick.previous, tick.guess.features[0])
        if self._has_arrived(tick, targets, objective) and self.brake_after(
            tick, self.slower(tick)
        ):
            return
        if not targets.moving and self._explorer.is_needed(tick.previous, *objective[:2]):
            task = self.proposer.task(
                tick.seen, objective, self.bounds(tick), tick.first_input is not None
            )
            better = self._explorer.better_guess(tick.seen, task, tick.guess)
            if better is not None:
                self.proposer.multipliers[:] = 0.0
                self.optimise(tick, objective, guess=better)
        if not tick.done:
            self.optimise(tick, objective)

    def _has_arrived(self, tick: Tick, targets: Targets, objective: Objective) -> bool:
        """Tell whether a plant that can stop is as near to its setpoint as its sensors can show.

        It then stands still, where it would otherwise chase their noise.
        """
        if not self.proposer.stops or targets.moving or tick.first_input is not None:
            return False
        targeted = objective.weights[-1] > objective.weights[0]
        errors = np.abs(tick.guess.features[0] - objective.targets[0])[targeted]
        self._arrived = bool((errors <= (1 + self._arrived) * self._near[targeted]).all())
        return self._arrived

    def optimise(
        self,
        tick: Tick,
        objective: Objective,
        narrow: Narrow | None = None,
        guess: Trajectory | None = None,
    ) -> None:
        """Optimise and verify until a plan passes, and then try parts of the way to the last.

        Args:
            narrow: Makes the optimiser's bounds narrower than the back-offs do.
            guess: Where the optimiser starts, in place of the last plan.
        """
        first, seen = tick.kept is None, tick.seen
        if first and guess is None and (guess := self.latest(seen)) is not None:
            guess = self._run(guess, seen, tick.first_input)
            guess = guess if np.isfinite(guess.features).all() else None
        fresh, optimised = first and guess is None, (guess or tick.guess).copy()
        if fresh:
            self.verify(tick, tick.guess.copy(), relinearise=True, accept=False)
            # Free of the need to end steady, a plan can leave for another family of steady states.
            task = self.proposer.task(
                seen, objective, self.bounds(tick), tick.first_input is not None
            )
            if not self.proposer.stops:
                task.steadiness = 0.003 * task.steadiness
                self.optimiser.improve(task, optimised, self.proposer.multipliers, _MORE_ITERATIONS)
        iterations = 3 * _MORE_ITERATIONS if fresh else _MORE_ITERATIONS if first else _ITERATIONS
        for _ in range(_FIRST_ROUNDS if fresh else _ROUNDS):
            bounds = narrow(self.bounds(tick)) if narrow else self.bounds(tick)
            trajectory = self.improve(
                tick, objective, bounds, optimised, tick.first_input, iterations
            )
            self.verify(tick, trajectory)
            self._latest = trajectory, seen.number
            if tick.done or tick.start is None:
                return
        for share in (0.5, 0.2, 0.0) if first else (0.5, 0.15):
            self.verify(tick, self._between(tick, trajectory, share), relinearise=True)
            if tick.done:
                return

    def latest(self, seen: Seen) -> Trajectory | None:
        """Return what is left now of the last trajectory that was proposed, if it is recent."""
        if (latest := self._latest) is None or not 0 <= seen.number - latest[
            1
        ] < self.optimiser.stages:
            return None
        return latest[0].shifted(seen.number - latest[1])

    def improve(
        self,
        tick: Tick,
        objective: Objective,
        bounds: Bounds,
        guess: Trajectory,
        pinned: Array | None,
        iterations: int = 3 * _MORE_ITERATIONS,
    ) -> Trajectory:
        """Optimise a guess in place, and return it with its commands cut to their bounds.

        Args:
            pinned: The command that it must start with, if there is one.
        """
        seen, optimiser = tick.seen, self.optimiser
        objective = self.objectives.gentler(objective, tick.previous, self.back_offs.caution)
        task = self.proposer.task(seen, objective, bounds, pinned is not None)
        if pinned is not None:
            guess.inputs[0] = pinned
        if self.proposer.nudge(guess) or pinned is not None:
            optimiser.run(guess, seen.vector, seen.data.estimate)
        optimiser.improve(task, guess, self.proposer.multipliers, iterations)
        return optimiser.within(task, guess, seen.vector)

    def bounds(self, tick: Tick) -> Bounds:
        """Return the optimiser's bounds for the next attempt."""
        features, proved = (tick.guess.features[0], tick.previous.features), tick.kept is not None
        return self.back_offs.bounds(*features, proved, tick.seen.data.last_command)

    def verify(
        self, tick: Tick, trajectory: Trajectory, *, relinearise: bool = False, accept: bool = True
    ) -> None:
        """Check a trajectory's policy, and learn from its tube."""
        if tick.start is None:
            return
        if relinearise:
            self.optimiser.linearise(trajectory, tick.seen.data.estimate, self.optimiser.stages - 1)
        checked = self.checker.check(trajectory, tick.start, self._allowed)
        if checked is not None and checked.proof.bounded:
            self.back_offs.learn(trajectory, checked.proof)
        elif accept:
            self.back_offs.take_care()
            if checked is None or checked.proof.outcome is Outcome.NO_ENDING:
                self.back_offs.free_the_end()
        if accept:
            self.offer(tick, checked)

    def open_loop(self, tick: Tick, command: Array, held: int) -> tuple[Trajectory, int]:
        """Return a trajectory that holds a command for some samples and then brakes at full rate.

        Also returns the stage from which its command is zero.
        """
        optimiser, last = self.optimiser, self.optimiser.stages - 1
        steps = (1 - 1e-6) * self.model.upper[optimiser.n + optimiser.m :][: optimiser.m]
        steps = np.minimum(steps, np.abs(command))
        trajectory = tick.guess.copy()
        braking = np.maximum(np.arange(1 - held, last + 2 - held), 0)[:, None] * steps
        trajectory.inputs[:] = np.sign(command) * np.maximum(np.abs(command) - braking, 0.0)
        trajectory.inputs[0], trajectory.inputs[-1], trajectory.feedback[:] = command, 0.0, 0.0
        optimiser.run(trajectory, tick.seen.vector, tick.seen.data.estimate)
        moving = int(trajectory.inputs.any(axis=1).sum())
        # Without an input, a plant that coasts is followed for as long as it takes to slow down.
        return trajectory, last if self.model.coasters else min(
            moving + self.model.registers + 1, last
        )

    def brake_after(self, tick: Tick, command: Array) -> bool:
        """Check one command followed by braking. Tell whether that plan passes and clears all."""
        if tick.start is not None:
            trajectory, last = self.open_loop(tick, command, 1)
            self.offer(
                tick, self.checker.check_open_loop(trajectory, last, tick.start, self._allowed)
            )
        return tick.done

    def slower(self, tick: Tick) -> Array:
        """Return the command nearest to zero that the rate limits allow."""
        if tick.first_input is not None:
            return tick.first_input
        return tick.seen.within_limits(np.zeros(self.optimiser.m))

    def offer(self, tick: Tick, checked: Checked | None) -> None:
        """Keep a checked policy if it passed."""
        tick.tried = checked or tick.tried
        if checked is not None and checked.proof.passed and not tick.done:
            tick.found = new_plan(checked, self.checker.verifier, tick.seen, self.settings)

    def conclude(self, tick: Tick) -> ZonotopePlan | None:
        """Return the plan that replaces the one in force, if any does."""
        kept, escape = tick.kept, tick.found
        if not tick.done and kept is not None and kept.clears_obstacles:
            return None
        if not tick.done and self.proposer.stops:
            self.brake_after(tick, self.slower(tick))
            if not tick.done and escape is not None and self._leads_away(tick, escape):
                tick.found = escape
        if tick.found is None:
            tick.seen.hindrance = self._hindrance(tick)
        return tick.found

    def _leads_away(self, tick: Tick, plan: ZonotopePlan) -> bool:
        """Tell whether a plan that is cut by an obstacle comes no nearer to any than braking."""
        if tick.found is None or tick.found is plan:
            return True
        gaps = [self.gaps(tick, p.checked.trajectory).min() for p in (plan, tick.found)]
        return bool(gaps[0] >= gaps[1] - 1e-9)

    def gaps(self, tick: Tick, trajectory: Trajectory, last: int | None = None) -> Array:
        """Return how near the trajectory comes to each obstacle, up to some stage."""
        obstacles = tick.seen.data.obstacles
        positions = trajectory.vectors[
            : None if last is None else last + 1, None, self.model.position
        ]
        offsets = positions - obstacles[:, :-1]
        return np.sqrt((offsets * offsets).sum(axis=2).min(axis=0)) - obstacles[:, -1]

    def _run(self, previous: Trajectory, seen: Seen, first_input: Array | None) -> Trajectory:
        guess = previous.copy()
        if first_input is not None:
            guess.inputs[0], guess.feedback[0] = first_input, 0.0
        if self.proposer.stops:
            guess.inputs[-1], guess.feedback[-1] = 0.0, 0.0
        self.optimiser.run(guess, seen.vector, seen.data.estimate)
        return guess

    def _between(self, tick: Tick, trajectory: Trajectory, share: float) -> Trajectory:
        """Return the trajectory that goes a share of the way from the guess to this one."""
        mixed = tick.guess.copy()
        mixed.vectors += share * (trajectory.vectors - mixed.vectors)
        mixed.inputs += share * (trajectory.inputs - mixed.inputs)
        objective = Objective(mixed.features, mixed.features, 0.0)
        bounds = self.bounds(tick)
        task = self.proposer.task(tick.seen, objective, bounds, tick.first_input is not None)
        return self.optimiser.within(task, mixed, tick.seen.vector)

    def _allow_for(self, error: Array) -> None:
        """Let new policies allow for measurements as late as the recent ones, and a little more."""
        if self._recent is self._noise and (error <= self._noise).all():
            return
        self._recent = np.maximum(np.maximum(0.99 * self._recent, error), self._noise)
        if ((error > self._allowed) | (self._allowed > 2 * self._recent)).any():
            self._allowed = self._noise + 1.5 * (self._recent - self._noise)

    def _narrowed(self, seen: Seen, kept: ZonotopePlan | None) -> Start | None:
        """Where the measurement allows a state past its limit, use the tube in force, which does not."""
        start, n = seen.start, len(seen.state)
        if start is None or kept is None:
            return start
        limits = self.model.lower[:n], self.model.upper[:n]
        if ((seen.state - seen.error > limits[0]) & (seen.state + seen.error < limits[1])).all():
            return start
        (low, high), (tube_low, tube_high) = seen.state_bounds, kept.bounds(kept.age)
        low = np.where(self.model.ignored, low, np.maximum(low, tube_low))
        high = np.where(self.model.ignored, high, np.minimum(high, tube_high))
        if not (low <= high).all():
            return start
        return start._replace(states=StateSet.between(low, high, start.states.origin))

    def _hindrance(self, tick: Tick) -> str:
        """Say what stopped the last attempt."""
        if tick.start is None:
            return "The measurement was too late to be taken back to its sample instant."
        return describe_failure(self.model, tick.tried and tick.tried.proof)


def describe_failure(model, proof) -> str:
    """Say in a sentence why a policy did not pass. Without a proof, it had no gains."""
    if proof is None:
        return "No feedback was found that holds the plant steady."
    if proof.outcome is Outcome.UNDEFINED:
        return f"The tube reaches values at which the model is undefined: {proof.undefined}."
    excess = np.array([model.lower - proof.low, proof.high - model.upper]) > 0
    if excess.any():
        _, upper, quantity = np.argwhere(excess.transpose(1, 0, 2))[0]
        return f"The tube crosses the limit {model.limit_name(int(quantity), bool(upper))}."
    if proof.outcome is Outcome.NO_ENDING:
        return "The tube does not settle at the end of the plan."
    return "The tube grows without bound."
