"""The public entry to the offline design, with its cache."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress

from rampc_ros.core import cache
from rampc_ros.core.errors import DesignError, ProblemError, RampcError
from rampc_ros.core.files import source_hash
from rampc_ros.model.stiffness import too_stiff
from rampc_ros.planners import storage
from rampc_ros.planners.advice import extended
from rampc_ros.planners.design import Design, Progress, tube_kind
from rampc_ros.planners.document import Document, sealed
from rampc_ros.planners.start import has_a_plan_from_the_start, lengthened, with_horizon
from rampc_ros.problem.loader import ProblemSource, load_problem
from rampc_ros.problem.types import Problem

# The fields of a problem that no search depends on, but for the shape of the parameter set.
_ONLINE_FIELDS = ("name", "simulation", "solver_mode", "plan_ahead", "estimator")
# The packages whose code decides what a design is.
_PACKAGES = "problem model reachability estimation planners"


def synthesize(problem: ProblemSource, *, progress: Progress | None = None) -> Design:
    """Design a controller for ``problem``, or take its design from the cache.

    If no plan passes from the first state of the problem's scenario, the design takes the zonotope
    or a longer horizon where that gives one, and says so.

    Args:
        problem: A ``Problem``, or anything that ``load_problem`` takes.
        progress: Called with a line of text at each step of the search.

    Raises:
        DesignError: No design exists. The message says what is to blame.
        ProblemError: The problem lacks what a controller needs.
    """
    problem = load_problem(problem)
    _require_control_entries(problem)
    tube = _kind_asked_for(problem)
    design = _cached(problem, tube, progress := progress or (lambda _: None))
    if tube not in ("auto", "zonotope") or not problem.simulation.initial_state:
        return design
    key = [*_key(problem, tube), dict(problem.simulation.initial_state)]
    verdict = cache.load_json("starts", key)
    if verdict is None:
        cache.store_json("starts", key, verdict := _for_the_start(design, progress))
    return _read(verdict, problem) if verdict else design


def _key(problem: Problem, tube: str) -> list[object]:
    code = source_hash(*_PACKAGES.split())
    other = [tube] * (tube != _kind_asked_for(problem))
    return [problem.hash_without(*_ONLINE_FIELDS), problem.parameter_set, code, *other]


def _read(content: Document, problem: Problem) -> Design:
    """Return the design in a file's content, so that its first use is like each later one."""
    document = json.loads(json.dumps(sealed(content)))
    return storage.from_document(document, with_horizon(problem, content["problem"]["horizon"]))


def _cached(problem: Problem, tube: str, progress: Progress) -> Design:
    """Return the design with a kind of tube, whatever the problem's scenario is."""
    if document := cache.load_json("designs", _key(problem, tube)):
        with suppress(RampcError):
            return _read(document, problem)
    design = _read(content := _designed(problem, tube, progress), problem)
    cache.store_json("designs", _key(problem, tube), sealed(content))
    return design


def _designed(problem: Problem, tube: str, progress: Progress) -> Document:
    """Return the content of a new design's file. A refusal names the tubes that remain."""
    if refusal := too_stiff(problem):
        raise refusal
    try:
        if tube != "auto":
            return tube_kind(tube).synthesize(problem, progress).document()
        # The search needs SciPy and the interval prover, which a cached design does without.
        from rampc_ros.planners.choice import choose_design

        design, why = choose_design(problem, progress)
    except DesignError as error:
        raise extended(error, *_other_tubes(tube)) from None
    return {**design.document(), "explanation": [why, *design.explanation]}


def _for_the_start(design: Design, progress: Progress) -> Document:
    """Return the content of a design that suits the scenario's start better, or nothing."""
    from rampc_ros.planners.choice import starts_at_rest

    if (
        not design.certificate.guaranteed
        or starts_at_rest(design)
        or has_a_plan_from_the_start(design)
    ):
        return {}
    problem, other, lines = design.problem, design, []
    with suppress(DesignError):
        if design.tube_name != "zonotope":
            other = _cached(problem, "zonotope", progress)
            lines = ["Kind of tube: zonotope, since the ellipsoid has no plan from the start."]
        serves = other is not design and has_a_plan_from_the_start(other)
        if found := other if serves else lengthened(other, progress):
            longer = (
                f"Horizon: {found.problem.horizon} samples, since {problem.horizon} are "
                "too few to come to rest from the scenario's start."
            )
            lines += [*other.explanation, *[longer] * (not serves)]
            return {**found.document(), "explanation": lines}
    line = "Start: no plan was found from the scenario's first state, so its first steps are lost."
    return {**design.document(), "explanation": [*design.explanation, line]}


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
        if not problem.cost:
            missing += [f"{section}.{e.name}.weight" for e in entries if e.weight is None]
    if missing:
        message = f"A controller needs these entries too: {', '.join(missing)}."
        raise ProblemError(message, code="missing_entries", keys=missing)
