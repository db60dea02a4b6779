"""Logs as arrays, cut into stretches in which time only advances."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.events import EventKind, change_spacing
from rampc_ros.logs.opening import Run
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND

#: No stretch has more states, so that each can be worked on at once.
LONGEST = 5000


@dataclass(frozen=True, eq=False)
class LogStretch:
    """States and inputs, one in each row, with their times in seconds since the run's start.

    Attributes:
        log: The run's name.
        states: With their angles unwrapped.
        inputs: NaN where one could not be read.
        change_spacing: The usual seconds between changes of the input.
    """

    log: str
    times: Array
    states: Array
    input_times: Array
    inputs: Array
    change_spacing: float


def read_stretches(
    problem: Problem, run: Run, progress: Callable[[int], None] | None = None
) -> Iterator[LogStretch]:
    """Yield a run's stretches. ``progress`` is called now and then with the states read."""
    widths = {EventKind.STATE: len(problem.states), EventKind.INPUT: len(problem.inputs)}
    tables = {kind: array("d") for kind in widths}
    origin = run.head[0][1] if run.head else 0
    for count, (kind, stamp, values) in enumerate(run, 1):
        if kind in tables:
            tables[kind].append((stamp - origin) / SECOND)
            tables[kind].extend([np.nan] * widths[kind] if values is None else values.tolist())
        if progress is not None and count % 20_000 == 0:
            progress(len(tables[EventKind.STATE]) // (1 + widths[EventKind.STATE]))
    states, inputs = (
        _passes(np.frombuffer(tables[kind]).reshape(-1, 1 + width), 3 * problem.sample_time)
        for kind, width in widths.items()
    )
    if len(states) != len(inputs):
        run.remarks.add("Time jumps back, and only the part before the first jump was used.")
        states, inputs = states[:1], inputs[:1]
    spacing, shift = change_spacing(run.head) or np.inf, _input_shift(problem, run)
    for x, u in zip(states, inputs, strict=True):
        u[:, 0] += shift
        x = x[np.diff(x[:, 0], prepend=-np.inf) > 0]
        for column, state in enumerate(problem.states, 1):
            if state.angle:
                x[:, column] = np.unwrap(x[:, column])
        if problem.kind != "continuous" and len(x):
            x = x[_on_the_grid(x[:, 0], problem.sample_time)]
        for first in range(0, len(x) - 1, LONGEST - 1) if len(u) else ():
            part = x[first : first + LONGEST]
            # The inputs begin earlier, by more than any latency that is looked for.
            span = part[0, 0] - 50 * problem.sample_time - problem.latency, part[-1, 0]
            start, end = u[:, 0].searchsorted(span, "right")
            known = u[max(start - 1, 0) : end + 1]
            yield LogStretch(run.name, part[:, 0], part[:, 1:], known[:, 0], known[:, 1:], spacing)


def _input_shift(problem: Problem, run: Run) -> float:
    """Return the seconds to add to an input's stamp, so that the latency counts from it.

    A robot's command is stamped when it is sent, and by then most of the latency has passed. Its
    effect is put in the middle of the declared range, or that part would be counted twice.
    """
    if run.input_delay is None or not problem.latency or problem.kind != "continuous":
        return 0.0
    return run.input_delay - (problem.latency_min + problem.latency) / 2


def spread_over(stretches: Sequence[LogStretch], states: int) -> list[LogStretch]:
    """Return evenly spaced stretches that have about this many states in all, or all of them."""
    total = sum(len(stretch.times) for stretch in stretches)
    if total <= states:
        return list(stretches)
    count = max(len(stretches) * states // total, min(len(stretches), 4))
    chosen = [stretches[k] for k in np.linspace(0, len(stretches) - 1, count).round().astype(int)]
    most = max(states // count, 2)
    return [replace(s, times=s.times[:most], states=s.states[:most]) for s in chosen]


def _passes(table: Array, least_jump: float) -> list[Array]:
    """Split rows where their time starts again, and sort the stragglers into place."""
    times = table[:, 0]
    back = np.flatnonzero(np.diff(times) < -least_jump) + 1
    # A single row with a wrong time is not a new start: its neighbours agree with each other.
    strays = [k for k in back if k + 1 < len(times) and times[k + 1] >= times[k - 1]]
    strays += [k - 1 for k in back if k > 1 and times[k] >= times[k - 2]]
    if strays:
        table = np.delete(table, strays, axis=0)
        back = np.flatnonzero(np.diff(table[:, 0]) < -least_jump) + 1
    return [part[np.argsort(part[:, 0], kind="stable")] for part in np.split(table, back)]


def _on_the_grid(times: Array, sample_time: float) -> list[int]:
    """Return the rows that follow each other most nearly one sample time apart."""
    halfway = np.append((times[1:] + times[:-1]) / 2, np.inf)
    following = halfway.searchsorted(times + sample_time).tolist()
    rows = [0]
    while rows[-1] < len(times) - 1:
        rows.append(max(following[rows[-1]], rows[-1] + 1))
    return rows
