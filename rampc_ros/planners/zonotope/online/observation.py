"""Each tick's data as a set of states, which plans start from."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array, clipped
from rampc_ros.estimation.state_reader import StateReader
from rampc_ros.planners.planner import TickData
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Start

# Unmeasured states are predicted over a gap of up to so many samples.
_LONGEST_GAP = 10


@dataclass(eq=False, slots=True)
class Seen:
    """One tick, as the zonotope planner reads it.

    Attributes:
        number: Counts the samples. It leaps after a gap of unknown length.
        start: What is known for certain; None if a late measurement could not be taken back.
        reading, error: Each measured state at the sample instant, and the bound on its error.
        vector: The optimiser's first stage: the state and the earlier commands.
        blind: Whether the unmeasured states are known only to be within their limits.
        hindrance: Why no plan was found, once that is known.
    """

    data: TickData
    number: int
    nominal: NominalModel
    start: Start | None
    state: Array
    reading: Array
    error: Array
    vector: Array
    blind: bool
    hindrance: str = ""

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        if self.start is None:
            return np.full(len(self.state), -np.inf), np.full(len(self.state), np.inf)
        centre, radius = self.start.states.hull(*self.start.parameters)
        return centre - radius, centre + radius

    def within_limits(self, command: Array) -> Array:
        """Return the nearest command that keeps the input limits and the rate limits."""
        model, last = self.nominal.reach, self.data.last_command
        inputs, first = model.problem.inputs, len(self.state) + len(command)
        steps = (1 - 1e-9) * model.upper[first : first + len(command)]
        return clipped(
            np.fmin(np.fmax(command, last - steps), last + steps), inputs.lower, inputs.upper
        )

    @property
    def broken_limit(self) -> str:
        model, (low, high) = self.nominal.reach, self.state_bounds
        states = model.problem.states
        for index, state in enumerate(states if self.start else ()):
            if state.measured and (high[index] > state.max or low[index] < state.min):
                return model.limit_name(index, high[index] > state.max)
        inputs = model.problem.inputs.centre
        for constraint, on_state in zip(
            model.constraints[::-1], model.on_state[::-1], strict=False
        ):
            if on_state and float(constraint.function(self.state, inputs)) > 0:
                return constraint.text
        return ""


class Observer:
    """Keeps the set of states from tick to tick. That matters only where some are not measured.

    Args:
        at_start: Bounds on those states at the first tick, in place of the problem's.
    """

    def __init__(self, nominal: NominalModel, at_start: Interval | None = None) -> None:
        self._nominal, problem = nominal, nominal.problem
        self._reader, self._prior = StateReader(nominal.reach), problem.parameters
        self._inputs, self._drifts = problem.inputs, bool(problem.parameters.drift.any())
        self._earlier = (nominal.size - len(problem.states)) // len(problem.inputs)
        self._first: Interval | None = at_start or self._reader.at_start
        self._number = 0
        self._last: tuple[StateSet, Interval, TickData] | None = None

    def reset(self) -> None:
        """Forget the unmeasured states. They are then known only to be within their limits."""
        self._last = None

    def __call__(self, data: TickData) -> Seen:
        reader, prior = self._reader, self._prior
        self._number += data.samples or 10**6
        parameters = (
            np.maximum(data.parameters.lower, prior.lower),
            np.minimum(data.parameters.upper, prior.upper),
        )
        commands = data.commands_min, data.commands_max
        expected = None if reader.complete else self._expected(data, parameters)
        read = reader.read(data.measurement, data.delay, parameters, commands, expected)
        box = reader.box(data.measurement, reader.anywhere) if read is None else read
        states = box if read is None else reader.combined(expected, read, parameters)
        state = (
            data.measurement
            if reader.complete and not data.delay
            else states.centre_at(data.estimate)
        )
        reading, error = (
            box.hull(*parameters) if data.delay else (box.table[:, 0], box.generators.diagonal())
        )
        error = error * self._nominal.reach.read
        self._last = None if read is None else (states, parameters, data)
        start = None if read is None else Start(states, parameters, commands, data.last_command)
        earlier = (commands[0][: self._earlier] + commands[1][: self._earlier]).ravel() / 2
        return Seen(
            data,
            self._number,
            self._nominal,
            start,
            state,
            reading,
            error,
            np.append(state, earlier),
            expected is None and not reader.complete,
        )

    def _expected(self, data: TickData, parameters: Interval) -> StateSet | None:
        """Return the set that the last tick's leaves for this one, if there is one."""
        reader, first, self._first = self._reader, self._first, None
        if first is not None:
            centre, radius = reader.box(data.measurement, first).hull(*parameters)
            # A late first measurement says too little of the measured states at its instant.
            return None if data.delay else StateSet.around(centre, radius, self._prior.centre)
        if self._last is None:
            return None
        states, before, last = self._last
        if data.samples != 1:
            return self._across_gap(states, parameters, last, data)
        commands = (
            np.vstack([data.commands_min, last.commands_min[-1:]]),
            np.vstack([data.commands_max, last.commands_max[-1:]]),
        )
        expected = reader.predictor.next_sample(
            states, before if self._drifts else parameters, commands
        )
        if expected is not None and self._drifts:
            return reader.predictor.drifted(expected, parameters)
        return expected

    def _across_gap(
        self, states: StateSet, parameters: Interval, last: TickData, data: TickData
    ) -> StateSet | None:
        """Carry a set over missed samples or a moved grid, with any of the commands acting.

        None if that says no more than the limits do.
        """
        reader, problem = self._reader, self._nominal.problem
        steps = math.ceil(data.seconds / problem.sample_time)
        if not 0 < steps <= _LONGEST_GAP or self._drifts or problem.kind != "continuous":
            return None
        least = np.minimum(last.commands_min, data.commands_min).min(axis=0)
        most = np.maximum(last.commands_max, data.commands_max).max(axis=0)
        commands = (
            np.tile(least, (len(data.commands_min), 1)),
            np.tile(most, (len(data.commands_min), 1)),
        )
        for _ in range(steps):
            later = reader.predictor.after(states, parameters, commands, data.seconds / steps)
            if later is None:
                return None
            states = later
        widths, (low, high) = 2 * states.hull(*parameters)[1], reader.anywhere
        return states if np.delete(widths < high - low, reader.measured).all() else None


class ErrorAllowance:
    """The measurement error that new policies allow for: the noise, and recent lateness."""

    def __init__(self, problem: Problem) -> None:
        # Unwrapping an angle rounds it, by more the further it has turned.
        self._noise = np.array([(s.noise + 1e-6 * s.angle) * s.measured for s in problem.states])
        self._allowed = self._recent = self._noise

    def __call__(self, error: Array, *, stuck: bool) -> Array:
        """Take in a tick's error, and return an allowance that exceeds it and seldom changes.

        Args:
            stuck: Whether the last tick found no plan. Earlier errors are then soon forgotten.
        """
        if self._recent is not self._noise or (error > self._noise).any():
            memory = 0.6 if stuck else 0.97
            self._recent = np.maximum(np.maximum(memory * self._recent, error), self._noise)
            if ((error > self._allowed) | (self._allowed > 2 * self._recent)).any():
                self._allowed = self._noise + 1.5 * (self._recent - self._noise)
        return self._allowed
