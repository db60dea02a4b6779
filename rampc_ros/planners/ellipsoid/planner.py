"""The paper's scheme as a planner: an ellipsoidal tube about each plan."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.document import Document
from rampc_ros.planners.ellipsoid.online.compiled import CompiledDesign
from rampc_ros.planners.ellipsoid.online.formulation import Formulation
from rampc_ros.planners.ellipsoid.online.observation import EllipsoidObservation, EllipsoidObserver
from rampc_ros.planners.ellipsoid.online.recovery import Recovery
from rampc_ros.planners.ellipsoid.online.vectors import Correction, EllipsoidPlan
from rampc_ros.planners.ellipsoid.terminals import Terminal
from rampc_ros.planners.planner import TickData

# A plan whose violation is larger than this is no place for a solver to start.
_HOPELESS = 1e3


class EllipsoidPlanner:
    """Proposes plans with the design's solver, and checks them with its tube.

    Args:
        terminal: The design's terminal set, which holds its tube.
        numbers: What the design file holds of the design.
    """

    def __init__(self, terminal: Terminal, numbers: Document) -> None:
        problem = Formulation(terminal)
        self._dynamics, self._plans = problem.dynamics, problem.plans
        self._plan = partial(EllipsoidPlan, problem.plans, problem.dynamics.cost_unit)
        self.compiled = CompiledDesign(problem, numbers)
        self._observer, self._recovery = EllipsoidObserver(problem), Recovery(problem)
        self.reset()

    def reset(self) -> None:
        self._unsafe_for = 0

    def longest_delay(self, inputs_known: bool) -> float:
        return math.inf if inputs_known else 0.0

    def observe(self, data: TickData) -> EllipsoidObservation:
        return self._observer.observe(data)

    def shift(
        self,
        seen: EllipsoidObservation,
        targets: Targets,
        plan: EllipsoidPlan,
        samples: int,
        followed: bool,
    ) -> EllipsoidPlan:
        self._observer.aim(seen, targets)
        rest = plan.rest if seen.resting and followed else None
        if rest is not None:
            self._observer.aim_at_state(seen, rest)
        vector = plan.vector if samples <= 1 else self._moved_on(seen, plan.vector, samples - 1)
        moved = self._plan(self.compiled.shift(seen.vector, vector), plan.warm_start)
        moved.rest, moved.correction = rest, plan.correction
        return moved

    def catch_up(
        self,
        seen: EllipsoidObservation,
        targets: Targets,
        late: EllipsoidPlan,
        samples: int,
        start: EllipsoidPlan | None,
    ) -> EllipsoidPlan | None:
        plan = self.shift(seen, targets, late, samples, False)
        better = start is None or not start.passed or (plan.passed and plan.cost < start.cost)
        return plan if better else None

    def is_slow(self, plan: EllipsoidPlan) -> bool:
        return False

    def solve(
        self,
        seen: EllipsoidObservation,
        targets: Targets,
        start: EllipsoidPlan | None,
        first_input: Array | None = None,
    ) -> EllipsoidPlan | None:
        self._observer.aim(seen, targets)
        if start is not None and start.passed:
            self._unsafe_for = 0
        else:
            self._unsafe_for += 1
            if seen.broken_limit:
                return None
        if first_input is not None and start is not None:
            tick_data = self._observer.pinned(seen.vector, first_input)
            if start.first_input.tolist() == first_input.tolist():
                plan = self._better(tick_data, start)
            else:
                plan = self._starting_with(tick_data, start, first_input)
        elif targets.desired_input is not None:
            return self._filtered(seen, start)
        else:
            plan = self._better(seen.vector, start)
            plan = self._slowed(seen, targets, plan or start) or plan
        if seen.resting and plan is not None:
            plan.rest = self._rest(plan) if start is None or start.rest is None else start.rest
        return plan

    def best_effort(
        self, seen: EllipsoidObservation, targets: Targets, start: EllipsoidPlan | None
    ) -> Array:
        return self._recovery.input(seen.state)

    def warm_up(self, data: TickData, targets: Targets) -> None:
        seen = self.observe(replace(data, measurement=self._recovery.safest_state, delay=0.0))
        self.solve(seen, targets, None)

    def _slowed(
        self, seen: EllipsoidObservation, targets: Targets, plan: EllipsoidPlan | None
    ) -> EllipsoidPlan | None:
        """Return a plan that starts within the speed limit, if ``plan`` does not and one passes."""
        if plan is None or targets.speed_limit is None:
            return None
        slower = targets.speed_limit.cut(command := plan.first_input)
        if slower is command:
            return None
        return self._starting_with(self._observer.pinned(seen.vector, slower), plan, slower)

    def _filtered(
        self, seen: EllipsoidObservation, start: EllipsoidPlan | None
    ) -> EllipsoidPlan | None:
        """Return a plan that starts with the desired input, or else with a safe one near it.

        A driver who keeps pushing against a correction gets the near input until that is close to
        the desired one. Otherwise the filter would alternate between braking and obeying.
        """
        desired = self._observer.desired_input(seen)
        passing = self._observer.pinned(seen.vector, desired, filtering=False)
        last = start.correction if start else None
        resisted = last if last and last.resists(desired) else None
        if start and not resisted and (plan := self._starting_with(passing, start, desired)):
            return plan
        near = self._better(seen.vector, start)
        if (guess := near or start) is None:
            return None
        correction = Correction(
            guess.first_input, desired, self._dynamics.problem.inputs.half_width
        )
        plan = near
        if start is None or (resisted and correction.slight):
            plan = self._starting_with(passing, guess, desired) or near
        if plan:
            plan.correction = resisted if correction.slight or plan is not near else correction
        return plan

    def _better(self, tick_data: Array, start: EllipsoidPlan | None) -> EllipsoidPlan | None:
        """Return a plan that passes and, if ``start`` does too, costs no more."""
        if start is None or not start.passed:
            return self._first_plan(tick_data, start)
        plan = self._plan(*self.compiled.solve(tick_data, start.vector, start.warm_start))
        return plan if plan.passed and plan.cost <= start.cost else None

    def _starting_with(
        self, tick_data: Array, guess: EllipsoidPlan, first_input: Array
    ) -> EllipsoidPlan | None:
        """Return a plan near ``guess`` that starts with the input that ``tick_data`` pins."""
        proposal = guess.vector.copy()
        self._plans.table(proposal)[0, self._plans.row.at["input"]] = first_input
        checked = self._checked(tick_data, proposal)
        return self._solved(tick_data, checked.vector) or (checked if checked.passed else None)

    def _first_plan(self, tick_data: Array, failed: EllipsoidPlan | None) -> EllipsoidPlan | None:
        """Look for a plan where none is in hand."""
        # The shifted plan, though it failed, is often the nearer start.
        near = failed.vector if failed and failed.violation < _HOPELESS else None
        if near is not None and (plan := self._solved(tick_data, near)):
            return plan
        fresh = self._recovery.proposal(tick_data)
        checked = self._checked(tick_data, fresh)
        start = checked.vector if checked.violation < _HOPELESS else fresh
        if plan := self._solved(tick_data, start):
            return plan
        # A failed solve does not mean that no plan exists. But where none does, IPOPT takes long
        # to give up, so it is asked at the first, second, fourth, ... tick without a safe plan.
        if self.compiled.effort.polish and self._unsafe_for.bit_count() == 1:
            plan = self._plan(self.compiled.ipopt(tick_data, fresh))
            if plan.passed:
                return plan
        return checked if checked.passed else None

    def _checked(self, tick_data: Array, proposal: Array) -> EllipsoidPlan:
        return self._plan(self.compiled.check(tick_data, proposal))

    def _solved(self, tick_data: Array, start: Array) -> EllipsoidPlan | None:
        plan = self._plan(*self.compiled.solve(tick_data, start, None))
        return plan if plan.passed else None

    def _rest(self, plan: EllipsoidPlan) -> Array:
        """Return the steady state that the plan's cost heads for."""
        dynamics, reference = self._dynamics, plan.column("reference")[0]
        return (dynamics.centre + dynamics.working_scale * reference)[: dynamics.n]

    def _moved_on(self, seen: EllipsoidObservation, vector: Array, samples: int) -> Array:
        """Shift a plan along its own centres. The result is only ever a proposal."""
        tick_data, centre = seen.vector.copy(), self._plans.row.at["centre"]
        for _ in range(min(samples, self._dynamics.horizon)):
            tick_data[: self._dynamics.n] = self._plans.table(vector)[1, centre]
            vector = self.compiled.shift(tick_data, vector)
        return vector
