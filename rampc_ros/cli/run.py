"""``rampc run``: the nodes as separate processes over DDS."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from rampc_ros.cli import console
from rampc_ros.cli.simulate import check_run_outputs, run_answer, write_run_files
from rampc_ros.control.controller import TubeController
from rampc_ros.core.errors import RampcError
from rampc_ros.core.resources import share_file
from rampc_ros.logs.live_recording import LiveRecording
from rampc_ros.nodes import require_ros


def run(args: argparse.Namespace) -> console.Answer:
    require_ros()
    from rampc_ros.nodes.runner.run import Session

    session = Session(_files(args), _forced(args), args.namespace, plant=not args.no_plant)
    check_run_outputs(session.controller.problem, args)
    design = session.controller.design(console.stage)
    # Fill the caches once, so that the nodes start quickly and do not each do the same work.
    TubeController(design)
    design.estimator()
    recording = LiveRecording(design.problem, args.bag, args.csv, console.notice)
    with recording:
        wanted = recording if args.bag is not None or args.csv is not None else None
        detailed = args.report is not None or (args.csv is not None and not recording.has_table)
        trace, misses, interrupted = session.run(
            design, console.Progress("Steps"), console.notice, wanted, detailed
        )
    # A trace holds neither stamps nor what came between the ticks, and a replay needs both. In
    # lock-step there is nothing between them, and only the trace is sure to have every sample.
    whole = len(trace) and not trace.earlier
    bag = "replace" if session.controller.lock_step and whole else "recorded"
    files, failures = write_run_files(trace, args, bag) if len(trace) else ({}, [])
    if interrupted or not len(trace):
        for path in {**files, **({"bag": args.bag} if recording.messages else {})}.values():
            console.notice(f"Wrote {path}")
        if interrupted:
            raise KeyboardInterrupt
        raise RampcError(trace.stopped or "The controller answered no sample.")
    if any(misses.values()):
        console.notice(
            f"Missed {misses['missed_deadlines']} deadlines and {misses['missed_samples']} samples."
        )
    if recording.failure and bag == "recorded":
        failures.insert(0, recording.failure)
    data, lines = run_answer(trace, args, files, failures)
    return {**data, **misses}, lines


def _files(args: argparse.Namespace) -> list[Path]:
    """Return the parameter files that the launch file would give, in its order."""
    names = ["robot"] if args.no_plant else ["simulation", *["real_time"] * args.real_time]
    files = [share_file(f"config/{name}.yaml") for name in names]
    return files if args.params is None else [*files, Path(args.params).absolute()]


def _forced(args: argparse.Namespace) -> dict[str, object]:
    """Return the parameters that the command line sets."""
    is_file = os.path.isfile(args.problem)
    forced: dict[str, object] = {
        "problem": os.path.abspath(args.problem) if is_file else args.problem
    }
    if not args.no_plant:
        forced.update(seed=args.seed, disturbance=args.disturbance)
        forced.update(simulation=True, wait_for_recorder=True)
    if args.real_time:
        forced["lock_step"] = False
    if args.steps is not None:
        forced["steps"] = args.steps
    if args.latency is not None:
        forced["latency"] = args.latency
    return forced
