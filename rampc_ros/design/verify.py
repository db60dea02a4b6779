"""Recompute a design file's certificate from the model, P and K alone."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rampc_ros.design import storage
from rampc_ros.ellipsoid.cross_section import DISTURBANCE_ALLOWANCE
from rampc_ros.ellipsoid.design import Design
from rampc_ros.ellipsoid.proof.constants import Checker
from rampc_ros.ellipsoid.proof.model_conditions import unproved_premises
from rampc_ros.errors import DesignError
from rampc_ros.model.sampled import SampledModel, sampled_model
from rampc_ros.planning.certificate import Certificate, Condition


@dataclass(frozen=True)
class Verification:
    """``rho`` is None where the file is too broken to have one."""

    rho: float | None
    certificate: Certificate


def verify_design(
    path: str | os.PathLike[str], progress: Callable[[str], None] | None = None
) -> Verification:
    """Prove every bound in a design file again, with no cache.

    Raises:
        InputError: The file is missing or malformed. One that is only wrong gives ``failed``.
    """
    document, progress = storage.read_document(path), progress or (lambda _: None)
    with storage.reading():
        faults = []
        if document["checksum"] != storage.checksum(document):
            faults.append(Condition("checksum", "the file is as it was written", False))
        try:
            problem = storage.stored_problem(document)
            progress("Bounding the model error")
            dynamics = storage.stored_dynamics(document, sampled_model(problem, use_cache=False))
            checker = Checker(storage.claims(document), progress)
            unproved = unproved_premises(dynamics, use_cache=False)
            design = storage.assemble(document, dynamics, checker, unproved)
            certificate = design.certificate
        except DesignError as error:
            return Verification(
                None, Certificate((*faults, Condition("design", str(error), False)))
            )
        faults += [Condition("stored bound", text, False) for text in checker.refuted]
        if not _covers(SampledModel.from_json(problem, document["model"]), design):
            faults.append(Condition("stored model", "it covers the recomputed model error", False))
    rho = design.rho if np.isfinite(design.rho) else None
    return Verification(rho, certificate.failing(*faults) if faults else certificate)


def _covers(stored: SampledModel, design: Design) -> bool:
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
