"""Run the estimator over a log, in one pass and in bounded memory."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import pairwise
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.core.files import atomic_text
from rampc_ros.logs.curves import Decimator
from rampc_ros.logs.events import Event, EventKind, LogOptions, change_spacing, state_spacing
from rampc_ros.logs.opening import Paths, Run, open_runs
from rampc_ros.logs.replay.bounds_history import MOST_CONTRADICTIONS, BoundsHistory
from rampc_ros.logs.replay.enclosed_intervals import EnclosedIntervals
from rampc_ros.logs.replay.integrated_intervals import LONGEST_PIECE, IntegratedIntervals
from rampc_ros.logs.replay.method import Method, SampledIntervals
from rampc_ros.logs.replay.result import METHODS, ReplayResult
from rampc_ros.logs.replay.slabs import (
    ScaleSearch,
    SlabSpool,
    contradicted_equation,
    residual_curves,
)
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE
from rampc_ros.signals.overrides import with_timing
from rampc_ros.signals.transitions import CHANGED_INPUT, UNKNOWN_INPUT, Pairing

#: The sampled method is not chosen if inputs would cost it more than this share of the intervals.
MOST_MISFITS = 0.1


def replay(
    problem: Problem,
    path: Paths,
    *,
    method: str = "auto",
    csv: str | os.PathLike[str] | None = None,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> ReplayResult:
    """Estimate the problem's parameters from a bag or a CSV file.

    Args:
        path: The log, or several CSV files that each have some of its columns.
        method: ``auto``, or a key of ``METHODS``.
        csv: A file for the bounds at every sample.
        progress: Called now and then with the number of states read.
        options: The attributes of ``LogOptions``.

    Raises:
        InputError: if the log cannot be read, or has nothing to learn from.
    """
    reading = LogOptions(**options)
    problem = with_timing(problem, reading.parameters)
    runs = open_runs(problem, path, reading)
    if len(runs) != 1:
        raise InputError(
            f"A replay takes one run, but these are {len(runs)}: "
            f"{', '.join(run.name for run in runs)}. Replay each by itself."
        )
    return replay_run(problem, runs[0], method, csv, progress)


def replay_run(
    problem: Problem,
    run: Run,
    method: str = "auto",
    csv: str | os.PathLike[str] | None = None,
    progress: Callable[[int], None] | None = None,
) -> ReplayResult:
    """Replay a run that is open already. The arguments are those of ``replay``."""
    name, intervals = choose_method(problem, run, method)
    signals = _Signals(problem, run.origin, progress)
    with ExitStack() as stack:
        spool = SlabSpool(stack.enter_context(tempfile.TemporaryFile()))
        stream = None if csv is None else stack.enter_context(atomic_text(csv))
        history = BoundsHistory(problem, run.origin, stream)
        used, equations = 0, list[str]()
        for row in intervals.rows(signals.noting(run)):
            if row.slabs is not None:
                used += 1
                spool.add(row.slabs, history.seconds(row))
                if not row.bounds.consistent and len(equations) < MOST_CONTRADICTIONS:
                    before = (history.last or row).bounds
                    equations.append(contradicted_equation(problem, row.slabs, before))
            history.add(row)
        if history.last is None or not used:
            raise _nothing_to_learn(problem, run, intervals.skipped)
        history.write_last(signals.input_since(history.last.stamp))
        scale = ScaleSearch(problem, spool).smallest()
        residuals = residual_curves(problem, spool, scale.point)

    rows = history.thinned()
    columns = {
        column: frozen([getattr(row.bounds, column) for row in rows])
        for column in ("parameter_min", "parameter_max", "parameter_estimate")
    }
    return ReplayResult(
        problem=problem,
        log=run.name,
        method=name,
        bounds=history.last.bounds,
        time=frozen([history.seconds(row) for row in rows]),
        states=frozen([row.state for row in rows]),
        **columns,
        samples=signals.samples,
        intervals=used,
        skipped=dict(intervals.skipped),
        consistent=not (history.contradictions or scale.refuted),
        contradictions=history.contradictions,
        contradiction_times=tuple(history.seconds(row) for _, row in history.contradicted),
        contradicted_equations=tuple(equations),
        logged_states=signals.states.curves(),
        logged_inputs=signals.inputs.curves(),
        residuals=residuals,
        proved=intervals.proved,
        clocks=run.remarks.clocks,
        smallest_disturbance_scale=scale.value,
        warnings=tuple(run.remarks.sentences()),
    )


class _Signals:
    """Notes the states and inputs as they pass."""

    def __init__(
        self, problem: Problem, origin: int, progress: Callable[[int], None] | None
    ) -> None:
        self.states, self.inputs = Decimator(len(problem.measured)), Decimator(len(problem.inputs))
        self.samples = 0
        self._origin, self._progress = origin, progress
        self._last_input: tuple[int, Array | None] = origin, None

    def noting(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            kind, stamp, values = event
            if kind is EventKind.STATE:
                self.samples += 1
                if self._progress is not None and self.samples % 10_000 == 0:
                    self._progress(self.samples)
            elif kind is EventKind.INPUT:
                self._last_input = stamp, values
            if values is not None and kind is not EventKind.TICK:
                curves = self.states if kind is EventKind.STATE else self.inputs
                curves.add((stamp - self._origin) / SECOND, values)
            yield event

    def input_since(self, stamp: int) -> Array | None:
        """Return the last input, unless it is older than ``stamp``."""
        return self._last_input[1] if self._last_input[0] >= stamp else None


def _nothing_to_learn(problem: Problem, run: Run, skipped: Mapping[str, int]) -> InputError:
    lines = [f"{run.name} has no interval that can be learned from."]
    lines += [f"{count} were skipped: {reason}." for reason, count in skipped.items()]
    lines += run.faults(problem) or [
        f"Its states are about {state_spacing(run.head):.4g} s apart; sample_time is "
        f"{problem.sample_time:g} s and latency {problem.latency:g} s. Uneven stamps and late "
        "inputs need a latency, or 'derivatives' with a sample_time that spans several states."
    ]
    return InputError("\n".join(lines + run.remarks.sentences()[:3]))


def choose_method(problem: Problem, run: Run, name: str) -> tuple[str, Method]:
    """Return the method of that name, or for ``auto`` the one that the run's head calls for."""
    if name not in ("auto", *METHODS):
        raise InputError(f"The method must be auto, {', '.join(METHODS)}, but is '{name}'.")
    if name == "auto":
        name = _suitable(problem, run)
    if name == "sampled":
        return name, SampledIntervals(problem, run)
    if problem.kind != "continuous":
        raise InputError(f"Only a model with 'derivatives' can be {name} along a log.")
    if name == "enclosed":
        return name, EnclosedIntervals(problem, run)
    if not has_integral_form(problem):
        raise InputError(
            "The integrated method needs every state measured, and equations that are affine in "
            "the parameters and disturbances. Use --method enclosed."
        )
    if not run.forecasts.empty:
        raise InputError(
            "The integrated method cannot use a logged disturbance. Use --method enclosed.",
            code="unsupported",
        )
    return name, IntegratedIntervals(problem, run)


def has_integral_form(problem: Problem) -> bool:
    """Whether the integrated method can take this continuous model."""
    return not problem.nonaffine and len(problem.measured) == len(problem.states)


def _suitable(problem: Problem, run: Run) -> str:
    spacing, period = state_spacing(run.head), problem.sample_time
    if problem.kind != "continuous" or not spacing or spacing > 1.25 * period:
        return "sampled"
    recorded = any(kind is EventKind.TICK for kind, _, _ in run.head)
    if spacing > LONGEST_PIECE * period:
        stamps = [stamp for kind, stamp, _ in run.head if kind is EventKind.STATE]
        slack = problem.latency + 2 * TOLERANCE / SECOND
        even = [abs((b - a) / SECOND - period) <= slack for a, b in pairwise(stamps)]
        return (
            "sampled"
            if np.mean(even) > 0.2 and (recorded or _on_time(problem, run))
            else "enclosed"
        )
    # A fast sensor beside a controller that keeps this problem's timing is a recorded live run.
    changes = change_spacing(run.head)
    regular = changes and abs(changes - period) <= min(problem.latency, period)
    if problem.latency and regular and (recorded or _on_time(problem, run)):
        return "sampled"
    return "integrated" if has_integral_form(problem) and run.forecasts.empty else "enclosed"


def _on_time(problem: Problem, run: Run) -> bool:
    """Whether the run's first inputs change as this controller's would: once in each sample."""
    pairing, intervals = Pairing(problem, input_delay=run.input_delay), []
    for kind, stamp, values in run.head:
        if kind is EventKind.INPUT:
            intervals += pairing.add_input(stamp, values)
        elif values is not None:
            intervals += pairing.add_state(stamp, values)
    misfits = sum(interval.fault in (UNKNOWN_INPUT, CHANGED_INPUT) for interval in intervals)
    return misfits <= MOST_MISFITS * len(intervals) + problem.commands_in_flight + 2
