"""``rampc fit``: from equations, wide priors and logs to a problem file."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from rampc_ros.cli import console
from rampc_ros.cli.outputs import check_writable, requested_files
from rampc_ros.cli.replay import log_options, parameter_table
from rampc_ros.core.files import write_text
from rampc_ros.logs.fit.checked import fit_and_check
from rampc_ros.logs.fit.result import EVIDENCE, Fit
from rampc_ros.nodes.settings import NodeSettings
from rampc_ros.report.logs import write_fit_report
from rampc_ros.signals.parameter_files import corrected_text, read_parameters


def run(args: argparse.Namespace) -> console.Answer:
    files = requested_files(args, "output", "csv", "report")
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
        write_fit_report(args.report, fit, replayed)
    console.warn(fit.warnings)
    ok, consistent = not fit.failures, bool(replayed) and all(r.consistent for r in replayed)
    lines = [*_summary(fit), fit.verdict, *map(str, fit.failures)]
    if corrected and "params" not in files:
        lines += ["The corrected parameter file is:", "", corrected]
    lines += [f"Wrote {path}" for path in files.values()]
    lines += ["Give -o FILE to write the problem file."] * (args.output is None)
    return {"ok": ok, "consistent": consistent, **fit.to_json(), **files}, lines


def _summary(fit: Fit) -> list[str]:
    def in_full(low: float, high: float) -> tuple[str, str]:
        return f"{low:.12g}", f"{high:.12g}"

    parameters = parameter_table(fit.problem, fit.parameters, in_full)
    disturbances = [("disturbance", "min", "max", "the logs need", "unit")]
    for entry in fit.disturbances:
        numbers = f"{entry.min:g}", f"{entry.max:g}", f"±{entry.smallest:.3g}"
        disturbances.append((entry.name + " (error)" * entry.logged, *numbers, entry.unit))
    noise = [("noise of", "bound", "was", "unit")]
    for state in fit.problem.measured:
        if state.name in fit.noise:
            noise.append((state.name, f"{fit.noise[state.name]:g}", f"{state.noise:g}", state.unit))
    tables = parameters, disturbances, noise, fit.left_out_rows()
    lines = [
        f"{console.one_line(fit.problem.name)}: {fit.use}",
        *console.tables(*(rows for rows in tables if len(rows) > 1)),
        "",
        f"The disturbances have a margin of {fit.margin:g}. Of {len(fit.trials)} interval lengths, "
        f"{fit.chosen.length:g} s bounds the parameters best: with a margin of "
        f"{fit.chosen.margin:g}, where data that were held out needed {fit.chosen.held_out:.3g}.",
        fit.latency_verdict,
    ]
    if fit.unexcited:
        lines.append(f"The logs did not excite: {', '.join(fit.unexcited)}.")
    return [*lines, EVIDENCE, ""]
