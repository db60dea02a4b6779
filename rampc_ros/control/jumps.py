"""Notices a measurement that cannot follow from the last one, as after an odometry's restart."""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.costs.rest import Rest
from rampc_ros.model.graphs import Box, Symbols, declared_noise
from rampc_ros.model.intervals.program import IntervalProgram
from rampc_ros.problem.types import Problem

# A state that has no limit, or is not shown to stay near its limits, is bounded by this size.
_NO_LIMIT = 1e9
# How often a box is widened to hold the motion. A state that still leaves it counts as unlimited.
_WIDENINGS = 3
# If the safe input stops a plant, the plant is taken to be at rest after this many horizons.
_COASTING = 2

_JUMP = Cause(
    Reason.CONTRADICTED,
    "jump",
    "The data contradict the model: '{name}' jumped by {change:.3g}, where no input could have "
    "moved it by more than {most:.3g}.",
)


class JumpWatch:
    """Keeps the last measurement, and for how long commands have been in force since then.

    Args:
        stale_after: For how many seconds control can go on after time has jumped back.
    """

    def __init__(self, problem: Problem, rest: Rest, stale_after: float) -> None:
        self._problem, self._rest, self._stale_after = problem, rest, stale_after
        self._last: tuple[float, Array, Array] | None = None
        self._paused_at: float | None = None

    def warm_up(self) -> None:
        """Do ahead of time what would make the first gap slow."""
        _ = self._check

    def note_tick(self, now: float, measurement: Array, state: Array) -> None:
        """Keep a tick's measurement, and its estimate of every state."""
        self._last, self._paused_at = (now, measurement, state), None

    def pause(self, stopped_at: float) -> None:
        """Note when the safe input goes out. That is infinite if none does."""
        if self._paused_at is None:
            self._paused_at = stopped_at

    def forget(self) -> None:
        """Take the next measurement as it comes."""
        self._last = None

    def objection(self, now: float, measurement: Array, delay: float) -> Objection | None:
        """Object if a measurement, made ``delay`` after ``now``, cannot follow from the last."""
        if self._last is None:
            return None
        (then, before, state), paused_at = self._last, self._paused_at
        if now < then:
            driven, stopped = self._stale_after, math.inf
        else:
            end = now if paused_at is None else min(max(paused_at, then), now)
            driven, stopped = max(end - then, self._problem.sample_time), now - end
        return self._check.objection(state, before, measurement, driven + delay, stopped)

    @cached_property
    def _check(self) -> JumpCheck:
        return JumpCheck(self._problem, self._rest)


class JumpCheck:
    """Bounds how far each measured state can move, whatever the inputs are within their limits.

    It serves where no tube predicts the state: after a gap, a late command or a stop. Times are
    seconds.
    """

    def __init__(self, problem: Problem, rest: Rest) -> None:
        self._problem, self._rest, states = problem, rest, problem.states
        self._measured = list(problem.measured_indices)
        self._noise = declared_noise(problem)[self._measured]
        self._angles = np.array([state.angle for state in problem.measured], dtype=bool)
        self._symbols = symbols = Symbols(problem)
        motion = symbols.equations
        if problem.kind == "discrete":
            motion = (motion - symbols.x) / problem.sample_time
        self._program = IntervalProgram(motion, symbols.all)
        self._limits = np.fmax(states.lower, -_NO_LIMIT), np.fmin(states.upper, _NO_LIMIT)
        self._speeds_in_limits = self._speeds(self._limits)[:2]

    def objection(
        self, state: Array, before: Array, after: Array, driven: float, stopped: float
    ) -> Objection | None:
        """Name a state that has jumped between two measurements, if any has.

        Args:
            state: The estimate of every state at the first measurement.
            before, after: The measured states.
            driven: For how long between their instants any command may have been in force.
            stopped: For how long the safe input was in force after that. It may be infinite.
        """
        problem, driven = self._problem, driven + self._problem.latency
        if (np.abs(state - np.clip(state, *self._limits)) > 2 * problem.states.half_width).any():
            # The model says nothing about a state that lies a whole range beyond its limits.
            return None
        if stopped:
            # A drive takes this long to bring any command down to the safe input.
            driven += max((entry.max - entry.min) / entry.max_rate for entry in problem.inputs)
            if self._rest.by_safe_input:
                stopped = min(stopped, _COASTING * (problem.horizon or 1) * problem.sample_time)
        change = after - before
        change = np.where(self._angles, (change + math.pi) % math.tau - math.pi, change)
        excess = np.abs(change) - 2 * self._noise
        usual = _travel(*self._speeds_in_limits, driven, stopped)
        if not (excess > usual[self._measured]).any():
            return None
        most = self._furthest(state, usual, driven, stopped)[self._measured]
        if not (jumped := excess > most).any():
            return None
        i = int(jumped.argmax())
        return _JUMP(name=problem.measured.names[i], change=change.item(i), most=most.item(i))

    def _furthest(self, state: Array, usual: Array, driven: float, stopped: float) -> Array:
        """Return how far each state can move, allowing for a plant that leaves its limits.

        Args:
            usual: How far each state can move while all of them are within their limits.
        """
        lower, upper = np.minimum(self._limits[0], state), np.maximum(self._limits[1], state)
        margin = self._problem.states.half_width
        for attempt in itertools.count():
            fastest, unforced, returns = self._speeds((lower - margin, upper + margin))
            if not attempt:
                # A tank's level, say, has no equation below zero, and so cannot be fast there.
                undefined = np.isinf(fastest)
            travel = np.where(undefined, usual, _travel(fastest, unforced, driven, stopped))
            if not (leaves := (travel > margin) & ~returns & (margin < _NO_LIMIT)).any():
                break
            wider = np.minimum(2 * travel, _NO_LIMIT) if attempt < _WIDENINGS else _NO_LIMIT
            margin = np.where(leaves, wider, margin)
        return travel

    def _speeds(self, states: Box) -> tuple[Array, Array, NDArray[np.bool_]]:
        """Bound each state's speed in a box: with any input, and with the safe input.

        The third result tells for each state whether it moves inwards on both of its faces.
        """
        count, own = len(states[0]), np.arange(len(states[0]))
        lower, upper = (np.tile(side, (2 + 2 * count, 1)) for side in self._symbols.box(states))
        inputs = slice(count, count + len(self._rest.input))
        lower[1, inputs] = upper[1, inputs] = self._rest.input
        upper[2 + own, own], lower[2 + count + own, own] = states
        used = self._program.used if self._program.used.size else [0]
        least, most = self._program.over(lower[:, used], upper[:, used]).interval
        speeds = np.nan_to_num(np.maximum(-least, most), nan=np.inf, posinf=np.inf)
        returns = (least[own, 2 + own] >= 0) & (most[own, 2 + count + own] <= 0)
        return speeds[:, 0], speeds[:, 1], returns & (self._problem.kind == "continuous")


def _travel(fastest: Array, unforced: Array, driven: float, stopped: float) -> Array:
    with np.errstate(invalid="ignore"):
        # Zero times an infinite speed or time gives NaN, which fmax turns into 0.
        return fastest * driven + np.fmax(unforced * stopped, 0.0)
