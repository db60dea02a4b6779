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
from rampc_ros.costs.targets import Targets
from rampc_ros.design.storage import require_certificate
from rampc_ros.errors import InputError
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.sets import ParameterSet, prior_set
from rampc_ros.planning.design import Design
from rampc_ros.planning.planner import Observation, Plan, TickData

_CONTRADICTED = "The data contradicted the model earlier, so there is no guarantee until a reset."
_LATE = "The timing was not kept, so this step carries no guarantee."
_UNPROVED = "The design is not both proved and recursively feasible, so it carries no guarantee."
_KEPT = "No better plan passed the check in time, so the previous plan goes on."


@dataclass(eq=False, slots=True)
class Tick:
    """One sample, between ``begin`` and ``finish``.

    Attributes:
        start: The shifted previous plan, whether or not it passed; None if there was none.
        safe: Whether ``start`` passed the check.
        status: What a step with ``start`` is: ``optimal`` if a late solve made it, else fallback.
        pinned: Whether ``plan_ahead`` fixed the input, so that no solve will change it.
        fault: Why the model is in doubt at this sample; otherwise empty.
    """

    controller: TubeController
    number: int
    seen: Observation
    targets: Targets
    parameters: tuple[Array, Array, Array]
    start: Plan | None
    safe: bool
    status: Status
    pinned: bool
    fault: str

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
        self.planner = design.planner()
        self._unproved = "" if design.certificate.guaranteed else _UNPROVED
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
        values = [
            within_limits(state, self._setpoint[state.name])
            if state.name in self._setpoint
            else math.nan
            for state in self._problem.states
        ]
        self._targets = Targets(frozen([values]))

    def reset(self) -> None:
        """Go back to the prior, with no plan. The setpoint stays."""
        self._plan: Plan | None = None
        self._offered: tuple[Plan, int] | None = None
        self._followed = self._contradicted = False
        self._doubt = ""
        self.planner.reset()
        self._reset_at = self._planned_at = self._number = self._number + 1
        self._estimate = self._problem.parameters.centre
        self._use(prior_set(self._problem))

    def warm_up(self) -> None:
        """Solve once where a plan exists, so that no later tick has to load anything, and reset."""
        self.planner.warm_up(self._data(self._problem.states.centre), self._targets)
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
        fault, planner, targets = self._learn(bounds, age), self.planner, self._targets
        seen, start = planner.observe(self._data(x)), None
        if self._plan is not None:
            samples, followed = self._number - self._planned_at, self._followed and not fault
            start = planner.carry_on(seen, targets, self._plan, samples, followed)
            if followed and start.escaped:
                fault = self._contradict("the state left the tube")
                planner.reset()
                seen = planner.observe(self._data(x))
                start = planner.carry_on(seen, targets, self._plan, samples, False)
        status = Status.FALLBACK
        if self._offered is not None:
            (offered, number), self._offered = self._offered, None
            late = planner.carry_on(seen, targets, offered, self._number - number, False)
            if start is None or not start.passed or (late.passed and late.cost < start.cost):
                start, status = late, Status.OPTIMAL
        safe = start is not None and start.passed
        parameters = (self._lower, self._upper, self._estimate)
        pinned = safe and self._problem.plan_ahead
        return Tick(
            self, self._number, seen, targets, parameters, start, safe, status, pinned, fault
        )

    def solve(self, tick: Tick) -> Plan | None:
        """Look for a plan that passes the check and is better than the shifted one."""
        first_input = tick.start.first_input if tick.pinned and tick.start is not None else None
        return self.planner.solve(tick.seen, tick.targets, tick.start, first_input)

    def solve_after(self, tick: Tick, plan: Plan, sent: Array) -> Plan | None:
        """Mend a plan that came too late, so that it starts with the input sent in its place.

        As it was, it would seldom pass the check from the state to which that input leads.
        """
        return self.planner.solve(tick.seen, tick.targets, plan, sent)

    def finish(self, tick: Tick, plan: Plan | None, *, on_time: bool = True) -> Step:
        """Take ``plan``, or the shifted one if it is None, and describe the step."""
        status = tick.status if plan is None else Status.OPTIMAL
        if plan is None and tick.safe:
            plan = tick.start
        self._plan, self._planned_at = plan, tick.number
        self._followed = on_time and plan is not None
        return self._describe(tick, plan, status, on_time)

    def offer(self, tick: Tick, plan: Plan | None) -> None:
        """Hand in a plan whose solve ended after ``finish``.

        The next tick checks it from the state that is measured then, beside the shifted plan.
        """
        if plan is not None and tick.number > self._reset_at:
            self._offered = plan, tick.number

    def _data(self, x: Array) -> TickData:
        inputs = self._problem.inputs
        return TickData(
            x,
            0.0,
            1,
            inputs.lower[None],
            inputs.upper[None],
            np.full(len(inputs), math.nan),
            self._set,
            self._estimate,
            np.empty((0, 3)),
        )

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
            self._lower = frozen(np.maximum(parameters.lower, prior.lower))
            self._upper = frozen(np.minimum(parameters.upper, prior.upper))
        # fmax and fmin drop a NaN that came over a topic.
        self._estimate = estimate = np.fmin(np.fmax(self._estimate, self._lower), self._upper)
        estimate.setflags(write=False)

    def _describe(self, tick: Tick, plan: Plan | None, status: Status, on_time: bool) -> Step:
        if plan is None or tick.fault:
            return self._lost(tick, plan)
        reason = _CONTRADICTED if self._contradicted else self._unproved if on_time else _LATE
        reason = self._doubt or reason
        tube = plan.tube
        return Step(
            plan.first_input.copy(),
            status,
            reason or ("" if status is Status.OPTIMAL else _KEPT),
            not reason,
            *tick.parameters,
            tube.centres,
            tube.radii,
            plan.cost,
        )

    def _lost(self, tick: Tick, plan: Plan | None) -> Step:
        reasons = [tick.fault] if tick.fault else []
        if not tick.safe and (broken := tick.seen.broken_limit):
            noisy = any(state.noise for state in self._problem.states)
            allowance = ", allowing for noise" if noisy else ""
            reasons.insert(0, f"The state breaks the limit {broken}{allowance}.")
        elif plan is None:
            reasons.append(
                "No plan was found that keeps the limits from this state and ends safely within "
                "the horizon."
            )
        if plan is None:
            u = self.planner.best_effort(tick.seen, tick.targets, tick.start)
        else:
            u = plan.first_input.copy()
        no_tube = np.empty((0, len(self._problem.states))), np.empty(0)
        return Step(u, Status.LOST, " ".join(reasons), False, *tick.parameters, *no_tube, math.inf)
