"""Follow targets that move in time. Each plan sees them over its whole horizon."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_points, clipped, frozen
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.core.errors import InputError, ProblemError
from rampc_ros.costs.setpoint import Setpoint, free_angles, require_target_names
from rampc_ros.costs.targets import Targets
from rampc_ros.model.angles import nearest_turn, spans_a_turn, turn_in_limits
from rampc_ros.problem.types import Problem

#: The most points that a reference may have: over a quarter of an hour at 1 kHz.
MAX_POINTS = 1_000_000


class Reference(ABC):
    """Targets as functions of the seconds since the first tick that uses them.

    Args:
        names: The targets that move.
        held: Targets that stand still meanwhile.
    """

    def __init__(self, problem: Problem, names: list[str], held: Mapping[str, float]) -> None:
        self._problem, states = problem, problem.states
        self._held = Setpoint(problem, {n: v for n, v in held.items() if n not in names})
        self._columns = [problem.target_names.index(name) for name in names]
        self._angles = [i for i in self._columns if i < len(states) and states[i].angle]
        self._free = free_angles(problem)
        self._stages = problem.sample_time * np.arange((problem.horizon or 0) + 1)
        self._start: float | None = None

    @abstractmethod
    def values(self, times: Array) -> Array:
        """Return a row for each time and a column for each name, with the angles unwrapped."""

    def targets(self, time: float, state: Array, predicted: Array | None = None) -> Targets:
        if self._start is None:
            self._start = time
        moving = self.values(time - self._start + self._stages)
        if (moving == moving[0]).all():
            moving = moving[:1]
        rows = np.repeat(self._held.targets(time, state).values, len(moving), axis=0)
        rows[:, self._columns] = moving
        states = self._problem.states
        for i in self._angles:
            first = rows.item(0, i)
            if i in self._free:
                rows[:, i] += nearest_turn(state.item(i), first) - first
            elif not spans_a_turn(states[i]):
                rows[:, i] = [turn_in_limits(states[i], value) for value in rows[:, i].tolist()]
        rows[:, : len(states)] = clipped(rows[:, : len(states)], states.lower, states.upper)
        return Targets(frozen(rows))


class StatedReference(Reference):
    """The problem's ``reference``. Where that has no finite value, the last targets are held."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, list(problem.reference), problem.setpoint)
        self._turning = [self._columns.index(i) for i in self._angles]
        self._last = problem.reference_values(self._stages)[:, self._columns]
        self._undefined, time = False, ca.SX.sym("time")
        row = ca.Function("row", [time], [ca.densify(problem.reference_function(time))])
        self._function = BufferedFunction(row.map(len(self._stages)))

    def values(self, times: Array) -> Array:
        values = self._function(times).reshape(len(times), -1)
        try:
            if not math.isfinite(values.sum()):
                values = self._problem.reference_values(times)[:, self._columns]
        except ProblemError as error:
            if not self._undefined:
                logging.getLogger(__name__).warning("%s Its last value is held.", error)
            self._undefined = True
            return self._last[-1:]
        for k in self._turning:
            values[:, k] = _unwrapped(np.append(self._last[0, k], values[:, k]))[1:]
        self._last = values
        return values


class TabulatedReference(Reference):
    """Targets given at points in time: linear between them, and held before and after.

    Args:
        times: Increasing seconds from the next tick.
        series: For each target, one value for each time, in its own unit.
        held: Targets that stand still meanwhile.

    Raises:
        InputError: naming what is wrong with the times or the values.
    """

    def __init__(
        self,
        problem: Problem,
        times: ArrayLike,
        series: Mapping[str, ArrayLike],
        held: Mapping[str, float],
    ) -> None:
        require_target_names(problem, series, "reference", "[0.0, 0.5]")
        if not series:
            raise InputError("The reference names no target.")
        super().__init__(problem, list(series), held)
        self._times = as_points(times, "The reference's times", MAX_POINTS)
        if (back := np.flatnonzero(np.diff(self._times) <= 0)).size:
            before, after = self._times[back[0] : back[0] + 2]
            raise InputError(
                f"The reference's times must increase, but {after:g} s follows {before:g} s."
            )
        self._series = []
        for column, (name, given) in zip(self._columns, series.items(), strict=True):
            values = as_points(given, f"The reference for '{name}'", MAX_POINTS)
            if len(values) != len(self._times):
                raise InputError(
                    f"The reference has {len(self._times)} times, but {len(values)} values for "
                    f"'{name}'."
                )
            if column in self._angles:
                values = _turned(problem, column, values)
            self._series.append(values)

    def values(self, times: Array) -> Array:
        return np.array([np.interp(times, self._times, values) for values in self._series]).T


def _unwrapped(angles: Array) -> Array:
    """Remove the jumps of a whole turn. This is ``np.unwrap`` at a tenth of its cost."""
    turns = np.cumsum(np.rint((angles[1:] - angles[:-1]) / math.tau))
    return np.append(angles[0], angles[1:] - math.tau * turns)


def _turned(problem: Problem, index: int, angles: Array) -> Array:
    """Put an angle's points on the turns between which it is meant to move."""
    limits = problem.states[index]
    if not spans_a_turn(limits):
        return np.array([turn_in_limits(limits, angle) for angle in angles.tolist()])
    # A long step is a wrap if all points lie within ±π, or if they are dense and within one turn.
    steps = np.abs(np.diff(angles))
    wrapped = np.abs(angles).max() <= math.pi + 1e-6 or (
        np.ptp(angles) < math.tau and len(angles) > 2 and np.median(steps) < math.pi / 4
    )
    return _unwrapped(angles) if wrapped else angles
