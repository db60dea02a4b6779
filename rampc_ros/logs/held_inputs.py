"""Inputs that are logged only when they change, and hold until the next."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from rampc_ros.logs.events import Event, EventKind, input_lifetime, state_spacing, usual_spacing
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE

#: States wait for this many more, since an earlier input may be logged after them.
_BACKLOG = 1000


def logged_on_change(head: Sequence[Event], problem: Problem) -> bool:
    """Whether a log's first inputs come far slower than the samples, and never repeat a value."""
    inputs = [(stamp, values) for kind, stamp, values in head if kind is EventKind.INPUT]
    spacing = usual_spacing([stamp for stamp, _ in inputs])
    states = state_spacing(head)
    if spacing is None or states is None or spacing < 1.5 * states:
        return False
    repeats = (
        a is None or b is None or np.array_equal(a, b) for (_, a), (_, b) in pairwise(inputs)
    )
    return spacing * SECOND > input_lifetime(problem) and not any(repeats)


def with_held_inputs(events: Iterable[Event]) -> Iterator[Event]:
    """Repeat the newest input at each state that follows it."""
    waiting: deque[Event] = deque()
    held: Event | None = None

    def release() -> Iterator[Event]:
        kind, stamp, _ = event = waiting.popleft()
        yield event
        if kind is EventKind.STATE and held is not None and stamp > held[1] + TOLERANCE:
            yield EventKind.INPUT, stamp, held[2]

    for event in events:
        if event[0] is EventKind.INPUT:
            while waiting and waiting[0][1] < event[1] - TOLERANCE:
                yield from release()
            held = event
            yield event
        else:
            waiting.append(event)
            if len(waiting) > _BACKLOG:
                yield from release()
    while waiting:
        yield from release()
