"""What every kind of log is read into. Stamps are nanoseconds."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import pairwise
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE

#: An input is taken to act for at most this many sample times, and the latency, after its stamp.
INPUT_LIFETIME = 1.5
MOST_REMARKS = 20
#: The parts of one state may be stamped this share of a sample time apart.
SKEW = 0.01


class EventKind(Enum):
    STATE = "state"
    INPUT = "input"
    #: The recorded controller ticked for this sample instant. If the tick was guaranteed, the
    #: values are the controller's states, in which the angles are unwrapped.
    TICK = "tick"


#: A kind, a stamp and the values. An input without values is one that could not be read.
Event = tuple[EventKind, int, Array | None]


@dataclass(frozen=True)
class LogOptions:
    """How to read a log.

    Attributes:
        sources: By the name of a state, an input or ``time``: its column, its ``FILE:COLUMN`` or
            its ``TOPIC:FIELD``.
        parameters: The estimator node's ROS parameters, for their wiring and ``latency``.
        time_unit: A key of ``units.TIME_UNITS``, for a CSV file that does not show it.
        hold_inputs: Whether an input lasts until the next, however late that is. With None, inputs
            are held if the log has them only when they change.
        receipt_times: Whether to date all of a bag's messages by their receipt.
        namespace: Where to look for a relative topic that a bag has more than once.
        progress: Called now and then with the number of states read.
    """

    sources: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    time_unit: str | None = None
    hold_inputs: bool | None = None
    receipt_times: bool = False
    namespace: str = ""
    progress: Callable[[int], None] = lambda _: None


def input_lifetime(problem: Problem) -> float:
    """Return for how many nanoseconds after its stamp an input is taken to act, at most."""
    return (INPUT_LIFETIME * problem.sample_time + problem.latency) * SECOND


def stamps_of(events: Sequence[Event], kind: EventKind) -> list[int]:
    return [event[1] for event in events if event[0] is kind]


def usual_spacing(stamps: Sequence[int]) -> float:
    """Return the median time between these stamps, in seconds, or 0 if time never advances."""
    steps = [after - before for before, after in pairwise(stamps) if after > before]
    return statistics.median(steps or [0]) / SECOND


class Remarks:
    """Counts what could not be used, by cause, in bounded memory.

    Attributes:
        clocks: A sentence on why states and inputs may be dated by two clocks, or empty.
    """

    def __init__(self) -> None:
        self.clocks = ""
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, remark: str, place: str = "") -> None:
        if remark in self._counts or len(self._counts) < MOST_REMARKS:
            self._counts[remark] += 1
            self._first.setdefault(remark, place)

    def sentences(self) -> list[str]:
        lines = [self.clocks] if self.clocks else []
        for remark, count in self._counts.items():
            place = self._first[remark]
            times = f"{count} times" + (f", first at {place}" if place else "")
            detail = times if count > 1 else place
            lines.append(f"{remark} ({detail})" if detail else remark)
        return lines


class Parts:
    """Joins the topics, columns or files that each carry some entries of one vector.

    Args:
        hold: Whether each part of an input lasts until its next value, however late that is.
    """

    def __init__(self, kind: EventKind, problem: Problem, remarks: Remarks, hold: bool) -> None:
        self._kind, self._remarks = kind, remarks
        size = len(problem.measured if kind is EventKind.STATE else problem.inputs)
        self._values = np.full(size, np.nan)
        self._stamps: dict[int, int] = {}
        self._skew = SKEW * problem.sample_time * SECOND
        self._lifetime = np.inf if hold else input_lifetime(problem)
        self._pending: Event | None = None

    def take(
        self, places: Sequence[int], stamp: int, values: Array | Sequence[float] | None
    ) -> Iterator[Event]:
        """Yield the events that these entries complete. ``values`` is None if unreadable.

        Args:
            places: The entries' indices in the vector.
            stamp: Their time, in nanoseconds.
        """
        if self._kind is EventKind.STATE and any(place in self._stamps for place in places):
            self._drop_stale_parts(stamp)
        self._values[list(places)] = np.nan if values is None else values
        self._stamps.update(dict.fromkeys(places, stamp))
        if self._kind is EventKind.INPUT:
            if self._pending is not None and abs(stamp - self._pending[1]) > TOLERANCE:
                yield from self.flush()
            self._pending = EventKind.INPUT, stamp, self._within(self._lifetime)
            if self._within(TOLERANCE) is not None:
                yield from self.flush()
        elif (state := self._within(self._skew)) is not None:
            if self._within(TOLERANCE) is None:
                self._remarks.add(
                    "The parts of a state are stamped slightly apart, and were taken as one. "
                    "Cover that with 'noise'."
                )
            self._stamps.clear()
            yield EventKind.STATE, stamp, state

    def flush(self) -> Iterator[Event]:
        """Yield an input that was waiting for its other parts."""
        pending, self._pending = self._pending, None
        if pending is not None:
            if pending[2] is None:
                self._remarks.add("A part of the input is missing, so the input was unknown.")
            yield pending

    def restart(self) -> Iterator[Event]:
        """Flush, and forget the parts so far, since a whole vector has come another way."""
        self._stamps.clear()
        return self.flush()

    def _drop_stale_parts(self, now: int) -> None:
        self._remarks.add(
            f"A part of the state was left out, since the others were not logged within "
            f"{self._skew / SECOND:g} s of it."
        )
        self._stamps = {key: at for key, at in self._stamps.items() if abs(now - at) <= self._skew}

    def _within(self, span: float) -> Array | None:
        """Return the vector, if all its parts are there and stamped within ``span``."""
        stamps = self._stamps.values()
        if len(stamps) < len(self._values) or max(stamps) - min(stamps) > span:
            return None
        return self._values.copy() if np.isfinite(self._values).all() else None
