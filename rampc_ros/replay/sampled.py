"""Learning from a log exactly as the estimator node does."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from rampc_ros.arrays import Array
from rampc_ros.estimation.estimator import Estimator, Observer
from rampc_ros.logs.events import Kind, Row
from rampc_ros.problem.types import Problem
from rampc_ros.signals.estimator_feed import Learner, Update

UNCOVERED = "the model's error bound does not cover it, as outside the limits"


class Sampled:
    """Gives the discretised model one state and one input for each sample instant."""

    def __init__(self, problem: Problem, observer: Observer) -> None:
        self._estimator = Estimator(problem)
        self._estimator.observer = observer
        self._learner = Learner(problem, self._estimator)

    @property
    def used(self) -> int:
        return self._learner.used - self._estimator.skipped

    @property
    def skipped(self) -> Counter[str]:
        return self._learner.skipped + Counter({UNCOVERED: self._estimator.skipped})

    def add(self, kind: Kind, stamp: int, values: Array | None) -> Iterator[Row]:
        """Take one event, and return the samples that it completes."""
        if kind is Kind.INPUT:
            return map(_row, self._learner.add_input(stamp, values))
        if values is not None:
            return map(_row, self._learner.add_state(stamp, values))
        self._learner.pairing.align(stamp)
        return iter(())

    def flush(self) -> Iterator[Row]:
        """Use the states that are waiting."""
        return map(_row, self._learner.flush())


def _row(update: Update) -> Row:
    interval = update.interval
    return Row(update.sample.instant, interval.end.state, interval.input, update.bounds)
