"""The planner of the zonotope tube: each plan is proved as it is made."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planning.planner import TickData
from rampc_ros.reachability.policy import Policy
from rampc_ros.reachability.verifier import Verifier
from rampc_ros.zonotope.attempts import Attempts, new_plan
from rampc_ros.zonotope.filter import SafetyFilter
from rampc_ros.zonotope.nominal import NominalModel
from rampc_ros.zonotope.observation import Observer, Seen
from rampc_ros.zonotope.plan import Checked, ZonotopePlan
from rampc_ros.zonotope.settings import Settings


class ZonotopePlanner:
    """A `Planner`. The policy in force is never checked again while it is followed."""

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self._nominal, self._settings, self._model = nominal, settings, nominal.reach
        self._observer, self._verifier = Observer(nominal), Verifier(nominal.reach)
        self.reset()

    def reset(self) -> None:
        self._observer.reset()
        # A solve may be running in another thread. It keeps the old objects.
        self._attempts = Attempts(self._nominal, self._settings)
        self._filter = SafetyFilter(self._attempts)

    def observe(self, data: TickData) -> Seen:
        return self._observer(data)

    def carry_on(
        self, seen: Seen, targets: Targets, plan: ZonotopePlan, samples: int, followed: bool
    ) -> ZonotopePlan:
        model, checked, age = self._model, plan.checked, plan.age + samples
        command, memory = checked.policy.act(model, age, seen.reading, plan.memory)
        later = ZonotopePlan(checked, age, command, memory, False, False, plan.scales, plan.runs_on)
        if seen.start is None:
            return later
        if followed and plan.passed and samples == 1:
            lower, upper = later.bounds(age)
            outside = (seen.reading - seen.error > upper) | (seen.reading + seen.error < lower)
            later.escaped = bool((outside & model.read).any())
            later.passed = not later.escaped and bool((seen.error <= checked.policy.noise).all())
        if later.passed:
            obstacles = seen.data.obstacles
            later.clears_obstacles = self._verifier.clears(
                checked.policy, checked.proof, obstacles, age
            )
            return later
        return replace(self._proved_again(seen, later), escaped=later.escaped)

    def solve(
        self,
        seen: Seen,
        targets: Targets,
        start: ZonotopePlan | None,
        first_input: Array | None = None,
    ) -> ZonotopePlan | None:
        attempts, safety_filter = self._attempts, self._filter
        with np.errstate(all="ignore"):
            plans = attempts.begin(seen, start, first_input)
            if targets.desired_input is not None:
                safety_filter.search(plans, targets.desired_input)
            elif attempts.proposer.stops and np.isnan(targets.values).all():
                safety_filter.search(plans, np.zeros(len(self._model.problem.inputs)))
            else:
                attempts.track(plans, targets)
            return attempts.conclude(plans)

    def best_effort(self, seen: Seen, targets: Targets, start: ZonotopePlan | None) -> Array:
        trajectory = self._attempts.latest(seen)
        if trajectory is None:
            home, n = self._settings.home, len(seen.state)
            return seen.within_limits(home[n:] if start is None else start.first_input)
        command = trajectory.inputs[0] + trajectory.feedback[0].dot(
            seen.vector - trajectory.vectors[0]
        )
        return seen.within_limits(np.nan_to_num(command))

    def warm_up(self, data: TickData, targets: Targets) -> None:
        home = self._settings.home[list(self._model.problem.measured_indices)]
        self.solve(Observer(self._nominal)(replace(data, measurement=home)), targets, None)
        self.reset()

    def _proved_again(self, seen: Seen, plan: ZonotopePlan) -> ZonotopePlan:
        """Verify what is left of a policy from the present state, since its own proof has ended."""
        checked = plan.checked
        old, last = checked.policy, len(checked.policy.inputs) - 1
        stages = np.minimum(np.arange(plan.age, plan.age + last + 1), last)
        commands = old.inputs[stages]
        commands[0] = seen.within_limits(plan.first_input)
        noise = np.maximum(old.noise, seen.error)
        policy = Policy(old.centres[stages], commands, old.gains[stages], noise, old.ending)
        assert seen.start is not None
        proof = self._verifier.verify(
            seen.start,
            policy,
            self._settings.resolution,
            checked.hold and checked.hold.search,
            checked.proof.cycle,
        )
        trajectory = checked.trajectory.shifted(plan.age)
        again = Checked(trajectory, policy, checked.hold, proof)
        return new_plan(again, self._verifier, seen, self._settings)
