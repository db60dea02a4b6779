"""Find a problem by path, by example name or in a dict, and load it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path

from rampc_ros.core.errors import ProblemError
from rampc_ros.core.text import shorten
from rampc_ros.problem.document import Place, from_mapping
from rampc_ros.problem.functions import read_mapping
from rampc_ros.problem.types import Problem
from rampc_ros.problem.yaml_reader import parse_yaml, read_text

EXAMPLES = Path(__file__).parent.parent / "examples"

# A design file holds matrices beside its problem, so it may be larger than a problem file.
MAX_DESIGN_BYTES = 32_000_000

ProblemSource = str | os.PathLike[str] | Mapping[str, object] | Problem


def example_names() -> list[str]:
    """Return the names of the bundled examples."""
    return sorted(file.stem for file in EXAMPLES.glob("*.yaml"))


def find_problem(source: str | os.PathLike[str]) -> Path:
    """Return the file that a path or an example's name stands for. A file comes first."""
    name = os.fspath(source)
    path = Path(os.path.expanduser(name))
    if name in example_names() and not os.path.isfile(path):
        return EXAMPLES / f"{name}.yaml"
    if not name or not os.path.exists(path):
        raise ProblemError(
            f"There is no file or bundled example named '{shorten(name, 300)}'. "
            f"The examples are: {', '.join(example_names())}.",
            code="unreadable",
            file=name,
        )
    return path


def load_problem(source: ProblemSource) -> Problem:
    """Load a problem file, a design file's problem, a bundled example or a dict.

    In a dict, ``derivatives`` or ``next_state`` may be a ``casadi.Function`` of four vectors: the
    states, the inputs, the parameters and the disturbances, each in the order of its section.
    So may ``cost``, an output's ``value``, and an item of ``constraints``, whose values must then
    be at most 0.

    Args:
        source: A path, an example's name, or a dict with the keys of a problem file. A ``Problem``
            is returned as it is.

    Raises:
        ProblemError: naming the file, the line, the key and what is wrong there.
    """
    if isinstance(source, Problem):
        return source
    if isinstance(source, Mapping):
        return Problem.read(read_mapping(source, "problem"))
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise ProblemError(
            f"A problem is a path, an example's name or a dict, not a {kind}.", code="wrong_form"
        )
    path = find_problem(source)
    text = read_text(path, MAX_DESIGN_BYTES)
    root = _inside_design(text, path) or parse_yaml(text, str(path))
    return Problem.read(root, path.stem.encode(errors="replace").decode())


def _inside_design(text: str, path: Path) -> Place | None:
    try:
        content = json.loads(text) if '"problem"' in text else None
    except (ValueError, RecursionError):
        return None
    if isinstance(content, dict) and isinstance(content.get("problem"), dict):
        return from_mapping(content["problem"], str(path))
    return None
