"""Drive the estimator from stamped states and inputs, live and in a replay alike."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rampc_ros.arrays import Array
from rampc_ros.model.angles import Unwrapper
from rampc_ros.model.sampled import sampled_model
from rampc_ros.signals.clock import UNKNOWN_GAP, Sample
from rampc_ros.signals.transitions import Interval, Pairing

if TYPE_CHECKING:
    from rampc_ros.estimation.bounds import Bounds
    from rampc_ros.estimation.estimator import Estimator
    from rampc_ros.problem.types import Problem


@dataclass(frozen=True)
class Transition:
    """The arguments of ``Estimator.update``: states unwrapped and taken back to their instants."""

    x: Array
    u: Array
    x_next: Array
    previous_input: Array | None
    delay: float


@dataclass(frozen=True)
class Update:
    """The bounds that hold from one sample on, and what they were learned from."""

    interval: Interval
    transition: Transition | None
    bounds: Bounds

    @property
    def sample(self) -> Sample:
        return self.interval.end.sample


class Learner:
    """Feeds an estimator. Times are integer nanoseconds; each call returns one update per sample.

    Attributes:
        pairing: Chooses the samples; tell it the controller's grid with ``pairing.align``.
        used: How many intervals were given to the estimator.
        skipped: How many were not, by reason.
    """

    def __init__(self, problem: Problem, estimator: Estimator, *, lock_step: bool = False) -> None:
        self.estimator = estimator
        self.pairing = Pairing(problem.sample_time, problem.latency, lock_step=lock_step)
        self.used = 0
        self.skipped: Counter[str] = Counter()
        self._model = sampled_model(problem) if problem.latency > 0 else None
        self._unwrap = Unwrapper(problem)
        self._state: Array | None = None

    def add_state(self, stamp: int, state: Array, step: int = 0) -> list[Update]:
        """Take a finite state, as measured."""
        return self._learn(self.pairing.add_state(stamp, state, step))

    def add_input(self, stamp: int, values: Array | None) -> list[Update]:
        """Take the input that acts from ``stamp`` on, or None if it could not be read."""
        return self._learn(self.pairing.add_input(stamp, values))

    def flush(self) -> list[Update]:
        """Use what is left at the end of a log."""
        return self._learn(self.pairing.flush())

    def reset(self) -> None:
        """Go back to the prior, and learn nothing from what came before."""
        self.estimator.reset()
        self.pairing.forget()

    def _learn(self, intervals: list[Interval]) -> list[Update]:
        return [self._update(interval) for interval in intervals]

    def _update(self, interval: Interval) -> Update:
        start, end = interval.start, interval.end
        if end.sample.elapsed == UNKNOWN_GAP:
            self._unwrap.reset()
        x, x_next = self._state, self._unwrap(end.state)
        self._state = x_next
        if start is None or x is None:
            return Update(interval, None, self.estimator.bounds)
        if interval.input is None:
            self.skipped[interval.fault] += 1
            return Update(interval, None, self.estimator.skip(end.sample.elapsed))
        pair = Transition(
            self._rewind(x, interval.previous_input, start.sample.delay),
            interval.input,
            self._rewind(x_next, interval.input, end.sample.delay),
            interval.previous_input,
            max(start.sample.delay, end.sample.delay),
        )
        self.used += 1
        bounds = self.estimator.update(
            pair.x, pair.u, pair.x_next, previous_input=pair.previous_input, delay=pair.delay
        )
        return Update(interval, pair, bounds)

    def _rewind(self, x: Array, u: Array | None, delay: float) -> Array:
        if delay == 0 or u is None or self._model is None:
            return x
        return self._model.rewind(x, u, delay)
