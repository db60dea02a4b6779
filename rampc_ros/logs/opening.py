"""From the paths that a user names to streams of events."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.core.text import suggestion
from rampc_ros.logs.bag import BagLog
from rampc_ros.logs.csv_log import CsvLog, csv_logs
from rampc_ros.logs.events import (
    Event,
    EventKind,
    LogOptions,
    input_lifetime,
    stamps_of,
    usual_spacing,
)
from rampc_ros.logs.forecasts import LoggedForecasts, wanted_disturbances
from rampc_ros.logs.header import TIME
from rampc_ros.logs.storage import bag_files, is_bag
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE
from rampc_ros.signals.trajectory import FORECAST_TOPIC
from rampc_ros.signals.wiring import Wiring

#: This many events show how a log was written.
HEAD = 10_000
STATES_BETWEEN_PROGRESS = 5000
#: Up to this many states are held back, since an earlier input may be logged after them.
_BACKLOG = 1000

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Run:
    """One stretch of a plant's life, from a bag or from CSV files. It can be iterated once.

    Attributes:
        name: The path, or the paths of the files that were merged.
        head: The first events.
        origin: The first state's stamp, in nanoseconds, from which times count.
        input_delay: Seconds from an input's stamp to its effect, or None for commands that are
            stamped with the state that they answer.
        least_delay: The seconds that pass, at least, from an input's stamp to its effect.
        forecasts: What the log says of the disturbances.
        samples: How many states have been read.
    """

    def __init__(self, log: BagLog | CsvLog, problem: Problem, options: LogOptions) -> None:
        self.name, self.remarks, self.samples = log.name, log.remarks, 0
        self._problem, self._progress = problem, options.progress
        streams = log.forecasts()
        self.forecasts = LoggedForecasts(problem, streams.values(), self.remarks)
        for entry in wanted_disturbances(problem) if FORECAST_TOPIC not in streams else ():
            if entry.name not in streams:
                self.remarks.add(
                    f"The log has no '{entry.name}', so only its limits were used. Name its "
                    "column or topic with --map."
                )
        self._rest = iter(log)
        self.head = list(islice(self._rest, HEAD))
        self.input_delay = log.input_delay(self.head)
        self.least_delay = problem.latency_min if self.input_delay is None else 0.0
        on_change = options.hold_inputs is None and self._logged_on_change()
        if on_change:
            self.remarks.add(
                "Inputs are logged only when they change, so each was taken to hold until the "
                "next. If they time out instead, give --no-hold-inputs."
            )
        if on_change or options.hold_inputs:
            self._rest = _with_held_inputs(chain(self.head, self._rest))
            self.head = list(islice(self._rest, HEAD))
        self.origin = next(iter(stamps_of(self.head, EventKind.STATE)), 0)

    def __iter__(self) -> Iterator[Event]:
        for event in chain(self.head, self._rest):
            if event[0] is EventKind.STATE:
                self.samples += 1
                if self.samples % STATES_BETWEEN_PROGRESS == 0:
                    self._progress(self.samples)
            yield event

    @property
    def state_spacing(self) -> float:
        """The usual seconds between the head's states, or 0 if time never advances."""
        return usual_spacing(stamps_of(self.head, EventKind.STATE))

    @property
    def change_spacing(self) -> float:
        """The usual seconds between changes of the head's input, or 0 if there are too few."""
        pairs = pairwise(event for event in self.head if event[0] is EventKind.INPUT)
        return usual_spacing([b[1] for a, b in pairs if not np.array_equal(a[2], b[2])])  # type: ignore[arg-type]

    def leave_out(self, spans: Sequence[tuple[float, float]]) -> None:
        """Drop the states from each span's start to its end, in seconds since the origin."""

        def kept(event: Event) -> bool:
            time = (event[1] - self.origin) / SECOND
            return event[0] is not EventKind.STATE or not any(a <= time <= b for a, b in spans)

        self.head, self._rest = list(filter(kept, self.head)), filter(kept, self._rest)

    def faults(self) -> list[str]:
        """Return a sentence if the head shows why nothing can be learned from the run."""
        inputs = stamps_of(self.head, EventKind.INPUT)
        if not self.state_spacing:
            return ["It has fewer than two states with different times."]
        if not inputs:
            return ["It has no inputs."]
        spacing = usual_spacing(inputs) or np.inf
        if spacing * SECOND > input_lifetime(self._problem) and spacing > self.state_spacing:
            return ["Its inputs are rare. If each holds until the next, give --hold-inputs."]
        return []

    def _logged_on_change(self) -> bool:
        """Whether the head's inputs come far slower than the samples, and never repeat a value."""
        spacing = usual_spacing(stamps_of(self.head, EventKind.INPUT))
        expire = spacing * SECOND > input_lifetime(self._problem)
        inputs = (values for kind, _, values in self.head if kind is EventKind.INPUT)
        repeats = (a is None or b is None or np.array_equal(a, b) for a, b in pairwise(inputs))
        return expire and 0 < 1.5 * self.state_spacing <= spacing and not any(repeats)


def open_runs(problem: Problem, paths: Paths, options: LogOptions) -> list[Run]:
    """Open each bag and each complete CSV file as a run, and merge the other CSV files into one.

    Args:
        paths: Bags, CSV files, or folders of CSV files.

    Raises:
        InputError: if a log cannot be read, or lacks a state or an input.
    """
    bags: list[Path] = []
    tables: list[str] = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not path.exists():
            raise InputError(f"Cannot read the log {path}: there is no such file or folder.")
        if path.is_dir() and not bag_files(path) and (inside := sorted(path.glob("*.csv"))):
            tables += map(str, inside)
        elif is_bag(path):
            bags.append(path)
        else:
            tables.append(str(path))
    names = [*problem.measured.names, *problem.inputs.names, *problem.forecast_errors]
    names += [TIME] * bool(tables)
    for name in options.sources:
        if name not in names:
            raise InputError(
                f"Cannot map '{name}': it is no input, measured state or forecast disturbance. "
                f"{suggestion(name, names)}"
            )
    if options.time_unit is not None and not tables:
        raise InputError("--time-unit is for CSV files. A bag's times have their unit.")
    if options.receipt_times and not bags:
        raise InputError("--receipt-times is for bags. A CSV file has only its own times.")
    logs = [BagLog(b, problem, Wiring.from_parameters(options.parameters), options) for b in bags]
    every: list[BagLog | CsvLog] = [*logs, *csv_logs(tables, problem, options)]
    return [Run(log, problem, options) for log in every]


def _with_held_inputs(events: Iterable[Event]) -> Iterator[Event]:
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
