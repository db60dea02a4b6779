"""``rampc simulate``: the closed loop in one process, without ROS."""

from __future__ import annotations

import argparse
from typing import Any

from rampc_ros.cli import console
from rampc_ros.cli.arguments import add_command, add_disturbance_scale, assignment
from rampc_ros.cli.outputs import add_run_options, check_run_outputs, finish_run


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "simulate", "run the closed loop in one process, without ROS")
    add_run_options(parser)
    add_disturbance_scale(parser)
    for flag, what in (("--parameter", "a true parameter"), ("--start", "an initial state")):
        parser.add_argument(
            flag,
            type=assignment,
            action="extend",
            nargs="+",
            default=[],
            metavar="NAME=VALUE",
            help=f"{what}, in place of the scenario's",
        )
    parser.add_argument(
        "--drift",
        action="store_true",
        help="let parameters wander by their declared drift, in place of parameter_changes",
    )


def run(args: argparse.Namespace) -> int:
    from rampc_ros.design.storage import is_design_file
    from rampc_ros.design.synthesis import obtain_design
    from rampc_ros.problem.loader import load_problem
    from rampc_ros.simulation.loop import simulate
    from rampc_ros.simulation.plant import Plant
    from rampc_ros.simulation.summary import BEYOND_BOUNDS

    problem = load_problem(args.problem)
    check_run_outputs(problem, args)
    options = {
        "seed": args.seed,
        "disturbance": args.disturbance,
        "disturbance_scale": args.disturbance_scale,
        "true_parameters": dict(args.parameter),
        "initial_state": dict(args.start),
        "drift": args.drift,
    }
    Plant(problem, **options)  # Refuses bad options now, not after a long design.
    # A problem that came through a pipe cannot be read a second time.
    source = args.problem if is_design_file(args.problem) else problem
    design = obtain_design(source, progress=console.stage)
    if args.disturbance_scale > 1:
        console.notice(BEYOND_BOUNDS)
    trace = simulate(design, steps=args.steps, progress=console.Progress("Steps"), **options)
    return finish_run(trace, args)
