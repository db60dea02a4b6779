"""The planner of ``tube: none``: the optimiser alone, on the estimated parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.planner import TickData
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.online.objective import Objectives
from rampc_ros.planners.zonotope.online.observation import Observer, Seen
from rampc_ros.planners.zonotope.online.plan import BoxTube
from rampc_ros.planners.zonotope.online.proposer import Proposer
from rampc_ros.planners.zonotope.optimiser import Optimiser, Trajectory
from rampc_ros.planners.zonotope.settings import Settings


@dataclass(frozen=True, eq=False)
class SoftPlan:
    """A `Plan` that nothing has checked. Its tube is empty."""

    trajectory: Trajectory
    first_input: Array
    tube: BoxTube
    passed: bool = True
    clears_obstacles: bool = True
    escaped: bool = False

    @property
    def cost(self) -> float:
        return self.trajectory.cost


class SoftPlanner:
    """A `Planner` that takes every finite plan, whether or not it keeps the limits on the state."""

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self._nominal, self._observer = nominal, Observer(nominal)
        # A plan need only end near a steady state, since the plant may have none.
        self._settings = replace(settings, steadiness=settings.steadiness / 300)
        self._objectives = Objectives(Optimiser(nominal, settings.scales), settings)
        n = len(settings.steadiness)
        self._no_tube = BoxTube(np.empty((0, n)), np.empty((0, n)), settings.scales[:n])
        self.reset()

    def reset(self) -> None:
        self._observer.reset()
        self._proposer = Proposer(self._nominal, self._settings)

    def longest_delay(self, inputs_known: bool) -> float:
        return np.inf

    def observe(self, data: TickData) -> Seen:
        return self._observer(data)

    def shift(
        self, seen: Seen, targets: Targets, plan: SoftPlan, samples: int, followed: bool
    ) -> SoftPlan:
        trajectory = plan.trajectory.shifted(samples)
        return SoftPlan(trajectory, seen.within_limits(trajectory.inputs[0]), self._no_tube)

    def catch_up(
        self, seen: Seen, targets: Targets, late: SoftPlan, samples: int, start: SoftPlan | None
    ) -> SoftPlan:
        return self.shift(seen, targets, late, samples, False)

    def is_slow(self, plan: SoftPlan) -> bool:
        return False

    def solve(
        self, seen: Seen, targets: Targets, start: SoftPlan | None, first_input: Array | None = None
    ) -> SoftPlan | None:
        proposer = self._proposer
        proposer.age(seen)
        with np.errstate(all="ignore"):
            plan = start and self._optimised(proposer, seen, targets, start.trajectory, first_input)
            return plan or self._optimised(proposer, seen, targets, None, first_input)

    def best_effort(self, seen: Seen, targets: Targets, start: SoftPlan | None) -> Array:
        return seen.within_limits(self._settings.trim_point[len(seen.state) :])

    def warm_up(self, data: TickData, targets: Targets) -> None:
        """There is nothing to load."""

    def _optimised(
        self,
        proposer: Proposer,
        seen: Seen,
        targets: Targets,
        previous: Trajectory | None,
        first_input: Array | None,
    ) -> SoftPlan | None:
        iterations = 60 if previous is None else 3
        previous = previous or proposer.standing(seen)
        trajectory, present = previous.copy(), previous.features[0].copy()
        present[: len(seen.state)] = seen.state
        if targets.desired_input is None:
            objective = self._objectives.tracking(targets, previous, present)
        else:
            objective = self._objectives.filtering(previous, targets.desired_input)
        back_offs, last = proposer.back_offs, seen.data.last_command
        bounds = back_offs.plain_bounds(last)
        back_offs.slow_down(bounds, targets.speed_limit, previous.inputs, last)
        task = proposer.task(seen, objective, bounds, first_input, trajectory)
        if first_input is not None:
            trajectory.inputs[0] = first_input
        proposer.nudge(trajectory)
        trajectory = proposer.optimiser.within(task, trajectory, seen.vector)
        proposer.optimiser.improve(task, trajectory, proposer.multipliers, iterations)
        if not trajectory.finite:
            proposer.multipliers[:] = 0.0
            return None
        return SoftPlan(trajectory, seen.within_limits(trajectory.inputs[0]), self._no_tube)
