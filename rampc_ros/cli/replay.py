"""``rampc replay``: the estimator over a bag or a CSV file."""

from __future__ import annotations

import argparse
import time
import unicodedata
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rampc_ros.cli import console
from rampc_ros.cli.arguments import add_command, add_latency
from rampc_ros.cli.outputs import check_writable
from rampc_ros.errors import InputError

if TYPE_CHECKING:
    from rampc_ros.replay.result import ReplayResult

SECONDS_BETWEEN_NOTICES = 5.0


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "replay", "Run the estimator over a bag or a CSV file.")
    parser.add_argument("log", metavar="LOG", help="a bag's folder or file, or a CSV file")
    parser.add_argument(
        "--map",
        action="extend",
        nargs="+",
        type=_source,
        default=[],
        metavar="NAME=SOURCE",
        help="take a state, an input or the time from this column or TOPIC:FIELD",
    )
    parser.add_argument("--params", metavar="FILE", help="the nodes' ROS parameter file")
    add_latency(parser)
    parser.add_argument(
        "--method",
        choices=("auto", "sampled", "integrated"),
        default="auto",
        help="one state per interval, or integrate along all of them (default: auto)",
    )
    parser.add_argument(
        "--time-unit", choices=("s", "ms", "us", "ns"), help="the unit of a CSV file's times"
    )
    parser.add_argument("--csv", metavar="FILE", help="write the bounds at each sample")
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")


def _source(text: str) -> tuple[str, str]:
    name, _, source = (part.strip() for part in text.partition("="))
    if not (name and source):
        raise argparse.ArgumentTypeError(f"'{text[:40]}' is not of the form NAME=SOURCE")
    return name, source


def run(args: argparse.Namespace) -> int:
    from rampc_ros.problem.loader import load_problem
    from rampc_ros.replay.replay import replay
    from rampc_ros.signals.parameter_files import read_parameters

    problem = load_problem(args.problem)
    check_writable(args.csv, args.report, reading=[args.problem, args.log, args.params])
    sources: dict[str, str] = {}
    for name, source in args.map:
        if sources.setdefault(unicodedata.normalize("NFC", name), source) != source:
            raise InputError(f"--map gives '{name}' two sources.")
    parameters = {} if args.params is None else read_parameters(args.params)
    if args.latency is not None:
        parameters["latency"] = args.latency
    result = replay(
        problem,
        args.log,
        sources=sources,
        parameters=parameters,
        method=args.method,
        time_unit=args.time_unit,
        csv=args.csv,
        progress=_progress(),
    )
    if args.report is not None:
        from rampc_ros.report.replay import write_replay_report

        write_replay_report(args.report, result)
    for warning in result.warnings:
        console.notice(f"Warning: {console.one_line(warning)}")
    files = {key: path for key in ("csv", "report") if (path := getattr(args, key)) is not None}
    lines = _summary(result) + [f"Wrote {path}" for path in files.values()]
    console.answer(args, {"ok": result.consistent, **result.to_json(), **files}, "\n".join(lines))
    return 0 if result.consistent else 1


def _progress() -> Callable[[int], None]:
    due = time.monotonic() + SECONDS_BETWEEN_NOTICES

    def show(states: int) -> None:
        nonlocal due
        console.stop_if_interrupted()
        if time.monotonic() > due:
            due = time.monotonic() + SECONDS_BETWEEN_NOTICES
            console.notice(f"Read {states:,} states")

    return show


def _summary(result: ReplayResult) -> list[str]:
    from decimal import ROUND_CEILING, ROUND_FLOOR, Context

    from rampc_ros.replay.result import METHODS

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
    return [*lines, "", result.scale_verdict]
