"""Run the estimator over a log, in one pass and in bounded memory."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.core.files import atomic_text
from rampc_ros.logs.events import Event, EventKind, LogOptions, state_spacing
from rampc_ros.logs.opening import Paths, Run, open_runs
from rampc_ros.logs.replay.bounds_history import MOST_CONTRADICTIONS, BoundsHistory
from rampc_ros.logs.replay.choice import choose_method
from rampc_ros.logs.replay.disturbance_scale import ScaleSearch
from rampc_ros.logs.replay.extremes import Decimator
from rampc_ros.logs.replay.method import Method, Row
from rampc_ros.logs.replay.residuals import contradicted_equation, residual_curves
from rampc_ros.logs.replay.result import ReplayResult
from rampc_ros.logs.replay.slab_spool import SlabSpool
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.overrides import with_timing

__all__ = ["ReplayResult", "replay", "replay_run"]


def replay(
    problem: Problem,
    path: Paths,
    *,
    sources: Mapping[str, str] | None = None,
    parameters: Mapping[str, object] | None = None,
    method: str = "auto",
    time_unit: str | None = None,
    hold_inputs: bool | None = None,
    receipt_times: bool = False,
    namespace: str = "",
    csv: str | os.PathLike[str] | None = None,
    progress: Callable[[int], None] | None = None,
) -> ReplayResult:
    """Estimate the problem's parameters from a bag or a CSV file.

    Args:
        path: The log, or several CSV files that each have some of its columns.
        sources, time_unit, hold_inputs, receipt_times, namespace: As in ``LogOptions``.
        parameters: The estimator node's parameters, for their wiring and ``latency``.
        method: ``auto``, or a key of ``METHODS``.
        csv: A file for the bounds at every sample.
        progress: Called now and then with the number of states read.

    Raises:
        InputError: if the log cannot be read, or has nothing to learn from.
    """
    problem = with_timing(problem, parameters or {})
    options = LogOptions(
        sources or {}, parameters or {}, time_unit, hold_inputs, receipt_times, namespace
    )
    runs = open_runs(problem, path, options)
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
    origin = next((stamp for kind, stamp, _ in run.head if kind is EventKind.STATE), 0)
    signals = _Signals(problem, origin, progress)
    with ExitStack() as stack:
        spool = SlabSpool(stack.enter_context(tempfile.TemporaryFile()))
        stream = None if csv is None else stack.enter_context(atomic_text(csv))
        history = BoundsHistory(problem, origin, stream)
        used, equations = 0, list[str]()
        for row in _rows(intervals, signals.noting(run)):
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


def _rows(intervals: Method, events: Iterable[Event]) -> Iterator[Row]:
    for event in events:
        yield from intervals.add(*event)
    yield from intervals.flush()


def _nothing_to_learn(problem: Problem, run: Run, skipped: Mapping[str, int]) -> InputError:
    lines = [f"{run.name} has no interval that can be learned from."]
    lines += [f"{count} were skipped: {reason}." for reason, count in skipped.items()]
    lines += run.faults(problem) or [
        f"Its states are about {state_spacing(run.head):.4g} s apart; sample_time is "
        f"{problem.sample_time:g} s and latency {problem.latency:g} s. Uneven stamps and late "
        "inputs need a latency, or 'derivatives' with a sample_time that spans several states."
    ]
    return InputError("\n".join(lines + run.remarks.sentences()[:3]))
