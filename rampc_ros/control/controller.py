"""The tube controller: a state and parameter bounds in, a checked plan's first input out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.arrays import Array, as_vector, frozen
from rampc_ros.control.setpoint import changed_setpoint, within_limits
from rampc_ros.control.step import Status, Step
from rampc_ros.design.storage import require_certificate
from rampc_ros.ellipsoid.objectives import scaled_weights
from rampc_ros.ellipsoid.online.compiled import Routine, Routines
from rampc_ros.ellipsoid.online.layout import plan_layout, situation_layout
from rampc_ros.ellipsoid.online.recovery import Refuge
from rampc_ros.errors import InputError
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.sets import ParameterSet, prior_set
from rampc_ros.planning.design import Design

#: A checked plan, laid out as in ``layout``. Its first entries are violation, cost and escape.
Plan = Array

_CONTRADICTED = "The data contradicted the model earlier, so there is no guarantee until a reset."
_LATE = "The timing was not kept, so this step carries no guarantee."
_UNPROVED = "The design is not both proved and recursively feasible, so it carries no guarantee."
_KEPT = "No better plan passed the check in time, so the previous plan goes on."
# A plan whose violation is larger than this is no place for a solver to start.
_HOPELESS = 1e3


@dataclass(eq=False, slots=True)
class Tick:
    """One sample, between ``begin`` and ``finish``.

    Attributes:
        start: The shifted previous plan, whether or not it passed; None if there was none.
        unsafe_for: For how many ticks in a row ``start`` has failed the check; 0 if it passed.
        status: What a step with ``start`` is: ``optimal`` if a late solve made it, else fallback.
        pinned: Whether ``plan_ahead`` fixed the input, so that no solve will change it.
        fault: Why the model is in doubt at this sample; otherwise empty.
        broken: A limit that the state breaks, if there is one.
    """

    controller: TubeController
    number: int
    situation: Array
    parameters: tuple[Array, Array, Array]
    start: Plan | None
    unsafe_for: int
    status: Status
    pinned: bool
    fault: str
    broken: str

    @property
    def safe(self) -> bool:
        """Whether ``start`` passed the check."""
        return not self.unsafe_for

    @property
    def fallback(self) -> Step:
        """The step to send if no solve ends in time."""
        plan = self.start if self.safe else None
        return self.controller._describe(self, plan, self.status, True)


class TubeController:
    """Holds a safe plan before any solver runs, and replaces it only by a checked, better one.

    It keeps its own parameter set and narrows that with the bounds it is given, so it needs an
    estimator for performance only. ``solve`` may run in one other thread; all else in one thread.
    """

    def __init__(self, design: Design) -> None:
        if not isinstance(design, Design):
            raise InputError(
                f"A controller takes a Design, not a {type(design).__name__}. "
                "Get one from synthesize(problem) or load_design(path)."
            )
        require_certificate(design)
        self.design, self._problem = design, design.problem
        self.routines, self._refuge = Routines(design), Refuge(design)
        self._in, layout = situation_layout(design).at, plan_layout(design)
        self._situation = np.zeros(situation_layout(design).size)
        first = layout.at["inputs"].start
        self._input = slice(first, first + len(self._problem.inputs))
        self._centres, self._radii = layout.at["centres"], layout.at["radii"]
        self._n, self._noise = len(self._problem.states), design.geometry.noise
        self._cost_unit = scaled_weights(design.tube.dynamics)[1]
        self._unproved = "" if design.certificate.guaranteed else _UNPROVED
        self._limits = Routine(design.limits.values)
        self._setpoint: dict[str, float] = {}
        self._number = 0
        self.set_setpoint(self._problem.setpoint)
        self.reset()

    @property
    def setpoint(self) -> dict[str, float]:
        """The targets in force."""
        return dict(self._setpoint)

    def set_setpoint(self, targets: Mapping[str, float]) -> None:
        """Change the targets of the named states, from the next tick on."""
        self._setpoint = changed_setpoint(self.design, self._setpoint, targets)
        for i, state in enumerate(self._problem.states):
            if state.name in self._setpoint:
                target = within_limits(state, self._setpoint[state.name])
                self._situation[self._in["target"].start + i] = target
                self._situation[self._in["targeted"].start + i] = 1

    def reset(self) -> None:
        """Go back to the prior, with no plan. The setpoint stays."""
        self._plan: Plan | None = None
        self._offered: Plan | None = None
        self._followed = self._contradicted = False
        self._doubt = ""
        self._unsafe_for = 0
        self._reset_at = self._number = self._number + 1
        self._estimate = self._problem.parameters.centre
        self._use(prior_set(self._problem))

    def warm_up(self) -> None:
        """Solve once where a plan exists, so that no later tick has to load anything, and reset."""
        self.solve(self.begin(self._refuge.roomiest))
        self.reset()

    @property
    def contradicted(self) -> bool:
        """Whether the data have contradicted the model since the last reset."""
        return self._contradicted

    def mark_contradicted(self) -> None:
        """Withhold the guarantee until the next reset."""
        self._contradicted = True

    def mark_in_doubt(self, reason: str) -> None:
        """Withhold the guarantee until the next reset, for a reason that the caller has seen."""
        self._doubt = reason

    def mark_overridden(self) -> None:
        """Note that the last input was not applied as planned, so the tube need not hold."""
        self._followed = False

    def skip(self, samples: int = 1) -> None:
        """Let samples go by without a tick."""
        if samples > 0:
            self._number += samples
            self._followed = False
            self._use(self._set.widened(samples))
            self._plan = self._moved_on(self._plan, samples)

    def step(self, x: ArrayLike, bounds: Bounds | None = None, age: int = 0) -> Step:
        """Run one whole tick."""
        tick = self.begin(x, bounds, age)
        return self.finish(tick, self.solve(tick))

    def begin(self, x: ArrayLike, bounds: Bounds | None = None, age: int = 0) -> Tick:
        """Take in a state and bounds that are ``age`` samples old, and shift the previous plan."""
        return self.begin_checked(
            as_vector(x, self._problem.states.names, "The state"), bounds, age
        )

    def begin_checked(self, x: Array, bounds: Bounds | None, age: int) -> Tick:
        """Do as ``begin`` does, for a state that ``as_vector`` has passed."""
        self._number += 1
        fault, situation = self._learn(bounds, age), self._situation
        situation[: self._n] = x
        start, safe = self._shifted(self._plan)
        if start is not None and self._followed and not fault and not start[2] <= 0:
            fault = self._contradict("the state left the tube")
            start, safe = self._shifted(self._plan)
        status = Status.FALLBACK
        if self._offered is not None:
            late, passes = self._shifted(self._offered)
            self._offered = None
            if start is None or not safe or (passes and late is not None and late[1] < start[1]):
                start, safe, status = late, passes, Status.OPTIMAL
        situation, pinned = situation.copy(), safe and self._problem.plan_ahead
        if pinned and start is not None:
            self._pin(situation, start[self._input])
        parameters = (self._lower, self._upper, self._estimate)
        broken = "" if safe else self._broken_limit(x)
        self._unsafe_for = unsafe = 0 if safe else self._unsafe_for + 1
        return Tick(
            self, self._number, situation, parameters, start, unsafe, status, pinned, fault, broken
        )

    def solve(self, tick: Tick) -> Plan | None:
        """Look for a plan that passes the check. This changes nothing."""
        situation, routines = tick.situation, self.routines
        if tick.safe and tick.start is not None:
            plan = routines.solve(situation, tick.start)
            return plan if plan[0] <= 0 else None
        if tick.broken:
            return None
        fresh = self._refuge.proposal(situation)
        checked = routines.check(situation, fresh)
        # The shifted plan, though it failed, is often the nearer start.
        for start in (tick.start, checked if checked[0] < _HOPELESS else fresh):
            if start is not None and start[0] < _HOPELESS:
                plan = routines.solve(situation, start)
                if plan[0] <= 0:
                    return plan
        # A failed solve does not mean that no plan exists. But where none does, IPOPT takes long
        # to give up, so it is asked at the first, second, fourth, ... tick without a safe plan.
        if self._problem.solver_mode == "converged" and tick.unsafe_for.bit_count() == 1:
            plan = routines.second_opinion(situation, fresh)
            if plan[0] <= 0:
                return plan
        return checked if checked[0] <= 0 else None

    def solve_after(self, tick: Tick, plan: Plan, sent: Array) -> Plan | None:
        """Mend a plan that came too late, so that it starts with the input sent in its place.

        As it was, it would seldom pass the check from the state to which that input leads.
        """
        situation, proposal = tick.situation.copy(), plan.copy()
        self._pin(situation, sent)
        proposal[self._input] = sent
        mended = self.routines.solve(situation, self.routines.check(situation, proposal))
        return mended if mended[0] <= 0 else None

    def finish(self, tick: Tick, plan: Plan | None, *, on_time: bool = True) -> Step:
        """Keep ``plan`` if it costs no more than the shifted one, and describe the step."""
        kept = tick.start if tick.safe else None
        better = plan is not None and (kept is None or plan[1] <= kept[1])
        self._plan = plan if better else kept
        self._followed = on_time and self._plan is not None
        return self._describe(tick, self._plan, Status.OPTIMAL if better else tick.status, on_time)

    def offer(self, tick: Tick, plan: Plan | None) -> None:
        """Hand in a plan whose solve ended after ``finish``.

        The next tick checks it from the state that is measured then, beside the shifted plan.
        """
        if plan is not None and tick.number > self._reset_at:
            self._offered = self._moved_on(plan, self._number - tick.number)

    def _pin(self, situation: Array, first_input: Array) -> None:
        situation[self._in["pinned"]], situation[self._in["pinned_input"]] = 1, first_input

    def _learn(self, bounds: Bounds | None, age: int) -> str:
        """Bring the set and the estimate up to date. Returns the fault, if there is one."""
        current = self._set.widened() if self._set.drifts else self._set
        narrowed: ParameterSet | None
        if bounds is None:
            narrowed = current
        elif not bounds.consistent:
            return self._contradict("no parameter in the set explains the last samples")
        elif (narrowed := current.narrowed(bounds, age)) is None:
            return self._contradict("the estimator's bounds miss the controller's own")
        else:
            self._estimate = bounds.parameter_estimate
        self._use(narrowed)
        return ""

    def _contradict(self, evidence: str) -> str:
        self._contradicted = True
        self._use(prior_set(self._problem))
        return (
            f"The data contradict the model: {evidence}. A disturbance, noise or latency bound is "
            "too small, or the prior or an equation is wrong. Learning starts again from the prior."
        )

    def _use(self, parameters: ParameterSet) -> None:
        """Put a parameter set in force, with the point estimate clipped to it."""
        if parameters is not getattr(self, "_set", None):
            self._set, prior = parameters, self._problem.parameters
            lower, upper = parameters.frame()
            self._situation[self._in["lower"]], self._situation[self._in["upper"]] = lower, upper
            self._lower = frozen(np.maximum(parameters.lower, prior.lower))
            self._upper = frozen(np.minimum(parameters.upper, prior.upper))
        # fmax and fmin drop a NaN that came over a topic.
        self._estimate = estimate = np.fmin(np.fmax(self._estimate, self._lower), self._upper)
        estimate.setflags(write=False)
        self._situation[self._in["estimate"]] = estimate

    def _shifted(self, plan: Plan | None) -> tuple[Plan | None, bool]:
        if plan is None:
            return None, False
        shifted = self.routines.shift(self._situation, plan)
        return shifted, bool(shifted[0] <= 0)

    def _moved_on(self, plan: Plan | None, samples: int) -> Plan | None:
        """Shift a plan along its own centres. The result is only ever a proposal."""
        situation = self._situation.copy()
        for _ in range(min(samples, self._problem.horizon or 0)):
            if plan is not None:
                situation[: self._n] = plan[self._centres][self._n : 2 * self._n]
                plan = self.routines.shift(situation, plan)
        return plan

    def _broken_limit(self, x: Array) -> str:
        """Name a limit on the state alone that ``x`` breaks."""
        limits = self.design.limits
        values = self._limits(x, self._problem.inputs.centre)
        broken = (~((values <= 0) | limits.on_input)).nonzero()[0]
        return limits.names[broken[0]] if len(broken) else ""

    def _describe(self, tick: Tick, plan: Plan | None, status: Status, on_time: bool) -> Step:
        if plan is None or tick.fault:
            return self._lost(tick, plan)
        reason = _CONTRADICTED if self._contradicted else self._unproved if on_time else _LATE
        reason = self._doubt or reason
        radii = plan[self._radii]
        return Step(
            plan[self._input].copy(),
            status,
            reason or ("" if status is Status.OPTIMAL else _KEPT),
            not reason,
            *tick.parameters,
            plan[self._centres].reshape(-1, self._n),
            frozen(radii + self._noise) if self._noise else radii,
            plan.item(1) * self._cost_unit,
        )

    def _lost(self, tick: Tick, plan: Plan | None) -> Step:
        x, reasons = tick.situation[: self._n], [tick.fault] if tick.fault else []
        if tick.broken:
            allowance = ", allowing for noise" if self._noise else ""
            reasons.insert(0, f"The state breaks the limit {tick.broken}{allowance}.")
        elif plan is None:
            reasons.append(
                "No plan was found that keeps the limits from this state and ends safely within "
                "the horizon."
            )
        u = self._refuge.input(x) if plan is None else plan[self._input].copy()
        no_tube = np.empty((0, self._n)), np.empty(0)
        return Step(u, Status.LOST, " ".join(reasons), False, *tick.parameters, *no_tube, math.inf)
