"""Learning from a log exactly as the estimator node does."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.logs.events import EventKind
from rampc_ros.logs.opening import Run
from rampc_ros.logs.replay.method import UNCOVERED, Row, Slabs
from rampc_ros.problem.types import Problem
from rampc_ros.signals.estimator_feed import EstimatorFeed, Update


class SampledIntervals:
    """Gives the estimator one state and one input for each sample instant."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._estimator = Estimator(problem)
        self._estimator.observer = self._observe
        self._feed = EstimatorFeed(problem, self._estimator, input_delay=run.input_delay)
        self._observed: deque[Slabs] = deque()
        self._samples, self._follows_ticks = 0, problem.latency > 0
        self.proved = self._estimator.proved

    @property
    def skipped(self) -> Counter[str]:
        return self._feed.skipped + Counter({UNCOVERED: self._estimator.skipped})

    def add(self, kind: EventKind, stamp: int, values: Array | None) -> Iterator[Row]:
        if kind is EventKind.INPUT:
            return map(self._row, self._feed.add_input(stamp, values))
        if kind is EventKind.STATE and values is not None:
            return map(self._row, self._feed.add_state(stamp, values))
        if self._follows_ticks:
            self._feed.pairing.align(stamp)
        if values is not None:
            self._feed.add_known_turns(stamp, values.tolist())
        return iter(())

    def flush(self) -> Iterator[Row]:
        return map(self._row, self._feed.flush())

    def _observe(self, rows: Array, disturbed: Array, sample: int) -> None:
        self._observed.append(Slabs(rows.copy(), disturbed.copy(), sample))

    def _row(self, update: Update) -> Row:
        # One event may complete several intervals, so their slabs are matched by sample number.
        interval, observed = update.interval, self._observed
        self._samples += update.sample.elapsed
        slabs = observed.popleft() if observed and observed[0].sample < self._samples else None
        return Row(update.sample.instant, interval.end.state, interval.input, update.bounds, slabs)
