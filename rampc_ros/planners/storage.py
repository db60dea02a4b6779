"""Reading design files, whatever their kind of tube: with their certificate, or a fresh one."""

from __future__ import annotations

import copyreg
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeGuard

import numpy as np

from rampc_ros.core.errors import CertificateError, DesignError, InputError, RampcError
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Design, Progress, tube_kind
from rampc_ros.planners.document import FORMAT, VERSION, Document, checksum, sealed, stored_problem
from rampc_ros.problem.types import Problem

_MAX_BYTES = 20_000_000


def read_document(path: str | os.PathLike[str]) -> Document:
    """Read a design file without believing anything in it but its format and version."""
    try:
        with open(path, "rb") as stream:
            content = stream.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {os.fspath(path)}: {reason}.") from None
    try:
        if len(content) > _MAX_BYTES:
            raise ValueError(f"it is larger than {_MAX_BYTES // 10**6} MB")
        document = json.loads(content)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f'it lacks "format": "{FORMAT}"')
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{os.fspath(path)} is not a design file: {error}.\n"
            "Make one with: rampc design PROBLEM -o FILE"
        ) from None
    if document.get("version") != VERSION:
        raise InputError(
            f"{os.fspath(path)} has design format {document.get('version')!r}, and this release "
            f"reads format {VERSION}. Upgrade rampc_ros."
        )
    return document


@contextmanager
def reading() -> Iterator[None]:
    """Turn what a malformed entry causes into an error that says so."""
    try:
        with np.errstate(all="ignore"):
            yield
    except KeyError as error:
        raise InputError(f"The design has no valid entry {error}.") from None
    except (
        TypeError,
        ValueError,
        IndexError,
        AttributeError,
        ArithmeticError,
        RuntimeError,
    ) as error:
        raise InputError(f"The design is malformed: {str(error).strip()[-200:]}") from None


def from_document(document: Document, problem: Problem | None = None) -> Design:
    """Return the design in ``document``, or refuse one that was edited or does not hold.

    Args:
        problem: Takes the place of the stored problem, if it differs only where no design looks.
    """
    with reading():
        if document["checksum"] != checksum(document):
            raise CertificateError(
                "The design was changed after it was made, so its certificate is void.\n"
                "Change the problem file instead, and run rampc design again."
            )
        kind = tube_kind(document["tube"])
        design = kind.from_document(document, problem or stored_problem(document))
        require_certificate(design)
        stated, found = document["certificate"], design.certificate
        if found.overclaims(stated) or (found.guaranteed and not stated["guaranteed"]):
            raise CertificateError(
                "The design's stated certificate is not the one that its numbers give.\n"
                "Run rampc design again."
            )
    copyreg.pickle(type(design), _pickled)
    return design


def _pickled(design: Design) -> tuple[Callable[..., Design], tuple[Document]]:
    """Pickle a design as the content of its file, since it holds CasADi expressions."""
    return from_document, (sealed(design.document()),)


def require_certificate(design: Design) -> None:
    """Refuse a design whose certificate has failed."""
    for failure in design.certificate.failures:
        raise CertificateError(f"The design fails on its {failure.name}: {failure.statement}.")


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design file.

    Args:
        path: A file that ``rampc design`` or ``Design.save`` wrote.

    Raises:
        InputError: The file is missing or malformed.
        CertificateError: It was edited, or its certificate does not hold.
    """
    document = read_document(path)
    try:
        return from_document(document)
    except RampcError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def is_design_file(source: object) -> TypeGuard[str | os.PathLike[str]]:
    """Tell a design file from a problem file, which may be JSON too."""
    if not isinstance(source, (str, os.PathLike)) or not os.path.isfile(source):
        return False
    try:
        content = Path(source).read_bytes() if os.path.getsize(source) <= _MAX_BYTES else b""
    except OSError:
        return False
    return f'"{FORMAT}"'.encode() in content.replace(b"\0", b"") and b"{" in content[:64]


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
    document, progress = read_document(path), progress or (lambda _: None)
    with reading():
        faults = []
        if document["checksum"] != checksum(document):
            faults.append(Condition("checksum", "the file is as it was written", False))
        kind, rho = tube_kind(document["tube"]), None
        try:
            certificate = kind.verify(document, progress)
            if not certificate.failures:
                # Check the certificate that a controller would load, as well as the one that the
                # file states.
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
