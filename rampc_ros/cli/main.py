"""The ``rampc`` command: its exit status, and errors without tracebacks."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module

from rampc_ros.cli import console
from rampc_ros.cli.arguments import build_parser
from rampc_ros.core.errors import DesignError, MissingDependencyError, RampcError
from rampc_ros.core.text import strict_json

NEGATIVE, BAD_INPUT, INTERNAL_ERROR, INTERRUPTED, CLOSED_PIPE = 1, 2, 3, 130, 141
_DISTRIBUTIONS = {"ruamel": "ruamel.yaml", "yaml": "PyYAML"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    # Small matrices gain nothing from threads, and a campaign has a process on every core.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        status, text = _answer(words)
    except SystemExit as request:
        status, text = int(request.code or 0), None
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("RAMPC_DEBUG"):
            raise
        status, text = _failure(error, words)
    try:
        if text is not None:
            console.write(sys.stdout, text)
        elif sys.stdout is not None:
            sys.stdout.flush()
    except (OSError, KeyboardInterrupt) as error:
        # Python flushes again as it exits, and would complain then.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _failure(error, [])[0]
    return status


def _answer(words: list[str]) -> tuple[int, str | None]:
    with console.noting_interrupts():
        args = build_parser().parse_args(words)
        with console.reserved_stdout() if args.json else nullcontext():
            data, lines = import_module(f"rampc_ros.cli.{args.command}").run(args)
    status = 0 if data["ok"] else BAD_INPUT if "error" in data else NEGATIVE
    return status, strict_json(data) if args.json else "\n".join(lines)


def _failure(error: BaseException, words: list[str]) -> tuple[int, str | None]:
    """Report an error. Return the exit status, and the answer if JSON was asked for."""
    if isinstance(error, BrokenPipeError):
        return CLOSED_PIPE, None
    if isinstance(error, ModuleNotFoundError) and not str(error.name).startswith("rampc_ros"):
        package = str(error.name).split(".")[0]
        package = _DISTRIBUTIONS.get(package, package)
        instruction = f"{package} is not installed. Run: python3 -m pip install {package}"
        error = MissingDependencyError(instruction)
    if isinstance(error, KeyboardInterrupt):
        status, message = INTERRUPTED, "Interrupted."
    elif isinstance(error, RampcError | OSError):
        status, message = NEGATIVE if isinstance(error, DesignError) else BAD_INPUT, str(error)
    elif isinstance(error, MemoryError):
        status, message = BAD_INPUT, "There is not enough memory for this problem."
    else:
        detail = " ".join(str(error).split())[:400]
        status = INTERNAL_ERROR
        message = (
            f"Internal error ({type(error).__name__}): {detail}\n"
            "This is a bug in rampc. Set RAMPC_DEBUG=1 to see where it happens."
        )
    console.notice(f"rampc: {message}")
    result = {"ok": False, "error": message, "error_type": type(error).__name__}
    verdict = {"certificate": "failed", "rho": None} if isinstance(error, DesignError) else {}
    return status, strict_json({**result, **verdict}) if "--json" in words else None
