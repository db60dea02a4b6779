"""The one place that decides whether the plant may move, or must come to rest.

The plant moves only for a task that is current, on data that are current and agree with the model.
`Supervisor.review` is the only way to a tick's targets, and otherwise the targets come from `Rest`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.control.jumps import JumpWatch
from rampc_ros.control.progress import Progress, holding_cause
from rampc_ros.control.restraint import Restraint
from rampc_ros.control.step import Status, Step
from rampc_ros.control.surroundings import Surroundings
from rampc_ros.control.task import Task, TaskState, setpoint_task
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError, RampcError
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.costs.filter import Filter
from rampc_ros.costs.path import PathCost
from rampc_ros.costs.reference import StatedReference, TabulatedReference
from rampc_ros.costs.rest import Rest
from rampc_ros.costs.setpoint import Setpoint, require_target_names
from rampc_ros.costs.targets import Cost, Targets
from rampc_ros.planners.design import Design
from rampc_ros.planners.planner import Tube

# A state is stale once it is older than the latency plus _STALE_SAMPLES samples. A reference is out
# of date if it ended _OVER_SECONDS before it arrives.
_STALE_SAMPLES, _OVER_SECONDS = 4, 1.0


def _resting(code: str, clause: str) -> Cause:
    return Cause(Reason.RESTING, code, f"The plant is brought to rest: {clause}.")


_COMMAND_TOO_OLD = _resting("command_too_old", "no desired command came for {seconds:g} s")
_NO_COMMAND = _resting("no_command", "it was filtering commands, and this step has none")
_REFUSED = _resting("refused", "a new task was refused, which ended the last one")
_DEACTIVATED = _resting("deactivated", "its task was given before the last activation")
_OUT_OF_TIME = _resting("out_of_time", "its reference fell behind its own times")
_AWAITS_RESET = _resting("awaits_reset", "after a contradiction it needs a reset or a new target")
_ENDED_BY_CONTRADICTION = _resting("out_of_date", "it has had no task since a contradiction")
_STALE_STATE = _resting("stale_state", "the state is stamped {seconds:+.3g} s from the present")


class Source(Protocol):
    """Data that must be current for the plant to move, such as scans.

    A source may also have a method ``holds(step)``, which returns an objection if the source is
    what keeps a blocked plant from going on.
    """

    def objection(self, now: float) -> Objection | None:
        """Bring the data up to the tick at ``now`` seconds, and say why they cannot be used."""


class Verdict(NamedTuple):
    """The task of one tick, if there is one, and whether the plant may move for it."""

    task: Task | None
    may_move: bool


class Supervisor:
    """Holds the task and the obstacles, and chooses at each tick what the plan aims at.

    That is the task, or the desired input that has replaced it, or else the newest command that was
    offered. If none of these is current, or a source objects, the plant comes to rest.

    The supervisor has no clock. Times are seconds, on whichever clock the caller uses for ``now``.
    A change counts from the next tick on. Bad input raises an InputError. If that input was meant
    to replace the task, the task ends.

    Args:
        safe_input: The input that goes out when control stops, if it is not the problem's.

    Attributes:
        task: The current task, if there is one.
        halted: Whether the plant rests after a contradiction, until a reset or a new task.
        surroundings: What the plant must keep clear of.
        jumps: Tells whether a measurement can follow from the last one.
        on_jump: Each of these is called whenever earlier poses may no longer fit the present one.
    """

    def __init__(self, design: Design, safe_input: Array | None = None) -> None:
        self._problem = problem = design.problem
        self._fixed_state, self._rest = design.fixed_state, Rest(problem, safe_input)
        self.surroundings = Surroundings(problem)
        self.on_jump: list[Callable[[], None]] = [self.surroundings.clear]
        self._sources: list[Source] = [self.surroundings]
        self._progress = Progress(problem)
        self._stale_after = problem.latency + _STALE_SAMPLES * problem.sample_time
        self.jumps = JumpWatch(problem, self._rest, self._stale_after)
        self._aimed_at = problem.reference_values([0.0])[0]
        for name, value in problem.setpoint.items():
            self._aimed_at[problem.target_names.index(name)] = value
        self.task: Task | None = (
            Task(StatedReference(problem), math.inf)
            if problem.reference
            else setpoint_task(problem, problem.setpoint, self._fixed_state)
        )
        # The targets of the last task that ended, and why the plant rests if nobody asked it to.
        self._ended: Mapping[str, float] = {}
        self._why_idle: Objection | None = None
        # After a contradiction, a reset resumes `_suspended`.
        self.halted = self._resting = False
        self._suspended: Task | None = None
        self._desired: Task | None = None
        # The newest command of a stream, when it was given, and for how long it counts.
        self._offered: tuple[Task, float, float] | None = None
        # The last tick's estimate, and where the last plan meant to go.
        self._state: Array | None = None
        self._course: Array | None = None

    @property
    def setpoint(self) -> dict[str, float]:
        """The targets in force. Of targets that move, these are the last tick's."""
        if self.task is not None and isinstance(self.task.cost, Setpoint):
            return dict(self.task.cost.values)
        pairs = zip(self._problem.target_names, self._aimed_at.tolist(), strict=True)
        return {name: value for name, value in pairs if not math.isnan(value)}

    @property
    def held(self) -> dict[str, float]:
        """The targets that a new task keeps unless it names them.

        The targets of a task that has ended must not come back. They move to where the plant rests.
        """
        if self.task is not None:
            return self.setpoint
        if self._state is None or self._fixed_state is not None:
            return dict(self._ended)
        values = self._progress.values(self._rest.nearest_steady_state(self._state))
        return {name: values[self._problem.target_names.index(name)] for name in self._ended}

    def set_setpoint(self, targets: Mapping[str, float]) -> Task:
        """Change the named targets. The others stay where they are now.

        With none named, a problem that has a cost keeps only the targets that it names itself.
        """
        with self.replacing():
            require_target_names(self._problem, targets, "setpoint", "0.5")
            held = self.held
            if self._problem.cost and not targets:
                held = {name: held[name] for name in held if name in self._problem.setpoint}
            targets = {**held, **targets}
            return self._begin(setpoint_task(self._problem, targets, self._fixed_state))

    def set_reference(self, times: ArrayLike, series: Mapping[str, ArrayLike]) -> Task:
        """Follow targets given at ``times``, in seconds from the next tick."""
        with self.replacing():
            reference = TabulatedReference(self._problem, times, series, self.held)
            return self.set_cost(reference, float(np.asarray(times, dtype=float).max()))

    def move_setpoint(self, targets: Mapping[str, float]) -> None:
        """Move targets of the current task, which is a setpoint, without starting it anew."""
        assert self.task is not None
        moved = setpoint_task(self._problem, {**self.setpoint, **targets}, self._fixed_state)
        self.task.cost, self.task.beyond_limits = moved.cost, moved.beyond_limits

    def set_path(self, path: PathCost) -> Task:
        """Follow a path, and keep the progress if it is the current one sent again."""
        path.take_over(self.task and self.task.cost, self.held)
        return self.set_cost(path)

    def set_cost(self, cost: Cost, duration: float | None = None) -> Task:
        """Replace the task by one whose targets ``cost`` gives, for ``duration`` as in `Task`."""
        with self.replacing():
            if self._fixed_state is not None:
                raise InputError(
                    "The design's terminal set holds the plant at one state, so its targets cannot "
                    "move. Use design: {terminal: tracking}.",
                    code="fixed_terminal",
                )
            if (end := duration or 0.0) < -_OVER_SECONDS:
                raise InputError(f"The reference ended {-end:.3g} s ago.", code="over", end=end)
            return self._begin(Task(cost, duration))

    @contextmanager
    def replacing(self) -> Iterator[None]:
        """End the task if the block, which prepares its replacement, raises a RampcError."""
        try:
            yield
        except RampcError:
            self.refuse()
            raise

    def refuse(self) -> None:
        """End the task, because its replacement was refused."""
        self.stop(_REFUSED())

    def stop(self, why: Objection | None = None) -> None:
        """End the task for good, and drop the offered command. The plant comes to rest.

        Args:
            why: The reason that the steps give from now on, if the user did not ask for this.
        """
        if self.task is not None:
            self._ended = ended = self.setpoint
            self._aimed_at = np.array([ended.get(n, np.nan) for n in self._problem.target_names])
            self.task.state = TaskState.IDLE
        self.task = self._suspended = self._offered = None
        self._why_idle = why

    def set_desired_input(self, desired_input: ArrayLike | None) -> None:
        """Filter this command until the next call. Unless it is None, it ends the task."""
        self._desired = None
        if desired_input is not None:
            with self.replacing():
                self._desired = Task(Filter(self._problem, desired_input))
            self.stop(_NO_COMMAND())

    def offer_command(self, desired_input: ArrayLike | None, given: float, timeout: float) -> None:
        """Take the newest command of a stream. It is filtered while there is no task.

        Args:
            desired_input: One value for each input, in its own unit. None stands for a command
                that could not be read, which ends the one before.
            given: When the command was given.
            timeout: For how many seconds from then it counts.
        """
        if self.task is not None:
            return
        if desired_input is None:
            self._offered, self._why_idle = None, _REFUSED()
        else:
            self._offered = Task(Filter(self._problem, desired_input)), given, timeout

    def watch(self, source: Source) -> None:
        """Ask ``source`` at each tick, and bring the plant to rest while it objects."""
        self._sources.append(source)

    def halt(self, *, jumped: bool = False) -> None:
        """Note that the data contradict the model. The plant rests until a reset or a new task.

        Args:
            jumped: Whether the state has jumped. The task's targets then mean another place, so
                not even a reset resumes it.
        """
        task = self.task or self._suspended
        self.stop(_AWAITS_RESET())
        self.halted, self._suspended = True, None if task is None or task.timed or jumped else task
        self._resting &= not jumped
        self._lose_poses()

    def reset(self) -> None:
        """Forget a contradiction, and resume the task that it halted.

        The problem's reference starts again, if that is the task.
        """
        if self.halted:
            self.task, self._suspended, self.halted = self._suspended, None, False
            self._why_idle = None if self.task else _ENDED_BY_CONTRADICTION()
        if self.task is not None:
            self.task.state = TaskState.RUNNING
            if isinstance(self.task.cost, StatedReference):
                self.task.cost = StatedReference(self._problem)
        self.accept_move()

    def accept_move(self) -> None:
        """Take the next state as it comes, since the user may have put the plant elsewhere."""
        self._resting = False
        self.jumps.forget()
        self._progress.interrupt()
        self._lose_poses()

    def pause(self, stopped_at: float) -> None:
        """Note that control stops, and may resume by itself.

        Args:
            stopped_at: When the safe input goes out. It is infinite if none does.
        """
        # The plant may move meanwhile, and must not be drawn back to where it rested.
        self._resting = False
        self.jumps.pause(stopped_at)
        if self.task is not None and self.task.timed and self.task.since is not None:
            self.stop(_OUT_OF_TIME())

    def deactivate(self) -> None:
        """End whatever was given so far, because the user has turned control off."""
        self.stop(_DEACTIVATED() if self.task or self._suspended else self._why_idle)
        self.accept_move()

    def review(self, now: float, state_age: float, reasons: dict[Reason, Objection]) -> Verdict:
        """Decide whether the plant may move at the tick at ``now``.

        Args:
            state_age: How many seconds ago the tick's state was measured.
            reasons: The tick's reasons, to which those of the supervisor are added.
        """
        task = None if self.halted else self._desired or self.task or self._command(now)
        may_move = task is not None
        for source in self._sources:
            if objection := source.objection(now):
                reasons.setdefault(objection.reason, objection)
                may_move = False
        if abs(state_age) > self._stale_after:
            reasons[Reason.RESTING], may_move = _STALE_STATE(seconds=-state_age), False
        if task is None and (why := _AWAITS_RESET() if self.halted else self._why_idle):
            reasons[Reason.RESTING] = why
        return Verdict(task, may_move)

    def targets(self, verdict: Verdict, time: float, state: Array, last: Tube | None) -> Targets:
        """Return a tick's targets. If the task's cost raises an error, the task ends.

        Args:
            verdict: What `review` returned.
            time: The seconds that the controller has run for, counted in samples.
            state: The estimate of every state.
            last: The last tick's tube, if it had one.
        """
        (task, may_move), self._state = verdict, state
        self._course = last.course if last is not None and len(last.course) else None
        if task is not None:
            if task.since is None:
                task.since = time
            task.age = time - task.since
        if task is None or not may_move:
            return self._targets_at_rest(time, state)
        self._resting, cost = False, task.cost
        if type(cost) is Setpoint:
            return cost.targets(time, state)
        try:
            targets = cost.targets(time, state, self._course)
        except Exception:
            self.refuse()
            raise
        if task is self.task:
            self._aimed_at = targets.values[0]
        return targets

    def restraint(self, verdict: Verdict, targets: Targets, last: Array) -> Restraint | None:
        """Return what confines the command of a plant that can stand still, unless it has a goal.

        Args:
            last: The command that ``max_rate`` counts from.
        """
        desired = targets.desired_input
        if (desired is None and verdict.may_move) or not self._rest.stands_still:
            return None
        safe = self._rest.input
        return Restraint(self._problem, safe, safe if desired is None else desired, last)

    def assess(
        self, verdict: Verdict, targets: Targets, step: Step, expected: Array | None
    ) -> Objection | None:
        """Write into a step how its task stands. Return what holds the plant, if it is blocked.

        Args:
            expected: The disturbances that the step was planned for, as in ``TickData``.
        """
        task, may_move = verdict
        disturbances = self._problem.disturbances.centre if expected is None else expected[0]
        self._progress.estimates = step.parameter_estimate, disturbances
        if task is None or not may_move:
            self._progress.interrupt()
            state = TaskState.BLOCKED if task or self._suspended else TaskState.IDLE
        elif targets.desired_input is not None:
            state = self._progress.of_filter(targets.desired_input, step)
        else:
            step.remaining = task.remaining
            state = self._progress.of_task(task, step, self._course)
            # A problem's own cost needs no target, and may keep the plant from one on purpose.
            traded = state is TaskState.BLOCKED and step.status is Status.OPTIMAL
            if targets.economic and (traded or state is TaskState.IDLE):
                state = TaskState.RUNNING
        step.task = state
        if task is not None and task is self.task:
            task.state = state
            if state is TaskState.BLOCKED:
                step.remaining = task.remaining
                if task.timed and not task.under_way:
                    self.stop(_OUT_OF_TIME())
        if state is not TaskState.BLOCKED or not may_move:
            return None
        for source in self._sources:
            if hasattr(source, "holds") and (objection := source.holds(step)):
                return objection
        miss, pair = None, np.append(step.state_estimate, step.input)
        if len(step.targets) == 1:
            miss = self._rest.miss(step.targets[0], pair, *self._progress.estimates)
        return holding_cause(self._problem, self.surroundings.obstacles, step, miss)

    def _targets_at_rest(self, time: float, state: Array) -> Targets:
        if self._fixed_state is not None:
            return Setpoint(self._problem, self._problem.setpoint).targets(time, state)
        if not self._resting:
            self._resting = True
            self._rest.restart()
        targets = self._rest.targets(time, state)
        if self.task is None:
            self._aimed_at = targets.values[0]
        return targets

    def _begin(self, task: Task) -> Task:
        self.stop()
        self.task, self.halted = task, False
        return task

    def _lose_poses(self) -> None:
        for callback in self.on_jump:
            callback()

    def _command(self, now: float) -> Task | None:
        """Return the offered command, unless there is none or it is too old."""
        if self._offered is None:
            return None
        command, given, timeout = self._offered
        if abs(now - given) <= timeout:
            return command
        self._offered, self._why_idle = None, _COMMAND_TOO_OLD(seconds=timeout)
        return None
