"""Say why a run of the design found nothing, and which changes are worth trying."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.errors import DesignError
from rampc_ros.model.types import ErrorTerm, merged_columns
from rampc_ros.planners import advice
from rampc_ros.planners.advice import Change, Remedy
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, constant
from rampc_ros.planners.ellipsoid.offline.gains import ContractionProgram, Linearisations
from rampc_ros.planners.ellipsoid.offline.procedure import (
    MAX_SCHEDULED_SIZE,
    MAX_SEMIDEFINITE_STATES,
    Procedure,
)
from rampc_ros.planners.ellipsoid.offline.regions import (
    SHARES,
    boxes_about_setpoint,
    nonlinear_entries,
)
from rampc_ros.planners.ellipsoid.offline.search import Trial, smallest_rate
from rampc_ros.planners.ellipsoid.steady import clearance
from rampc_ros.planners.ellipsoid.tubes import TubeVariant
from rampc_ros.problem.types import Problem

_DISCRETISATION = "the discretisation"


class Diagnosis(NamedTuple):
    """The cause of a failure, and changes that may cure it but have not been tried.

    Attributes:
        remedies: Groups of alternatives, each with the most promising first.
    """

    refusal: DesignError
    remedies: tuple[list[Remedy], ...]


def diagnose(procedure: Procedure) -> Diagnosis:
    """Explain a procedure that found no design."""
    problem = procedure.dynamics.problem
    options, everything = other_options(problem), advice.shrinking(problem, advice.sources(problem))
    best = min(procedure.refuted or procedure.trials, key=lambda trial: trial.score, default=None)
    if procedure.obstacle:
        refusal = DesignError(procedure.obstacle, code="premise_fails")
        return Diagnosis(refusal, (options, [everything], [advice.faster_sampling(problem)]))
    if best and best.tube.rate < 1:
        refusal, less, limits = _no_room(procedure, best, everything)
        return Diagnosis(refusal, (options, less, limits))
    names = [entry.name for entry in problem.parameters if entry.half_width]
    less = [advice.shrinking(problem, [name]) for name in names]
    less += [advice.shrinking(problem, names)] * (len(names) > 1)
    refusal = DesignError(_no_contraction(procedure, best), code="no_contraction")
    return Diagnosis(refusal, (options, [_narrower_limits(procedure)], [*less, everything]))


def _no_contraction(procedure: Procedure, best: Trial | None) -> str:
    dynamics, choices, rho = procedure.dynamics, procedure.choices, procedure.rho
    if best and best.tube.rho < 1:
        return (
            f"The {best.tube.name} tube grows without bound: the feedback contracts at "
            f"{best.tube.rho:.4f}, and the parameters' uncertainty raises that to "
            f"{best.tube.rate:.4f}."
        )
    if procedure.effort.exhausted:
        return "The search found no feedback that contracts before it reached its limit of work."
    if rho is not None and dynamics.n <= MAX_SEMIDEFINITE_STATES:
        feedback = choices.feedbacks[-1 if len(procedure.point) <= MAX_SCHEDULED_SIZE else 0]
        robust = all(tube.free_centres for tube in choices.tubes)
        models = Linearisations(dynamics, feedback, float(robust))
        program = ContractionProgram(models, procedure.effort)
        smallest = smallest_rate(program, len(procedure.point), rho)
        if smallest is not None and not procedure.effort.exhausted:
            digits = max(2, 1 - math.floor(math.log10(1 - smallest)))
            return (
                f"No {feedback.name} gain contracts at rho = {rho:g} over the whole of the limits. "
                f"The smallest feasible rate is about {smallest:.{digits}f}."
            )
    return "No feedback was found that contracts over the whole of the limits and the prior."


def _no_room(
    procedure: Procedure, trial: Trial, everything: Remedy
) -> tuple[DesignError, list[Remedy], list[Remedy]]:
    """Return why the best tube fits nowhere, and remedies in the uncertainty and in the limits."""
    dynamics, problem, points = procedure.dynamics, procedure.dynamics.problem, procedure.ends()
    if clearance(dynamics, points).max() <= 1e-6:
        cause = "The model has no steady state strictly inside the limits, so no plan can end."
        vectors = problem.inputs, problem.states
        wider = [advice.widening(problem, entries.names) for entries in vectors]
        return DesignError(cause, code="no_steady_state"), [], wider
    all_ratios = trial.tube.ratios(points)
    x, u = dynamics.unscaled(points[np.argmin(all_ratios)])
    inverse_room = constant(trial.tube.limits.inverse_room(x, u)).ravel()
    order, names = np.argsort(-inverse_room, kind="stable"), trial.tube.limits.names
    met = [names[j] for j in order if inverse_room[j] >= 0.95 * inverse_room.max()]
    # The reach of a scheduled gain is no limit that the user could widen.
    met = [name for name in met if name != "delta_loc"] or met
    limits = [advice.widening(problem, [name.split()[0] for name in met])]
    if math.isinf(all_ratios.min()):
        cause = f"The measurement noise leaves no room inside the limit {met[0]}."
        refusal = DesignError(cause, code="no_room", limit=met[0], source=advice.NOISE)
        return refusal, [advice.shrinking(problem, [advice.NOISE])], limits
    shares = _shares_of_growth(trial.tube, x, u)
    blamed = sorted(shares, key=lambda cause: -shares[cause])[:3]
    place = (
        "the best steady state" if procedure.choices.terminal.follows_setpoint else "the setpoint"
    )
    sources = ", ".join(
        f"{advice.describe(problem, name)} ({shares[name]:.0%})"
        for name in blamed
        if shares[name] > 0.02
    )
    cause = (
        f"The tube needs {max(all_ratios.min(), 1.01):.3g} times the room that the limits leave at "
        f"{place}. It meets {', '.join(met[:4])}{' and more' * (len(met) > 4)} first.\n"
        f"Its size comes from {sources}."
    )
    main = advice.shrinking(problem, blamed[:1])
    if blamed[0] == _DISCRETISATION:
        main = advice.faster_sampling(problem)
    if blamed[0] == advice.LATENCY:
        # The error from latency grows with the inputs' range, so wider limits make it worse.
        limits = []
    refusal = DesignError(cause, code="no_room", limit=met[0], source=blamed[0])
    return refusal, [main, everything], [_narrower_limits(procedure), *limits]


def other_options(problem: Problem) -> list[Remedy]:
    """Give up one of the options in the ``design`` section, or else all of them."""
    options, remedies = problem.design, []
    general: dict[str, Any] = {
        "rho": None,
        "feedback": "auto",
        "terminal": "tracking",
        "tube": "free",
    }
    chosen = {
        k: v for k, v in general.items() if getattr(options, k) not in (v, "auto", "ellipsoid")
    }
    for changed in [*({k: v} for k, v in chosen.items()), *[chosen] * (len(chosen) > 1)]:
        words = " and ".join(f"{key}: {value or 'auto'}" for key, value in changed.items())
        change = Change(
            f"set {words} under design", problem, {"design": replace(options, **changed)}
        )
        remedies.append(Remedy((change,)))
    return remedies


def _narrower_limits(procedure: Procedure) -> Remedy:
    """Narrow generous limits, or else those over which the model's slopes change."""
    dynamics = procedure.dynamics
    generous = dynamics.working_share < dynamics.travel_share
    which, shares, points = nonlinear_entries(dynamics), [*SHARES, 0.03], [procedure.point]
    if generous.any():
        used = float(dynamics.working_share[generous].max())
        which, shares, points = generous, [16 * used, 4 * used, used, used / 4], []
    elif not which.any():
        which = nonlinear_entries(dynamics, parameters=True)
        which[dynamics.n :] = False
    boxes = boxes_about_setpoint(dynamics, points, which, shares if which.any() else ())
    return advice.new_limits(dynamics.problem, "narrow", boxes)


def _shares_of_growth(tube: TubeVariant, x: ca.SX, u: ca.SX) -> dict[str, float]:
    """Return each cause's share in the tube's growth in one step from ``(x, u)``."""
    dynamics, sizes = tube.dynamics, {}
    for cause in dict.fromkeys(map(_cause, dynamics.model.terms)):
        columns = [term.generators for term in dynamics.model.terms if _cause(term) == cause]
        sizes[cause] = tube.geometry.largest(merged_columns(np.hstack(columns)))

    def growth(half: ca.SX) -> float:
        return constant(tube.growth(x, u, ParameterBox(dynamics.prior.centre, half))).item()

    exact = growth(0 * dynamics.prior.half)
    for name, only in zip(dynamics.problem.parameters.names, np.eye(dynamics.p), strict=True):
        sizes[name] = growth(only * dynamics.prior.half) - exact
    return {cause: size / sum(sizes.values()) for cause, size in sizes.items()}


def _cause(term: ErrorTerm) -> str:
    if term.kind == "disturbance":
        return term.name
    return advice.LATENCY if term.kind == "jitter" else f"the {term.kind}"
