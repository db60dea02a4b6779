"""Compile C sources into shared libraries, which are cached."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import casadi as ca

from rampc_ros.core.cache import find_file, store_file
from rampc_ros.core.errors import MissingDependencyError

# These follow whatever $CC holds, and so undo it. Linking needs them too: gcc would otherwise add
# code that flushes tiny numbers to zero in the whole process.
_IEEE = ("-fno-fast-math", "-fno-unsafe-math-optimizations", "-fno-finite-math-only")
# A wrapper can add its own flags after those, so each file starts with this test.
_GUARD = """\
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || (defined(__GCC_IEC_559) && !__GCC_IEC_559)
#error "CC must keep to IEEE 754 arithmetic, so remove -ffast-math and flags like it"
#endif
"""
_FLAGS = (
    *_IEEE,
    "-fno-math-errno",
    "-ffp-contract=off",
    "-fPIC",
    # Without this, gcc never inlines CasADi's small helpers into position-independent code.
    "-fno-semantic-interposition",
    "-DCASADI_MAX_NUM_THREADS=16",
)
# The optimiser takes too long on large files, so each level is used up to so many lines.
_LEVELS = {"-O2": 12_000, "-O1": 50_000}
_SECONDS = 600
_PACKAGE = Path(__file__).parents[1]
_INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)
_CASADI = Path(ca.__file__).parent
_INSTALL = "Install gcc, for example with: sudo apt install gcc"


def shared_library(
    key: object,
    sources: Sequence[str] | Callable[[], Sequence[str]],
    flags: Sequence[str] = (),
    *,
    fatrop: bool = False,
) -> Path:
    """Return the path of a shared library made of C sources. A cached one needs no compiler.

    Each value of ``$CC`` has its own libraries. A level in it, such as -Og, replaces the default.

    Args:
        key: A JSON-like value that identifies the sources.
        sources: The text of each C file, or a function that makes them. The function is called
            only if the library is not cached. Texts that are given directly join the key, and so
            does every file that they ``include``, however indirectly.
        flags: Further compiler flags. They follow the defaults, and so override them. The
            defaults optimise, and never fuse a multiplication with an addition.
        fatrop: Whether to link to the fatrop and BLASFEO that come with CasADi.

    Raises:
        MissingDependencyError: if there is no C compiler, or it fails.
    """
    full_key = [
        key,
        None if callable(sources) else [*sources, *_included(sources).values()],
        [os.environ.get("CC", ""), _GUARD, *_FLAGS, *flags],
        sorted(_cpu_features()) if any("=native" in flag for flag in flags) else vector_flags(),
        [ca.__version__, str(_CASADI) if fatrop else None],
    ]
    library = find_file("solvers", full_key, ".so")
    if library is None:
        compiler = _compiler()
        content = _compile(compiler, sources() if callable(sources) else sources, flags, fatrop)
        library = store_file("solvers", full_key, ".so", content)
    return library


def include(file: Path) -> str:
    """Return the line of C that includes a file. A file of the package is named from its root."""
    name = file.relative_to(_PACKAGE) if file.is_relative_to(_PACKAGE) else file
    return f'#include "{name.as_posix()}"\n'


def vector_flags() -> tuple[str, ...]:
    """Return the compiler flags for this processor's vector unit, or none for portable code."""
    return ("-mavx2", "-mfma") if {"avx2", "fma"} <= _cpu_features() else ()


def generated(name: str, functions: Sequence[ca.Function]) -> str:
    """Return a C file that exports each function. ``name`` sets its other symbols apart."""
    generator = ca.CodeGenerator(f"{name}.c", {"with_header": False})
    for function in functions:
        generator.add(function)
    return str(generator.dump())


def _included(sources: Sequence[str]) -> dict[Path, str]:
    """Return the text of each file that the sources include in quotes, directly or not."""
    found: dict[Path, str] = {}
    texts = [(_PACKAGE, text) for text in sources]
    for folder, text in texts:
        for name in _INCLUDE.findall(text):
            if (file := (folder / name).resolve()) not in found:
                found[file] = file.read_text(encoding="utf-8")
                texts.append((file.parent, found[file]))
    return found


@cache
def _cpu_features() -> frozenset[str]:
    """Return the instruction sets that Linux reports. Elsewhere, none is known."""
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="ascii", errors="replace").splitlines()
    except OSError:
        return frozenset()
    listed = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return frozenset(listed.partition(":")[2].split())


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", "")) or [
        next((name for name in ("cc", "gcc", "clang") if shutil.which(name)), "cc")
    ]
    if shutil.which(command[0]) is None:
        raise MissingDependencyError(f"No C compiler '{command[0]}' was found. {_INSTALL}")
    return command


def _compile(
    compiler: Sequence[str], sources: Sequence[str], flags: Sequence[str], fatrop: bool
) -> bytes:
    """Compile the sources side by side, link them, and return the library's content."""

    def run(*arguments: str) -> None:
        result = subprocess.run(
            [*compiler, *arguments], capture_output=True, text=True, check=False, timeout=_SECONDS
        )
        if result.returncode:
            errors = [line for line in result.stderr.splitlines() if "error:" in line]
            raise OSError(errors[0] if errors else f"exit status {result.returncode}")

    def translate(number: int, text: str) -> str:
        source = Path(folder) / f"{number}.c"
        source.write_text(_GUARD + text, encoding="utf-8")
        level = _level(compiler, text)
        options = (level, *_FLAGS, f"-I{_PACKAGE}", f"-I{_CASADI / 'include'}", *flags)
        run(*options, "-c", str(source), "-o", f"{source}.o")
        return f"{source}.o"

    # Another library in the process may export the same names.
    linking = ["-O2", *_IEEE, "-Xlinker", "-Bsymbolic"]
    if fatrop:
        linking += ["-Xlinker", f"-rpath={_CASADI}", f"-L{_CASADI}", "-lfatrop", "-lblasfeo"]
    try:
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
            objects = list(pool.map(translate, range(len(sources)), sources))
            output = Path(folder) / "library.so"
            run("-shared", *objects, "-o", str(output), *linking, "-lm")
            return output.read_bytes()
    except (OSError, subprocess.TimeoutExpired) as error:
        raise MissingDependencyError(
            f"The C compiler '{compiler[0]}' failed: {error}. {_INSTALL}"
        ) from None


def _level(compiler: Sequence[str], source: str) -> str:
    chosen = [word for word in reversed(compiler) if re.fullmatch("-O[0-3gs]", word)]
    fitting = [level for level, most in _LEVELS.items() if source.count("\n") <= most]
    return [*chosen, *fitting, "-O0"][0]
