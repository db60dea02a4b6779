"""``tube: auto``: the paper's tube where it reaches the setpoint, and else the zonotope."""

from __future__ import annotations

from rampc_ros.core.errors import DesignError
from rampc_ros.planners.advice import extended
from rampc_ros.planners.design import Design, Progress, tube_kind
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.offline.attempts import design_if_promising, shortfall
from rampc_ros.planners.ellipsoid.steady import can_hold, gap_between_steady_states
from rampc_ros.planners.start import start_of
from rampc_ros.problem.types import Problem

_PAPER = "the paper's ellipsoid tube"


def choose_design(problem: Problem, progress: Progress) -> tuple[Design, str]:
    """Return a design, and the sentence that says which kind of tube it has and why.

    Raises:
        DesignError: Neither kind has a design.
    """
    paper, objection = _with_paper_tube(problem, progress, at_setpoint=True)
    if paper and not objection:
        return paper, f"Kind of tube: {_PAPER}, since it is proved and reaches the setpoint."
    progress("Designing the zonotope tube")
    try:
        design = tube_kind("zonotope").synthesize(problem, progress)
    except DesignError as error:
        refusal = error
    else:
        return design, f"Kind of tube: zonotope, since {_PAPER} does not serve. {objection}"
    if paper is None:
        paper, objection = _with_paper_tube(problem, progress, at_setpoint=False)
    if paper is None:
        raise extended(refusal, f"Nor does {_PAPER} serve. {objection}")
    cause = str(refusal).partition("\n")[0]
    return paper, f"Kind of tube: {_PAPER}, since the zonotope has no design. {cause}"


def _with_paper_tube(
    problem: Problem, progress: Progress, *, at_setpoint: bool
) -> tuple[EllipsoidDesign | None, str]:
    """Return the paper's design if there is one, and what speaks against the paper's tube."""
    if problem.beyond_ellipsoid:
        return None, problem.beyond_ellipsoid[0].partition("\n")[0]
    try:
        design = design_if_promising(problem, progress, at_setpoint=at_setpoint)
    except DesignError as error:
        return None, str(error).replace("\n", " ")
    if not design.certificate.guaranteed:
        return design, f"Its {', '.join(design.unproved)} could only be sampled, not proved."
    if design.setpoint_ratio >= 1:
        return design, shortfall(design.setpoint_ratio)
    if gap := gap_between_steady_states(design.tube):
        return design, (
            "It moves from one steady state to the next, and can hold none between "
            f"{gap[0]} = {gap[1]:.3g} and {gap[2]:.3g}."
        )
    return design, ""


def starts_at_rest(design: Design) -> bool:
    """Tell whether this is an ellipsoid that can hold the scenario's first state."""
    start = start_of(design.problem)
    return isinstance(design, EllipsoidDesign) and can_hold(
        design.tube, dict(zip(design.problem.states.names, start, strict=True))
    )
