"""The two ways into the search: as the tube that was asked for, or as one of several."""

from __future__ import annotations

from rampc_ros.core.errors import DesignError
from rampc_ros.planners.design import Progress
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.offline.advice import tried_advice
from rampc_ros.planners.ellipsoid.offline.changes import other_options
from rampc_ros.planners.ellipsoid.offline.choices import Choices, open_choices
from rampc_ros.planners.ellipsoid.offline.diagnosis import Diagnosis, diagnose
from rampc_ros.planners.ellipsoid.offline.effort import WorkBudget
from rampc_ros.planners.ellipsoid.offline.procedure import Procedure
from rampc_ros.planners.ellipsoid.offline.screening import (
    model_work,
    optimistic_dynamics,
    proved_dynamics,
)
from rampc_ros.planners.ellipsoid.steady import ratios, target_pairs
from rampc_ros.problem.types import Problem

#: The operations for a whole search, and for the quick look before one.
SEARCH_BUDGET, SCREENING_BUDGET = 1.5e10, 2.5e9
# The quick look ends early and samples coarsely, so it lets a little more than the room pass.
_PROMISING_RATIO = 1.1
# Under ``auto``, a model with this many substeps and such a long proof is left to the zonotope.
_MANY_SUBSTEPS, _LONG_PROOF = 3, 2e9


def design_or_advice(problem: Problem, progress: Progress) -> EllipsoidDesign:
    """Return a design, or raise a ``DesignError`` with the cause and with advice that works."""
    choices = open_choices(problem)
    dynamics = optimistic_dynamics(problem)
    effort = WorkBudget(SEARCH_BUDGET, progress)
    try:
        procedure = Procedure(dynamics, choices, effort)
        # A long proof of the model error is worth starting only if a design may follow.
        if model_work(dynamics) < _LONG_PROOF or procedure.promises(_PROMISING_RATIO, None):
            procedure = _proved_procedure(problem, choices, progress)
            if design := procedure.run():
                return design
        progress("No design was found. Looking for changes that give one")
        diagnosis = diagnose(procedure)
    except DesignError as error:
        diagnosis = Diagnosis(str(error), (other_options(problem),))
    advice = tried_advice(problem, diagnosis.remedies, progress)
    raise DesignError(f"{diagnosis.cause}\n{advice}")


def design_if_promising(
    problem: Problem, progress: Progress, *, at_setpoint: bool
) -> EllipsoidDesign:
    """Return a design, unless a quick look with an optimistic model shows that there is none.

    Args:
        at_setpoint: Whether the tube must fit at the setpoint, and not just at some steady state.

    Raises:
        DesignError: with the cause alone.
    """
    choices = open_choices(problem)
    progress("Looking whether the paper's ellipsoid tube can serve")
    effort = WorkBudget(SCREENING_BUDGET * (1 if at_setpoint else 3), progress)
    procedure = Procedure(optimistic_dynamics(problem), choices, effort)
    targets = target_pairs(procedure.dynamics, procedure.point) if at_setpoint else None
    if procedure.promises(_PROMISING_RATIO, targets):
        substeps = procedure.dynamics.model.substeps
        if (
            at_setpoint
            and substeps >= _MANY_SUBSTEPS
            and model_work(procedure.dynamics) > _LONG_PROOF
        ):
            raise DesignError(
                f"The model bends so sharply that one sample needs {substeps} integration steps, "
                "and a bound on their error over the whole of the limits is slow and loose."
            )
        procedure = _proved_procedure(problem, choices, progress)
        if design := procedure.run(targets):
            return design
    best = min(procedure.trials, key=lambda trial: trial.score, default=None)
    if best and targets is not None and procedure.least_ratio(best) < 1:
        ratio = float(ratios(best.tube, best.limits, targets).max())
        if ratio >= 1:
            raise DesignError(shortfall(ratio))
    raise DesignError(diagnose(procedure).cause)


def _proved_procedure(problem: Problem, choices: Choices, progress: Progress) -> Procedure:
    progress("Bounding the model error")
    dynamics = proved_dynamics(problem)
    progress("Searching for a feedback")
    return Procedure(dynamics, choices, WorkBudget(SEARCH_BUDGET, progress))


def shortfall(ratio: float) -> str:
    """Say that a tube with this ratio at the setpoint does not reach it."""
    return f"It stops short of the setpoint, where it needs {ratio:.3g} times the room there is."
