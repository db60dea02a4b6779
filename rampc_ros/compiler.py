"""Compile C files into a library of CasADi functions, cached by content."""

from __future__ import annotations

import hashlib
import logging
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import casadi as ca

from rampc_ros.files import cache_folder, content_hash

_FLAGS = ("-fno-math-errno", "-ffp-contract=off", "-fPIC", "-w", "-DCASADI_MAX_NUM_THREADS=16")
# The optimiser takes too long on large files, so each level is used up to so many lines.
_LEVELS = {"-O2": 12_000, "-O1": 50_000}
_SECONDS = 600


def compiled(
    key: str, names: Sequence[str], sources: Callable[[], Sequence[str]]
) -> list[ca.Function] | None:
    """Return the functions ``names`` of the C files that ``sources`` makes.

    With a warm cache ``sources`` is not called. Without a working compiler the result is None,
    and one notice says so.
    """
    home = Path(ca.__file__).parent
    library = cache_folder("solvers") / f"{content_hash([key, ca.__version__, str(home)])}.so"
    try:
        if not _intact(library):
            _compile(_compiler(), sources(), home, library)
        return [ca.external(name, str(library)) for name in names]
    except (OSError, RuntimeError, subprocess.TimeoutExpired) as error:
        _notice(str(error).strip().splitlines()[-1])
        return None


def generated(name: str, functions: Sequence[ca.Function]) -> str:
    """Return a C file that exports each function. ``name`` sets its other symbols apart."""
    generator = ca.CodeGenerator(f"{name}.c", {"with_header": False})
    for function in functions:
        generator.add(function)
    return str(generator.dump())


def _intact(library: Path) -> bool:
    """Tell whether the library is whole. Loading a truncated one would crash the process."""
    try:
        content = library.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", "")) or [
        next((name for name in ("cc", "gcc", "clang") if shutil.which(name)), "cc")
    ]
    if shutil.which(command[0]) is None:
        raise OSError(f"no C compiler '{command[0]}' was found")
    return command


def _compile(compiler: list[str], sources: Sequence[str], home: Path, library: Path) -> None:
    def run(*arguments: str) -> None:
        result = subprocess.run(
            [*compiler, *arguments], capture_output=True, text=True, check=False, timeout=_SECONDS
        )
        if result.returncode:
            errors = [line for line in result.stderr.splitlines() if "error" in line]
            raise OSError(f"{compiler[0]} failed: {errors[0] if errors else result.returncode}")

    def translate(number: int, text: str) -> str:
        source = Path(folder) / f"{number}.c"
        source.write_text(text, encoding="utf-8")
        run(_level(text), *_FLAGS, f"-I{home / 'include'}", "-c", str(source), "-o", f"{source}.o")
        return f"{source}.o"

    with tempfile.TemporaryDirectory(dir=library.parent) as folder, ThreadPoolExecutor() as pool:
        objects = list(pool.map(translate, range(len(sources)), sources))
        output = Path(folder) / "solver.so"
        # Another library in the process may export the same names.
        linking = ["-Xlinker", "-Bsymbolic", "-Xlinker", f"-rpath={home}", f"-L{home}"]
        run("-shared", *objects, "-o", str(output), *linking, "-lfatrop", "-lblasfeo", "-lm")
        with output.open("ab") as stream:
            stream.write(hashlib.sha256(output.read_bytes()).digest())
        output.replace(library)


def _level(source: str) -> str:
    return next((level for level, most in _LEVELS.items() if source.count("\n") <= most), "-O0")


@cache
def _notice(cause: str) -> None:
    logging.getLogger("rampc_ros").warning(
        "The solver runs uncompiled, and so more slowly: %s. Install gcc to speed it up.", cause
    )
