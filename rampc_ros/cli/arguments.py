"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import TypeAlias

# In quotes, since only a type checker can subscript this class.
Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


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
