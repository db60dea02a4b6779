"""``rampc design``: the offline design, with its certificate."""

from __future__ import annotations

import argparse

from rampc_ros.cli import console
from rampc_ros.cli.arguments import Subparsers, add_command
from rampc_ros.cli.outputs import check_writable


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "design", "design a controller, and print its certificate")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the design file")


def run(args: argparse.Namespace) -> int:
    from rampc_ros.planners.synthesis import obtain_design

    check_writable(args.output, reading=[args.problem])
    design = obtain_design(args.problem, progress=console.stage)
    level = design.certificate.level
    detail = f"tube: {design.tube_name}"
    if design.rho is not None:
        detail += f" ({design.variant}) and rho = {design.rho:.6g}"
    lines = [f"{console.one_line(design.problem.name)}: {level}, with {detail}", ""]
    lines += [*design.explanation, "", design.certificate.text()]
    if args.output is not None:
        design.save(args.output)
        lines += ["", f"Wrote {args.output}"]
    result = {**design.summary(), "ok": level != "failed", "output": args.output}
    console.answer(args, result, "\n".join(lines))
    return int(level == "failed")
