"""The interface of the methods that cut a log into intervals, and the estimator node's method."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.logs.events import Event, EventKind
from rampc_ros.logs.opening import Run
from rampc_ros.problem.types import Problem
from rampc_ros.signals.estimator_feed import EstimatorFeed, Update

GAP = "states are missing"
JUMP = "time jumped"
UNCOVERED = "the model's error bound does not cover it, as outside the limits"


class Slabs(NamedTuple):
    """What one interval says about the parameters.

    Attributes:
        rows: ``[a, m, w]``, meaning |aᵀθ − m| ≤ w. The first belong to the equations, in order.
        disturbed: The part of each w that is due to the disturbances, as a column.
        sample: How many sample times had gone by at the interval's start.
    """

    rows: Array
    disturbed: Array
    sample: int


class Row(NamedTuple):
    """The end of one interval.

    Attributes:
        stamp: In nanoseconds.
        state: The measured states.
        last_input: What was applied from the previous row on, if that is known.
        slabs: None if the interval was not learned from.
    """

    stamp: int
    state: Array
    last_input: Array | None
    bounds: Bounds
    slabs: Slabs | None = None


class Method(Protocol):
    """Takes a log's events, and gives one row for each interval.

    Attributes:
        proved: False if the error bound rests on samples.
    """

    proved: bool

    @property
    def skipped(self) -> Counter[str]:
        """How many intervals were not learned from, by reason."""

    def rows(self, events: Iterable[Event]) -> Iterator[Row]:
        """Yield the rows, in order of time."""


class SampledIntervals:
    """Gives the estimator one state and one input for each sample instant."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._estimator = Estimator(problem)
        self._estimator.observer = self._observe
        self._feed = EstimatorFeed(problem, self._estimator, input_delay=run.input_delay)
        self._feed.forecasts = run.forecasts
        self._observed: deque[Slabs] = deque()
        self._samples, self._follows_ticks = 0, problem.latency > 0
        self.proved = self._estimator.proved

    @property
    def skipped(self) -> Counter[str]:
        return self._feed.skipped + Counter({UNCOVERED: self._estimator.skipped})

    def rows(self, events: Iterable[Event]) -> Iterator[Row]:
        for kind, stamp, values in events:
            if kind is EventKind.INPUT:
                yield from map(self._row, self._feed.add_input(stamp, values))
            elif kind is EventKind.STATE and values is not None:
                yield from map(self._row, self._feed.add_state(stamp, values))
            else:
                if self._follows_ticks:
                    self._feed.pairing.align(stamp)
                if values is not None:
                    self._feed.add_known_turns(stamp, values.tolist())
        yield from map(self._row, self._feed.flush())

    def _observe(self, rows: Array, disturbed: Array, sample: int) -> None:
        self._observed.append(Slabs(rows.copy(), disturbed.copy(), sample))

    def _row(self, update: Update) -> Row:
        # One event may complete several intervals, so their slabs are matched by sample number.
        interval, observed = update.interval, self._observed
        self._samples += update.sample.elapsed
        slabs = observed.popleft() if observed and observed[0].sample < self._samples else None
        return Row(update.sample.instant, interval.end.state, interval.input, update.bounds, slabs)
