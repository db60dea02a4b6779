"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import math
import time
import unicodedata
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from rampc_ros.cli import console
from rampc_ros.core.errors import InputError

if TYPE_CHECKING:
    from rampc_ros.logs.events import LogOptions

# In quotes, since only a type checker can subscript this class.
Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
SECONDS_BETWEEN_NOTICES = 5.0


def whole_number(least: int, most: int) -> Callable[[str], int]:
    """Return an argument type for whole numbers in a range."""

    def convert(text: str) -> int:
        if not (text.isdecimal() and len(text) < 40 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(
                f"'{text[:40]}' is not a whole number from {least} to {most}"
            )
        return int(text)

    return convert


def finite_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"'{text[:40]}' is not a finite number")
    return value


def assignment(text: str) -> tuple[str, float]:
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"'{text[:40]}' is not of the form NAME=VALUE")
    return name.strip(), finite_number(value)


def add_command(subparsers: Subparsers, name: str, summary: str) -> argparse.ArgumentParser:
    """Add a command whose first argument is a problem."""
    parser = subparsers.add_parser(name, help=summary, description=summary)
    parser.add_argument(
        "problem", metavar="PROBLEM", help="a problem file, a design file or an example's name"
    )
    return parser


def add_loop_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that closes a loop."""
    parser.add_argument(
        "--steps",
        type=whole_number(1, 10_000_000),
        metavar="N",
        help="samples in a run (default: the problem's simulation.steps, or 100)",
    )
    parser.add_argument(
        "--seed",
        type=whole_number(0, 2**63 - 1),
        default=0,
        metavar="S",
        help="seed of the random draws (default: 0)",
    )
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")


def add_disturbance_scale(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--disturbance-scale",
        type=finite_number,
        default=1.0,
        metavar="FACTOR",
        help="stretch the simulated disturbances; above 1 they break the declared bounds",
    )


def add_outages(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--outages",
        action="store_true",
        help="switch the planner off for long stretches, so that only the fallback runs",
    )


def add_latency(parser: argparse.ArgumentParser) -> None:
    """Add the option that stands for the node parameter ``latency``."""
    parser.add_argument(
        "--latency", type=float, metavar="SECONDS", help="in place of the problem's latency"
    )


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
