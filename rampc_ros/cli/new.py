"""``rampc new``: write a commented problem file to start from."""

from __future__ import annotations

import argparse
import json
import os
import shlex
from pathlib import Path

from rampc_ros.cli.console import Answer
from rampc_ros.cli.outputs import check_writable
from rampc_ros.core.errors import InputError
from rampc_ros.core.files import write_text

TEMPLATES = Path(__file__).with_name("templates")


def run(args: argparse.Namespace) -> Answer:
    if os.path.lexists(args.file):
        raise InputError(f"{args.file} exists already, and is left as it is. Choose another name.")
    check_writable(args.file)
    name = "".join(char for char in Path(args.file).stem if char.isprintable())
    template = (TEMPLATES / f"{args.robot or 'cart'}.yaml").read_text("utf-8")
    write_text(args.file, template.replace("NAME", json.dumps(name, ensure_ascii=False)))
    options = " --desired speed=0.2 --obstacle 1 0 0.2" * bool(args.robot)
    trial = f"rampc simulate {shlex.quote(args.file)}{options} --report report.html"
    return {"ok": True, "file": args.file, "name": name}, [f"Wrote {args.file}", f"Try it: {trial}"]
