"""Starts the search: with advice if this tube was asked for, or as a candidate for ``auto``."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from rampc_ros.core.errors import DesignError, ProblemError, RampcError
from rampc_ros.model.sampled import sampled_model
from rampc_ros.planners.advice import Change, advised
from rampc_ros.planners.design import Progress
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.least_errors import optimistic_model
from rampc_ros.planners.ellipsoid.offline.choices import Choices, open_choices
from rampc_ros.planners.ellipsoid.offline.diagnosis import Diagnosis, diagnose, other_options
from rampc_ros.planners.ellipsoid.offline.gains import WorkBudget
from rampc_ros.planners.ellipsoid.offline.procedure import Procedure
from rampc_ros.planners.ellipsoid.offline.regions import nonlinear_entries
from rampc_ros.planners.ellipsoid.steady import target_pairs
from rampc_ros.problem.types import Problem

#: The operations for a whole search, and for the quick look before one.
SEARCH_BUDGET, SCREENING_BUDGET = 1.5e10, 2.5e9
# The quick look ends early and samples coarsely, so it accepts a ratio a little above 1.
_PROMISING_RATIO = 1.1
# Under ``auto``, a model with this many substeps and such a long proof is left to the zonotope.
_MANY_SUBSTEPS, _LONG_PROOF = 3, 2e9
# The operations that the proof of a model's error takes for each one in its step.
_WORK_PER_INSTRUCTION = 4e6
#: The operations for trying all changes. A trial that has begun is always finished.
ADVICE_BUDGET = 1.5e10
# The operations for a quick look at one change, for setting that up, and for its whole design.
_LOOK_BUDGET, _SETUP_WORK, _DESIGN_BUDGET = 2e9, 1e8, 8e9
# After a change, the optimistic model must leave this much room for the true error and the proof.
_ADVISABLE_RATIO = 0.92


def design_or_advice(problem: Problem, progress: Progress) -> EllipsoidDesign:
    """Return a design, or raise a ``DesignError`` with the cause and with advice that works."""
    choices = open_choices(problem)
    dynamics = _optimistic_dynamics(problem)
    effort = WorkBudget(SEARCH_BUDGET, progress)
    try:
        procedure = Procedure(dynamics, choices, effort)
        # A long proof of the model error is worth starting only if a design may follow.
        if _model_work(dynamics) < _LONG_PROOF or procedure.promises(_PROMISING_RATIO, None):
            procedure = _proved_procedure(problem, choices, progress)
            if design := procedure.run():
                return design
        progress("No design was found. Looking for changes that give one")
        diagnosis = diagnose(procedure)
    except DesignError as error:
        diagnosis = Diagnosis(error, (other_options(problem),))
    raise advised(diagnosis.refusal, diagnosis.remedies, EllipsoidAdviser(problem, progress))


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
    procedure = Procedure(_optimistic_dynamics(problem), choices, effort)
    targets = target_pairs(procedure.dynamics, procedure.point) if at_setpoint else None
    if procedure.promises(_PROMISING_RATIO, targets):
        substeps = procedure.dynamics.model.substeps
        if (
            at_setpoint
            and substeps >= _MANY_SUBSTEPS
            and _model_work(procedure.dynamics) > _LONG_PROOF
        ):
            raise DesignError(
                f"The model bends so sharply that one sample needs {substeps} integration steps, "
                "and a bound on their error over the whole of the limits is slow and loose.",
                code="beyond_ellipsoid",
            )
        procedure = _proved_procedure(problem, choices, progress)
        if design := procedure.run(targets):
            return design
    best = min(procedure.trials, key=lambda trial: trial.score, default=None)
    if best and targets is not None and procedure.least_ratio(best) < 1:
        ratio = float(best.tube.ratios(targets).max())
        if ratio >= 1:
            raise DesignError(shortfall(ratio), code="stops_short", ratio=ratio)
    raise diagnose(procedure).refusal


def _proved_procedure(problem: Problem, choices: Choices, progress: Progress) -> Procedure:
    progress("Bounding the model error")
    dynamics = _proved_dynamics(problem)
    progress("Searching for a feedback")
    return Procedure(dynamics, choices, WorkBudget(SEARCH_BUDGET, progress))


def shortfall(ratio: float) -> str:
    """Say that a tube with this ratio at the setpoint does not reach it."""
    return f"It stops short of the setpoint, where it needs {ratio:.3g} times the room there is."


class EllipsoidAdviser:
    """Tries changes until its budget is spent."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._progress = progress
        # With many states a whole design takes long, so fewer changes are tried.
        self._left = ADVICE_BUDGET * min(1.0, 6 / len(problem.states))

    def promising(self, change: Change) -> bool:
        with self._attempt(change, _LOOK_BUDGET) as effort:
            if effort.allows(_SETUP_WORK):
                problem = change.applied()
                procedure = Procedure(_optimistic_dynamics(problem), open_choices(problem), effort)
                return procedure.promises(_ADVISABLE_RATIO, None)
        return False

    def proved(self, change: Change) -> Change | None:
        with self._attempt(change, _DESIGN_BUDGET) as effort:
            if self._left > 0:
                problem = change.applied()
                choices, dynamics = open_choices(problem), _proved_dynamics(problem)
                self._left -= _model_work(dynamics)
                design = Procedure(dynamics, choices, effort).run()
                if design and design.certificate.guaranteed:
                    short = " (it then stops short of the setpoint)" * (design.setpoint_ratio >= 1)
                    return replace(change, words=change.words + short)
        return None

    @contextmanager
    def _attempt(self, change: Change, budget: float) -> Iterator[WorkBudget]:
        """Lend a part of the budget. A change that makes the problem invalid simply fails."""
        if self._left <= 0:
            budget = 0.0
        effort = WorkBudget(budget, lambda line: self._progress(f"If you {change.words}: {line}"))
        with suppress(RampcError):
            try:
                yield effort
            finally:
                self._left -= budget - effort.left


def _proved_dynamics(problem: Problem) -> ScaledDynamics:
    """Return the problem's sampled model, or refuse a problem that has none."""
    try:
        return ScaledDynamics(problem, sampled_model(problem))
    except ProblemError as error:
        raise DesignError(str(error), code="beyond_ellipsoid") from None


def _optimistic_dynamics(problem: Problem) -> ScaledDynamics:
    """Return a model that is quick to make, and whose error is smaller than the proved one.

    A tube that does not fit with this model does not fit with the proved one either.
    """
    if problem.kind == "discrete":
        return _proved_dynamics(problem)
    return ScaledDynamics(problem, optimistic_model(problem))


def _model_work(dynamics: ScaledDynamics) -> float:
    """Estimate the operations that the proof of this model's error takes."""
    hard = dynamics.model.substeps and nonlinear_entries(dynamics).any()
    return _WORK_PER_INSTRUCTION * dynamics.model.step.n_instructions() if hard else 0.0
