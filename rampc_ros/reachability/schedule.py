"""Which command acts on the plant at each moment of a sample."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

from rampc_ros.problem.types import TIME_ROUND_OFF, Problem


class Stretch(NamedTuple):
    """A part of a sample, in which one of two commands acts. Age 0 is the sample's own command.

    Attributes:
        oldest, ramp: At the stretch's start, an input that ramps may still be short of the older
            command by the share ``ramp`` of its step from the oldest.
    """

    seconds: float
    newer: int
    older: int
    oldest: int
    ramp: float = 0.0


def stretches(
    problem: Problem, latency: tuple[float, float], until: float | None = None
) -> list[Stretch]:
    """Cut a sample where the choice of commands changes.

    Args:
        latency: The least and the greatest delay of a command, in seconds.
        until: Only the first so many seconds are wanted. The default is the whole sample.
    """
    period = problem.sample_time
    least, most = (_whole_if_near(delay / period) for delay in latency)
    if problem.kind != "continuous":
        return [Stretch(period, math.floor(least), math.floor(most), math.floor(most))]
    end = 1.0 if until is None else until / period
    arrivals = [whole + delay % 1 for delay in (least, most) for whole in range(math.ceil(end))]
    cuts = sorted({0.0, end, *(arrival for arrival in arrivals if arrival < end)})
    found = []
    for a, b in pairwise(cuts):
        newer, older = (math.ceil(delay - (a + b) / 2) for delay in (least, most))
        ramp, oldest = 1 - (a - most + older), max(0, older + problem.ramps)
        # The verifier's allowance for round-off covers a shorter time.
        if b - a > 1e-14:
            found.append(Stretch((b - a) * period, max(0, newer), max(0, older), oldest, ramp))
    return found


def _whole_if_near(samples: float) -> float:
    return float(round(samples)) if abs(samples - round(samples)) < TIME_ROUND_OFF else samples
