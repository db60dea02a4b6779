"""Putting a state or an input together from parts that were logged apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.events import Event, EventKind, Remarks, input_lifetime
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE

#: The parts of one state may be stamped this share of a sample time apart.
SKEW = 0.01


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
        """Yield the events that are complete with these entries, which are None if unreadable.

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
