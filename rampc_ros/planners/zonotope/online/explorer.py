"""Look for a better kind of plan when the optimiser has stalled short of its target.

The optimiser improves the last plan, so it cannot find by itself that a pendulum must first swing
back, or that a robot must back out of a pocket.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.objective import Objective
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.optimiser import Optimiser, Task, Trajectory

# A plan has stalled if it ends this many scales from its target, as it did so many ticks ago.
_FAR, _TICKS = 0.1, 5
# At each tick of a try: by how many scales the input limits are widened, and how steady the plan
# must end. A plan that asks too much often turns into one that does not, as these close in.
_WIDENINGS = (1.5, 0.7, 0.3, 0.1, 0.0, 0.0, 0.0)
_STEADINESS = (0.0, 0.003, 0.01, 0.1, 1.0, 1.0, 1.0)
_ITERATIONS, _LONGEST_PAUSE = 11, 64


class Explorer:
    """Improves a second trajectory a little at each tick, from a new start every few ticks."""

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
        if distance < _FAR or abs(distance - self._distances[0]) > 0.2 * _FAR:
            self._start_over()
            return False
        self._pause -= len(self._distances) == _TICKS
        return len(self._distances) == _TICKS and self._pause < 0

    def better_guess(self, seen: Seen, task: Task, guess: Trajectory) -> Trajectory | None:
        """Go on exploring, and return a trajectory if it costs clearly less than the last plan."""
        trajectory = (
            self._new_start(guess) if self._trajectory is None else self._trajectory.shifted(1)
        )
        widening = _WIDENINGS[self._age] * (self._tries % 3 == 0) * self._scales[self._inputs]
        lower, upper = task.lower.copy(), task.upper.copy()
        lower[:, self._inputs] -= widening
        upper[:, self._inputs] += widening
        steadiness = _STEADINESS[self._age] * task.steadiness
        wider = replace(task, lower=lower, upper=upper, steadiness=steadiness)
        self._trajectory = trajectory = self._optimiser.within(wider, trajectory, seen.vector)
        self._multipliers[:] = 0.0
        violation = self._optimiser.improve(wider, trajectory, self._multipliers, _ITERATIONS)
        self._age += 1
        if (
            _STEADINESS[self._age - 1] == 1
            and violation < 0.02
            and trajectory.cost < 0.9 * guess.cost
        ):
            self._start_over()
            return trajectory
        if self._age == len(_WIDENINGS) or not trajectory.finite:
            self._trajectory, self._age, self._tries = None, 0, self._tries + 1
            self._pause = min(2**self._tries - 2, _LONGEST_PAUSE)
        return None

    def _start_over(self) -> None:
        self._trajectory, self._age, self._tries, self._pause = None, 0, 0, 0

    def _new_start(self, guess: Trajectory) -> Trajectory:
        """Return the guess, on two tries of three with a random swing added to its inputs."""
        trajectory = guess.copy()
        if self._tries % 3:
            times = np.linspace(0.0, 1.0, len(guess.inputs))[:-1, None]
            turns, phases = self._random.uniform(
                (0.3, 0.0), (3.0, 1.0), (guess.inputs.shape[1], 2)
            ).T
            trajectory.inputs[:-1] += self._scales[self._inputs] * np.sin(
                2 * np.pi * (turns * times + phases)
            )
            trajectory.feedback[: len(times) // 2] = 0.0
        return trajectory
