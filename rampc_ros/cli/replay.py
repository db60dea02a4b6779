"""``rampc replay``: the estimator over a bag or a CSV file."""

from __future__ import annotations

import argparse
import time
import unicodedata
from collections.abc import Callable, Mapping

from rampc_ros.cli import console
from rampc_ros.cli.outputs import check_writable, requested_files
from rampc_ros.core.errors import InputError
from rampc_ros.logs.events import LogOptions
from rampc_ros.logs.replay.replay import replay
from rampc_ros.logs.replay.result import METHODS, ReplayResult
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem
from rampc_ros.signals.parameter_files import read_parameters
from rampc_ros.simulation.summary import printed_bounds


def run(args: argparse.Namespace) -> console.Answer:
    problem, files = load_problem(args.problem), requested_files(args, "csv", "report")
    check_writable(*files.values(), reading=[args.problem, *args.logs, args.params])
    result = replay(problem, args.logs, **vars(log_options(args)), method=args.method, csv=args.csv)
    if args.report is not None:
        # This brings in the fit, which takes long to import.
        from rampc_ros.report.logs import write_replay_report

        write_replay_report(args.report, result)
    console.warn(result.warnings)
    data = {"ok": result.consistent, "verdict": result.verdict, **result.to_json(), **files}
    return data, _summary(result) + [f"Wrote {path}" for path in files.values()]


def log_options(args: argparse.Namespace) -> LogOptions:
    """Return how the arguments say that the logs are to be read."""
    sources: dict[str, str] = {}
    for name, source in args.map:
        if sources.setdefault(unicodedata.normalize("NFC", name), source) != source:
            raise InputError(f"--map gives '{name}' two sources.")
    parameters = {}
    if args.params is not None:
        parameters = read_parameters(args.params, namespace=args.namespace)
    if args.latency is not None:
        parameters["latency"] = args.latency
    flags = args.time_unit, args.hold_inputs, args.receipt_times, args.namespace or ""
    return LogOptions(sources, parameters, *flags, _reading_progress())


def _reading_progress() -> Callable[[int], None]:
    """Return a function that says now and then how many states have been read."""
    due = time.monotonic() + console.SECONDS_BETWEEN_NOTICES

    def show(states: int) -> None:
        nonlocal due
        console.stop_if_interrupted()
        if time.monotonic() > due:
            due = time.monotonic() + console.SECONDS_BETWEEN_NOTICES
            console.notice(f"Read {states:,} states")

    return show


def parameter_table(
    problem: Problem,
    parameters: Mapping[str, Mapping[str, float]],
    printed: Callable[[float, float], tuple[str, str]],
) -> list[tuple[str, ...]]:
    """Tabulate ``{name: {min, max, estimate}}``. ``printed`` turns the two bounds into text."""
    rows: list[tuple[str, ...]] = [("parameter", "min", "max", "estimate", "prior", "unit")]
    for prior, found in zip(problem.parameters, parameters.values(), strict=True):
        numbers = *printed(found["min"], found["max"]), f"{found['estimate']:.6g}"
        rows.append((prior.name, *numbers, f"{prior.min:g} to {prior.max:g}", prior.unit))
    return rows


def _summary(result: ReplayResult) -> list[str]:
    lines = [
        f"{console.one_line(result.problem.name)}: {result.verdict}",
        f"  {result.samples} states, {result.intervals} intervals: {METHODS[result.method]}",
        *(f"  {count} more skipped: {reason}" for reason, count in result.skipped.items()),
    ]
    if len(result.problem.parameters):
        lines += ["", *(["  Since the last contradiction:"] if result.contradictions else [])]
        lines += console.table(parameter_table(result.problem, result.parameters(), printed_bounds))
    return [*lines, "", result.scale_verdict, *result.notes]
