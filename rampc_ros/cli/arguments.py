"""The arguments of every command. Nothing that is slow to import is needed to parse them."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

from rampc_ros import __version__
from rampc_ros.core.errors import InputError
from rampc_ros.simulation.options import DISTURBANCES, MAX_RUNS

ROBOTS = ("differential_drive", "skid_steer", "omnidirectional", "ackermann")
#: Each command is the function ``run`` in the module of its name.
COMMANDS = {
    "new": "write a commented problem file to start from",
    "design": "design a controller, and print its certificate",
    "verify": "prove a design file's certificate again, and check what the file claims",
    "simulate": "run the closed loop in one process, without ROS",
    "run": "run the ROS 2 nodes as separate processes",
    "replay": "run the estimator over a log",
    "fit": "find a problem file's bounds from logs",
    "campaign": "run many closed loops, and audit each one",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **options})

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee '{self.prog} --help'.")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = _Parser(
        prog="rampc",
        description="Robust adaptive model predictive control, from one problem file.",
        epilog="Exit status: 0 success, 1 a negative answer, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"rampc {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name not in ("new", "verify"):
            what = "a problem file, a design file or an example's name"
            command.add_argument("problem", metavar="PROBLEM", help=what)
        for add_arguments in _ARGUMENTS[name]:
            add_arguments(command)
        if name not in ("new", "design", "verify"):
            what = "write a self-contained HTML report"
            command.add_argument("--report", metavar="FILE", help=what)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _whole_number(least: int, most: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isdecimal() and len(text) < 40 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(
                f"'{text[:40]}' is not a whole number from {least} to {most}"
            )
        return int(text)

    return convert


def _finite_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"'{text[:40]}' is not a finite number")
    return value


def _assignment(text: str) -> tuple[str, float]:
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"'{text[:40]}' is not of the form NAME=VALUE")
    return name.strip(), _finite_number(value)


def _source(text: str) -> tuple[str, str]:
    name, _, source = (part.strip() for part in text.partition("="))
    if not (name and source):
        raise argparse.ArgumentTypeError(f"'{text[:40]}' is not of the form NAME=SOURCE")
    return name, source


def _new(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="the file to create; it must not exist")
    parser.add_argument(
        "--robot",
        choices=ROBOTS,
        metavar="KIND",
        help=f"describe a wheeled base, and not a cart: {', '.join(ROBOTS)}",
    )


def _design(parser: _Parser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="write the design file")


def _verify(parser: _Parser) -> None:
    parser.add_argument("design", metavar="DESIGN", help="a file from 'rampc design -o'")


def _loop(parser: _Parser) -> None:
    parser.add_argument(
        "--steps",
        type=_whole_number(1, 10_000_000),
        metavar="N",
        help="samples in a run (default: the problem's simulation.steps, or 100)",
    )
    parser.add_argument(
        "--seed",
        type=_whole_number(0, 2**63 - 1),
        default=0,
        metavar="S",
        help="seed of the random draws (default: 0)",
    )


def _one_run(parser: _Parser) -> None:
    parser.add_argument(
        "--disturbance",
        choices=DISTURBANCES,
        default="uniform",
        help="how disturbances, noise and latency are drawn (default: uniform)",
    )
    parser.add_argument("--csv", metavar="FILE", help="write one row for each sample")
    parser.add_argument("--bag", metavar="DIR", help="record a ROS 2 bag in a new folder")


def _stress(parser: _Parser) -> None:
    parser.add_argument(
        "--disturbance-scale",
        type=_finite_number,
        default=1.0,
        metavar="FACTOR",
        help="stretch the simulated disturbances; above 1 they break the declared bounds",
    )
    parser.add_argument(
        "--outages",
        action="store_true",
        help="switch the planner off for long stretches, so that only the fallback runs",
    )


def _scenario(parser: _Parser) -> None:
    values: dict[str, Any] = {"type": _assignment, "action": "extend", "nargs": "+", "default": []}
    for flag, what in (
        ("--parameter", "a true parameter, in place of the scenario's"),
        ("--start", "an initial state, in place of the scenario's"),
        ("--desired", "run the safety filter, asking it for this input all along (others: 0)"),
    ):
        parser.add_argument(flag, **values, metavar="NAME=VALUE", help=what)
    parser.add_argument(
        "--obstacle",
        type=_finite_number,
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


def _nodes(parser: _Parser) -> None:
    parser.add_argument("--params", metavar="FILE", help="a ROS parameter file for the nodes")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--no-plant",
        action="store_true",
        help="drive a robot: start no simulated plant, and run until --steps or Ctrl-C",
    )
    mode.add_argument("--real-time", action="store_true", help="let the simulated plant run freely")
    parser.add_argument(
        "--namespace",
        metavar="NAME",
        help="the nodes' namespace (default: a new one; none with --no-plant)",
    )


def _latency(parser: _Parser) -> None:
    parser.add_argument(
        "--latency", type=float, metavar="SECONDS", help="in place of the problem's latency"
    )


def _logs(parser: _Parser) -> None:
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


def _fit(parser: _Parser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="write the fitted problem file")
    parser.add_argument(
        "--for",
        dest="purpose",
        choices=("auto", "control", "replay"),
        default="auto",
        help="what the file must be sound for (default: control, if the problem has a horizon)",
    )
    parser.add_argument(
        "--margin",
        type=_finite_number,
        default=2.0,
        metavar="FACTOR",
        help="the factor on the smallest disturbance bounds that explain the logs (default: 2)",
    )
    parser.add_argument(
        "--keep-outliers",
        action="store_true",
        help="let the bounds cover crashes, jumps and absurd commands too",
    )


def _campaign(parser: _Parser) -> None:
    parser.add_argument(
        "--runs",
        type=_whole_number(1, MAX_RUNS),
        required=True,
        metavar="N",
        help="how many; their seeds count up from --seed",
    )
    parser.add_argument(
        "--disturbance",
        choices=DISTURBANCES,
        help="one kind for all runs (default: extreme, adversarial and uniform in turn)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=_whole_number(1, 1024),
        metavar="N",
        help="processes on this machine (default: one for each core)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


_ARGUMENTS = {
    "new": [_new],
    "design": [_design],
    "verify": [_verify],
    "simulate": [_loop, _one_run, _stress, _scenario],
    "run": [_loop, _one_run, _nodes, _latency],
    "replay": [_logs, _latency],
    "fit": [_logs, _latency, _fit],
    "campaign": [_campaign, _loop, _stress],
}
