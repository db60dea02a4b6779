"""Recompute an ellipsoid design's certificate from the model, P and K alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rampc_ros.model.sampled import SampledModel, sampled_model
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Progress
from rampc_ros.planners.document import Document, stored_problem
from rampc_ros.planners.ellipsoid import storage
from rampc_ros.planners.ellipsoid.cross_section import DISTURBANCE_ALLOWANCE
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.proof.constants import Rechecker
from rampc_ros.planners.ellipsoid.proof.model_conditions import unproved_premises


def verify(document: Document, progress: Progress) -> Certificate:
    """Prove every bound in ``document`` again, with no cache."""
    problem = stored_problem(document)
    progress("Bounding the model error")
    dynamics = storage.stored_dynamics(document, sampled_model(problem, use_cache=False))
    checker = Rechecker(storage.claims(document), progress)
    unproved = unproved_premises(dynamics, use_cache=False)
    design = storage.assemble(document, dynamics, checker, unproved)
    certificate = design.certificate
    faults = [Condition("stored bound", text, False) for text in checker.refuted]
    if not _covers(SampledModel.from_json(problem, document["model"]), design):
        faults.append(Condition("stored model", "it covers the recomputed model error", False))
    return certificate.failing(*faults) if faults else certificate


def _covers(stored: SampledModel, design: EllipsoidDesign) -> bool:
    """Tell whether the stored model, which a controller would use, is as safe as the fresh one."""
    fresh, dynamics = design.geometry, design.geometry.dynamics
    geometry = replace(fresh, dynamics=replace(dynamics, model=stored))
    slack = 1 + DISTURBANCE_ALLOWANCE / 2
    # With the same rule, the two models differ by a constant.
    apart = fresh.R @ (stored.offset - design.model.offset)
    return bool(
        stored.substeps == design.model.substeps
        and fresh.disturbance + np.linalg.norm(apart) <= geometry.disturbance * slack
        and (design.model.noise <= stored.noise * slack).all()
    )
