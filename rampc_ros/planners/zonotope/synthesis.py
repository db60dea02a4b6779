"""From a problem or a design file to a design, for ``tube: zonotope`` and ``tube: none``."""

from __future__ import annotations

import math
from collections.abc import Iterator

from rampc_ros.core.errors import DesignError
from rampc_ros.planners.advice import describe
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Design, Progress
from rampc_ros.planners.document import Document, stored_problem
from rampc_ros.planners.zonotope.design import (
    FIRST_PLAN,
    SoftDesign,
    ZonotopeDesign,
    describe_state,
)
from rampc_ros.planners.zonotope.nominal import NominalModel, nominal_model
from rampc_ros.planners.zonotope.offline.advice import refusal, refusal_of_the_hopeless
from rampc_ros.planners.zonotope.offline.diagnosis import (
    shortfall,
    unsteady_setpoint,
    widest_source,
)
from rampc_ros.planners.zonotope.offline.first_guess import endings, first_settings
from rampc_ros.planners.zonotope.offline.procedure import (
    Search,
    first_plan_failure,
    tuned,
    untuned_settings,
    with_most_lateness,
)
from rampc_ros.planners.zonotope.offline.rehearsal import beyond_a_gap
from rampc_ros.planners.zonotope.offline.scoring import SAFE_LEVEL, UNCERTAINTY_SCALES
from rampc_ros.planners.zonotope.offline.swing import long_enough
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.policy import Ending


def synthesize(problem: Problem, progress: Progress) -> Design:
    """Return a design, or raise a ``DesignError`` with advice that has been tried."""
    if problem.parameter_set not in ("box", "none"):
        raise DesignError(
            f"The '{problem.design.tube}' tube needs the set 'box' or 'none', "
            f"not '{problem.parameter_set}'.",
            code="variants_conflict",
        )
    progress("Compiling the model")
    nominal = nominal_model(problem)
    if problem.design.tube == "none":
        line = "Tube: none, as the problem asks. The limits on the state are soft."
        return SoftDesign(problem, first_settings(nominal, endings(nominal)[0]), (line,))
    first = untuned_settings(nominal)
    if fault := refusal_of_the_hopeless(nominal, first):
        raise fault
    search = tuned(nominal, first, progress)
    if search.failure:
        raise refusal(nominal, search, progress)
    unsteady = unsteady_setpoint(nominal, first)
    lines = *_explanation(search.settings), *_warnings(nominal, first, search, unsteady)
    swings = first.ending is Ending.CYCLE and not (problem.cost or problem.reference or unsteady)
    if swings and (start := beyond_a_gap(nominal, first)) is not None:
        longer = long_enough(nominal, search.settings, start, progress)
        way = f"swing to the setpoint from {describe_state(problem, start)}"
        if longer is None:
            lines += (f"Swing: no proved plan was found that can {way}. Learning may allow one.",)
        elif longer.problem.horizon != problem.horizon:
            horizons = f"{longer.problem.horizon} samples, since {problem.horizon} are"
            problem, lines = longer.problem, (*lines, f"Horizon: {horizons} too few to {way}.")
    return ZonotopeDesign(problem, search.settings, lines)


def from_document(document: Document, problem: Problem) -> ZonotopeDesign | SoftDesign:
    """Return the design in a file. No number in it can make a plan pass that is not safe."""
    kind = SoftDesign if document["tube"] == "none" else ZonotopeDesign
    settings = Settings.from_json(document, nominal := nominal_model(problem))
    if kind is ZonotopeDesign and nominal.reach.lateness and "lateness" not in document:
        settings = with_most_lateness(nominal, settings)
    return kind(problem, settings, tuple(map(str, document["explanation"])))


def verify(document: Document, progress: Progress) -> Certificate:
    """Return the file's certificate, after making and checking its first plan again."""
    design = from_document(document, stored_problem(document))
    if not design.certificate.guaranteed:
        return design.certificate
    progress("Proving a first plan")
    if failure := first_plan_failure(design.nominal, design.settings):
        return design.certificate.failing(Condition(FIRST_PLAN, str(failure), False))
    return design.certificate


def _explanation(settings: Settings) -> tuple[str, ...]:
    substeps, columns, pieces = settings.resolution[:3]
    count = math.prod(pieces)
    return (
        "Each plan is proved as it is made, along that plan alone.",
        f"Resolution: {substeps} integration step{'s' * (substeps > 1)} a sample and {columns} "
        f"generators, with the prior in {count} piece{'s' * (count > 1)}.",
    )


def _warnings(
    nominal: NominalModel, first: Settings, search: Search, unsteady: str | None
) -> Iterator[str]:
    """Say so if the plant may not reach its setpoint before any learning, and what is to blame."""
    found, tight = search.settings, search.reached < UNCERTAINTY_SCALES[SAFE_LEVEL]
    if (
        found.ending is Ending.CYCLE
        and tight
        and (widest := widest_source(nominal, found, search.reached or 1.0))
    ):
        yield (
            "Margin: the plant can only just be held, so plans that move it may not pass. "
            f"Narrowing {describe(nominal.problem, widest)} helps most."
        )
    if unsteady:
        yield unsteady
    elif (first.trim_point != found.trim_point).any():
        yield "Setpoint: no plan holds the plant there for the whole prior. Learning may allow one."
    elif short := shortfall(nominal, found):
        source = short.source and describe(nominal.problem, short.source)
        remedy = (
            f"Learning may bring it nearer, and so would narrowing {source}."
            if short.source
            else "Less uncertainty would not bring it nearer."
        )
        yield (
            f"Setpoint: plans can end no nearer than about {short.state} = {short.nearest:.3g}, "
            f"because of the limit {short.limit}. {remedy}"
        )
