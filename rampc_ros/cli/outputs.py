"""What ``simulate`` and ``run`` have in common: their options, their files and their answer."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rampc_ros.cli import console
from rampc_ros.cli.arguments import add_loop_options
from rampc_ros.core.errors import InputError
from rampc_ros.simulation.options import DISTURBANCES

if TYPE_CHECKING:
    from rampc_ros.problem.types import Problem
    from rampc_ros.simulation.trace import Trace


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of one closed-loop run."""
    add_loop_options(parser)
    parser.add_argument(
        "--disturbance",
        choices=DISTURBANCES,
        default="uniform",
        help="how disturbances, noise and latency are drawn (default: uniform)",
    )
    parser.add_argument("--csv", metavar="FILE", help="write one row for each sample")
    parser.add_argument("--bag", metavar="DIR", help="record a ROS 2 bag in a new folder")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def check_writable(*paths: str | None, reading: Sequence[str | None] = ()) -> None:
    """Refuse, before any long work, files that cannot be written or that are also being read."""
    from rampc_ros.problem.loader import example_names, find_problem

    sources = [find_problem(s) if s in example_names() else Path(s) for s in reading if s]
    # A bag is all the files in its folder, whichever of them names it.
    folders = [s if s.is_dir() else s.parent for s in sources if s.is_dir() or _in_a_bag(s)]
    sources += [file for folder in folders for file in folder.iterdir() if _is_log_file(file)]
    taken = {os.path.realpath(source) for source in sources if source.is_file()}
    for path in paths:
        if path is None or (
            os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
        ):
            continue
        target = os.path.realpath(path)
        folder = os.path.dirname(target)
        if not path:
            raise InputError("Cannot write a file whose name is empty.")
        if os.path.isdir(target) or path.endswith(os.sep):
            raise InputError(f"Cannot write {path}: it is a folder, not a file.")
        if not os.path.isdir(folder):
            raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")
        if not os.access(folder, os.W_OK) or (
            os.path.exists(target) and not os.access(target, os.W_OK)
        ):
            raise InputError(f"Cannot write {path}: permission denied.")
        if target in taken or any(_same_file(target, other) for other in taken):
            raise InputError(f"Cannot write {path}: this command already reads or writes it.")
        taken.add(target)


def _in_a_bag(path: Path) -> bool:
    return path.is_file() and path.with_name("metadata.yaml").is_file()


def _is_log_file(path: Path) -> bool:
    """Whether a file belongs to a bag, or to a folder of CSV files that is read as one log."""
    endings = (".mcap", ".db3", ".zstd", "-wal", "-shm", "metadata.yaml")
    return path.name.endswith(endings) or (path.suffix == ".csv" and not _in_a_bag(path))


def _same_file(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def check_run_outputs(problem: Problem, args: argparse.Namespace) -> None:
    """Refuse the outputs of a run before it starts, if they could not be written after it."""
    from rampc_ros.simulation.table import columns

    check_writable(args.csv, args.report, reading=[args.problem, getattr(args, "params", None)])
    if args.bag is not None:
        from rampc_ros.logs.recording import check_bag_folder

        check_bag_folder(args.bag)
        if os.path.realpath(args.bag) in map(
            os.path.realpath, filter(None, [args.csv, args.report])
        ):
            raise InputError(
                f"Cannot record the bag {args.bag}: this command also writes that file."
            )
    if args.csv is not None:
        columns(problem)


def finish_run(
    trace: Trace,
    args: argparse.Namespace,
    extra: Mapping[str, object] | None = None,
    *,
    bag: str = "write",
    failure: str = "",
) -> int:
    """Audit a run, write its files, set the answer, and return the exit status.

    Args:
        bag: As for ``write_run_files``.
        failure: Why a file that was written during the run is incomplete, if it is.
    """
    from rampc_ros.simulation.audit import audit
    from rampc_ros.simulation.summary import run_summary

    result = audit(trace)
    summary = run_summary(trace, result)
    files, failures = write_run_files(trace, args, bag)
    error = " ".join(filter(None, [failure, *failures]))
    lines = [f"{console.one_line(trace.problem.name)}: {summary.verdict}"]
    lines += [f"  {finding}" for finding in result.findings]
    for rows in (summary.facts, *summary.tables.values()):
        lines += ["", *console.table(rows)]
    if files:
        lines += ["", *(f"Wrote {path}" for path in files.values())]
    options = {"seed": args.seed, "disturbance": args.disturbance}
    failed = {"ok": False, "error": error, "error_type": InputError.__name__} if error else {}
    answer = {**summary.data, **options, **files, **(extra or {}), **failed}
    console.answer(args, answer, "\n".join(lines))
    return 2 if error else 0 if result.ok else 1


def write_run_files(
    trace: Trace, args: argparse.Namespace, bag: str
) -> tuple[dict[str, str], list[str]]:
    """Write each file that can be. Return their paths by option, and why the others could not.

    Args:
        bag: ``write``; ``recorded`` if that was done during the run; or ``replace`` if the trace
            is to take the place of that recording.
    """
    files, failures = {}, []
    for option in ("csv", "bag", "report"):
        if (path := getattr(args, option)) is not None:
            try:
                _write_file(option, path, trace, bag)
                files[option] = path
            except InputError as error:
                console.notice(f"rampc: {error}")
                failures.append(str(error))
    return files, failures


def _write_file(option: str, path: str, trace: Trace, bag: str) -> None:
    if option == "csv":
        from rampc_ros.simulation.table import write_csv

        # Where rows were dropped, only the file that was written during the run has them all.
        if not (trace.earlier and os.path.isfile(path)):
            write_csv(path, trace)
    elif option == "report":
        from rampc_ros.report.run import write_run_report

        write_run_report(path, trace)
    elif bag != "recorded":
        from rampc_ros.logs.recording import write_bag

        write_bag(path, trace, replace=bag == "replace")
