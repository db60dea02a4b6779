"""The tube controller: a state and parameter bounds in, a checked plan's first input out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.control.guarantee import Guarantee, Objections
from rampc_ros.control.history import History
from rampc_ros.control.knowledge import LEFT_TUBE, Knowledge
from rampc_ros.control.restraint import Restraint
from rampc_ros.control.step import Status, Step
from rampc_ros.control.supervisor import Supervisor, Verdict
from rampc_ros.control.task import TaskState
from rampc_ros.control.tick import Tick
from rampc_ros.core.arrays import Array, as_vector
from rampc_ros.core.errors import InputError
from rampc_ros.core.reasons import Cause, Objection, Reason, timing_cause
from rampc_ros.costs.setpoint import Setpoint
from rampc_ros.costs.targets import Targets
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.model.forecast import Forecasts, Outlook
from rampc_ros.planners.design import Design
from rampc_ros.planners.planner import Observation, Plan, TickData
from rampc_ros.planners.storage import require_certificate

_FORECASTS_DISAGREE = Cause(
    Reason.CONTRADICTED,
    "forecast_error",
    "The data contradict the model: two forecasts of '{forecasts[0]}' differ by more than its "
    "forecast_error allows. Learning starts again from the prior.",
)
_CONTRADICTED_EARLIER = Cause(
    Reason.CONTRADICTED,
    "earlier",
    "The data contradicted the model earlier, so there is no guarantee until a reset.",
)
_NO_PLAN = Cause(
    Reason.NO_PLAN,
    "no_plan",
    "No plan was found that keeps the limits from this state and ends safely within the horizon. "
    "{failure}",
)
_LIMIT_BROKEN = Cause(Reason.LIMIT_BROKEN, "limit_broken", "The state breaks the limit {limit}.")
_LIMIT_WITHIN_NOISE = Cause(
    Reason.LIMIT_BROKEN, "within_noise", "The state breaks the limit {limit}, allowing for noise."
)
_OBSTACLE = Cause(
    Reason.OBSTACLE,
    "obstacle",
    "The plan keeps the limits, but it is not shown to clear the obstacles, so this step carries "
    "no guarantee.",
)
_STILL_RAMPING = timing_cause(
    "still_ramping",
    "the drive may still be ramping, after a jump beyond max_rate or from an unknown initial input",
)
_UNPROVED_BOUNDS = Cause(
    Reason.UNPROVED, "unproved_bounds", "The parameters' bounds are not proved."
)
_PREVIOUS_PLAN = Cause(
    Reason.PREVIOUS_PLAN,
    "previous_plan",
    "No better plan passed the check in time, so the previous plan goes on.",
)


class TubeController:
    """Holds a safe plan before any solver runs, and replaces it only by a checked, better one.

    It keeps its own parameter set and narrows that with the bounds it is given, so it needs an
    estimator for performance only. ``solve`` may run in a second thread. All other methods
    must be called from one thread.

    Args:
        safe_input: The input that goes out when control stops, if there is one.

    Attributes:
        supervisor: The task and the obstacles, and whether the plant may move.
        history: What was measured and commanded.
        forecasts: The forecasts of disturbances that are in force.
        outlook: What they said at the last tick, if there were any.
        guarantee: The standing objections to the guarantee.
    """

    def __init__(self, design: Design, safe_input: Array | None = None) -> None:
        if not isinstance(design, Design):
            raise InputError(
                f"A controller takes a Design, not a {type(design).__name__}. "
                "Get one from synthesize(problem) or load_design(path)."
            )
        require_certificate(design)
        self.design, self._problem = design, design.problem
        self.planner = design.planner()
        self.supervisor = Supervisor(design, safe_input)
        self.history = History(design.problem, self.planner.longest_delay)
        self.guarantee, self.forecasts = Guarantee(design), Forecasts(design.problem)
        self.outlook: Outlook | None = None
        self._number, self._time = 0, 0.0
        self._known = Knowledge(design.problem)
        self.reset()

    def reset(self) -> None:
        """Go back to the prior, with no plan, while the plant runs on.

        This forgets a contradiction and confirms each angle's turn. The task, the obstacles and
        the commands in flight stay.
        """
        self._plan: Plan | None = None
        self._offered: tuple[Plan, int] | None = None
        self._reset_at = self._planned_at = self._number
        self._fresh = True
        self.planner.reset()
        self.supervisor.reset()
        self.history.confirm_turns()
        self.guarantee.restore(Reason.CONTRADICTED)
        self.guarantee.restore(Reason.UNPROVED)
        self._known.forget(self._problem.parameters.centre)

    def warm_up(self) -> None:
        """Do ahead of time whatever would make the first tick slower than the others."""
        problem = self._problem
        targets = Setpoint(problem, self.supervisor.setpoint).targets(0.0, problem.states.centre)
        self.supervisor.jumps.warm_up()
        self.planner.warm_up(self._data(fresh=True), targets)
        self.planner.reset()

    @property
    def contradicted(self) -> bool:
        """Whether the data have contradicted the model since the last reset."""
        return Reason.CONTRADICTED in self.guarantee.standing

    def mark_contradicted(self) -> None:
        """Note a contradiction. If it is the first since a reset, the plant comes to rest."""
        if not self.contradicted:
            self.supervisor.halt()
            self.forecasts.forget()
        self.guarantee.withhold(_CONTRADICTED_EARLIER())

    def mark_overridden(self) -> None:
        """Note that an unknown input within the limits acted instead of the commands."""
        self.history.lose_commands(self._problem.inputs.lower, self._problem.inputs.upper)

    def skip(self, samples: int = 1, *, timed: bool = True) -> None:
        """Let samples go by without a tick.

        Args:
            timed: False if their number is only an upper bound. A reference then does not move on.
        """
        if samples > 0:
            self._number += samples
            self._known.drift(samples)
            if timed:
                self._time += samples * self._problem.sample_time
                self.history.skip(samples)
            else:
                self.history.lose_time()

    def step(self, x: ArrayLike, bounds: Bounds | None = None, age: int = 0) -> Step:
        """Run one whole tick."""
        tick = self.begin(x, bounds, age)
        return self.finish(tick, self.solve(tick))

    def begin(self, x: ArrayLike, bounds: Bounds | None = None, age: int = 0) -> Tick:
        """Take in the measured states of a punctual sample, and go on as ``take_up`` does."""
        self.history.read(as_vector(x, self._problem.measured.names, "The state"), 0.0)
        return self.take_up(bounds, age)

    def take_up(
        self, bounds: Bounds | None, age: int, now: float | None = None, state_age: float = 0.0
    ) -> Tick:
        """Begin a tick at the history's newest sample.

        Args:
            bounds: The estimator's newest bounds, if there are new ones.
            age: How many samples old those bounds are.
            now: The sample's instant in seconds, for the supervisor. The default counts samples.
            state_age: How many seconds ago its state was measured.
        """
        history, planner, supervisor = self.history, self.planner, self.supervisor
        self._number = number = self._number + 1
        self._time += self._problem.sample_time
        now, objections = self._time if now is None else now, history.objections
        followed = history.followed and self._plan is not None
        if bounds is not None and bounds.consistent and not bounds.proved:
            self.guarantee.withhold(_UNPROVED_BOUNDS())
        evidence, self.outlook = self._known.learn(bounds, age), self.forecasts.outlook(now)
        if self.forecasts.broken:
            evidence = _FORECASTS_DISAGREE
        if evidence or not followed:
            self._look_for_jump(now, objections, evidence)
        verdict, seen, targets, start = self._look(now, state_age, followed and not evidence)
        if followed and not evidence and start is not None and start.escaped:
            self._look_for_jump(now, objections, LEFT_TUBE)
            verdict, seen, targets, start = self._look(now, state_age, False)
        supervisor.jumps.note_tick(now, history.measurement, seen.state)
        status = Status.FALLBACK
        if self._offered is not None:
            (offered, made_at), self._offered = self._offered, None
            if late := planner.catch_up(seen, targets, offered, number - made_at, start):
                start, status = late, Status.OPTIMAL
        safe = start is not None and start.passed
        parameters = self._known.lower, self._known.upper, self._known.estimate
        slow = start is not None and targets.desired_input is None and planner.is_slow(start)
        pinned = safe and (self._problem.plan_ahead or slow)
        restraint = supervisor.restraint(verdict, targets, history.commands.last)
        standing = objections, self.guarantee.standing, verdict, restraint, status
        tick = Tick(number, seen, targets, parameters, start, safe, pinned, *standing)
        tick.pinned = pinned and not tick.excessive
        return tick

    def solve(self, tick: Tick) -> Plan | None:
        """Look for a plan that passes the check and is better than the one in hand."""
        if tick.pinned and tick.start is not None:
            return self.solve_after(tick, tick.start, tick.start.first_input)
        plan = self.planner.solve(tick.seen, tick.targets, tick.start)
        if tick.restraint is None or tick.targets.desired_input is None:
            return plan
        return self._restrained(tick, tick.restraint, plan)

    def solve_after(self, tick: Tick, plan: Plan, sent: Array) -> Plan | None:
        """Look for a plan near ``plan`` that starts with an input that has been sent already.

        A plan that starts otherwise is dropped, since its proof is for another command.
        """
        found = self.planner.solve(tick.seen, tick.targets, plan, sent)
        return found if found and found.first_input.tolist() == sent.tolist() else None

    def offer(self, tick: Tick, plan: Plan | None) -> None:
        """Hand in a plan whose solve ended after ``decide``.

        The next tick checks that plan from its own state, as well as the plan in force.
        """
        if plan is not None and plan is not tick.start and tick.number > self._reset_at:
            self._offered = plan, tick.number

    def finish(self, tick: Tick, plan: Plan | None) -> Step:
        """Decide on a tick whose command is sure to go out in time, and describe it."""
        self.decide(tick, plan)
        return self.describe(tick)

    def decide(self, tick: Tick, plan: Plan | None) -> Array:
        """Put ``plan`` in force, or the shifted plan if ``plan`` is None. Return the command."""
        history, objections = self.history, tick.objections
        if plan is not None:
            tick.status = Status.OPTIMAL
        elif tick.safe:
            plan = tick.start
        if plan is None:
            if tick.restraint is not None:
                command = tick.restraint.slowest
            else:
                command = self.planner.best_effort(tick.seen, tick.targets, tick.start)
            objection = self._without_plan(tick.seen)
            objections[objection.reason] = objection
        else:
            command = plan.first_input
            if not plan.clears_obstacles:
                objections[Reason.OBSTACLE] = _OBSTACLE()
            if tick.status is Status.FALLBACK:
                objections.setdefault(Reason.PREVIOUS_PLAN, _PREVIOUS_PLAN())
        history.commands.add(command)
        if history.commands.lagging:
            objections.setdefault(Reason.TIMING, _STILL_RAMPING())
        history.followed = not (objections and _unsettling(objections))
        history.tube = None if plan is None else plan.tube
        self._plan = tick.plan = plan
        self._planned_at, tick.input = tick.number, command
        return command

    def withdraw(self) -> None:
        """End a tick without a command, so that the last one stays in force."""
        self.history.followed = False
        self.history.commands.hold(1)

    def mark_late(self, tick: Tick, seconds: float) -> None:
        """Note that a decided tick's command takes effect up to this long after the latency."""
        history, counted_on = self.history, self._number > tick.number
        history.followed = False
        if counted_on:
            history.lose_commands()
        else:
            history.commands.mark_late(seconds / self._problem.sample_time)

    def describe(self, tick: Tick) -> Step:
        """Return the step of a decided tick, with the verdict on all objections so far."""
        assert tick.input is not None
        plan, objections, seen = tick.plan, tick.objections, tick.seen
        if plan is None or (objections and Reason.CONTRADICTED in objections):
            status, cost, no_rows = Status.LOST, math.inf, np.empty((0, len(seen.state)))
            shape = no_rows, no_rows, no_rows, np.empty(0)
        else:
            status, cost, tube = tick.status, plan.cost, plan.tube
            shape = tube.lower, tube.upper, tube.centres, tube.radii
        step = Step(
            tick.input.copy(),
            status,
            False,
            *tick.parameters,
            (),
            TaskState.RUNNING,
            math.nan,
            tick.targets.values,
            cost,
            seen.state.copy(),
            *seen.state_bounds,
            *shape,
        )
        expected = self.outlook and self.outlook.expected
        if blocked := self.supervisor.assess(tick.verdict, tick.targets, step, expected):
            objections[Reason.BLOCKED] = blocked
        step.guaranteed, step.reasons = self.guarantee.verdict(tick.standing, objections)
        return step

    def _look(
        self, now: float, state_age: float, followed: bool
    ) -> tuple[Verdict, Observation, Targets, Plan | None]:
        """Ask the supervisor, read the sample, and shift the last plan to it."""
        history, planner = self.history, self.planner
        self.supervisor.surroundings.measure(history.measurement)
        verdict = self.supervisor.review(now, state_age, history.objections)
        seen, self._fresh = planner.observe(self._data(fresh=self._fresh)), False
        targets = self.supervisor.targets(verdict, self._time, seen.state, history.tube)
        if self._problem.cost and verdict.may_move and targets.desired_input is None:
            targets = replace(targets, economic=True)
        if self._plan is None:
            return verdict, seen, targets, None
        samples = self._number - self._planned_at
        return verdict, seen, targets, planner.shift(seen, targets, self._plan, samples, followed)

    def _look_for_jump(
        self, now: float, objections: dict[Reason, Objection], evidence: Cause | None
    ) -> None:
        """Record a contradiction if the state has jumped, or if there is other ``evidence``."""
        history, inputs = self.history, self._problem.inputs
        commands, jump = history.commands, None
        if (commands.lower >= inputs.lower).all() and (commands.upper <= inputs.upper).all():
            jump = self.supervisor.jumps.objection(now, history.measurement, history.delay)
        if objection := jump or (evidence and self._with_forecasts(evidence)):
            self.forecasts.forget()
            self.outlook = self.forecasts.outlook(now)
            objections[Reason.CONTRADICTED] = objection
            self.guarantee.withhold(_CONTRADICTED_EARLIER())
            self.supervisor.halt(jumped=jump is not None)
            self._known.forget(self._known.estimate)
            self.planner.reset()
            self._fresh = True

    def _with_forecasts(self, evidence: Cause) -> Objection:
        """Return a contradiction that names each forecast which may be to blame."""
        names = self.forecasts.broken or sorted(self.forecasts.used)
        hint = "".join(f" Or the forecast_error of '{name}' is too small." for name in names)
        return evidence(forecasts=tuple(names), hint=hint)

    def _restrained(self, tick: Tick, restraint: Restraint, plan: Plan | None) -> Plan | None:
        """If a filter's plan exceeds the desired command, look for a plan that stays within it."""
        guess = plan or tick.start
        if guess is None or restraint.allows(guess.first_input):
            return plan
        nearest = restraint.nearest(guess.first_input)
        for command in (nearest, restraint.slowest)[: 1 + (nearest != restraint.slowest).any()]:
            found = self.planner.solve(tick.seen, tick.targets, guess, command)
            if found and (found.clears_obstacles or not guess.clears_obstacles):
                return found
        return plan

    def _data(self, *, fresh: bool) -> TickData:
        history, commands = self.history, self.history.commands
        lower = commands.lower[:-1]
        return TickData(
            history.measurement,
            history.delay,
            0 if fresh else history.samples,
            lower,
            lower if commands.upper is commands.lower else commands.upper[:-1],
            commands.last,
            self._known.parameters,
            self._known.estimate,
            self.supervisor.surroundings.obstacles,
            0.0 if fresh else history.seconds,
            self.outlook and self.outlook[:2],
            self.outlook and self.outlook.expected,
            history.followed,
        )

    def _without_plan(self, seen: Observation) -> Objection:
        if not (broken := seen.broken_limit):
            return _NO_PLAN(failure=seen.failure or "")
        uncertain = any(state.noise or not state.measured for state in self._problem.states)
        return (_LIMIT_WITHIN_NOISE if uncertain else _LIMIT_BROKEN)(limit=broken)


def _unsettling(objections: Objections) -> bool:
    """Whether the next state may leave the tube although the model holds."""
    reasons = Reason.TIMING, Reason.COARSE_CLOCK, Reason.INPUT_OUTSIDE_LIMITS, Reason.TURN_UNKNOWN
    return any(reason in objections for reason in reasons)
