"""Every C file of the package compiles alone, and draws no warning."""

import subprocess
from pathlib import Path

import casadi as ca
import pytest
from support.documents import variant

import rampc_ros as rampc
from rampc_ros.core import compiler
from rampc_ros.planners.solvers.interior import solver_sources

PACKAGE = Path(rampc.__file__).parent
FILES = sorted(file for file in PACKAGE.rglob("*.[ch]") if PACKAGE / "msg" not in file.parents)
#: The files that libraries are built from. Only there must every function be in use.
WHOLE = {"verifier.h", "grid.h", "enclosure.h", "solve.h"}


@pytest.fixture(scope="module")
def sizes():
    """The lines that give the interior-point solver the sizes of a real program."""
    compiled = rampc.synthesize(variant("paper", solver={"mode": "fast"})).planner().compiled
    return solver_sources(compiled._program, compiled.effort, [])[-1].rpartition("#include")[0]


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(PACKAGE)))
def test_a_c_file_compiles_alone_without_a_warning(file, request):
    ahead = request.getfixturevalue("sizes") if file.parent.name == "interior" else ""
    flags = ["-Wall", "-Wextra", "-Werror", "-isystem", Path(ca.__file__).parent / "include"]
    # Some warnings come only from the compiler's later passes.
    flags += ["-Og", "-S", "-o", "-"] if file.name in WHOLE else ["-fsyntax-only"]
    result = subprocess.run(
        ["cc", *flags, *compiler.vector_flags(), "-x", "c", "-"],
        input=f'{ahead}#include "{file}"\n',
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (0, "")
