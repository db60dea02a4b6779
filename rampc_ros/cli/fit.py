"""``rampc fit``: from equations, wide priors and logs to a problem file."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rampc_ros.cli import console
from rampc_ros.cli.arguments import (
    Subparsers,
    add_command,
    add_log_arguments,
    finite_number,
    log_options,
    reading_progress,
)
from rampc_ros.cli.outputs import check_writable

if TYPE_CHECKING:
    from rampc_ros.logs.fit.result import Fit


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "fit", "find a problem file's bounds from logs")
    add_log_arguments(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="write the fitted problem file")
    parser.add_argument(
        "--for",
        dest="purpose",
        choices=("auto", "control", "replay"),
        default="auto",
        help="what the file must be sound for (default: control, if the problem has a horizon)",
    )
    parser.add_argument(
        "--margin",
        type=finite_number,
        default=2.0,
        metavar="FACTOR",
        help="the factor on the smallest disturbance bounds that explain the logs (default: 2)",
    )
    parser.add_argument(
        "--keep-outliers",
        action="store_true",
        help="let the bounds cover crashes, jumps and absurd commands too",
    )


def run(args: argparse.Namespace) -> int:
    from rampc_ros.core.files import write_text
    from rampc_ros.logs.fit.checked import fit_and_check
    from rampc_ros.nodes.settings import NodeSettings
    from rampc_ros.signals.parameter_files import corrected_text, read_parameters

    files = {
        key: path for key in ("output", "csv", "report") if (path := getattr(args, key)) is not None
    }
    check_writable(*files.values(), reading=[args.problem, *args.logs, args.params])
    options = log_options(args)
    if args.params is not None:
        controller = read_parameters(args.params, "controller", args.namespace)
        options = replace(options, parameters={**controller, **options.parameters})
    fit, text, replayed = fit_and_check(
        args.problem,
        args.logs,
        options,
        purpose=args.purpose,
        margin=args.margin,
        keep_outliers=args.keep_outliers,
        method=args.method,
        csv=args.csv,
        start=partial(NodeSettings, "controller"),
        stage=console.stage,
        progress=reading_progress(),
    )
    if args.output is not None:
        write_text(args.output, text)
    corrected = fit.corrections and corrected_text(args.params, fit.corrections, args.namespace)
    if corrected and args.output is not None:
        # A file of that name may be the user's own by now, so it is never replaced.
        beside = Path(args.output).with_suffix(".params.yaml")
        if Path(args.output).is_file() and not beside.exists():
            write_text(files.setdefault("params", str(beside)), corrected)
    if not replayed:
        files.pop("csv", None)
    if args.report is not None:
        from rampc_ros.report.fit import write_fit_report

        write_fit_report(args.report, fit, replayed)
    for warning in fit.warnings:
        console.notice(f"Warning: {console.one_line(warning)}")
    ok, consistent = not fit.failures, bool(replayed) and all(r.consistent for r in replayed)
    lines = [*_summary(fit), fit.verdict, *map(str, fit.failures)]
    if corrected and "params" not in files:
        lines += ["The corrected parameter file is:", "", corrected]
    lines += [f"Wrote {path}" for path in files.values()]
    lines += ["Give -o FILE to write the problem file."] * (args.output is None)
    console.answer(
        args, {"ok": ok, "consistent": consistent, **fit.to_json(), **files}, "\n".join(lines)
    )
    return 0 if ok else 1


def _summary(fit: Fit) -> list[str]:
    from rampc_ros.logs.fit.result import EVIDENCE

    parameters = [("parameter", "min", "max", "estimate", "prior", "unit")]
    for prior, found in zip(fit.problem.parameters, fit.parameters.values(), strict=True):
        numbers = (f"{found['min']:.12g}", f"{found['max']:.12g}", f"{found['estimate']:.6g}")
        parameters.append((prior.name, *numbers, f"{prior.min:g} to {prior.max:g}", prior.unit))
    disturbances = [("disturbance", "min", "max", "the logs need", "unit")]
    disturbances += [
        (
            entry.name + " (error)" * entry.logged,
            f"{entry.min:g}",
            f"{entry.max:g}",
            f"±{entry.smallest:.3g}",
            entry.unit,
        )
        for entry in fit.disturbances
    ]
    lines = [f"{console.one_line(fit.problem.name)}: {fit.use}"]
    noise = [("noise of", "bound", "was", "unit")]
    for state in fit.problem.measured:
        if state.name in fit.noise:
            noise.append((state.name, f"{fit.noise[state.name]:g}", f"{state.noise:g}", state.unit))
    for rows in (parameters, disturbances, noise, fit.left_out_rows()):
        lines += ["", *console.table(rows)] if len(rows) > 1 else []
    lines += [
        "",
        f"The disturbances have a margin of {fit.margin:g}. Of {len(fit.trials)} interval lengths, "
        f"{fit.chosen.length:g} s bounds the parameters best: with a margin of "
        f"{fit.chosen.margin:g}, where data that were held out needed {fit.chosen.held_out:.3g}.",
        fit.latency_verdict,
    ]
    if fit.unexcited:
        lines.append(f"The logs did not excite: {', '.join(fit.unexcited)}.")
    return [*lines, EVIDENCE, ""]
