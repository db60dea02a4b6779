"""Recompute a design file's certificate, whatever its kind of tube."""

from __future__ import annotations

import os
from dataclasses import dataclass

from rampc_ros.core.errors import DesignError
from rampc_ros.planners import storage
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Design, Progress
from rampc_ros.planners.document import Document, checksum, stored_problem
from rampc_ros.planners.kinds import tube_kind


@dataclass(frozen=True)
class Verification:
    """``rho`` is None where the file fails, or its tube needs no contraction rate."""

    rho: float | None
    certificate: Certificate


def verify_design(path: str | os.PathLike[str], progress: Progress | None = None) -> Verification:
    """Prove every bound in a design file again, with no cache, and hold its claims to that.

    Raises:
        InputError: The file is missing or malformed. One that is only wrong gives ``failed``.
    """
    document, progress = storage.read_document(path), progress or (lambda _: None)
    with storage.reading():
        faults = []
        if document["checksum"] != checksum(document):
            faults.append(Condition("checksum", "the file is as it was written", False))
        kind, rho = tube_kind(document["tube"]), None
        try:
            certificate = kind.verify(document, progress)
            if not certificate.failures:
                # What counts is what a controller would believe, and not only what the file says.
                loaded = kind.from_document(document, stored_problem(document))
                faults += _false_claims(document, loaded, certificate)
                rho = loaded.rho
        except DesignError as error:
            certificate = Certificate((Condition("design", str(error), False),))
    return (
        Verification(None, certificate.failing(*faults))
        if faults
        else Verification(rho, certificate)
    )


def _false_claims(document: Document, loaded: Design, proved: Certificate) -> list[Condition]:
    """Return a failed condition for each thing that the file claims beyond the fresh proof."""
    stated = document["certificate"], loaded.certificate.to_json()
    claims = dict.fromkeys(claim for each in stated for claim in proved.overclaims(each))
    faults = []
    if claims:
        statement = f"the file claims '{', '.join(claims)}', and the proof gives '{proved.level}'"
        faults.append(Condition("claims", statement, False))
    if loaded.rho is not None and document.get("rho", loaded.rho) < loaded.rho - 1e-6:
        statement = f"the file claims rho = {document['rho']:.6g}, and it is {loaded.rho:.6g}"
        faults.append(Condition("claims", statement, False))
    return faults
