"""How long a design's ticks take on this machine, beside its sample time."""

from __future__ import annotations

from statistics import median
from time import thread_time
from typing import Any, NamedTuple

from rampc_ros.control.adaptive import AdaptiveController
from rampc_ros.control.step import Step
from rampc_ros.planners.design import Design
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.loop import simulate
from rampc_ros.simulation.trace import Trace

# The samples that are timed. The first are mostly the longest, as nothing has been learned yet.
_SAMPLES = 30
# The shortest latency in seconds that the nodes can be expected to keep.
_LEAST_LATENCY = 0.005


class TickTimes(NamedTuple):
    """The CPU time of the first tick, and the median and the longest of the others, in seconds."""

    first: float
    median: float
    longest: float

    def text(self, problem: Problem) -> str:
        """Compare the ticks with a problem's sample time, and say what to change if need be."""
        sample = problem.sample_time
        first, typical, longest = map(_duration, self)
        lines = [
            f"On this machine a tick takes {typical} of a sample of {_duration(sample)}. The first "
            f"plan takes {first}, and the longest of the next {_SAMPLES - 1} ticks {longest}."
        ]
        if self.longest > sample:
            lines.append(
                "The longest ticks do not fit. The previous plan then goes on, which is safe but "
                "controls less well. Shorten the horizon, narrow the parameters' bounds, or raise "
                f"sample_time above {self.longest:.2g} s."
            )
        elif 0 < problem.latency < self.longest and not problem.plan_ahead:
            lines.append(
                f"The longest ticks outlast the latency of {1e3 * problem.latency:g} ms. For the "
                "nodes, set plan_ahead: true, which sends each command before the solve."
            )
        if 0 < problem.latency < _LEAST_LATENCY:
            lines.append(
                "The nodes take a few milliseconds to answer a state, whatever the tick takes. So "
                f"in real time they seldom keep a latency of under {1e3 * _LEAST_LATENCY:g} ms."
            )
        return "\n".join(lines)


def _duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{round(seconds, 2):g} s"


class _TimedController(AdaptiveController):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.seconds: list[float] = []

    def step(self, *arguments: Any, **options: Any) -> Step:
        started = thread_time()
        step = super().step(*arguments, **options)
        self.seconds.append(thread_time() - started)
        return step


def time_ticks(design: Design) -> tuple[TickTimes, Trace]:
    """Time the start of a design's scenario, and return that run too."""
    controller = _TimedController(design)
    trace = simulate(design, controller=controller, steps=_SAMPLES)
    first, *later = controller.seconds
    return TickTimes(first, median(later or [first]), max(later or [first])), trace
