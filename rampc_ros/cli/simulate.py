"""``rampc simulate``: the closed loop in one process, without ROS."""

from __future__ import annotations

import argparse

from rampc_ros.cli import console
from rampc_ros.cli.arguments import (
    Subparsers,
    add_command,
    add_disturbance_scale,
    add_outages,
    assignment,
    finite_number,
)
from rampc_ros.cli.outputs import add_run_options, check_run_outputs, finish_run


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "simulate", "run the closed loop in one process, without ROS")
    add_run_options(parser)
    add_disturbance_scale(parser)
    add_outages(parser)
    for flag, what in (
        ("--parameter", "a true parameter, in place of the scenario's"),
        ("--start", "an initial state, in place of the scenario's"),
        ("--desired", "run the safety filter, asking it for this input all along (others: 0)"),
    ):
        parser.add_argument(
            flag,
            type=assignment,
            action="extend",
            nargs="+",
            default=[],
            metavar="NAME=VALUE",
            help=what,
        )
    parser.add_argument(
        "--obstacle",
        type=finite_number,
        action="append",
        nargs="+",
        metavar="NUMBER",
        help="an obstacle's centre and radius, as X Y [Z] RADIUS; these replace the scenario's",
    )
    parser.add_argument(
        "--drift",
        action="store_true",
        help="let parameters wander by their declared drift, in place of parameter_changes",
    )


def run(args: argparse.Namespace) -> int:
    from rampc_ros.planners.storage import is_design_file
    from rampc_ros.planners.synthesis import obtain_design
    from rampc_ros.problem.loader import load_problem
    from rampc_ros.simulation.loop import simulate
    from rampc_ros.simulation.plant import Plant
    from rampc_ros.simulation.scenario import constant_driver

    problem = load_problem(args.problem)
    check_run_outputs(problem, args)
    options = {
        "seed": args.seed,
        "disturbance": args.disturbance,
        "disturbance_scale": args.disturbance_scale,
        "true_parameters": dict(args.parameter),
        "initial_state": dict(args.start),
        "drift": args.drift,
        "obstacles": args.obstacle,
    }
    # Bad options are refused now, and not after a long design.
    plant = Plant(problem, **options)
    driver = constant_driver(problem, dict(args.desired)) if args.desired else None
    # A problem that came through a pipe cannot be read a second time.
    source = args.problem if is_design_file(args.problem) else problem
    design = obtain_design(source, progress=console.stage)
    if plant.broken_assumption:
        console.notice(plant.broken_assumption)
    trace = simulate(
        design,
        steps=args.steps,
        driver=driver,
        outages=args.outages,
        progress=console.Progress("Steps"),
        **options,
    )
    return finish_run(trace, args)
