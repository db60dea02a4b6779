"""Run the estimator over a log, in one pass and in bounded memory."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numpy as np

from rampc_ros.core.arrays import frozen
from rampc_ros.core.errors import InputError
from rampc_ros.core.files import atomic_text
from rampc_ros.logs.events import EventKind, LogOptions, stamps_of
from rampc_ros.logs.opening import Paths, Run, open_runs
from rampc_ros.logs.replay.course import Course
from rampc_ros.logs.replay.enclosed_intervals import EnclosedIntervals
from rampc_ros.logs.replay.integrated_intervals import LONGEST_PIECE, IntegratedIntervals
from rampc_ros.logs.replay.method import Method, SampledIntervals
from rampc_ros.logs.replay.result import METHODS, ReplayResult
from rampc_ros.logs.replay.slabs import SlabSpool, residual_curves, smallest_scale
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE
from rampc_ros.signals.overrides import with_timing
from rampc_ros.signals.transitions import CHANGED_INPUT, UNKNOWN_INPUT, Pairing

#: The sampled method is not chosen if inputs would cost it more than this share of the intervals.
MOST_MISFITS = 0.1

File = str | os.PathLike[str]


def replay(
    problem: Problem, path: Paths, *, method: str = "auto", csv: File | None = None, **options: Any
) -> ReplayResult:
    """Estimate the problem's parameters from a bag or a CSV file.

    Args:
        path: The log, or several CSV files that each have some of its columns.
        method: ``auto``, or a key of ``METHODS``.
        csv: A file for the bounds at every sample.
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
    return replay_run(problem, runs[0], method, csv)


def replay_run(problem: Problem, run: Run, method: str, csv: File | None) -> ReplayResult:
    """Replay a run that is open already. The arguments are those of ``replay``."""
    name, intervals = _choose_method(problem, run, method)
    table = nullcontext() if csv is None else atomic_text(csv)
    with tempfile.TemporaryFile() as file, table as stream:
        spool, course = SlabSpool(file), Course(problem, run.origin, stream)
        for row in intervals.rows(course.noting(run)):
            if row.slabs is not None:
                spool.add(row.slabs, course.seconds(row.stamp))
            course.add(row)
        if not spool.intervals:
            raise _nothing_to_learn(problem, run, intervals.skipped)
        rows, scale = course.finish(), smallest_scale(problem, spool)
        residuals = residual_curves(problem, spool, scale.point)
    columns = {
        column: frozen([getattr(row.bounds, column) for row in rows])
        for column in ("parameter_min", "parameter_max", "parameter_estimate")
    }
    return ReplayResult(
        problem=problem,
        log=run.name,
        method=name,
        bounds=rows[-1].bounds,
        time=frozen([course.seconds(row.stamp) for row in rows]),
        **columns,
        samples=run.samples,
        intervals=spool.intervals,
        skipped=dict(intervals.skipped),
        consistent=not (course.contradictions or scale.refuted),
        contradictions=course.contradictions,
        contradiction_times=tuple(course.seconds(r.stamp) for r in course.contradicted.values()),
        contradicted_equations=tuple(course.equations),
        logged_states=course.states.curves(),
        logged_inputs=course.inputs.curves(),
        residuals=residuals,
        proved=intervals.proved,
        clocks=run.remarks.clocks,
        smallest_disturbance_scale=scale.value,
        warnings=tuple(run.remarks.sentences()),
    )


def _nothing_to_learn(problem: Problem, run: Run, skipped: Mapping[str, int]) -> InputError:
    lines = [f"{run.name} has no interval that can be learned from."]
    lines += [f"{count} were skipped: {reason}." for reason, count in skipped.items()]
    lines += run.faults() or [
        f"Its states are about {run.state_spacing:.4g} s apart; sample_time is "
        f"{problem.sample_time:g} s and latency {problem.latency:g} s. Uneven stamps and late "
        "inputs need a latency, or 'derivatives' with a sample_time that spans several states."
    ]
    return InputError("\n".join(lines + run.remarks.sentences()[:3]))


def _choose_method(problem: Problem, run: Run, name: str) -> tuple[str, Method]:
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
    spacing, period = run.state_spacing, problem.sample_time
    if problem.kind != "continuous" or not spacing or spacing > 1.25 * period:
        return "sampled"
    if spacing > LONGEST_PIECE * period:
        slack = problem.latency + 2 * TOLERANCE / SECOND
        pairs = pairwise(stamps_of(run.head, EventKind.STATE))
        even = [abs((b - a) / SECOND - period) <= slack for a, b in pairs]
        return "sampled" if np.mean(even) > 0.2 and _on_time(problem, run) else "enclosed"
    # A fast sensor beside a controller that keeps this problem's timing is a recorded live run.
    changes = run.change_spacing
    regular = changes and abs(changes - period) <= min(problem.latency, period)
    if problem.latency and regular and _on_time(problem, run):
        return "sampled"
    return "integrated" if has_integral_form(problem) and run.forecasts.empty else "enclosed"


def _on_time(problem: Problem, run: Run) -> bool:
    """Whether this controller was recorded, or the first inputs change once in each sample."""
    if stamps_of(run.head, EventKind.TICK):
        return True
    pairing, intervals = Pairing(problem, input_delay=run.input_delay), []
    for kind, stamp, values in run.head:
        if kind is EventKind.INPUT:
            intervals += pairing.add_input(stamp, values)
        elif values is not None:
            intervals += pairing.add_state(stamp, values)
    misfits = sum(interval.fault in (UNKNOWN_INPUT, CHANGED_INPUT) for interval in intervals)
    return misfits <= MOST_MISFITS * len(intervals) + problem.commands_in_flight + 2
