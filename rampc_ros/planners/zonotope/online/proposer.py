"""The optimiser, with all that it keeps from tick to tick."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.online.back_offs import BackOffs, StageBounds
from rampc_ros.planners.zonotope.online.objective import Objective
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.optimiser import Optimiser, Task, Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import nearest_steady
from rampc_ros.reachability.policy import Ending

# The optimiser sees all obstacles within _NEAR of its last plan, and a scattered part of a map's
# fence within _IN_SIGHT. Both count in the obstacles' scale.
_NEAR, _IN_SIGHT = 0.4, 3.0
# Without a map, it sees all obstacles within this many scales of the position, since no plan goes
# further.
_IN_REACH = 1.5
# A plan stands still if no input exceeds _STILL scales. A nudge adds _NUDGE scales to its inputs.
_STILL, _NUDGE = 1e-3, 1e-2
# How firmly a steady state's inputs are drawn to the design's, beside 1 for its states.
_INPUT_PULL = 1e-2


class Proposer:
    """Sets the optimiser's tasks.

    Attributes:
        stops: Whether plans end with no input, and not in a cycle.
    """

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self.model, self.settings = nominal.reach, settings
        self.optimiser = optimiser = Optimiser(nominal, settings.scales)
        n, m, self.back_offs = optimiser.n, optimiser.m, BackOffs(nominal, settings.scales)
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
        pair = np.concatenate([seen.state, settings.trim_point[n:]])
        pull = np.where(np.arange(len(pair)) < n, 1.0, _INPUT_PULL)
        pair = nearest_steady(
            optimiser, pair, pull, settings.scales[: len(pair)], seen.data.estimate
        )
        return optimiser.holding(pair[:n], pair[n:], seen.data.estimate, settings.weights)

    def age(self, seen: Seen, *, forget: bool = True) -> None:
        """Let a sample go by, and take its forecast. The back-offs fade only with ``forget``."""
        self.optimiser.expect(seen.data.expected)
        if forget:
            self.back_offs.age()
            self.back_offs.relax()
        self.multipliers[:-2] = self.multipliers[1:-1]

    def task(
        self,
        seen: Seen,
        objective: Objective,
        bounds: StageBounds,
        pinned: Array | None,
        guess: Trajectory,
    ) -> Task:
        """Put an objective and its bounds together, with the obstacles that a plan could meet.

        Args:
            pinned: The command to start with, if there is one.
            guess: About where the plan will go.
        """
        obstacles, scale = seen.data.obstacles, self.optimiser.obstacle_scale
        if len(obstacles):
            reach = _IN_REACH * self.settings.scales[list(self.model.position)].max()
            near, far = _NEAR * scale, reach if obstacles.map is None else _IN_SIGHT * scale
            kept = bounds.distances.max()
            obstacles = self.optimiser.near(obstacles, guess.vectors, near + kept, far + kept)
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
        """Nudge a plan that stands still, where a wheeled robot's cost has no sideways gradient.

        Tell whether it did.
        """
        sizes = self.settings.scales[self.optimiser.n :][: self.optimiser.m]
        still = self.stops and bool((np.abs(trajectory.inputs) < _STILL * sizes).all())
        if still:
            trajectory.inputs[1:-1] += _NUDGE * sizes
            trajectory.feedback[:] = 0.0
        return still
