"""Run the estimator over a log, in one pass and in bounded memory."""

from __future__ import annotations

import difflib
import os
import statistics
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rampc_ros.arrays import frozen
from rampc_ros.errors import InputError
from rampc_ros.files import atomic_text
from rampc_ros.logs.bag import BagLog
from rampc_ros.logs.events import Event, Kind, Log
from rampc_ros.logs.header import TIME
from rampc_ros.logs.storage import is_bag
from rampc_ros.logs.table import CsvLog
from rampc_ros.problem.types import Problem
from rampc_ros.replay.history import History
from rampc_ros.replay.integrated import LONGEST_PIECE, Integrated
from rampc_ros.replay.result import METHODS, ReplayResult
from rampc_ros.replay.sampled import Sampled
from rampc_ros.replay.scale import ScaleSearch
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.overrides import with_timing
from rampc_ros.signals.wiring import Wiring

__all__ = ["ReplayResult", "replay"]

#: The method is chosen from this many events.
HEAD = 10_000


def replay(
    problem: Problem,
    path: str | os.PathLike[str],
    *,
    sources: Mapping[str, str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    method: str = "auto",
    time_unit: str | None = None,
    csv: str | os.PathLike[str] | None = None,
    progress: Callable[[int], None] | None = None,
) -> ReplayResult:
    """Estimate the problem's parameters from a bag or a CSV file.

    Args:
        sources: By the name of a state or an input, its column or its ``TOPIC:FIELD``.
        parameters: The estimator node's parameters, for their wiring and ``latency``.
        method: ``auto``, ``sampled`` or ``integrated``.
        time_unit: ``s``, ``ms``, ``us`` or ``ns``, for a CSV file that does not show it.
        csv: A file for the bounds at every sample.
        progress: Called now and then with the number of states read.

    Raises:
        InputError: if the log cannot be read, or has nothing to learn from.
    """
    problem = with_timing(problem, parameters or {})
    log = _open(problem, Path(path), sources or {}, parameters or {}, time_unit)
    events = iter(log)
    head = list(islice(events, HEAD))
    method = _choose_method(problem, head, method)
    with ExitStack() as stack:
        search = ScaleSearch(problem, stack.enter_context(tempfile.TemporaryFile()))
        history = History(problem, None if csv is None else stack.enter_context(atomic_text(csv)))
        learner: Sampled | Integrated = (
            Sampled(problem, search.add)
            if method == "sampled"
            else Integrated(problem, search.add, log.remarks)
        )
        samples, last_input = 0, None
        for kind, stamp, values in chain(head, events):
            if kind is Kind.STATE:
                samples += 1
                if progress is not None and samples % 10_000 == 0:
                    progress(samples)
            elif kind is Kind.INPUT:
                last_input = stamp, values
            for row in learner.add(kind, stamp, values):
                history.add(row)
        for row in learner.flush():
            history.add(row)
        if history.last is None or learner.used == 0:
            raise _nothing_to_learn(problem, path, head, learner.skipped, log)
        history.write_last(
            last_input[1] if last_input and last_input[0] >= history.last.stamp else None
        )
        scale, refuted = search.smallest()

    rows = history.thinned()
    columns = {
        name: frozen([getattr(row.bounds, name) for row in rows])
        for name in ("parameter_min", "parameter_max", "parameter_estimate")
    }
    return ReplayResult(
        problem=problem,
        log=os.fspath(path),
        method=method,
        bounds=history.last.bounds,
        time=frozen([history.seconds(row) for row in rows]),
        states=frozen([row.state for row in rows]),
        **columns,
        samples=samples,
        intervals=learner.used,
        skipped=dict(learner.skipped),
        consistent=not (history.contradictions or refuted),
        contradictions=history.contradictions,
        contradiction_times=tuple(history.seconds(row) for _, row in history.contradicted),
        smallest_disturbance_scale=scale,
        warnings=tuple(log.remarks.sentences()),
    )


def _open(
    problem: Problem,
    path: Path,
    sources: Mapping[str, str],
    parameters: Mapping[str, Any],
    time_unit: str | None,
) -> Log:
    if not path.exists():
        raise InputError(f"Cannot read the log {path}: there is no such file or folder.")
    bag = is_bag(path)
    names = [*problem.states.names, *problem.inputs.names, *([] if bag else [TIME])]
    for name in sources:
        if name not in names:
            near = "".join(
                f" Did you mean '{n}'?" for n in difflib.get_close_matches(name, names, 1)
            )
            raise InputError(f"Cannot map '{name}': it is none of {', '.join(names)}.{near}")
    if not bag:
        return CsvLog(os.fspath(path), problem, sources, time_unit)
    if time_unit is not None:
        raise InputError("--time-unit is for CSV files. A bag's times have their unit.")
    return BagLog(path, problem, Wiring.from_parameters(parameters), sources)


def _spacing(stamps: Sequence[int]) -> float | None:
    """Return the usual time between these stamps, in seconds."""
    steps = [after - before for before, after in pairwise(stamps) if after > before]
    return statistics.median(steps) / SECOND if steps else None


def _state_spacing(head: Sequence[Event]) -> float | None:
    return _spacing([stamp for kind, stamp, _ in head if kind is Kind.STATE])


def _choose_method(problem: Problem, head: Sequence[Event], method: str) -> str:
    if method not in ("auto", *METHODS):
        raise InputError(f"The method must be auto, {' or '.join(METHODS)}, but is '{method}'.")
    if method == "integrated" and problem.kind != "continuous":
        raise InputError("Only a model with 'derivatives' can be integrated along a log.")
    if method != "auto":
        return method
    spacing = _state_spacing(head)
    if problem.kind != "continuous" or not spacing or spacing > LONGEST_PIECE * problem.sample_time:
        return "sampled"
    # A fast sensor beside a controller that keeps this problem's timing is a recorded live run.
    inputs = [(stamp, values) for kind, stamp, values in head if kind is Kind.INPUT]
    changes = _spacing([b[0] for a, b in pairwise(inputs) if not np.array_equal(a[1], b[1])])  # type: ignore[arg-type]
    in_step = changes is not None and abs(changes - problem.sample_time) <= problem.latency
    return "sampled" if problem.latency and in_step else "integrated"


def _nothing_to_learn(
    problem: Problem,
    path: str | os.PathLike[str],
    head: Sequence[Event],
    skipped: Mapping[str, int],
    log: Log,
) -> InputError:
    lines = [f"{os.fspath(path)} has no interval that can be learned from."]
    lines += [f"{count} were skipped: {reason}." for reason, count in skipped.items()]
    spacing = _state_spacing(head)
    if spacing is None:
        lines.append("It has fewer than two states with different times.")
    elif not any(kind is Kind.INPUT for kind, _, _ in head):
        lines.append("It has no inputs.")
    else:
        lines.append(
            f"Its states are about {spacing:.4g} s apart; sample_time is {problem.sample_time:g} s "
            f"and latency {problem.latency:g} s. Uneven stamps and late inputs need a latency, or "
            "'derivatives' with a sample_time that spans several states."
        )
    return InputError("\n".join(lines + log.remarks.sentences()[:3]))
