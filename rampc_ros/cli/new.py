"""``rampc new``: write a commented problem file to start from."""

from __future__ import annotations

import argparse
import json
import os
import shlex
from pathlib import Path

from rampc_ros.cli import console
from rampc_ros.cli.arguments import Subparsers
from rampc_ros.cli.outputs import check_writable
from rampc_ros.core.errors import InputError
from rampc_ros.core.files import write_text

ROBOTS = ("differential_drive", "skid_steer", "omnidirectional", "ackermann")
TEMPLATES = Path(__file__).with_name("templates")


def add_parser(subparsers: Subparsers) -> None:
    summary = "write a commented problem file to start from"
    parser = subparsers.add_parser("new", help=summary, description=summary)
    parser.add_argument("file", metavar="FILE", help="the file to create; it must not exist")
    parser.add_argument(
        "--robot",
        choices=ROBOTS,
        metavar="KIND",
        help=f"describe a wheeled base, and not a cart: {', '.join(ROBOTS)}",
    )


def run(args: argparse.Namespace) -> int:
    if os.path.lexists(args.file):
        raise InputError(f"{args.file} exists already, and is left as it is. Choose another name.")
    check_writable(args.file)
    name = "".join(char for char in Path(args.file).stem if char.isprintable())
    template = (TEMPLATES / f"{args.robot or 'cart'}.yaml").read_text("utf-8")
    write_text(args.file, template.replace("NAME", json.dumps(name, ensure_ascii=False)))
    options = " --desired speed=0.2 --obstacle 1 0 0.2" * bool(args.robot)
    trial = f"rampc simulate {shlex.quote(args.file)}{options} --report report.html"
    text = f"Wrote {args.file}\nTry it: {trial}"
    console.answer(args, {"ok": True, "file": args.file, "name": name}, text)
    return 0
