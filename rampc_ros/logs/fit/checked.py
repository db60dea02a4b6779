"""A fit, written as a problem file and tried on the estimator that will use it."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rampc_ros.core.errors import InputError, RampcError
from rampc_ros.logs.events import LogOptions
from rampc_ros.logs.fit.fit import MARGIN, fit
from rampc_ros.logs.fit.problem_file import fitted_text, source_text
from rampc_ros.logs.fit.result import Fit, outwards
from rampc_ros.logs.opening import Paths, open_runs
from rampc_ros.logs.replay.replay import replay_run
from rampc_ros.logs.replay.result import ReplayResult
from rampc_ros.problem.loader import find_problem, load_problem
from rampc_ros.problem.types import Problem, Variables
from rampc_ros.signals.overrides import with_timing

MOST_WIDENINGS = 2


def fit_and_check(
    source: str | os.PathLike[str],
    logs: Paths,
    options: LogOptions | None = None,
    *,
    purpose: str = "auto",
    margin: float = MARGIN,
    method: str = "auto",
    csv: str | os.PathLike[str] | None = None,
    stage: Callable[[str], None] = lambda _: None,
    progress: Callable[[int], None] | None = None,
) -> tuple[Fit, str, list[ReplayResult]]:
    """Return the fit, the text of the fitted problem file, and each run's replay with that file.

    Args:
        source: A problem file, or an example's name.
        purpose, margin, stage, progress: As for ``fit``.
        method, csv: As for ``replay``. The CSV file is of the first run.
    """
    options, given = options or LogOptions(), load_problem(source)
    original = source_text(given, find_problem(source))
    problem = _fully_measured(with_timing(given, options.parameters))
    try:
        runs = open_runs(problem, logs, options)
    except InputError as error:
        hint = "\nA fit needs every state in the log, also those that are not measured in control."
        raise InputError(f"{error}{hint * (len(given.measured) < len(given.states))}") from None
    found = fit(problem, runs, purpose=purpose, margin=margin, stage=stage, progress=progress)
    found = replace(found, problem=given)

    stage("Replaying the logs with the fitted file")
    for left in range(MOST_WIDENINGS, -1, -1):
        text = fitted_text(original, found)
        fitted, failures = _fully_measured(_loaded(text)), []
        results: list[ReplayResult] = []
        for run in open_runs(fitted, logs, options):
            try:
                results.append(replay_run(fitted, run, method, None if results else csv, progress))
            except RampcError as error:
                failures.append(f"The fitted file could not be checked by a replay: {error}")
        scales = [result.smallest_disturbance_scale for result in results if not result.consistent]
        if not scales or not left or math.isinf(max(scales)):
            break
        found = _widened(found, math.ceil(10 * margin * max(*scales, 1)) / 10)
    notes = [f"{result.log}: {text}" for result in results for text in result.broken_limits]
    return replace(found, warnings=(*found.warnings, *notes, *failures)), text, results


def _fully_measured(problem: Problem) -> Problem:
    if len(problem.measured) == len(problem.states):
        return problem
    states = tuple(replace(state, measured=True, initial=None) for state in problem.states)
    return replace(problem, states=Variables(states))


def _loaded(text: str) -> Problem:
    """Load the text as the file that it will be."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fitted.yaml")
        path.write_text(text, "utf-8")
        return load_problem(path)


def _widened(found: Fit, factor: float) -> Fit:
    """Widen every disturbance by a factor.

    The fit lets a disturbance take another value in each equation that it stands in. The
    estimator does not, so it can need wider bounds.
    """
    entries = []
    for entry in found.disturbances:
        middle, reach = (entry.min + entry.max) / 2, factor * (entry.max - entry.min) / 2
        low, high = outwards(middle - reach, middle + reach)
        entries.append(replace(entry, min=low, max=high))
    return replace(found, disturbances=tuple(entries), margin=round(found.margin * factor, 2))
