"""Recompute a design file's certificate, whatever its kind of tube."""

from __future__ import annotations

import os
from dataclasses import dataclass

from rampc_ros.design import storage
from rampc_ros.design.kinds import tube_kind
from rampc_ros.errors import DesignError
from rampc_ros.planning.certificate import Certificate, Condition
from rampc_ros.planning.design import Progress
from rampc_ros.planning.document import checksum


@dataclass(frozen=True)
class Verification:
    """``rho`` is None where the file fails, or its tube needs no contraction rate."""

    rho: float | None
    certificate: Certificate


def verify_design(path: str | os.PathLike[str], progress: Progress | None = None) -> Verification:
    """Prove every bound in a design file again, with no cache.

    Raises:
        InputError: The file is missing or malformed. One that is only wrong gives ``failed``.
    """
    document, progress = storage.read_document(path), progress or (lambda _: None)
    with storage.reading():
        faults = []
        if document["checksum"] != checksum(document):
            faults.append(Condition("checksum", "the file is as it was written", False))
        try:
            certificate = tube_kind(document["tube"]).verify(document, progress)
        except DesignError as error:
            certificate = Certificate((Condition("design", str(error), False),))
    certificate = certificate.failing(*faults) if faults else certificate
    return Verification(None if certificate.failures else document.get("rho"), certificate)
