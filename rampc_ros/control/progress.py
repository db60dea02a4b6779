"""Tells whether a task is running, has arrived or is blocked, and what blocks it.

Distances are weighted as the cost weighs them, so one number serves for all targets. Nothing here
affects a command or the guarantee.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from rampc_ros.control.step import Status, Step
from rampc_ros.control.task import Task, TaskState
from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.costs.rest import Miss
from rampc_ros.problem.types import Problem

# A task's stride is the furthest that one of its plans has gone. The plant has arrived once its
# distance from the target is at most this share of the stride, plus the noise.
_ARRIVED = 0.02
# The plant makes progress if, within _HORIZONS horizons, it comes nearer by _PROGRESS times the
# longest stride of any task plus the noise, and by at least _LEAST_PROGRESS times the distance
# left.
_PROGRESS, _LEAST_PROGRESS, _HORIZONS = 0.03, 1e-3, 2
# A plant that has settled within its tube's width of the target has arrived too. No more than this
# share of a state's range counts as that width.
_WIDEST = 0.03
# It then stays arrived until it is this many times as far, since noise and the tube's width vary.
_LEAVING = 1.5
# A filter holds a command back if it changes the command by more than the share _HELD_BACK. The
# plant is then still if no state moves by more than _STILL times its half-range, plus the noise.
_HELD_BACK, _STILL = 0.25, 0.01
# A limit holds the plant if the tube's distance from that limit is at most this share of the range.
_NEAR_LIMIT = 0.03
# An obstacle holds the plant if it is within this many of the body's radii of the tube.
_NEAR_OBSTACLE = 2.5


def blocked_cause(code: str, sentence: str) -> Cause:
    """Return a cause with the reason ``blocked``, from a sentence on what holds the plant."""
    return Cause(Reason.BLOCKED, code, f"The task makes no progress. {sentence}")


_LIMIT = blocked_cause("limit", "The limit {limit} holds the plant.")
_OBSTACLE = blocked_cause("obstacle", "The obstacle at {place} is in the way.")
_NO_NEW_PLAN = blocked_cause(
    "no_new_plan", "No new plan passes the check. Lengthen the horizon, or narrow the uncertainty."
)
_LOCAL_OPTIMUM = blocked_cause(
    "local_optimum",
    "No limit is near, but the optimiser finds no better plan. Lengthen the horizon, raise the "
    "targets' weights, or give a path.",
)
_LOCAL_OPTIMUM_ON_A_PATH = blocked_cause(
    "local_optimum",
    "No limit is near, but the optimiser finds no better plan. Give a path that the robot can "
    "steer along, or lengthen the horizon.",
)


class Progress:
    """Follows the steps of one task after another.

    A planner that sends its path anew each second starts a task each time. So the count of samples
    without progress starts again only if the distance to go has changed.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._count = problem, len(problem.states)
        self._units = [math.sqrt(v.weight or 0.0) for v in (*problem.states, *problem.outputs)]
        self._patience = _HORIZONS * (problem.horizon or 1)
        self._outputs = None
        if len(problem.outputs):
            x, u, theta, d = problem.equations.sx_in()
            outputs = ca.densify(problem.exact_outputs(x, 0 * u, theta, d))
            self._outputs = BufferedFunction(ca.Function("outputs", [x, theta, d], [outputs]))
        #: The parameters and the disturbances at which the outputs are taken.
        self.estimates = problem.parameters.centre, problem.disturbances.centre
        self._task: Task | None = None
        self._targets: Array | None = None
        # Each targeted column, with its unit and its target, and the noise of all of them.
        self._aims: list[tuple[int, float, float]] = []
        self._noise = self._stride = self._longest_stride = 0.0
        self._gap = self._best = math.inf
        # The targets and the plant's values when it last made progress.
        self._mark: tuple[list[tuple[int, float, float]], list[float]] = [], []
        self._waited = self._near_for = 0

    def interrupt(self) -> None:
        """Note a step that pursued no task."""
        self._best, self._waited, self._near_for = math.inf, 0, 0

    def values(self, state: Array) -> list[float]:
        """Return the states, and then the outputs, at ``state``."""
        if self._outputs is None:
            return state.tolist()
        return state.tolist() + self._outputs(state, *self.estimates).tolist()

    def of_task(self, task: Task, step: Step, course: Array | None) -> TaskState:
        """Return how a task stands after its newest step, given where the last plan meant to go."""
        if step.targets is not self._targets:
            self._aim_at(step.targets)
        if not self._aims:
            return TaskState.IDLE
        here = self.values(step.state_estimate)
        end = here if course is None else self.values(course[-1])
        gap = stride = 0.0
        for i, unit, target in self._aims:
            gap += (unit * (here[i] - target)) ** 2
            stride += (unit * (end[i] - here[i])) ** 2
        gap, stride = math.sqrt(gap) + task.beyond_limits, math.sqrt(stride)
        on_path = not math.isnan(step.remaining)
        if on_path:
            gap += self._aims[0][1] * step.remaining
        if task is not self._task:
            if changed := abs(gap - self._gap) > self._threshold():
                self.interrupt()
            if changed or not on_path:
                self._stride, self._near_for = 0.0, 0
            self._task = task
        if stride > self._stride:
            self._stride, self._longest_stride = stride, max(stride, self._longest_stride)
        self._gap = gap
        last = getattr(task.cost, "finished", on_path) or (
            not on_path and len(step.targets) == 1 and not task.under_way
        )
        if last and gap <= _ARRIVED * self._stride + self._noise:
            # A plant that only passes its target is near it for one sample.
            self._near_for, self._best, self._waited = self._near_for + 1, math.inf, 0
            if self._near_for > 1 or task.state is TaskState.ARRIVED:
                return TaskState.ARRIVED
            return TaskState.RUNNING
        self._near_for, self._waited = 0, self._waited + 1
        if gap < self._best - self._threshold() or (not on_path and self._follows(here)):
            self._best, self._mark, self._waited = gap, (self._aims, here), 0
        stalled = self._waited >= self._patience
        arrived = task.state is TaskState.ARRIVED
        if (stalled or arrived) and gap <= (_LEAVING if arrived else 1) * self._settled_gap(step):
            return TaskState.ARRIVED if last else TaskState.RUNNING
        return TaskState.BLOCKED if stalled else TaskState.RUNNING

    def of_filter(self, desired: Array, step: Step) -> TaskState:
        """Return ``blocked`` once commands have been held back for a while, with no motion."""
        if step.input.tolist() == desired.tolist():
            self.interrupt()
            return TaskState.RUNNING
        inputs, states = self._problem.inputs, self._problem.states
        asked = np.clip(desired, inputs.lower, inputs.upper) / inputs.half_width
        change = np.abs(step.input / inputs.half_width - asked).max()
        held_back = change > _HELD_BACK * max(np.abs(asked).max(), _HELD_BACK)
        still = bool(self._waited) and bool(
            (
                np.abs(step.state_estimate - self._mark[1][: self._count])
                <= 2 * (step.state_max - step.state_min) + _STILL * states.half_width
            ).all()
        )
        if not (held_back and still):
            self.interrupt()
            self._mark = [], self.values(step.state_estimate)
        self._waited += bool(held_back)
        blocked = self._waited >= self._patience // _HORIZONS
        return TaskState.BLOCKED if blocked else TaskState.RUNNING

    def _aim_at(self, targets: Array) -> None:
        row, states = targets[0].tolist(), self._problem.states
        aims = [(i, self._units[i], aim) for i, aim in enumerate(row) if not math.isnan(aim)]
        if len(aims) != len(self._aims) or self._targets is None or len(targets) == 1:
            noise = (unit * states[i].noise for i, unit, _ in aims if i < self._count)
            self._noise = 2 * math.hypot(*noise)
        self._targets, self._aims = targets, aims

    def _threshold(self) -> float:
        """Return the least distance that counts as progress."""
        least = _LEAST_PROGRESS * self._gap if self._gap < math.inf else 0.0
        return max(_PROGRESS * self._longest_stride + self._noise, least)

    def _follows(self, here: Sequence[float]) -> bool:
        """Tell whether the targets have moved since the last progress, and the plant has too."""
        aims, there = self._mark
        if aims is self._aims or len(aims) != len(self._aims):
            return aims is not self._aims
        pairs = zip(aims, self._aims, strict=True)
        moves = [
            (unit * (new - old), unit * (here[i] - there[i])) for (i, unit, old), (*_, new) in pairs
        ]
        return min(math.hypot(*move) for move in zip(*moves, strict=True)) > self._threshold()

    def _settled_gap(self, step: Step) -> float:
        """Return how far from its target the uncertainty may keep a plant that has settled."""
        widths = np.minimum(
            (step.tube_max - step.tube_min).max(axis=0, initial=0.0) / 2,
            2 * _WIDEST * self._problem.states.half_width,
        ).tolist()
        width = math.hypot(*(unit * widths[i] for i, unit, _ in self._aims if i < self._count))
        return self._threshold() + width


def holding_cause(
    problem: Problem, obstacles: Obstacles, step: Step, miss: Miss | None
) -> Objection:
    """Name the obstacle or the limit that holds a blocked plant, or else say that none does.

    Args:
        miss: What keeps steady states from the targets. Its limit may be far from the command,
            since the feedback needs room.
    """
    states, inputs = problem.states, problem.inputs
    lower = np.vstack([step.tube_min.reshape(-1, len(states)), step.state_min]).min(axis=0)
    upper = np.vstack([step.tube_max.reshape(-1, len(states)), step.state_max]).max(axis=0)
    if problem.obstacles is not None and len(obstacles):
        position = list(problem.obstacles.position)
        gaps = np.linalg.norm(obstacles.centres - step.state_estimate[position], axis=1)
        gaps -= obstacles.radii
        if (
            gaps.min()
            < _NEAR_OBSTACLE * problem.obstacles.body.extent + (upper - lower)[position].max()
        ):
            return _OBSTACLE(place=obstacles.centres[gaps.argmin()].round(2).tolist())
    rooms = []
    for entries, low, high in ((states, lower, upper), (inputs, step.input, step.input)):
        for entry, least, most in zip(entries, low, high, strict=True):
            size = 2 * entry.half_width
            rooms.append(((least - entry.min) / size, f"{entry.name} >= {entry.min:g}"))
            rooms.append(((entry.max - most) / size, f"{entry.name} <= {entry.max:g}"))
    point = np.append(step.state_estimate, step.input)
    ranges = 2 * np.append(states.half_width, inputs.half_width)
    margins = np.append(
        np.maximum(upper - step.state_estimate, step.state_estimate - lower), 0 * step.input
    )
    for constraint in problem.constraints:
        # The constraint's value there, and how much each variable's whole range changes it.
        near = point[:, None] + np.hstack([0 * point[:, None], np.diag(_NEAR_LIMIT * ranges)])
        values = constraint.function(near[: len(states)], near[len(states) :]).full().ravel()
        slopes = np.abs(values[1:] - values[0]) / _NEAR_LIMIT
        if slopes.sum() > 0:
            room = -values[0] - slopes.dot(margins / ranges)
            rooms.append((room / slopes.sum(), constraint.text))
    room, limit = min(rooms)
    if room < _NEAR_LIMIT:
        return _LIMIT(limit=limit)
    if miss:
        return _LIMIT(limit=miss.limit)
    if step.status is not Status.OPTIMAL:
        return _NO_NEW_PLAN()
    return _LOCAL_OPTIMUM() if math.isnan(step.remaining) else _LOCAL_OPTIMUM_ON_A_PATH()
