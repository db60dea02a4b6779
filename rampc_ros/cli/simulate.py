"""``rampc simulate``: the closed loop in one process, without ROS."""

from __future__ import annotations

import argparse
import os

from rampc_ros.cli import console
from rampc_ros.cli.outputs import check_writable, requested_files
from rampc_ros.core.errors import InputError
from rampc_ros.logs.recording import check_bag_folder, write_bag
from rampc_ros.planners.storage import is_design_file
from rampc_ros.planners.synthesis import obtain_design
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem
from rampc_ros.report.run import write_run_report
from rampc_ros.simulation.audit import audit
from rampc_ros.simulation.loop import simulate
from rampc_ros.simulation.plant import Plant
from rampc_ros.simulation.scenario import constant_driver
from rampc_ros.simulation.summary import run_summary
from rampc_ros.simulation.table import columns, write_csv
from rampc_ros.simulation.trace import Trace


def run(args: argparse.Namespace) -> console.Answer:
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
    return run_answer(trace, args, *write_run_files(trace, args))


def check_run_outputs(problem: Problem, args: argparse.Namespace) -> None:
    """Refuse the outputs of a run before it starts, if they could not be written after it."""
    files = requested_files(args, "csv", "report").values()
    check_writable(*files, reading=[args.problem, getattr(args, "params", None)])
    if args.bag is not None:
        check_bag_folder(args.bag)
        if os.path.realpath(args.bag) in map(os.path.realpath, files):
            raise InputError(
                f"Cannot record the bag {args.bag}: this command also writes that file."
            )
    if args.csv is not None:
        columns(problem)


def write_run_files(
    trace: Trace, args: argparse.Namespace, bag: str = "write"
) -> tuple[dict[str, str], list[str]]:
    """Write each file that can be. Return their paths by option, and why the others could not.

    Args:
        bag: ``write``; ``recorded`` if that was done during the run; or ``replace`` if the trace
            is to take the place of that recording.
    """
    files, failures = {}, []
    for option, path in requested_files(args, "csv", "bag", "report").items():
        try:
            # Where rows were dropped, only the file that was written during the run has them all.
            if option == "csv" and not (trace.earlier and os.path.isfile(path)):
                write_csv(path, trace)
            elif option == "bag" and bag != "recorded":
                write_bag(path, trace, replace=bag == "replace")
            elif option == "report":
                write_run_report(path, trace)
            files[option] = path
        except InputError as error:
            console.notice(f"rampc: {error}")
            failures.append(str(error))
    return files, failures


def run_answer(
    trace: Trace, args: argparse.Namespace, files: dict[str, str], failures: list[str]
) -> console.Answer:
    """Audit a run, and return the answer. The last two arguments come from ``write_run_files``."""
    result = audit(trace)
    summary = run_summary(trace, result)
    lines = [f"{console.one_line(trace.problem.name)}: {summary.verdict}"]
    lines += [f"  {finding}" for finding in result.findings]
    lines += console.tables(summary.facts, *summary.tables.values())
    if files:
        lines += ["", *(f"Wrote {path}" for path in files.values())]
    data = {**summary.data, "seed": args.seed, "disturbance": args.disturbance, **files}
    if failures:
        data.update(ok=False, error=" ".join(failures), error_type=InputError.__name__)
    return data, lines
