"""What the deadline loop needs of its surroundings, and what it tells them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from rampc_ros.control.step import Step
from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Objection
from rampc_ros.signals.clock import Sample


@dataclass(frozen=True)
class Report:
    """One finished tick.

    Attributes:
        state: Every state at the sample instant: as measured, or else as estimated.
        remark: What was wrong with its timing, if anything.
        seconds: How long it took from the state to the plan.
        command_delay: Seconds from the sample instant to the command having been sent.
    """

    sample: Sample
    number: int
    state: Array
    setpoint: Mapping[str, float]
    step: Step
    on_time: bool
    remark: Objection | None
    seconds: float
    command_delay: float


class Outlet(Protocol):
    """The loop's surroundings. Calls come from several threads, but never at once."""

    @property
    def sim_time(self) -> bool: ...
    def now(self) -> int: ...
    def clock_step(self) -> int:
        """Return how many nanoseconds the true time may be ahead of ``now``."""

    def send(self, values: Array, stamp: int, number: int) -> None: ...
    def delivered(self) -> bool:
        """Tell whether the commands sent so far can be taken to have arrived."""

    def report(self, report: Report) -> None: ...
    def warn(self, subject: str, text: str) -> None: ...
