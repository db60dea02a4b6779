"""Plan towards a setpoint, or along a moving target."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.zonotope.online.attempts import Attempts
from rampc_ros.planners.zonotope.online.braking import Braking
from rampc_ros.planners.zonotope.online.clutter import Clutter
from rampc_ros.planners.zonotope.online.objective import Objective
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Optimiser, Task, Trajectory
from rampc_ros.reachability.policy import Ending

# A plant has arrived within this many scales of its setpoint, beyond twice its sensors' noise.
_ARRIVED = 1e-3
# It has also arrived within this many scales, once it has come no nearer for a horizon. A wheeled
# robot would otherwise fidget for ever over an error to its side.
_NEARLY = 0.03
# A plan has stalled if it ends _FAR scales from its target, and that distance has changed by less
# than _CREEP in _TICKS ticks.
_FAR, _CREEP, _TICKS = 0.1, 0.02, 5
# The explorer makes each try over several ticks. For each tick, these give the scales by which the
# input limits are widened, and how steady the plan must end. A plan that breaks the true demands
# often turns into one that keeps them, as they are tightened.
_WIDENINGS = (1.5, 0.7, 0.3, 0.1, 0.0, 0.0, 0.0)
_STEADINESS = (0.0, 0.003, 0.01, 0.1, 1.0, 1.0, 1.0)
# The optimiser's steps at each tick of a try, and the most ticks between two tries.
_ITERATIONS, _LONGEST_PAUSE = 11, 64
# A try succeeds if it breaks no bound by _FEASIBLE scales, and costs less than _CHEAPER times what
# the last plan does.
_FEASIBLE, _CHEAPER = 0.02, 0.9


class Tracker:
    """Chooses the candidates for targets. The verifier judges them as it does any plan."""

    def __init__(self, attempts: Attempts, braking: Braking, clutter: Clutter) -> None:
        self._clutter = clutter
        self._attempts, self._braking, scales = attempts, braking, attempts.settings.scales
        self._explorer = Explorer(attempts.optimiser, scales)
        noise = [state.noise for state in attempts.model.problem.states]
        self._near = _ARRIVED * scales + 2 * np.pad(noise, (0, len(scales) - len(noise)))
        self._arrived = False
        # The targets and the errors when the plant last came nearer, and that sample's number.
        self._aim, self._errors, self._since = b"", scales, 0

    def search(self, tick: PlanningTick, targets: Targets) -> None:
        """Look for a plan that follows the targets."""
        attempts = self._attempts
        objective = attempts.objectives.tracking(targets, tick.previous, tick.guess.features[0])
        arrived = not (targets.moving or targets.economic) and self._has_arrived(tick, objective)
        # Among obstacles and at rest, proofs are short, so none is spread over several ticks.
        cluttered = attempts.proposer.stops and len(tick.seen.data.obstacles)
        if (attempts.pacer.pending or not (cluttered or arrived)) and attempts.resume(tick):
            return
        if targets.economic and attempts.loose_end and tick.kept and tick.kept.checked.hold:
            attempts.loose_end.begin(tick, attempts.bounds(tick))
        optimise = self._clutter.optimise if cluttered else attempts.optimise
        if not (targets.moving or targets.economic):
            if arrived:
                self._braking.check(tick, self._braking.slowest(tick))
            elif self._explorer.is_needed(tick.previous, objective):
                task = attempts.task(tick, objective, attempts.bounds(tick), tick.first_input)
                better = self._explorer.better_guess(tick, task)
                if better is not None:
                    attempts.proposer.multipliers[:] = 0.0
                    optimise(tick, objective, guess=better)
        if not attempts.must_end(tick):
            optimise(tick, objective)

    def _has_arrived(self, tick: PlanningTick, objective: Objective) -> bool:
        """Tell whether a plant that can stop is as near to its setpoint as its sensors can show.

        It then stands still, where it would otherwise chase their noise. It starts again only at
        twice that distance.
        """
        if not self._attempts.proposer.stops or tick.first_input is not None:
            return False
        errors = np.abs(tick.guess.features[0] - objective.targets[0])
        far = (errors > (1 + self._arrived) * self._near) & objective.targeted
        self._arrived = not far.any()
        return self._arrived or self._lingers(
            errors * objective.targeted, objective, tick.seen.number
        )

    def _lingers(self, errors: Array, objective: Objective, sample: int) -> bool:
        """Tell whether the plant has stayed nearly at its setpoint for long, with no progress."""
        settings, aim = self._attempts.settings, objective.targets[0, objective.targeted].tobytes()
        nearer = (errors < self._errors - self._near).any()
        nearly = (errors < _NEARLY * settings.scales + self._near).all()
        if nearer or not nearly or aim != self._aim or settings.ending is Ending.IDLE:
            self._aim, self._errors, self._since = aim, errors, sample
        return sample - self._since > len(objective.targets)


class Explorer:
    """Looks for a better kind of plan when the optimiser has stalled short of its target.

    The optimiser only improves the last plan, so it cannot find that a pendulum must first swing
    back. This improves a second trajectory a little at each tick, from a new start every few ticks.
    """

    def __init__(self, optimiser: Optimiser, scales: Array) -> None:
        self._optimiser = Optimiser(optimiser.nominal, scales)
        self._scales, self._inputs = scales, slice(optimiser.n, optimiser.n + optimiser.m)
        self._random = np.random.default_rng(0)
        self._distances: deque[float] = deque(maxlen=_TICKS)
        self._multipliers = optimiser.new_multipliers()
        self._trajectory: Trajectory | None = None
        self._age = self._tries = self._pause = 0

    def is_needed(self, previous: Trajectory, objective: Objective) -> bool:
        """Take in where the last plan ends, and tell whether to explore at this tick."""
        errors = np.abs(previous.features[-1] - objective.targets[-1]) / self._scales
        self._distances.append(distance := float(errors[objective.targeted].max(initial=0.0)))
        if distance < _FAR or abs(distance - self._distances[0]) > _CREEP:
            self._start_over()
            return False
        self._pause -= len(self._distances) == _TICKS
        return len(self._distances) == _TICKS and self._pause < 0

    def better_guess(self, tick: PlanningTick, task: Task) -> Trajectory | None:
        """Go on exploring, and return a trajectory if it costs clearly less than the last plan."""
        guess, last = tick.guess, self._trajectory
        trajectory = self._new_start(guess) if last is None else last.shifted(1)
        widening = _WIDENINGS[self._age] * (self._tries % 3 == 0) * self._scales[self._inputs]
        lower, upper = task.lower.copy(), task.upper.copy()
        lower[:, self._inputs] -= widening
        upper[:, self._inputs] += widening
        steadiness = _STEADINESS[self._age] * task.steadiness
        wider = replace(task, lower=lower, upper=upper, steadiness=steadiness)
        self._trajectory = trajectory = self._optimiser.within(wider, trajectory, tick.seen.vector)
        self._multipliers[:] = 0.0
        violation = self._optimiser.improve(wider, trajectory, self._multipliers, _ITERATIONS)
        steady, self._age = _STEADINESS[self._age] == 1, self._age + 1
        if steady and violation < _FEASIBLE and trajectory.cost < _CHEAPER * guess.cost:
            self._start_over()
            return trajectory
        if self._age == len(_WIDENINGS) or not trajectory.finite:
            self._trajectory, self._age, self._tries = None, 0, self._tries + 1
            self._pause = min(2**self._tries - 2, _LONGEST_PAUSE)
        return None

    def _start_over(self) -> None:
        self._trajectory, self._age, self._tries, self._pause = None, 0, 0, 0

    def _new_start(self, guess: Trajectory) -> Trajectory:
        """Return the guess, on two tries of three with 0.3 to 3 swings added to each input."""
        trajectory = guess.copy()
        if self._tries % 3:
            times = np.linspace(0.0, 1.0, len(guess.inputs))[:-1, None]
            random = self._random.uniform((0.3, 0.0), (3.0, 1.0), (guess.inputs.shape[1], 2))
            turns = random[:, 0] * times + random[:, 1]
            trajectory.inputs[:-1] += self._scales[self._inputs] * np.sin(2 * np.pi * turns)
            trajectory.feedback[: len(times) // 2] = 0.0
        return trajectory
