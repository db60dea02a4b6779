"""The interface of each way to cut a log into intervals and to learn from them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.logs.events import EventKind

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

    def add(self, kind: EventKind, stamp: int, values: Array | None) -> Iterator[Row]:
        """Take one event, and yield the rows that it completes."""

    def flush(self) -> Iterator[Row]:
        """Use the states that are waiting."""
