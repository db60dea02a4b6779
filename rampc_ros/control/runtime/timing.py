"""When a command may and must go out. Times are integer nanoseconds."""

from __future__ import annotations

from dataclasses import dataclass

from rampc_ros.core.reasons import Objection, timing_cause
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE, Sample

_OTHER_CLOCK = timing_cause(
    "other_clock",
    "the state's stamp is {seconds:+.3g} s from this node's clock (check use_sim_time, and that "
    "the hosts' clocks agree)",
)


@dataclass(frozen=True)
class Timing:
    """The times of one sample, counted from its instant.

    Attributes:
        period: The sample time.
        release: A command that left sooner could act before ``latency.min``.
        deadline: A command that left later could act after the latency.
        budget: When the fallback replaces an unfinished solve.
        overdue_after: An earlier command must leave at least this long before a sample instant, or
            that sample's plan does not allow for it.
    """

    period: int
    release: int
    deadline: int
    budget: int
    overdue_after: int

    @classmethod
    def of(
        cls,
        problem: Problem,
        actuation_delay: float = 0.0,
        actuation_jitter: float = 0.0,
        margin: float = 0.0,
    ) -> Timing:
        """Return the timing that keeps a problem's latency. All arguments are in seconds.

        Args:
            actuation_delay: The longest time from sending a command to its effect.
            actuation_jitter: How much shorter that time can be.
            margin: The solver is given up this long before the deadline.
        """
        period, deadline = problem.sample_time, problem.latency - actuation_delay
        release = max(0.0, problem.latency_min - max(0.0, actuation_delay - actuation_jitter))
        overdue_after = actuation_delay - (problem.commands_in_flight - problem.ramps - 1) * period
        seconds = period, release, deadline, deadline - margin, overdue_after
        return cls(*(round(time * SECOND) for time in seconds))

    def clock_fault(self, sample: Sample, now: int, sim_time: bool) -> Objection | None:
        """Object if a sample was stamped by another clock than the one that shows ``now``."""
        if self._ahead(sample, now, sim_time) or now - sample.stamp > SECOND + self.deadline:
            return _OTHER_CLOCK(seconds=(sample.stamp - now) / SECOND)
        return None

    def due(self, sample: Sample, now: int, sim_time: bool) -> tuple[int, int, bool]:
        """Return when to give the solver up, the earliest time to send, and if time is left."""
        if self._ahead(sample, now, sim_time) or now > sample.instant + self.deadline:
            # The timing is lost whatever is sent, so the solver may as well have its usual time.
            return now + min(self.budget, self.period), 0, False
        give_up = min(sample.instant + self.budget, max(now, sample.stamp) + self.period)
        return give_up, self.release and sample.instant + self.release, True

    def _ahead(self, sample: Sample, now: int, sim_time: bool) -> bool:
        # The clock's topic may be a step behind the state's.
        return sample.stamp - now > (2 * self.period if sim_time else TOLERANCE)
