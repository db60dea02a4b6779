"""The planner of the zonotope tube: each plan is proved as it is made."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.planner import TickData
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.online.attempts import Attempts
from rampc_ros.planners.zonotope.online.braking import Braking
from rampc_ros.planners.zonotope.online.clutter import Clutter
from rampc_ros.planners.zonotope.online.filter import SafetyFilter
from rampc_ros.planners.zonotope.online.observation import Observer, Seen
from rampc_ros.planners.zonotope.online.plan import ZonotopePlan
from rampc_ros.planners.zonotope.online.tracking import Tracker
from rampc_ros.planners.zonotope.online.trial import Trial
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Start, Verifier

# The thread that keeps the deadlines makes a proof only if the proof takes at most _QUICK_SHARE of
# the latency, or at most _QUICK_SECONDS.
_QUICK_SHARE, _QUICK_SECONDS = 0.5, 0.002
# A slow first plan is proved for a box round the present state, of this many scales plus twice the
# noise. If the plant stands still meanwhile, the proof then holds when it is ready.
_STANDING = 0.005


class ZonotopePlanner:
    """A `Planner`. The policy in force is never checked again while it is followed."""

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self._nominal, self._settings, self._model = nominal, settings, nominal.reach
        self._observer, self._verifier = Observer(nominal), Verifier(nominal.reach)
        self._quick, self._starts_slowly = math.inf, False
        self.reset()

    def reset(self) -> None:
        self._observer.reset()
        self._trial: Trial | None = None
        self._widens = self._starts_slowly
        attempts = Attempts(self._nominal, self._settings)
        braking = Braking(attempts)
        clutter = Clutter(attempts, braking)
        # A solve may be running in another thread, and goes on with the objects that it has.
        self._solvers = (
            attempts,
            braking,
            clutter,
            Tracker(attempts, braking, clutter),
            SafetyFilter(attempts, braking),
        )

    def longest_delay(self, inputs_known: bool) -> float:
        return self._settings.lateness

    def observe(self, data: TickData) -> Seen:
        seen = self._observer(data)
        if self._trial is not None and not self._trial.follow(self._verifier, seen.known):
            self._trial = None
        return seen

    def shift(
        self, seen: Seen, targets: Targets, plan: ZonotopePlan, samples: int, followed: bool
    ) -> ZonotopePlan:
        checked, resolution = plan.checked, self._settings.resolution
        quick = checked.proof.work <= self._quick
        running = plan.running.shift(
            self._verifier, seen.known, samples, followed, resolution if quick else None
        )
        limit = targets.speed_limit
        slower = (
            limit.cut(running.command) if limit and quick and running.passed else running.command
        )
        if slower is not running.command:
            # The command breaks the speed limit. Safety comes first, so a slower one needs a proof.
            cut = running.verified_anew(self._verifier, seen.known, resolution, slower)
            if cut.passed and cut.clears_obstacles >= running.clears_obstacles:
                running = cut
        if running.proof is not checked.proof:
            trajectory = checked.trajectory.shifted(plan.age + samples)
            checked = replace(checked, trajectory=trajectory, proof=running.proof)
        later = ZonotopePlan(checked, running, plan.scales)
        if not (quick or later.passed or seen.start is None):
            self._trial = self._trial or Trial(self._verifier, later, seen.known)
        return later

    def catch_up(
        self,
        seen: Seen,
        targets: Targets,
        late: ZonotopePlan,
        samples: int,
        start: ZonotopePlan | None,
    ) -> ZonotopePlan | None:
        safe, limit = start is not None and start.passed, targets.speed_limit
        plan = late.caught_up(self._verifier, seen)
        if plan is not None and limit and limit.cut(plan.first_input) is not plan.first_input:
            plan = None
        if plan is None and not safe:
            plan = ZonotopePlan.new(late.checked, self._verifier, seen, self._settings)
        if not (plan and plan.passed) and (not safe or late.checked.proof.work <= self._quick):
            plan = self.shift(seen, targets, late, samples, False)
        if plan is None:
            self._solvers[0].pacer.note_too_late()
        if plan is None or start is None or not safe:
            return plan
        return plan if plan.passed and plan.clears_obstacles >= start.clears_obstacles else None

    def is_slow(self, plan: ZonotopePlan) -> bool:
        spread = self._quick < math.inf and self._solvers[0].pacer.shared_stages > 0
        return spread or plan.checked.proof.work > self._quick

    def solve(
        self,
        seen: Seen,
        targets: Targets,
        start: ZonotopePlan | None,
        first_input: Array | None = None,
    ) -> ZonotopePlan | None:
        attempts, braking, clutter, tracker, safety_filter = self._solvers
        stops = attempts.proposer.stops
        if (trial := self._trial) is not None and not (start and start.passed):
            checker = attempts.checker
            plan = trial.proved(checker.verifier, checker.resolution, seen)
            if plan is not None and plan.clears_obstacles:
                return plan
        with np.errstate(all="ignore"):
            tick = attempts.begin(seen, start, first_input)
            if start is None and self._widens:
                tick.start = tick.start and self._widened(tick.start, seen)
            attempts.speed_limit = targets.speed_limit
            if targets.desired_input is not None:
                safety_filter.search(tick, targets.desired_input)
            elif stops and targets.aimless:
                braking.check(tick, braking.slowest(tick))
            else:
                tracker.search(tick, targets)
            if stops and len(seen.data.obstacles):
                clutter.creep(tick, targets.desired_input)
            if not tick.done and not tick.leaving:
                if tick.has_fallback:
                    return tick.kept if tick.waits and not attempts.failures else None
                if stops:
                    braking.check(tick, braking.slowest(tick))
            if tick.found is None:
                # Near a limit, it may be the wider start that fails.
                seen.failure, self._widens = tick.failure, self._starts_slowly and not self._widens
        return tick.found

    def best_effort(self, seen: Seen, targets: Targets, start: ZonotopePlan | None) -> Array:
        attempts = self._solvers[0]
        # Nobody asked a filtered robot to go anywhere, so it stops if it can.
        idle = targets.desired_input is not None or targets.aimless
        # From a state that is all but unknown, the last plan is a better guess than a new one.
        useless = (idle and attempts.proposer.stops) or (seen.known.blind and start is not None)
        trajectory = None if useless else attempts.latest(seen)
        if self._trial is not None and not useless:
            command = self._trial.command
        elif trajectory is not None:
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
        problem = self._model.problem
        self._quick = max(_QUICK_SHARE * min(problem.latency, problem.sample_time), _QUICK_SECONDS)
        self._starts_slowly = self._solvers[0].checker.verifier.work > self._quick
        self.reset()

    def _widened(self, start: Start, seen: Seen) -> Start:
        centre, radius = start.states.hull(*start.parameters)
        radius += 2 * seen.error + _STANDING * self._settings.scales[: len(centre)]
        states = StateSet.around(centre, radius, start.states.origin)
        return Start(states, start.parameters, start.commands, start.last_command)
