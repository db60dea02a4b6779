"""``rampc verify``: recompute a design file's certificate."""

from __future__ import annotations

import argparse

from rampc_ros.cli import console
from rampc_ros.planners.storage import verify_design


def run(args: argparse.Namespace) -> console.Answer:
    verification = verify_design(args.design, progress=console.stage)
    certificate = verification.certificate
    result = {
        **certificate.to_json(),
        "ok": certificate.level != "failed",
        "rho": verification.rho,
        "certificate": certificate.level,
    }
    return result, [f"{args.design}: {certificate.level}", "", certificate.text()]
