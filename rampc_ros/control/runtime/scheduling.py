"""How Linux shares the cores among the nodes and their threads."""

from __future__ import annotations

import os
from contextlib import suppress

#: The priorities start at 2, so that the solver can run one level lower.
PRIORITIES = range(2, 100)


def give_way() -> None:
    """Do not pre-empt the controller, which wakes for the same state. A user's own policy stays."""
    with suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def run_in_real_time(priority: int) -> None:
    """Give every thread this priority, the middleware's too. Later threads inherit it.

    Raises:
        OSError: The system does not allow it.
    """
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):
            os.sched_setscheduler(int(thread), os.SCHED_FIFO, os.sched_param(priority))


def step_down(levels: int = 1) -> None:
    """Lower the calling thread by some levels, if it has a real-time priority.

    Threads of equal priority do not pre-empt each other, so a long solve would delay the fallback.
    """
    with suppress(AttributeError, OSError):
        if (priority := os.sched_getparam(0).sched_priority) > 1:
            os.sched_setparam(0, os.sched_param(max(priority - levels, 1)))
