"""Which variants a problem may use. Every combination outside the theory is refused here."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rampc_ros.core.errors import DesignError
from rampc_ros.planners.ellipsoid.feedback import FEEDBACKS, Feedback
from rampc_ros.planners.ellipsoid.terminals import TERMINALS, LocalTerminal, Terminal
from rampc_ros.planners.ellipsoid.tubes import TUBES, HypercubeTube, LipschitzTube, TubeVariant
from rampc_ros.problem.types import Problem

MAX_ENUMERATED_PARAMETERS = 8


@dataclass(frozen=True)
class Choices:
    """The variants left open, each list in order of preference."""

    tubes: tuple[type[TubeVariant], ...]
    terminal: type[Terminal]
    feedbacks: tuple[type[Feedback], ...]


def open_choices(problem: Problem) -> Choices:
    """Resolve ``auto`` as far as the problem alone does, or refuse the problem with the reason."""
    if problem.beyond_ellipsoid:
        lines = ["The paper's tubes cannot take this problem:", *problem.beyond_ellipsoid[:4]]
        raise DesignError("\n".join(lines), code="beyond_ellipsoid")
    options = problem.design
    terminal = TERMINALS["tracking" if options.terminal == "auto" else options.terminal]
    automatic = ("vertex",) if terminal is LocalTerminal else ("sum", "free")
    wanted = [TUBES[name] for name in ([options.variant] if options.variant else automatic)]
    objections = [_objection(problem, tube, terminal) for tube in wanted]
    tubes = tuple(tube for tube, objection in zip(wanted, objections, strict=True) if not objection)
    if not tubes:
        raise DesignError("\n".join(objections), code="variants_conflict")
    feedbacks = ("constant", "scheduled") if options.feedback == "auto" else (options.feedback,)
    return Choices(tubes, terminal, tuple(FEEDBACKS[name] for name in feedbacks))


def _objection(problem: Problem, tube: type[TubeVariant], terminal: type[Terminal]) -> str:
    """Return why ``tube`` cannot serve the problem with this terminal set, or nothing."""
    if terminal is LocalTerminal and not issubclass(tube, HypercubeTube):
        return (
            "The 'local' terminal set follows one scale for all parameters, so it needs the "
            f"'vertex', 'norm' or 'lipschitz' tube, not '{tube.name}'."
        )
    if tube is LipschitzTube and problem.design.feedback == "scheduled":
        return "The 'lipschitz' tube has no feedback to schedule. Leave out feedback: scheduled."
    parameters = problem.parameters
    if problem.parameter_set not in tube.parameter_sets:
        return (
            f"The '{tube.name}' tube needs one of the sets {', '.join(tube.parameter_sets)}, "
            f"not '{problem.parameter_set}'."
        )
    if tube.enumerates_vertices and len(parameters) > MAX_ENUMERATED_PARAMETERS:
        return (
            f"The '{tube.name}' tube visits every vertex of the parameter box, so it takes at most "
            f"{MAX_ENUMERATED_PARAMETERS} parameters, not {len(parameters)}."
        )
    for entry in parameters:
        if entry.drift > 0 and problem.parameter_set not in ("box", "none"):
            return f"'{entry.name}' drifts, which needs the 'box' set and the 'sum' or 'free' tube."
        if 0 < entry.drift < math.inf and not tube.free_centres and problem.parameter_set != "none":
            return (
                f"'{entry.name}' has a finite drift, which the '{tube.name}' tube does not cover."
            )
    return ""
