"""The paper's scheme as a kind of tube: how its designs are made, read and verified."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import frozen
from rampc_ros.core.errors import CertificateError
from rampc_ros.model.graphs import declared_noise
from rampc_ros.model.sampled import sampled_model
from rampc_ros.model.types import SampledModel
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Progress
from rampc_ros.planners.document import Document, stored_problem
from rampc_ros.planners.ellipsoid.constants import Rechecker, Recorded, Source
from rampc_ros.planners.ellipsoid.design import MODEL_ERROR, EllipsoidDesign, unproved_premises
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import DISTURBANCE_ALLOWANCE, FEEDBACKS, Geometry
from rampc_ros.planners.ellipsoid.least_errors import least_errors
from rampc_ros.planners.ellipsoid.terminals import TERMINALS
from rampc_ros.planners.ellipsoid.tubes import TUBES
from rampc_ros.problem.types import Problem


def synthesize(problem: Problem, progress: Progress) -> EllipsoidDesign:
    """Search for a design and prove it, or raise a ``DesignError`` that says what is to blame."""
    # The search needs SciPy and the interval prover, which reading a design file does without.
    from rampc_ros.planners.ellipsoid.offline.attempts import design_or_advice

    return design_or_advice(problem, progress)


def claims(document: Document) -> dict[str, float]:
    """Return the bounds that the document states, by name."""
    return {str(name): float(value) for name, value in document["suprema"].items()}


def stored_dynamics(document: Document, model: SampledModel) -> ScaledDynamics:
    """Return ``model`` over the range of inputs that the document's design uses."""
    states, inputs = model.problem.states, model.problem.inputs
    low, high = (frozen(document[key]).reshape(len(inputs)) for key in ("input_min", "input_max"))
    if not ((inputs.lower <= low) & (low < high) & (high <= inputs.upper)).all():
        raise CertificateError("input_min and input_max must span a part of the input limits.")
    region = np.concatenate([states.lower, low]), np.concatenate([states.upper, high])
    dynamics = ScaledDynamics(model.problem, model, region)
    # The first release stored no shares, and scaled its costs by the travel alone.
    share = frozen(document.get("working_share") or dynamics.travel_share)
    if share.shape != region[0].shape or not ((share > 0) & (share <= 1)).all():
        raise ValueError("working_share needs a number in (0, 1] for each state and input")
    return replace(dynamics, stored_share=share)


def assemble(
    document: Document, dynamics: ScaledDynamics, suprema: Source, unproved: list[str]
) -> EllipsoidDesign:
    """Build the design from the document's choices, with the constants from ``suprema``."""
    n, m, kind = dynamics.n, dynamics.m, FEEDBACKS[document["feedback"]]
    terms = kind.basis(dynamics, dynamics.y).numel()
    gains = frozen(document["K"]).reshape(terms, m, n)
    delta_loc = float(document["delta_loc"])
    if not (np.isfinite(gains).all() and 0 < delta_loc < math.inf):
        raise CertificateError("K must be finite, and delta_loc finite and positive.")
    P = frozen(document["P"]).reshape(n, n)
    geometry = Geometry(dynamics, P, kind(dynamics, gains), delta_loc)
    tube = TUBES[document["tube"]](geometry, suprema)
    terminal = TERMINALS[document["terminal"]](tube, suprema, document["terminal_data"])
    design = EllipsoidDesign.around(terminal, suprema, unproved)
    return replace(design, explanation=tuple(map(str, document["explanation"])))


def from_document(document: Document, problem: Problem) -> EllipsoidDesign:
    """Return the design in ``document``, taking its bounds as they are recorded."""
    dynamics = stored_dynamics(document, SampledModel.from_json(problem, document["model"]))
    if dynamics.model.proved:
        _require_plausible(dynamics.model)
    unproved = [*map(str, document["unproved"]), *[MODEL_ERROR] * (not dynamics.model.proved)]
    return assemble(document, dynamics, Recorded(claims(document)), unproved)


def _require_plausible(model: SampledModel) -> None:
    """Refuse a stored model whose error is smaller than what a few trajectories show."""
    problem = model.problem
    seen = sum(term.half_widths for term in least_errors(problem, model.substeps))
    stored = sum(term.half_widths for term in model.terms)
    # The trajectories are integrated with the model's own rule, so they are a little off too.
    too_small = (stored < 0.95 * seen) | (model.noise < declared_noise(problem))
    for i in np.flatnonzero(too_small):
        raise CertificateError(
            f"The design's bound on the model error of '{problem.states.names[i]}' does not cover "
            "the disturbances, the noise and the latency of its problem."
        )


def verify(document: Document, progress: Progress) -> Certificate:
    """Prove every bound in ``document`` again, with no cache."""
    problem = stored_problem(document)
    progress("Bounding the model error")
    dynamics = stored_dynamics(document, sampled_model(problem, use_cache=False))
    checker = Rechecker(claims(document), progress)
    unproved = unproved_premises(dynamics, use_cache=False)
    design = assemble(document, dynamics, checker, unproved)
    certificate = design.certificate
    faults = [Condition("stored bound", text, False) for text in checker.refuted]
    if not _covers(SampledModel.from_json(problem, document["model"]), design):
        faults.append(Condition("stored model", "it covers the recomputed model error", False))
    return certificate.failing(*faults) if faults else certificate


def _covers(stored: SampledModel, design: EllipsoidDesign) -> bool:
    """Tell whether the stored model, which a controller would use, is as safe as the fresh one."""
    fresh, dynamics = design.tube.geometry, design.tube.geometry.dynamics
    geometry = replace(fresh, dynamics=replace(dynamics, model=stored))
    slack = 1 + DISTURBANCE_ALLOWANCE / 2
    # With the same rule, the two models differ by a constant.
    apart = fresh.R @ (stored.offset - dynamics.model.offset)
    return bool(
        stored.substeps == dynamics.model.substeps
        and fresh.disturbance + np.linalg.norm(apart) <= geometry.disturbance * slack
        and (dynamics.model.noise <= stored.noise * slack).all()
    )
