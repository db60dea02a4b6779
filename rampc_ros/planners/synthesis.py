"""The public entry to the offline design, with its cache."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress

from rampc_ros.core import cache
from rampc_ros.core.errors import DesignError, ProblemError, RampcError
from rampc_ros.core.files import source_hash
from rampc_ros.planners import storage
from rampc_ros.planners.advice import extended
from rampc_ros.planners.design import Design, Progress, tube_kind
from rampc_ros.planners.document import Document, sealed
from rampc_ros.problem.loader import ProblemSource, load_problem
from rampc_ros.problem.types import Problem

# The fields of a problem that no design depends on, but for the shape of the parameter set.
_ONLINE_FIELDS = ("name", "simulation", "solver_mode", "plan_ahead", "estimator")
# The packages whose code decides what a design is.
_PACKAGES = "problem model reachability estimation planners"


def synthesize(problem: ProblemSource, *, progress: Progress | None = None) -> Design:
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
    code = source_hash(*_PACKAGES.split())
    key = [problem.hash_without(*_ONLINE_FIELDS), problem.parameter_set, code]
    if document := cache.load_json("designs", key):
        with suppress(RampcError):
            return storage.from_document(document, problem)
    document = json.loads(json.dumps(sealed(_designed(problem, progress or (lambda _: None)))))
    # Reading it back makes the first use identical to every later one.
    design = storage.from_document(document, problem)
    cache.store_json("designs", key, document)
    return design


def _designed(problem: Problem, progress: Progress) -> Document:
    """Return the content of a new design's file. A refusal names the tubes that remain."""
    tube = _kind_asked_for(problem)
    try:
        if tube != "auto":
            return tube_kind(tube).synthesize(problem, progress).document()
        # The search needs SciPy and the interval prover, which a cached design does without.
        from rampc_ros.planners.choice import choose_design

        design, why = choose_design(problem, progress)
    except DesignError as error:
        raise extended(error, *_other_tubes(tube)) from None
    return {**design.document(), "explanation": [why, *design.explanation]}


def _kind_asked_for(problem: Problem) -> str:
    """Return ``design.tube``, or ``ellipsoid`` for options that only the paper's scheme has."""
    options = problem.design
    paper_only = (options.terminal, options.feedback, options.rho) != (
        "auto",
        "auto",
        None,
    ) or problem.estimator.set in ("hypercube", "ball")
    return "ellipsoid" if options.kind == "auto" and paper_only else options.kind


def _other_tubes(refused: str) -> Iterator[str]:
    if refused == "ellipsoid":
        yield "The zonotope tube takes more plants, and was not tried: design: {tube: zonotope}."
    if refused != "none":
        yield "To control the plant with no guarantee, set design: {tube: none}."


def obtain_design(source: ProblemSource, progress: Progress | None = None) -> Design:
    """Return the design for a problem file, a design file or a bundled example's name."""
    if storage.is_design_file(source):
        return storage.load_design(source)
    return synthesize(source, progress=progress)


def _require_control_entries(problem: Problem) -> None:
    if problem.kind == "implicit":
        raise DesignError(
            "An implicit model serves estimation only.\n"
            "For control, solve it for the next state or for the derivatives.",
            code="implicit_model",
        )
    missing = [] if problem.horizon else ["horizon"]
    missing += [] if problem.inputs else ["inputs"]
    for section, entries in (("states", problem.states), ("inputs", problem.inputs)):
        missing += [f"{section}.{entry.name}.weight" for entry in entries if entry.weight is None]
    if missing:
        message = f"A controller needs these entries too: {', '.join(missing)}."
        raise ProblemError(message, code="missing_entries", keys=missing)
