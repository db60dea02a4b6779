"""The timeline of a log: its states in order of time, and which input acted when."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.logs.events import Event, EventKind, input_lifetime
from rampc_ros.logs.opening import Run
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE

#: The most states in a stretch, so that a log of any length is read in bounded memory.
LONGEST = 5000
#: The most inputs that wait for a state, for the same reason.
MOST_INPUTS = 200_000
#: A stretch keeps the inputs of this many sample times before it, more than any delay in a fit.
INPUT_HISTORY = 50
#: An input that is out of order by more sample times than this shows that time has jumped back.
LEAST_JUMP = 3
SAME_TIME = TOLERANCE / SECOND

#: The least and the largest delay from an input's stamp to its effect, in seconds.
Latency = tuple[float, float]


class Acting(NamedTuple):
    """For each of some spans of time, the inputs that may have acted in it.

    Attributes:
        first, last: Their first and last row in the stretch.
        known: False if one of them could not be read, or had expired before the next came.
    """

    first: NDArray[np.intp]
    last: NDArray[np.intp]
    known: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a log in which time only advances.

    Attributes:
        log: The run's name.
        origin: The stamp, in nanoseconds, of the log's first state. Times count from it.
        times, states: The seconds of each state, and its measured values in a row.
        input_times, inputs: The same for the inputs. An input that is unknown is NaN. The
            first input is always such a one, and lies before every state.
        lifetime: For how many seconds an input acts at most, unless the next replaces it.
        jumped: Whether time jumped back at the start. Otherwise, the first state is the last of
            the stretch before, if there is one.
        disturbances: Gives the logged disturbances at some times, with NaN for the others.
    """

    log: str
    origin: int
    times: Array
    states: Array
    input_times: Array
    inputs: Array
    lifetime: float
    jumped: bool
    disturbances: Callable[[Array], Array] | None = None

    @property
    def change_times(self) -> Array:
        """The times of the inputs that differ from a known one before them."""
        return self.input_times[1:][(np.abs(np.diff(self.inputs, axis=0)) > 0).any(axis=1)]

    def stamps(self) -> list[int]:
        """Return each state's stamp, in nanoseconds."""
        return [self.origin + round(time * SECOND) for time in self.times.tolist()]

    def acting(self, begins: Array, ends: Array, latency: Latency) -> Acting:
        """Return the inputs that may act from each of ``begins`` to its end, in seconds."""
        times, closes = self.input_times, ends - latency[0]
        first = np.maximum(times.searchsorted(begins - latency[1] + SAME_TIME, "right") - 1, 0)
        last = np.maximum(times.searchsorted(closes - SAME_TIME) - 1, first)
        expiry = np.where(np.isnan(self.inputs).any(axis=1), -np.inf, times + self.lifetime)
        lapses = np.append(0, np.cumsum(expiry[:-1] + SAME_TIME < times[1:]))
        known = (lapses[first] == lapses[last]) & (expiry[last] + SAME_TIME >= closes)
        return Acting(first, last, known)

    def legs(self, latency: Latency) -> Acting:
        """Return the inputs that may act from each state to the next."""
        return self.acting(self.times[:-1], self.times[1:], latency)


def stretches(problem: Problem, run: Run, events: Iterable[Event]) -> Iterator[Stretch]:
    """Yield the stretches of ``run``, given its ``events``."""
    period, origin = problem.sample_time, run.origin
    lifetime = input_lifetime(problem) / SECOND - run.least_delay
    unknown = np.full(len(problem.inputs), np.nan)
    times: list[float] = []
    states: list[Array] = []
    input_times: list[float] = []
    inputs: list[Array] = []
    suspect, jumped = np.inf, False

    def cut(count: int) -> Iterator[Stretch]:
        """Yield the first states, and keep only what the next stretch needs."""
        nonlocal jumped
        if count:
            before = min(times[:1] + input_times[:1]) - period
            rows = np.array([before, *input_times]), np.array([unknown, *inputs])
            measured = np.array(times[:count]), np.array(states[:count])
            yield Stretch(run.name, origin, *measured, *rows, lifetime, jumped)
            del times[: count - 1], states[: count - 1]
            old = bisect_left(input_times, times[0] - INPUT_HISTORY * period - problem.latency)
            del input_times[:old], inputs[:old]
            jumped = False

    for kind, stamp, values in events:
        time = (stamp - origin) / SECOND
        if kind is EventKind.INPUT:
            if input_times and time < input_times[-1] - LEAST_JUMP * period:
                yield from cut(len(times))
                del input_times[:], inputs[:]
                values = None
            elif len(inputs) > MOST_INPUTS:
                yield from cut(len(times))
                del input_times[: -MOST_INPUTS // 2], inputs[: -MOST_INPUTS // 2]
            place = bisect_right(input_times, time)
            # What acts after an input that came out of order is not known.
            inputs.insert(place, unknown if values is None or place < len(inputs) else values)
            input_times.insert(place, time)
        elif kind is EventKind.STATE and values is not None:
            if times and time <= times[-1]:
                # One older state is a straggler. A second that follows it shows a jump in time.
                if not suspect < time < times[-1]:
                    suspect = time if time < times[-1] else suspect
                    run.remarks.add("A state was left out, since its time did not advance.")
                    continue
                yield from cut(len(times))
                del times[:], states[:], input_times[:], inputs[:]
                jumped = True
            times.append(time)
            states.append(values)
            suspect = np.inf
            # The two topics are not ordered among themselves, so states wait for the inputs.
            passed = len(times) > LONGEST and bool(inputs) and input_times[-1] >= times[LONGEST]
            if passed or len(times) > 2 * LONGEST:
                yield from cut(LONGEST)
    yield from cut(len(times))
