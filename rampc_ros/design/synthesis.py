"""The public entry to the offline design, with its cache."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rampc_ros.design import storage
from rampc_ros.ellipsoid.design import Design
from rampc_ros.ellipsoid.dynamics import Dynamics
from rampc_ros.ellipsoid.offline.choices import open_choices
from rampc_ros.errors import DesignError, ProblemError, RampcError
from rampc_ros.files import cache_folder, content_hash, source_hash, write_text
from rampc_ros.model.sampled import sampled_model
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem

# The entries of a problem file that no design depends on.
_ONLINE_ENTRIES = ("name", "simulation", "solver", "plan_ahead", "estimator")


def synthesize(problem: Problem | Any, *, progress: Callable[[str], None] | None = None) -> Design:
    """Design a controller for ``problem``, or take its design from the cache.

    Args:
        problem: A ``Problem``, or anything that ``load_problem`` takes.
        progress: Called with a line of text at each step of the search.

    Raises:
        DesignError: No design exists. The message says what is to blame.
        ProblemError: The problem lacks what a controller needs.
    """
    problem = load_problem(problem)
    choices, progress = open_choices(problem), progress or (lambda _: None)
    offline = {key: value for key, value in problem.document.items() if key not in _ONLINE_ENTRIES}
    variants = [tube.name for tube in choices.tubes]
    code = source_hash("problem", "intervals", "model", "estimation", "ellipsoid", "design")
    path = cache_folder("designs") / f"{content_hash([offline, variants, code])}.json"
    with suppress(RampcError):
        return storage.from_document(storage.read_document(path), problem)

    from rampc_ros.ellipsoid.offline.procedure import find_design

    progress("Bounding the model error")
    try:
        model = sampled_model(problem)
    except ProblemError as error:
        raise DesignError(str(error)) from None
    design = find_design(Dynamics(problem, model), choices, progress)
    text = json.dumps(storage.to_document(design))
    with suppress(RampcError):
        write_text(path, text)
    # Reading it back makes the first use identical to every later one.
    return storage.from_document(json.loads(text), problem)
