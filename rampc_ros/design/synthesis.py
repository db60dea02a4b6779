"""The public entry to the offline design, with its cache."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

from rampc_ros.design import storage
from rampc_ros.design.kinds import tube_kind
from rampc_ros.errors import DesignError, ProblemError, RampcError
from rampc_ros.files import cache_folder, content_hash, source_hash, write_text
from rampc_ros.planning.design import Design, Progress
from rampc_ros.planning.document import sealed
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem

# The entries of a problem file that no design depends on.
_ONLINE_ENTRIES = ("name", "simulation", "solver", "plan_ahead", "estimator")
# The packages whose code decides what a design is.
_PACKAGES = "problem intervals model reachability estimation planning ellipsoid zonotope design"


def synthesize(problem: Problem | Any, *, progress: Progress | None = None) -> Design:
    """Design a controller for ``problem``, or take its design from the cache.

    Args:
        problem: A ``Problem``, or anything that ``load_problem`` takes.
        progress: Called with a line of text at each step of the search.

    Raises:
        DesignError: No design exists. The message says what is to blame.
        ProblemError: The problem lacks what a controller needs.
    """
    problem = load_problem(problem)
    _require_control_entries(problem)
    offline = {key: value for key, value in problem.document.items() if key not in _ONLINE_ENTRIES}
    key = content_hash([offline, source_hash(*_PACKAGES.split())])
    path = cache_folder("designs") / f"{key}.json"
    with suppress(RampcError):
        return storage.from_document(storage.read_document(path), problem)
    design = tube_kind(problem.design.tube).synthesize(problem, progress or (lambda _: None))
    text = json.dumps(sealed(design.document()))
    with suppress(RampcError):
        write_text(path, text)
    # Reading it back makes the first use identical to every later one.
    return storage.from_document(json.loads(text), problem)


def obtain_design(source: Any, progress: Progress | None = None) -> Design:
    """Return the design for a problem file, a design file or a bundled example's name."""
    if storage.is_design_file(source):
        return storage.load_design(source)
    return synthesize(source, progress=progress)


def _require_control_entries(problem: Problem) -> None:
    if problem.kind == "implicit":
        raise DesignError(
            "An implicit model serves estimation only.\n"
            "For control, solve it for the next state and declare parameters that enter affinely."
        )
    missing = [] if problem.horizon else ["horizon"]
    missing += [] if problem.inputs else ["inputs"]
    for section, entries in (("states", problem.states), ("inputs", problem.inputs)):
        missing += [f"{section}.{entry.name}.weight" for entry in entries if entry.weight is None]
    if missing:
        raise ProblemError(f"A controller needs these entries too: {', '.join(missing)}.")
