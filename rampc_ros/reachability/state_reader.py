"""The set of states that agree with the measurements, at each sample instant."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.reachability.library import ROUND_OFF
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.prediction import Interval, Predictor
from rampc_ros.reachability.sets import StateSet, centre_and_radius
from rampc_ros.reachability.unmeasured import unmeasured_ranges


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
        self.at_start: Interval = low, high
        self.anywhere: Interval = unmeasured_ranges(problem)[:2]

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
