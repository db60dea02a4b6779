"""Each tick's data as the optimiser reads it, beside what the proof knows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Objection
from rampc_ros.planners.planner import TickData
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.reachability.observer import Knowledge, StateObserver
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.verifier import Start

# A gap of unknown length counts as this many samples, so that no earlier proposal seems recent.
_UNKNOWN_GAP = 10**6
# Unwrapping an angle rounds it, by less than this many radians for its first ten thousand turns.
_UNWRAPPING = 1e-6
# A proof that ends more than this many samples after its start is of no use.
_REMEMBERED = 100


@dataclass(eq=False, slots=True)
class Seen:
    """One tick, as the zonotope planner reads it.

    Attributes:
        number: Counts the samples. It leaps after a gap of unknown length.
        known: What the sample proves.
        recent: What each of the last samples proved, up to this one.
        state: The best guess of every state at the sample instant.
        noise: The error of a measurement that new policies allow for. It seldom changes.
        vector: The optimiser's first stage: that state and the earlier commands.
        failure: Why no plan was found, once that is known.
    """

    data: TickData
    number: int
    nominal: NominalModel
    known: Knowledge
    recent: tuple[Knowledge, ...]
    state: Array
    noise: Array
    vector: Array
    failure: Objection | None = None

    @property
    def start(self) -> Start | None:
        return self.known.start

    @property
    def error(self) -> Array:
        return self.known.error

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        return self.known.state_bounds

    def within_limits(self, command: Array) -> Array:
        """Return the nearest command that keeps the input limits and the rate limits."""
        return self.nominal.reach.within_limits(command, self.data.last_command)

    @property
    def broken_limit(self) -> str:
        model, (low, high) = self.nominal.reach, self.state_bounds
        states = model.problem.states
        for index, state in enumerate(states if self.start else ()):
            if state.measured and (high[index] > state.max or low[index] < state.min):
                return model.limit_name(index, high[index] > state.max)
        inputs, expected = model.problem.inputs.centre, self.data.expected
        d = model.problem.disturbances.centre if expected is None else expected[0]
        for constraint, on_state in zip(
            model.constraints[::-1], model.on_state[::-1], strict=False
        ):
            if on_state and float(constraint.exact(self.state, inputs, self.data.estimate, d)) > 0:
                return constraint.text
        return ""


class Observer:
    """Adds the optimiser's point estimate to what the proof's observer knows.

    Args:
        at_start: Bounds on the unmeasured states at the first tick, in place of the problem's.
    """

    def __init__(self, nominal: NominalModel, at_start: Interval | None = None) -> None:
        self._nominal, problem = nominal, nominal.problem
        self._observer, self._number = StateObserver(nominal.reach, at_start), 0
        self._earlier = (nominal.size - len(problem.states)) // len(problem.inputs)
        angles = np.array([state.angle for state in problem.states])
        self._noise = nominal.reach.noise + _UNWRAPPING * angles
        self._recent: tuple[Knowledge, ...] = ()
        self.reset = self._observer.reset

    def __call__(self, data: TickData) -> Seen:
        self._number += data.samples or _UNKNOWN_GAP
        known = self._observer.observe(data, data.parameters.lower, data.parameters.upper)
        self._recent = (*self._recent[-_REMEMBERED:], known)
        exact = not (self._nominal.reach.observers or data.delay)
        state = data.measurement if exact else known.states.centre_at(data.estimate)
        earlier = (data.commands_min + data.commands_max)[: self._earlier].ravel() / 2
        if np.count_nonzero(known.noise > self._noise):
            self._noise = np.maximum(self._noise, 4 * known.noise - 3 * self._nominal.reach.noise)
        vector = np.concatenate([state, earlier])
        return Seen(
            data, self._number, self._nominal, known, self._recent, state, self._noise, vector
        )
