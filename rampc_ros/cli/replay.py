"""``rampc replay``: the estimator over a bag or a CSV file."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from rampc_ros.cli import console
from rampc_ros.cli.arguments import (
    Subparsers,
    add_command,
    add_log_arguments,
    log_options,
    reading_progress,
)
from rampc_ros.cli.outputs import check_writable

if TYPE_CHECKING:
    from rampc_ros.logs.replay.result import ReplayResult


def add_parser(subparsers: Subparsers) -> None:
    add_log_arguments(add_command(subparsers, "replay", "run the estimator over a log"))


def run(args: argparse.Namespace) -> int:
    from rampc_ros.logs.replay.replay import replay
    from rampc_ros.problem.loader import load_problem

    problem = load_problem(args.problem)
    check_writable(args.csv, args.report, reading=[args.problem, *args.logs, args.params])
    result = replay(
        problem,
        args.logs,
        **vars(log_options(args)),
        method=args.method,
        csv=args.csv,
        progress=reading_progress(),
    )
    if args.report is not None:
        from rampc_ros.report.replay import write_replay_report

        write_replay_report(args.report, result)
    for warning in result.warnings:
        console.notice(f"Warning: {console.one_line(warning)}")
    files = {key: path for key in ("csv", "report") if (path := getattr(args, key)) is not None}
    lines = _summary(result) + [f"Wrote {path}" for path in files.values()]
    answer = {"ok": result.consistent, "verdict": result.verdict, **result.to_json(), **files}
    console.answer(args, answer, "\n".join(lines))
    return 0 if result.consistent else 1


def _summary(result: ReplayResult) -> list[str]:
    from decimal import ROUND_CEILING, ROUND_FLOOR, Context

    from rampc_ros.logs.replay.result import METHODS

    def rounded(value: float, way: str) -> str:
        """Round outwards, so that the printed bounds hold too."""
        return f"{float(Context(prec=6, rounding=way).create_decimal(repr(value))):.6g}"

    rows = [("parameter", "min", "max", "estimate", "prior", "unit")]
    for entry, found in zip(result.problem.parameters, result.parameters().values(), strict=True):
        ends = rounded(found["min"], ROUND_FLOOR), rounded(found["max"], ROUND_CEILING)
        prior = f"{entry.min:g} to {entry.max:g}"
        rows.append((entry.name, *ends, f"{found['estimate']:.6g}", prior, entry.unit))
    lines = [f"{console.one_line(result.problem.name)}: {result.verdict}"]
    lines.append(
        f"  {result.samples} states, {result.intervals} intervals: {METHODS[result.method]}"
    )
    lines += [f"  {count} more skipped: {reason}" for reason, count in result.skipped.items()]
    if len(rows) > 1:
        lines += ["", *(["  Since the last contradiction:"] if result.contradictions else [])]
        lines += console.table(rows)
    return [*lines, "", result.scale_verdict, *result.notes]
