"""The set of states that agree with the measurements, at each sample instant."""

from __future__ import annotations

import math

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Variable
from rampc_ros.reachability.library import ROUND_OFF
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.prediction import Interval, Predictor
from rampc_ros.reachability.sets import StateSet, centre_and_radius

# An unmeasured state without a limit is taken to be within this many times its first bounds, or
# its typical size if that gives more. Over a wider range, many models have no enclosure.
_TIMES_INITIAL, _TIMES_TYPICAL = 1000, 50


def assumed_range(state: Variable) -> tuple[float, float]:
    """Return the bounds that an unmeasured state is taken to keep when nothing else is known."""
    low, high = state.initial or (0.0, 0.0)
    far = max(_TIMES_INITIAL * max(abs(low), abs(high)), _TIMES_TYPICAL * state.half_width)
    least = state.min if math.isfinite(state.min) else -far
    most = state.max if math.isfinite(state.max) else far
    return min(least, low), max(most, high)


class StateReader:
    """Turns a measurement into a set of states at its sample instant.

    Attributes:
        measured: The indices of the measured states.
        noise: The bound on each state's measurement error; 0 for one that is not measured.
        anywhere: Bounds on the unmeasured states when nothing else is known.
        at_start: Bounds on them before the first sample.
    """

    def __init__(self, model: ReachModel) -> None:
        problem = model.problem
        states, self._origin = problem.states, problem.parameters.centre
        self.predictor = Predictor(model)
        self.measured = list(problem.measured_indices)
        self._rows = np.array(self.measured)
        self.complete = len(self.measured) == len(states)
        self.noise = np.array([state.noise * state.measured for state in states])
        self._continuous = problem.kind == "continuous"
        # Unwrapping an angle rounds it.
        self._rounded = ROUND_OFF * np.array([state.angle for state in states])
        low, high = np.array([state.initial or (0.0, 0.0) for state in states]).T
        least, most = np.array([assumed_range(state) for state in states]).T
        self.at_start: Interval = low, high
        self.anywhere: Interval = least, most

    def box(self, measurement: Array, unmeasured: Interval) -> StateSet:
        """Return the measurement with its noise, and the other states within these bounds."""
        if self.complete:
            radius = self.noise + self._rounded * np.abs(measurement)
            return StateSet.around(measurement, radius, self._origin)
        centre, radius = centre_and_radius(*unmeasured)
        centre[self._rows] = measurement
        radius[self._rows] = (self.noise + self._rounded * np.abs(centre))[self._rows]
        return StateSet.around(centre, radius, self._origin)

    def read(
        self,
        measurement: Array,
        delay: float,
        parameters: Interval,
        commands: Interval,
        expected: StateSet | None,
    ) -> StateSet | None:
        """Return what one measurement says of the state at its instant, or None without a bound.

        Args:
            delay: How many seconds after the instant it was made.
            commands: Row i bounds the command of i + 1 samples before the instant.
            expected: A set that holds the state at the instant, if one is known.
        """
        late = delay > 0 and self._continuous
        unmeasured = self.anywhere
        if expected is not None and not self.complete:
            then = self.predictor.after(expected, parameters, commands, delay) if late else expected
            if then is None:
                return None
            centre, radius = then.hull(*parameters)
            unmeasured = centre - radius, centre + radius
        states = self.box(measurement, unmeasured)
        return self.predictor.after(states, parameters, commands, -delay) if late else states

    def combined(
        self, expected: StateSet | None, reading: StateSet, parameters: Interval
    ) -> StateSet:
        """Return the set that both a prediction and a reading leave."""
        if expected is None or self.complete:
            return reading
        return expected.corrected(reading, self._rows, *parameters)
