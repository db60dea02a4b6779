"""What the deadline loop needs of its surroundings, and what it tells them."""

from __future__ import annotations

from typing import Protocol

from rampc_ros.control.runtime.records import Report
from rampc_ros.core.arrays import Array


class Outlet(Protocol):
    """The loop's surroundings. Calls come from several threads, but never at once."""

    @property
    def sim_time(self) -> bool: ...
    def now(self) -> int: ...
    def clock_step(self) -> int:
        """Return how many nanoseconds the true time may be ahead of ``now``."""

    def send(self, values: Array, stamp: int, number: int) -> None: ...
    def sent_by(self) -> int:
        """Return a time by which the command that ``send`` has just sent had left."""

    def delivered(self) -> bool:
        """Tell whether the commands sent so far can be taken to have arrived."""

    def report(self, report: Report) -> None: ...
    def warn(self, subject: str, text: str) -> None: ...
