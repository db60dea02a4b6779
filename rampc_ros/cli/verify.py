"""``rampc verify``: recompute a design file's certificate."""

from __future__ import annotations

import argparse

from rampc_ros.cli import console
from rampc_ros.cli.arguments import Subparsers


def add_parser(subparsers: Subparsers) -> None:
    summary = "prove a design file's certificate again, and check what the file claims"
    parser = subparsers.add_parser("verify", help=summary, description=summary)
    parser.add_argument("design", metavar="DESIGN", help="a file from 'rampc design -o'")


def run(args: argparse.Namespace) -> int:
    from rampc_ros.planners.storage import verify_design

    verification = verify_design(args.design, progress=console.stage)
    certificate = verification.certificate
    result = {
        **certificate.to_json(),
        "ok": certificate.level != "failed",
        "rho": verification.rho,
        "certificate": certificate.level,
    }
    console.answer(args, result, f"{args.design}: {certificate.level}\n\n{certificate.text()}")
    return int(certificate.level == "failed")
