"""The one place that decides whether the plant may move, or must come to rest."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.control.task import Task, TaskState
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.obstacles import NO_OBSTACLES, Obstacles
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.costs.filter import Filter
from rampc_ros.costs.reference import StatedReference, TabulatedReference
from rampc_ros.costs.rest import Rest
from rampc_ros.costs.setpoint import Setpoint, require_target_names
from rampc_ros.costs.targets import Cost, Targets
from rampc_ros.planners.design import Design
from rampc_ros.planners.planner import Tube

# A setpoint within this share of a state's half-range of a fixed terminal state is that state.
_SAME_STATE = 1e-4

COMMAND_TOO_OLD = Cause(
    Reason.RESTING, "command_too_old", "Stopping: the last desired command is {age:.3g} s old."
)


class Source(Protocol):
    """Data that must be current for the plant to move, such as scans."""

    def objection(self, now: float) -> Objection | None:
        """Bring the data up to the tick at ``now`` seconds, and say why they cannot be used."""


class Supervisor:
    """Holds the task and the obstacles, and chooses at each tick what the plan aims at.

    A desired input for this tick comes first. Then comes the task, and while there is none, the
    newest command that was offered. If none of these is current, or a source objects, the plant
    comes to rest.

    The supervisor has no clock. Times are seconds, on whichever clock the caller uses for ``now``.
    A change counts from the next tick on. Bad input raises an InputError, and changes nothing.

    Args:
        safe_input: The input that goes out when control stops, if there is one.

    Attributes:
        task: The current task, if there is one.
        obstacles: What the plant must keep clear of.
        state: How the task stood at the last tick.
    """

    def __init__(self, design: Design, safe_input: Array | None = None) -> None:
        self._problem = problem = design.problem
        self._fixed_state, self._safe_input = design.fixed_state, safe_input
        self.task: Task | None = Task(
            StatedReference(problem) if problem.reference else Setpoint(problem, problem.setpoint)
        )
        self.state = TaskState.RUNNING
        self._sources: list[Source] = []
        self._desired: Filter | None = None
        # The newest command of a stream, when it was given, and for how long it counts.
        self._offered: tuple[Filter, float, float] | None = None
        self._resting = False
        self._aimed_at = problem.reference_values([0.0])[0]
        for name, value in problem.setpoint.items():
            self._aimed_at[problem.target_names.index(name)] = value
        self.obstacles = NO_OBSTACLES

    @property
    def setpoint(self) -> dict[str, float]:
        """The targets in force. Of targets that move, these are the last tick's."""
        if self.task is not None and isinstance(self.task.cost, Setpoint):
            return dict(self.task.cost.values)
        pairs = zip(self._problem.target_names, self._aimed_at.tolist(), strict=True)
        return {name: value for name, value in pairs if not math.isnan(value)}

    def set_setpoint(self, targets: Mapping[str, float]) -> Task:
        """Change the named targets. The others stay where they are now."""
        require_target_names(self._problem, targets, "setpoint", "0.5")
        setpoint = Setpoint(self._problem, {**self.setpoint, **targets})
        if self._fixed_state is not None:
            for state, rest in zip(self._problem.states, self._fixed_state, strict=True):
                value = setpoint.values.get(state.name, rest)
                if abs(value - rest) > _SAME_STATE * state.half_width:
                    raise InputError(
                        f"The design's terminal set holds '{state.name}' at {rest:g}, so the "
                        f"setpoint cannot move to {value:g}. Use design: {{terminal: tracking}}.",
                        code="fixed_terminal",
                    )
        return self._begin(setpoint)

    def set_reference(self, times: ArrayLike, series: Mapping[str, ArrayLike]) -> Task:
        """Follow targets given at ``times``, in seconds from the next tick."""
        return self.set_cost(TabulatedReference(self._problem, times, series, self.setpoint))

    def set_cost(self, cost: Cost) -> Task:
        """Replace the task by one whose targets ``cost`` gives."""
        if not callable(getattr(cost, "targets", None)):
            kind = type(cost).__name__
            raise InputError(f"A cost needs a method named targets, which a {kind} lacks.")
        if self._fixed_state is not None:
            raise InputError(
                "The design's terminal set holds the plant at one state, so its targets cannot "
                "move. Use design: {terminal: tracking}.",
                code="fixed_terminal",
            )
        return self._begin(cost)

    def stop(self) -> None:
        """End the task, and drop the offered command. The plant comes to rest."""
        self._end_task()
        self._offered = None

    def set_desired_input(self, desired_input: ArrayLike | None) -> None:
        """Filter this command in place of pursuing the task. None goes back to the task."""
        self._desired = None if desired_input is None else Filter(self._problem, desired_input)

    def offer_command(self, desired_input: ArrayLike, given: float, timeout: float) -> None:
        """Take the newest command of a stream. It is filtered while there is no task.

        Args:
            desired_input: One value for each input, in its own unit.
            given: When the command was given.
            timeout: For how many seconds from then it counts.
        """
        if self.task is None:
            self._offered = Filter(self._problem, desired_input), given, timeout

    def set_obstacles(self, obstacles: ArrayLike) -> None:
        """Replace the obstacles. Each is its centre's coordinates and its radius."""
        options = self._problem.obstacles
        self.obstacles = Obstacles.checked(obstacles, len(options.position) if options else 0)

    def watch(self, source: Source) -> None:
        """Ask ``source`` at each tick, and bring the plant to rest while it objects."""
        self._sources.append(source)

    def reset(self) -> None:
        """Let the problem's reference start again, if it is being followed."""
        if self.task is not None and isinstance(self.task.cost, StatedReference):
            self.task.cost = StatedReference(self._problem)

    def pause(self) -> None:
        """Note that control has stopped. The plant may move, and must not be drawn back later."""
        self._resting = False

    def warm_up(self) -> None:
        """Prepare the way to come to rest, so that the first stop is no slower than later ones."""
        self._rest.restart()

    def review(self, now: float, objections: dict[Reason, Objection]) -> Cost | None:
        """Return the cost that the tick at ``now`` may pursue, or None if the plant must rest.

        Args:
            objections: The tick's reasons, to which those of the supervisor are added.
        """
        cost = self._desired or (self.task.cost if self.task else self._command(now, objections))
        self.state = TaskState.IDLE if cost is None else TaskState.RUNNING
        for source in self._sources:
            if objection := source.objection(now):
                objections.setdefault(objection.reason, objection)
                cost = None
        return cost

    def targets(self, cost: Cost | None, time: float, state: Array, last: Tube | None) -> Targets:
        """Return a tick's targets.

        Args:
            cost: What `review` returned.
            time: The seconds that the controller has run for, counted in samples.
            state: The estimate of every state.
            last: The last tick's tube, if it had one.
        """
        if cost is None and not self._resting:
            self._rest.restart()
        self._resting = cost is None
        if type(cost) is Setpoint:
            return cost.targets(time, state)
        predicted = last.centres if last is not None and len(last.centres) else None
        targets = (cost or self._rest).targets(time, state, predicted)
        if cost is (self.task and self.task.cost):
            self._aimed_at = targets.values[0]
        return targets

    @cached_property
    def _rest(self) -> Rest:
        return Rest(self._problem, self._safe_input)

    def _begin(self, cost: Cost) -> Task:
        self.stop()
        self.task = Task(cost)
        return self.task

    def _end_task(self) -> None:
        if self.task is not None:
            held = self.setpoint
            self._aimed_at = np.array([held.get(n, np.nan) for n in self._problem.target_names])
            self.task.state, self.task = TaskState.IDLE, None

    def _command(self, now: float, objections: dict[Reason, Objection]) -> Cost | None:
        """Return the offered command, unless there is none or it is too old."""
        if self._offered is None:
            return None
        command, given, timeout = self._offered
        if abs(now - given) <= timeout:
            return command
        self._offered, objections[Reason.RESTING] = None, COMMAND_TOO_OLD(age=now - given)
        return None
