"""The paper's scheme as a planner: an ellipsoidal tube about each plan."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING

import numpy as np

from rampc_ros.arrays import Array, frozen
from rampc_ros.costs.targets import Targets
from rampc_ros.ellipsoid.objectives import scaled_weights
from rampc_ros.ellipsoid.online.compiled import Routine, Routines
from rampc_ros.ellipsoid.online.layout import plan_layout, situation_layout
from rampc_ros.ellipsoid.online.recovery import Refuge
from rampc_ros.estimation.sets import ParameterSet
from rampc_ros.planning.planner import TickData

if TYPE_CHECKING:
    from rampc_ros.ellipsoid.design import EllipsoidDesign

# A plan whose violation is larger than this is no place for a solver to start.
_HOPELESS = 1e3


class EllipsoidObservation:
    """One tick's data, as the vector that the compiled routines read."""

    __slots__ = ("_planner", "situation", "state", "targets")

    def __init__(
        self, planner: EllipsoidPlanner, state: Array, situation: Array, targets: Targets | None
    ) -> None:
        self._planner, self.state, self.situation, self.targets = planner, state, situation, targets

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        noise = self._planner.design.model.noise
        return self.state - noise, self.state + noise

    @property
    def broken_limit(self) -> str:
        return self._planner.broken_limit(self.state)


class EllipsoidPlan:
    """A checked plan and its tube.

    Attributes:
        vector: All its numbers, laid out as in ``plan_layout``.
    """

    __slots__ = ("_planner", "passed", "vector")
    clears_obstacles = True

    def __init__(self, planner: EllipsoidPlanner, vector: Array) -> None:
        self._planner, self.vector, self.passed = planner, vector, vector.item(0) <= 0

    @property
    def escaped(self) -> bool:
        return not self.vector.item(2) <= 0

    @property
    def cost(self) -> float:
        return self.vector.item(1) * self._planner.cost_unit

    @property
    def first_input(self) -> Array:
        return self.vector[self._planner.first_input_at]

    @property
    def tube(self) -> EllipsoidPlan:
        return self

    @property
    def centres(self) -> Array:
        planner = self._planner
        return self.vector[planner.centres_at].reshape(-1, planner.state_count)

    @property
    def radii(self) -> Array:
        planner = self._planner
        radii = self.vector[planner.radii_at]
        return frozen(radii + planner.noise_radius) if planner.noise_radius else radii

    @property
    def lower(self) -> Array:
        return self.centres - np.outer(self.radii, self._planner.extent)

    @property
    def upper(self) -> Array:
        return self.centres + np.outer(self.radii, self._planner.extent)


class EllipsoidPlanner:
    """Proposes plans with the design's solver, and checks them with its tube.

    Attributes:
        extent: How far each state varies within a P-distance of 1.
    """

    def __init__(self, design: EllipsoidDesign) -> None:
        self.design, self._problem = design, design.problem
        self.routines, self._recovery = Routines(design), Refuge(design)
        self._in, plan_at = situation_layout(design).at, plan_layout(design).at
        self._situation = np.zeros(situation_layout(design).size)
        first = plan_at["inputs"].start
        self.first_input_at = slice(first, first + len(self._problem.inputs))
        self.centres_at, self.radii_at = plan_at["centres"], plan_at["radii"]
        self.state_count, self.noise_radius = len(self._problem.states), design.geometry.noise
        self.extent = np.linalg.norm(design.geometry.R_inverse, axis=1)
        self.cost_unit = scaled_weights(design.tube.dynamics)[1]
        self._limits = Routine(design.limits.values)
        self._limits_in_use = threading.Lock()
        self._parameters: ParameterSet | None = None
        self._targets: Targets | None = None
        self.reset()

    def reset(self) -> None:
        self._unsafe_for = 0

    def observe(self, data: TickData) -> EllipsoidObservation:
        situation, at, state = self._situation, self._in, data.measurement
        if data.delay and np.array_equal(data.commands_min, data.commands_max):
            state = self.design.model.rewind(state, data.commands_min[0], data.delay)
        if data.parameters is not self._parameters:
            self._parameters = data.parameters
            situation[at["lower"]], situation[at["upper"]] = data.parameters.frame()
        situation[at["state"]], situation[at["estimate"]] = state, data.estimate
        return EllipsoidObservation(self, state, situation.copy(), self._targets)

    def carry_on(
        self,
        seen: EllipsoidObservation,
        targets: Targets,
        plan: EllipsoidPlan,
        samples: int,
        followed: bool,
    ) -> EllipsoidPlan:
        if targets is not seen.targets:
            self._aim(seen, targets)
            self._aim_later_ticks(seen)
        vector = plan.vector if samples <= 1 else self._moved_on(seen, plan.vector, samples - 1)
        return EllipsoidPlan(self, self.routines.shift(seen.situation, vector))

    def solve(
        self,
        seen: EllipsoidObservation,
        targets: Targets,
        start: EllipsoidPlan | None,
        first_input: Array | None = None,
    ) -> EllipsoidPlan | None:
        if targets is not seen.targets:
            self._aim(seen, targets)
        situation = seen.situation
        if first_input is not None:
            situation = situation.copy()
            situation[self._in["pinned"]], situation[self._in["pinned_input"]] = 1, first_input
            if start is not None and not np.array_equal(start.first_input, first_input):
                return self._mended(situation, start.vector, first_input)
        if start is None or not start.passed:
            self._unsafe_for += 1
            return None if seen.broken_limit else self._first_plan(situation, start)
        self._unsafe_for = 0
        plan = EllipsoidPlan(self, self.routines.solve(situation, start.vector))
        return plan if plan.passed and plan.vector.item(1) <= start.vector.item(1) else None

    def best_effort(
        self, seen: EllipsoidObservation, targets: Targets, start: EllipsoidPlan | None
    ) -> Array:
        return self._recovery.input(seen.state)

    def warm_up(self, data: TickData, targets: Targets) -> None:
        seen = self.observe(data)
        seen.state = seen.situation[self._in["state"]] = self._recovery.roomiest
        self.solve(seen, targets, None)

    def broken_limit(self, x: Array) -> str:
        """Name a limit on the state alone that ``x`` breaks."""
        limits = self.design.limits
        with self._limits_in_use:
            values = self._limits(x, self._problem.inputs.centre)
        broken = (~((values <= 0) | limits.on_input)).nonzero()[0]
        return limits.names[broken[0]] if len(broken) else ""

    def _aim(self, seen: EllipsoidObservation, targets: Targets) -> None:
        values = targets.values[-1, : self.state_count]
        seen.situation[self._in["target"]] = np.nan_to_num(values)
        seen.situation[self._in["targeted"]] = ~np.isnan(values)
        seen.targets = targets

    def _aim_later_ticks(self, seen: EllipsoidObservation) -> None:
        for name in ("target", "targeted"):
            self._situation[self._in[name]] = seen.situation[self._in[name]]
        self._targets = seen.targets

    def _moved_on(self, seen: EllipsoidObservation, vector: Array, samples: int) -> Array:
        """Shift a plan along its own centres. The result is only ever a proposal."""
        situation, n = seen.situation.copy(), self.state_count
        for _ in range(min(samples, self._problem.horizon or 0)):
            situation[:n] = vector[self.centres_at][n : 2 * n]
            vector = self.routines.shift(situation, vector)
        return vector

    def _mended(self, situation: Array, vector: Array, first_input: Array) -> EllipsoidPlan | None:
        """Make a plan start with another input than its own."""
        proposal = vector.copy()
        proposal[self.first_input_at] = first_input
        routines = self.routines
        return self._if_passed(routines.solve(situation, routines.check(situation, proposal)))

    def _first_plan(self, situation: Array, failed: EllipsoidPlan | None) -> EllipsoidPlan | None:
        """Look for a plan where none is in hand."""
        routines = self.routines
        fresh = self._recovery.proposal(situation)
        checked = routines.check(situation, fresh)
        # The shifted plan, though it failed, is often the nearer start.
        starts = [] if failed is None else [failed.vector]
        for start in (*starts, checked if checked[0] < _HOPELESS else fresh):
            if start[0] < _HOPELESS and (plan := self._if_passed(routines.solve(situation, start))):
                return plan
        # A failed solve does not mean that no plan exists. But where none does, IPOPT takes long
        # to give up, so it is asked at the first, second, fourth, ... tick without a safe plan.
        patient = self._problem.solver_mode == "converged" and self._unsafe_for.bit_count() == 1
        if patient and (plan := self._if_passed(routines.second_opinion(situation, fresh))):
            return plan
        return self._if_passed(checked)

    def _if_passed(self, vector: Array) -> EllipsoidPlan | None:
        return EllipsoidPlan(self, vector) if vector[0] <= 0 else None
