"""``rampc design``: the offline design, with its certificate."""

from __future__ import annotations

import argparse

from rampc_ros.cli import console
from rampc_ros.cli.outputs import check_writable
from rampc_ros.core.errors import RampcError
from rampc_ros.planners.synthesis import obtain_design
from rampc_ros.simulation.slow_start import explain_slow_start
from rampc_ros.simulation.tick_times import time_ticks


def run(args: argparse.Namespace) -> console.Answer:
    check_writable(args.output, reading=[args.problem])
    design = obtain_design(args.problem, progress=console.stage)
    level = design.certificate.level
    detail = f"tube: {design.tube_name}"
    if design.rho is not None:
        detail += f" ({design.variant}) and rho = {design.rho:.6g}"
    lines = [f"{console.one_line(design.problem.name)}: {level}, with {detail}", ""]
    lines += [*design.explanation, "", design.certificate.text()]
    result = {**design.summary(), "ok": level != "failed", "output": args.output}
    if args.output is not None:
        design.save(args.output)
    if level != "failed":
        console.stage("Timing the ticks")
        try:
            ticks, trace = time_ticks(design)
            result["tick_seconds"] = ticks._asdict()
            lines += ["", ticks.text(design.problem)]
            if advice := explain_slow_start(trace):
                lines += ["", advice]
        except RampcError as error:
            lines += ["", f"The ticks were not timed, as the scenario does not run: {error}"]
    if args.output is not None:
        lines += ["", f"Wrote {args.output}"]
    return result, lines
