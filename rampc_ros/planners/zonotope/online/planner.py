"""The planner of the zonotope tube: each plan is proved as it is made."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.planner import TickData
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.online.attempts import Attempts
from rampc_ros.planners.zonotope.online.braking import Braking
from rampc_ros.planners.zonotope.online.filter import SafetyFilter
from rampc_ros.planners.zonotope.online.observation import Observer, Seen
from rampc_ros.planners.zonotope.online.plan import Checked, ZonotopePlan
from rampc_ros.planners.zonotope.online.tracking import Tracker
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.verifier import Verifier


class ZonotopePlanner:
    """A `Planner`. The policy in force is never checked again while it is followed."""

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self._nominal, self._settings, self._model = nominal, settings, nominal.reach
        self._observer, self._verifier = Observer(nominal), Verifier(nominal.reach)
        self.reset()

    def reset(self) -> None:
        self._observer.reset()
        attempts = Attempts(self._nominal, self._settings)
        braking = Braking(attempts)
        # A solve may be running in another thread. It keeps the old ones.
        self._solvers = (
            attempts,
            braking,
            Tracker(attempts, braking),
            SafetyFilter(attempts, braking),
        )

    def longest_delay(self, inputs_known: bool) -> float:
        return self._settings.lateness

    def observe(self, data: TickData) -> Seen:
        return self._observer(data)

    def shift(
        self, seen: Seen, targets: Targets, plan: ZonotopePlan, samples: int, followed: bool
    ) -> ZonotopePlan:
        checked, resolution = plan.checked, self._settings.resolution
        running = plan.running.shift(self._verifier, seen.known, samples, followed, resolution)
        limit = targets.speed_limit
        slower = limit.cut(running.command) if limit and running.passed else running.command
        if slower is not running.command:
            # The command breaks the speed limit. Safety comes first, so a slower one needs a proof.
            cut = running.verified_anew(self._verifier, seen.known, resolution, slower)
            if cut.passed and cut.clears_obstacles >= running.clears_obstacles:
                running = cut
        if running.proof is not checked.proof:
            trajectory = checked.trajectory.shifted(plan.age + samples)
            checked = Checked(trajectory, checked.hold, running.proof)
        return ZonotopePlan(checked, running, plan.scales)

    def solve(
        self,
        seen: Seen,
        targets: Targets,
        start: ZonotopePlan | None,
        first_input: Array | None = None,
    ) -> ZonotopePlan | None:
        attempts, braking, tracker, safety_filter = self._solvers
        stops = attempts.proposer.stops
        with np.errstate(all="ignore"):
            tick = attempts.begin(seen, start, first_input)
            attempts.speed_limit = targets.speed_limit
            if targets.desired_input is not None:
                safety_filter.search(tick, targets.desired_input)
            elif stops and targets.aimless:
                braking.check(tick, braking.slowest(tick))
            else:
                tracker.search(tick, targets)
            if not tick.done and tick.kept is not None and tick.kept.clears_obstacles:
                return None
            if not tick.done and stops:
                braking.as_last_resort(tick)
            if tick.found is None:
                seen.failure = tick.failure
        return tick.found

    def best_effort(self, seen: Seen, targets: Targets, start: ZonotopePlan | None) -> Array:
        attempts = self._solvers[0]
        # Nobody asked a filtered robot to go anywhere, so it stops if it can.
        idle = targets.desired_input is not None or targets.aimless
        # From a state that is all but unknown, the last plan is a better guess than a new one.
        useless = (idle and attempts.proposer.stops) or (seen.known.blind and start is not None)
        trajectory = None if useless else attempts.latest(seen)
        if trajectory is not None:
            deviation = seen.vector - trajectory.vectors[0]
            command = np.nan_to_num(trajectory.inputs[0] + trajectory.feedback[0].dot(deviation))
        elif start is None or attempts.proposer.stops:
            command = self._settings.trim_point[len(seen.state) :]
        else:
            command = start.first_input
        limit = targets.speed_limit
        return seen.within_limits(limit.cut(command) if limit else command)

    def warm_up(self, data: TickData, targets: Targets) -> None:
        trim_point = self._settings.trim_point[list(self._model.problem.measured_indices)]
        self.solve(Observer(self._nominal)(replace(data, measurement=trim_point)), targets, None)
        self.reset()
