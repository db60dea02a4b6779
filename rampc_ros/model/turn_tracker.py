"""Follow each measured angle from sample to sample, and say when its turn is not certain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.angles import (
    equations_are_periodic,
    nearest_turn,
    spans_a_turn,
    turn_in_limits,
    turn_is_free,
)
from rampc_ros.model.turn_bound import TurnBound
from rampc_ros.problem.types import Problem, Variable

#: Over more samples than this, the model is not asked where an angle may have gone.
_LONGEST_GAP = 50

#: The middle and the half-width, which is under π, of an interval that holds a measurement.
_Window = tuple[float, float]
#: The previous measurement, and the samples, the seconds and the commands since it.
_Since = tuple[list[float], int, float, tuple[Array, Array]]


class Prediction(Protocol):
    """Bounds on every state. Row 1 holds at the instant of the sample that is being placed."""

    @property
    def lower(self) -> Array: ...
    @property
    def upper(self) -> Array: ...


@dataclass(eq=False, slots=True)
class _Angle:
    """One measured angle.

    Attributes:
        index, column: Its place among all states, and among the measured ones.
        watched: The column and the range of each measured state that ``bound.rate`` rests on.
        periodic: Whether the equations are the same on every turn.
        free: Whether the limits and constraints are too.
        moved: Whether whole turns were added to its last measurement.
        counts_turns: Whether its sensor has reported a value beyond ±π, and has never wrapped.
        lost: Whether the model left more than one turn possible, so that the turn is a guess.
    """

    state: Variable
    index: int
    column: int
    bound: TurnBound | None
    watched: list[tuple[int, float, float]]
    periodic: bool
    free: bool
    moved: bool = False
    counts_turns: bool | None = None
    lost: bool = False


class TurnTracker:
    """Places each measured angle on the one turn that the model allows.

    A first measurement is taken to be on the right turn. An angle whose limits span less than a
    turn is taken to be on the turn that lies nearest to them. Unmeasured states are taken to keep
    their limits. Nothing bounds the motion of an implicit model, so its angles are taken to move
    by less than π in a sample.

    Attributes:
        continuous: Whether each angle's move between the last two samples is certain.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._angles = [
            _angle(problem, index, column)
            for column, index in enumerate(problem.measured_indices)
            if problem.states[index].angle
        ]
        self._input_limits = [(entry.min, entry.max) for entry in problem.inputs]
        self.restart()

    @staticmethod
    def of(problem: Problem) -> TurnTracker | None:
        """Return a tracker, or None if the problem has no measured angle."""
        return TurnTracker(problem) if any(state.angle for state in problem.measured) else None

    @property
    def guessed(self) -> list[str]:
        """The angles whose turn is a guess, although it matters to the model or to a limit."""
        return [angle.state.name for angle in self._angles if angle.lost and not angle.free]

    @property
    def model_in_doubt(self) -> bool:
        """Whether the equations depend on a turn that is a guess."""
        return any(angle.lost and not angle.periodic for angle in self._angles)

    @property
    def moved(self) -> bool:
        """Whether whole turns were added to an angle of the last measurement."""
        return any(angle.moved for angle in self._angles)

    def restart(self) -> None:
        """Forget the earlier measurements, so that the next one counts as the first."""
        self._previous: list[float] | None = None
        self._delay, self._perhaps_moved, self.continuous = 0.0, False, False
        for angle in self._angles:
            angle.lost, angle.counts_turns = False, None

    def confirm(self) -> None:
        """Take the last measurement's turns as right."""
        for angle in self._angles:
            angle.lost = False

    def adopt(self, known: Sequence[float]) -> Array:
        """Move the last measurement to the turns of ``known``, which are right, and return it."""
        assert self._previous is not None
        self.confirm()
        for angle in self._angles:
            column = angle.column
            self._previous[column] = nearest_turn(known[column], self._previous[column])
        return np.array(self._previous)

    def suspect_move(self) -> None:
        """Note that someone may carry the plant elsewhere before the next sample."""
        self._perhaps_moved = True

    def place(
        self,
        measurement: Array,
        samples: int,
        delay: float,
        commands: tuple[Array, Array],
        prediction: Prediction | None = None,
        time_error: float = 0.0,
    ) -> Array:
        """Return the measured states with their angles unwrapped.

        Args:
            samples: How many samples have gone by since the last measurement; 0 if unknown.
            delay: How many seconds after its sample instant this one was made.
            commands: Lower and upper bounds, a row for each command that acted since then.
            prediction: A tube that is known to hold the state.
            time_error: How many seconds this sample's instant lies off the earlier ones' grid.
        """
        values, previous = measurement.tolist(), self._previous
        seconds = samples * self._problem.sample_time
        if self._problem.kind == "continuous":
            seconds += time_error + delay - self._delay
        self.continuous = previous is not None and not self._perhaps_moved
        for angle in self._angles:
            given, window = values[angle.column], None
            if previous is not None and samples:
                since = previous, samples, seconds, commands
                window = self._window(angle, since)
                if window is None and prediction is not None:
                    window = _predicted(angle, prediction, delay)
                if window is None:
                    window = self._local_window(angle, since)
            value = self._turn(angle, given, window, delay)
            self.continuous &= window is not None and value == nearest_turn(window[0], given)
            angle.moved = value != given
            if previous is not None and (angle.moved or abs(given) > math.pi):
                angle.counts_turns = not angle.moved and angle.counts_turns is not False
            values[angle.column] = value
        self._previous, self._delay, self._perhaps_moved = values, delay, False
        return np.array(values)

    def _turn(self, angle: _Angle, given: float, window: _Window | None, delay: float) -> float:
        """Choose the turn, and note if that is a guess."""
        state, first = angle.state, turn_in_limits(angle.state, given)
        if spans_a_turn(state) and not -math.pi <= given <= math.tau:
            # A wrapping sensor never reports such a value, so this sensor counts turns.
            first = given
        if self._previous is None:
            angle.lost = first != given > math.pi and spans_a_turn(state) and not angle.periodic
            return first
        followed = nearest_turn(window[0] if window else self._previous[angle.column], given)
        if not spans_a_turn(state):
            # Noise or a delay can carry a measurement past the limits, and so past the wrap.
            beyond = state.noise + (delay * angle.bound.rate if delay and angle.bound else 0.0)
            lowest, highest = state.min - beyond, state.max + beyond
            ambiguous = first - math.tau >= lowest or first + math.tau <= highest
            angle.lost = ambiguous and window is None
            return followed if ambiguous and window and lowest <= followed <= highest else first
        if self._perhaps_moved and followed != first:
            if angle.counts_turns or (window and abs(followed - window[0]) > window[1]):
                return first
            angle.lost = True
        angle.lost |= window is None and not self._perhaps_moved
        return followed

    def _window(self, angle: _Angle, since: _Since) -> _Window | None:
        """Bound the measurement by the angle's greatest rate, if that applies and is enough."""
        previous, samples, seconds, commands = since
        if angle.bound is None:
            return (previous[angle.column], math.pi) if samples == 1 else None
        reach = angle.bound.rate * abs(seconds) + 2 * angle.state.noise
        if not reach < math.pi or (seconds > angle.bound.seconds and angle.bound.drivers):
            return None
        for column, low, high in angle.watched:
            if not low <= previous[column] <= high:
                return None
        for row in (*commands[0].tolist(), *commands[1].tolist()):
            for u, (low, high) in zip(row, self._input_limits, strict=True):
                if not low <= u <= high:
                    return None
        return previous[angle.column], reach

    def _local_window(self, angle: _Angle, since: _Since) -> _Window | None:
        """Bound the measurement by following the model from the previous one."""
        previous, samples, seconds, commands = since
        if angle.bound is None or samples > _LONGEST_GAP:
            return None
        problem, measured = self._problem, list(self._problem.measured_indices)
        noise = np.array([state.noise for state in problem.measured])
        lower, upper = problem.states.lower.copy(), problem.states.upper.copy()
        lower[measured], upper[measured] = previous - noise, previous + noise
        inputs = commands[0].min(axis=0), commands[1].max(axis=0)
        if samples > 1:
            limits = problem.inputs
            inputs = np.minimum(inputs[0], limits.lower), np.maximum(inputs[1], limits.upper)
        low, high = angle.bound.move((lower, upper), inputs, max(seconds, 0.0))
        reach = (high - low) / 2 + 2 * angle.state.noise
        return (previous[angle.column] + (low + high) / 2, reach) if reach < math.pi else None


def _predicted(angle: _Angle, prediction: Prediction, delay: float) -> _Window | None:
    if angle.bound is None or len(prediction.lower) < 2:
        return None
    low, high = prediction.lower.item(1, angle.index), prediction.upper.item(1, angle.index)
    reach = (high - low) / 2 + angle.state.noise + (delay * angle.bound.rate if delay else 0.0)
    return ((low + high) / 2, reach) if reach < math.pi else None


def _angle(problem: Problem, index: int, column: int) -> _Angle:
    bound = None if problem.kind == "implicit" else TurnBound(problem, index)
    watched = [
        (place, state.min - state.noise, state.max + state.noise)
        for place, state in enumerate(problem.measured)
        if bound is not None and problem.measured_indices[place] in bound.drivers
    ]
    periodic, free = equations_are_periodic(problem, index), turn_is_free(problem, index)
    return _Angle(problem.states[index], index, column, bound, watched, periodic, free)
