"""A fit, written as a problem file and tried on the estimator, the design and the nodes' timing."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError, InputError, ProblemError, RampcError
from rampc_ros.logs.events import LogOptions
from rampc_ros.logs.fit.effects import effects
from rampc_ros.logs.fit.fit import MARGIN, fit
from rampc_ros.logs.fit.outliers import spans
from rampc_ros.logs.fit.problem_file import fitted_text, source_text, with_lag
from rampc_ros.logs.fit.result import Fit, outwards
from rampc_ros.logs.opening import Paths, Run, open_runs
from rampc_ros.logs.replay.replay import File, replay_run
from rampc_ros.logs.replay.result import ReplayResult
from rampc_ros.planners.synthesis import synthesize
from rampc_ros.problem.loader import find_problem, load_problem
from rampc_ros.problem.types import Problem, Variables
from rampc_ros.problem.yaml_reader import parse_yaml
from rampc_ros.signals.overrides import with_timing

#: The bounds are widened at most this often if the estimator contradicts them.
MOST_WIDENINGS = 2


def fit_and_check(
    source: File,
    logs: Paths,
    options: LogOptions | None = None,
    *,
    purpose: str = "auto",
    margin: float = MARGIN,
    keep_outliers: bool = False,
    method: str = "auto",
    csv: File | None = None,
    start: Callable[[Mapping[str, Any]], object] = lambda _: None,
    stage: Callable[[str], None] = lambda _: None,
) -> tuple[Fit, str, list[ReplayResult]]:
    """Return the fit, the text of the fitted problem file, and each run's replay with that file.

    The fit's ``failures`` are empty only if the file explains the logs and, if it is for control,
    has a design and starts in the nodes.

    Args:
        source: A problem file, or an example's name.
        purpose, margin, keep_outliers, stage: As for ``fit``.
        method, csv: As for ``replay``. The CSV file is of the first run.
        start: Takes the controller node's parameters, and raises any ``RampcError`` that they
            would cause in the node.
    """
    options, given = options or LogOptions(), load_problem(source)

    def fitted(problem: Problem, original: str, rates: Array | None = None) -> tuple[Fit, str]:
        logged, runs = _opened(with_timing(problem, options.parameters), logs, options)
        found = fit(logged, runs, purpose, margin, keep_outliers, options.parameters, stage, rates)
        return replace(found, problem=problem), original

    def checked(found: Fit, original: str) -> tuple[Fit, str, list[ReplayResult]]:
        stage("Replaying the logs with the fitted file")
        for left in range(MOST_WIDENINGS, -1, -1):
            problem = _loaded(fitted_text(original, found))
            results, failures = _replayed(problem, found, logs, options, method, csv)
            scales = [r.smallest_disturbance_scale for r in results if not r.consistent]
            if not scales or not left:
                break
            found = _widened(found, margin * max(*scales, 1))
        notes = [f"{result.log}: {text}" for result in results for text in result.broken_limits]
        if found.purpose == "control":
            failures += _node_failures(fitted_text(original, found), found, options, start)
            failures += _design_failures(problem, stage)
        found = replace(found, warnings=(*found.warnings, *notes), failures=tuple(failures))
        if problem.kind != "implicit":
            found = replace(found, effects=effects(problem, found.motion, found.theta))
        return found, fitted_text(original, found), results

    plain = fitted(given, source_text(given, find_problem(source)))
    if not plain[0].lag or plain[0].purpose != "control":
        return checked(*plain)
    stage("Fitting again, with the actuators' lag in the model")
    text = with_lag(plain[1], given, plain[0].lag)
    with suppress(ProblemError, InputError):
        lagged = checked(*fitted(_loaded(text), text, plain[0].rates))
        if not lagged[0].failures:
            return lagged
    return checked(*plain)


def _opened(problem: Problem, logs: Paths, options: LogOptions) -> tuple[Problem, list[Run]]:
    """Open the logs with all states if all were logged, and else with the measured states."""
    if len(problem.measured) < len(problem.states):
        states = tuple(replace(state, measured=True, initial=None) for state in problem.states)
        whole = replace(problem, states=Variables(states))
        with suppress(InputError):
            runs = open_runs(whole, logs, options)
            if all(run.state_spacing for run in runs):
                return whole, runs
    return problem, open_runs(problem, logs, options)


def _replayed(
    problem: Problem, found: Fit, logs: Paths, options: LogOptions, method: str, csv: File | None
) -> tuple[list[ReplayResult], list[RampcError]]:
    """Replay each run without the parts that the fit left out, as the estimator node would."""
    hidden = set(problem.states.names) - set(problem.measured.names)
    sources = {name: source for name, source in options.sources.items() if name not in hidden}
    parameters = {**options.parameters, **found.corrections}
    options = replace(options, sources=sources, parameters=parameters)
    results: list[ReplayResult] = []
    failures: list[RampcError] = []
    for run in open_runs(problem, logs, options):
        run.leave_out(spans(found.left_out, run.name, found.problem.sample_time))
        try:
            results.append(replay_run(problem, run, method, None if results else csv))
        except RampcError as error:
            words = f"The fitted file could not be checked by a replay: {error}"
            failures.append(RampcError(words, code="not_replayed", log=run.name))
        else:
            if not results[-1].consistent:
                words = f"The fitted file does not explain {run.name}. {results[-1].verdict}"
                failures.append(RampcError(words, code="contradicted", log=run.name))
    return results, failures


def _node_failures(
    text: str, found: Fit, options: LogOptions, start: Callable[[Mapping[str, Any]], object]
) -> Iterator[RampcError]:
    """Yield what would keep the controller node from starting with the corrected parameters."""
    node = {**options.parameters, **found.corrections}
    stated = [name for name in ("latency", "latency_min") if node.get(name)]
    if not node.get("command_topic"):
        # These are not a robot's parameters, so only their timing can be tried.
        node = {name: node[name] for name in node if name.startswith(("latency", "actuation"))}
        node |= {"simulation": True, "lock_step": not found.latency[1]}
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fitted.yaml")
            path.write_text(text, "utf-8")
            timed = with_timing(load_problem(path), node)
            if (timed.latency_min, timed.latency) != found.latency:
                words = f"The parameter {stated[0]} would replace the fitted one. Do not set it."
                raise InputError(words, code="latency_overridden", name=stated[0])
            start({**node, "problem": str(path)})
    except RampcError as error:
        yield error


def _design_failures(problem: Problem, stage: Callable[[str], None]) -> Iterator[RampcError]:
    stage("Designing a controller for the fitted file")
    try:
        if synthesize(problem, progress=stage).certificate.level == "failed":
            raise DesignError("Its certificate fails, as 'rampc design' shows.")
    except (DesignError, ProblemError) as error:
        yield RampcError(
            f"The fitted file has no design. {error}", code="no_design", cause=error.code
        )


def _loaded(text: str) -> Problem:
    return Problem.read(parse_yaml(text, "fitted.yaml"), "fitted")


def _widened(found: Fit, factor: float) -> Fit:
    """Widen the disturbances by a factor, or if no factor is enough, double them and the noise.

    The fit lets a disturbance take another value in each equation that it stands in. The
    estimator does not, so it can need wider bounds.
    """
    if math.isinf(factor):
        noise = {state.name: state.noise for state in found.problem.measured if state.noise}
        doubled = {name: 2 * value for name, value in {**noise, **found.noise}.items()}
        found, factor = replace(found, noise=doubled), 2
    factor, entries = math.ceil(10 * factor) / 10, []
    for entry in found.disturbances:
        middle, reach = (entry.min + entry.max) / 2, factor * (entry.max - entry.min) / 2
        low, high = outwards(middle - reach, middle + reach)
        entries.append(replace(entry, min=low, max=high))
    return replace(found, disturbances=tuple(entries), margin=round(found.margin * factor, 2))
