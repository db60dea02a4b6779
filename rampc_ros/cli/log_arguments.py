"""What ``replay`` and ``fit`` have in common: the arguments that say how to read a log."""

from __future__ import annotations

import argparse
import time
import unicodedata
from collections.abc import Callable
from typing import TYPE_CHECKING

from rampc_ros.cli import console
from rampc_ros.cli.arguments import add_latency
from rampc_ros.core.errors import InputError

if TYPE_CHECKING:
    from rampc_ros.logs.events import LogOptions

SECONDS_BETWEEN_NOTICES = 5.0


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the logs, and the options for reading and replaying them."""
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOG",
        help="a bag's folder or file, or a CSV file; CSV files with different columns are merged",
    )
    parser.add_argument(
        "--map",
        action="extend",
        nargs="+",
        type=_source,
        default=[],
        metavar="NAME=SOURCE",
        help="take a state, an input or the time from this COLUMN, FILE:COLUMN or TOPIC:FIELD",
    )
    parser.add_argument("--params", metavar="FILE", help="the nodes' ROS parameter file")
    parser.add_argument(
        "--namespace", metavar="NAME", help="the robot to take, if the bag or that file has several"
    )
    add_latency(parser)
    parser.add_argument(
        "--method",
        choices=("auto", "sampled", "integrated", "enclosed"),
        default="auto",
        help="how a replay forms its intervals (default: auto)",
    )
    parser.add_argument(
        "--time-unit",
        choices=("d", "h", "min", "s", "ms", "us", "ns"),
        help="the unit of a CSV file's times",
    )
    parser.add_argument(
        "--hold-inputs",
        action=argparse.BooleanOptionalAction,
        help="whether an input lasts until the next (default: if it is logged only on change)",
    )
    parser.add_argument(
        "--receipt-times",
        action="store_true",
        help="date a bag's messages by their receipt, and ignore their stamps",
    )
    parser.add_argument("--csv", metavar="FILE", help="write the bounds at each sample")
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")


def _source(text: str) -> tuple[str, str]:
    name, _, source = (part.strip() for part in text.partition("="))
    if not (name and source):
        raise argparse.ArgumentTypeError(f"'{text[:40]}' is not of the form NAME=SOURCE")
    return name, source


def log_options(args: argparse.Namespace) -> LogOptions:
    """Return what those arguments say."""
    from rampc_ros.logs.events import LogOptions
    from rampc_ros.signals.parameter_files import read_parameters

    sources: dict[str, str] = {}
    for name, source in args.map:
        if sources.setdefault(unicodedata.normalize("NFC", name), source) != source:
            raise InputError(f"--map gives '{name}' two sources.")
    parameters = {}
    if args.params is not None:
        parameters = read_parameters(args.params, namespace=args.namespace)
    if args.latency is not None:
        parameters["latency"] = args.latency
    flags = args.time_unit, args.hold_inputs, args.receipt_times, args.namespace or ""
    return LogOptions(sources, parameters, *flags)


def reading_progress() -> Callable[[int], None]:
    """Return a function that says now and then how many states have been read."""
    due = time.monotonic() + SECONDS_BETWEEN_NOTICES

    def show(states: int) -> None:
        nonlocal due
        console.stop_if_interrupted()
        if time.monotonic() > due:
            due = time.monotonic() + SECONDS_BETWEEN_NOTICES
            console.notice(f"Read {states:,} states")

    return show
