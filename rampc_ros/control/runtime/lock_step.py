"""The controller's side of lock-step simulation. Needs no ROS."""

from __future__ import annotations

import time

from rampc_ros.core.arrays import Array
from rampc_ros.signals.clock import Sample

# A source that has never been heard may still be starting, so it gets this many time-outs.
_FIRST_WAIT = 6


class Gate:
    """Holds a sample back until the bounds and the scheduled setpoint of its step have arrived.

    Topics are not ordered among themselves, so only this makes a run repeatable. A source that
    stays silent for ``timeout`` seconds is not waited for again until it is heard from.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._heard: dict[str, int | None] = {"bounds": None, "setpoint": None}
        self._absent: set[str] = set()
        self._held: tuple[Sample, int, Array] | None = None
        self._since = 0.0

    def hold(self, sample: Sample, step: int, state: Array) -> None:
        self._held, self._since = (sample, step, state), time.monotonic()

    def hear(self, source: str, step: int) -> None:
        self._heard[source] = step
        self._absent.discard(source)

    def expire(self) -> list[str]:
        """Stop waiting for the sources that have taken too long, and return them."""
        waited = time.monotonic() - self._since
        overdue = [
            source
            for source in self._awaited()
            if waited > self._timeout * (_FIRST_WAIT if self._heard[source] is None else 1)
        ]
        self._absent.update(overdue)
        return overdue

    def release(self) -> tuple[Sample, int, Array] | None:
        """Return the sample, its step and its state, once nothing more is awaited."""
        if self._awaited():
            return None
        held, self._held = self._held, None
        return held

    def _awaited(self) -> list[str]:
        if self._held is None:
            return []
        step = self._held[1]
        return [s for s, heard in self._heard.items() if heard != step and s not in self._absent]
