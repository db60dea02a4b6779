"""What is known for certain at each sample: the set that every proof starts from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet, centre_and_radius
from rampc_ros.reachability.state_reader import StateReader
from rampc_ros.reachability.verifier import Start

# Unmeasured states are predicted over a gap of up to so many samples.
_LONGEST_GAP = 10


class Sample(Protocol):
    """The part of a planner's ``TickData`` that the proof uses. That class describes each field."""

    measurement: Array
    delay: float
    samples: int
    seconds: float
    followed: bool
    commands_min: Array
    commands_max: Array
    last_command: Array
    obstacles: Obstacles
    disturbances: Interval | None


@dataclass(eq=False, slots=True)
class Knowledge:
    """What one sample proves.

    Attributes:
        states: A set that holds the state at the sample instant, unless ``start`` is None.
        start: Where a proof may start; None if a late measurement could not be taken back.
        reading, error: Each measured state at the sample instant, and the bound on its error.
        noise: The bound on the error of the measurement itself, at the moment when it was made.
        blind: Whether the unmeasured states are known only to be within their limits.
        narrowed: A smaller start, once the policy in force has shown one.
    """

    sample: Sample
    states: StateSet
    start: Start | None
    reading: Array
    error: Array
    noise: Array
    blind: bool
    narrowed: Start | None = None

    def follows(self, command: Array) -> bool:
        """Tell whether the sample before was answered by this command, which then acted in time."""
        sample = self.sample
        sent = sample.last_command.tolist() == command.tolist()
        return sent and sample.followed and sample.samples == 1

    @property
    def state_bounds(self) -> Interval:
        """The least and the greatest values that each state can have at the sample instant."""
        if self.start is None:
            return np.full(len(self.reading), -np.inf), np.full(len(self.reading), np.inf)
        centre, radius = self.states.hull(*self.start.parameters)
        return centre - radius, centre + radius


class StateObserver:
    """Keeps the set of states from tick to tick. That matters only where some are not measured.

    Args:
        at_start: Bounds on those states at the first tick, in place of the problem's.
    """

    def __init__(self, model: ReachModel, at_start: Interval | None = None) -> None:
        self._model, self._reader, self._prior = model, StateReader(model), model.problem.parameters
        self._drifts = bool(self._prior.drift.any())
        self._first: Interval | None = at_start or self._reader.at_start
        self._last: tuple[StateSet, Interval, Sample] | None = None

    def reset(self) -> None:
        """Forget the unmeasured states. They are then known only to be within their limits."""
        self._last = None

    def observe(self, sample: Sample, lower: Array, upper: Array) -> Knowledge:
        """Take in the next sample.

        Args:
            lower, upper: Bounds on each parameter from this sample on.
        """
        reader, prior = self._reader, self._prior
        parameters = np.maximum(lower, prior.lower), np.minimum(upper, prior.upper)
        commands = sample.commands_min, sample.commands_max
        expected = None if reader.complete else self._expected(sample, parameters)
        read = reader.read(sample.measurement, sample.delay, parameters, commands, expected)
        plain = (
            read if read and not sample.delay else reader.box(sample.measurement, reader.anywhere)
        )
        box, noise = read or expected or plain, plain.generators.diagonal() * self._model.read
        states = box if read is None else reader.combined(expected, read, parameters)
        reading, error = box.table[:, 0], noise
        if sample.delay:
            reading, error = box.hull(*parameters)
            error = error * self._model.read
        self._last = start = None
        if read or expected:
            self._last = states, parameters, sample
            start = Start(states, parameters, commands, sample.last_command, sample.disturbances)
        blind = expected is None and not reader.complete
        return Knowledge(sample, states, start, reading, error, noise, blind)

    def _expected(self, sample: Sample, parameters: Interval) -> StateSet | None:
        """Return the set that the last tick's set predicts for this tick, if there is one."""
        reader, first, self._first = self._reader, self._first, None
        if first is not None:
            commands = sample.commands_min, sample.commands_max
            read = reader.read(sample.measurement, sample.delay, parameters, commands, None)
            if read is None:
                return None
            (centre, radius), measured = centre_and_radius(*first), reader.measured
            centre[measured], radius[measured] = (row[measured] for row in read.hull(*parameters))
            return StateSet.around(centre, radius, self._prior.centre)
        if self._last is None:
            return None
        states, before, last = self._last
        if sample.samples != 1:
            return self._across_gap(states, parameters, last, sample)
        commands = (
            np.vstack([sample.commands_min, last.commands_min[-1:]]),
            np.vstack([sample.commands_max, last.commands_max[-1:]]),
        )
        expected = reader.predictor.next_sample(
            states, before if self._drifts else parameters, commands, 0, last.disturbances
        )
        if expected is not None and self._drifts:
            return reader.predictor.drifted(expected, parameters)
        return expected

    def _across_gap(
        self, states: StateSet, parameters: Interval, last: Sample, sample: Sample
    ) -> StateSet | None:
        """Predict a set over missed samples or a moved grid, with any of the commands acting.

        None if the prediction says no more than the limits do.
        """
        reader, problem = self._reader, self._model.problem
        steps = math.ceil(sample.seconds / problem.sample_time)
        if not 0 < steps <= _LONGEST_GAP or self._drifts or problem.kind != "continuous":
            return None
        least = np.minimum(last.commands_min, sample.commands_min).min(axis=0)
        most = np.maximum(last.commands_max, sample.commands_max).max(axis=0)
        commands = (
            np.tile(least, (len(sample.commands_min), 1)),
            np.tile(most, (len(sample.commands_min), 1)),
        )
        for _ in range(steps):
            later = reader.predictor.after(states, parameters, commands, sample.seconds / steps)
            if later is None:
                return None
            states = later
        widths, (low, high) = 2 * states.hull(*parameters)[1], reader.anywhere
        return states if np.delete(widths < high - low, reader.measured).all() else None
