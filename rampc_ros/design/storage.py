"""The design file: one self-contained, versioned JSON document."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from rampc_ros.arrays import frozen
from rampc_ros.ellipsoid.cross_section import Geometry
from rampc_ros.ellipsoid.design import Design
from rampc_ros.ellipsoid.dynamics import Dynamics
from rampc_ros.ellipsoid.feedback import FEEDBACKS
from rampc_ros.ellipsoid.limits import Limits
from rampc_ros.ellipsoid.proof.constants import Recorded, Suprema
from rampc_ros.ellipsoid.proof.model_conditions import MODEL_ERROR
from rampc_ros.ellipsoid.terminals import TERMINALS
from rampc_ros.ellipsoid.tubes import TUBES
from rampc_ros.errors import CertificateError, InputError, RampcError
from rampc_ros.files import content_hash, write_text
from rampc_ros.model.sampled import SampledModel
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem

FORMAT = "rampc_ros design"
VERSION = 1
_MAX_BYTES = 20_000_000

Document = dict[str, Any]


def to_document(design: Design) -> Document:
    """Return the content of the design's file."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "problem": design.problem.document,
        "model": design.model.to_json(),
        "tube": design.tube.name,
        "terminal": design.terminal.name,
        "feedback": design.geometry.feedback.name,
        "P": design.P.tolist(),
        "K": design.geometry.feedback.gains.tolist(),
        "delta_loc": design.delta_loc,
        "input_min": design.input_min.tolist(),
        "input_max": design.input_max.tolist(),
        "rho": design.rho,
        "suprema": dict(design.suprema),
        "unproved": list(design.unproved),
        "terminal_data": dict(design.terminal.data),
        "explanation": list(design.explanation),
        "certificate": design.certificate.to_json(),
    }
    return {**document, "checksum": checksum(document)}


def checksum(document: Document) -> str:
    """Hash all but the checksum itself. Layout, and 1 for 1.0, do not count."""
    text = json.dumps({key: value for key, value in document.items() if key != "checksum"})
    return content_hash(json.loads(text, parse_int=float))


def save_design(design: Design, path: str | os.PathLike[str]) -> None:
    write_text(path, json.dumps(to_document(design), indent=1, allow_nan=False) + "\n")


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


def claims(document: Document) -> dict[str, float]:
    return {str(name): float(value) for name, value in document["suprema"].items()}


def stored_dynamics(document: Document, model: SampledModel) -> Dynamics:
    """Return ``model`` over the range of inputs that the document's design uses."""
    states, inputs = model.problem.states, model.problem.inputs
    low, high = (frozen(document[key]).reshape(len(inputs)) for key in ("input_min", "input_max"))
    if not ((inputs.lower <= low) & (low < high) & (high <= inputs.upper)).all():
        raise CertificateError("input_min and input_max must span a part of the input limits.")
    region = np.concatenate([states.lower, low]), np.concatenate([states.upper, high])
    return Dynamics(model.problem, model, region)


def assemble(
    document: Document, dynamics: Dynamics, suprema: Suprema, unproved: list[str]
) -> Design:
    """Build the design from the document's choices, with the constants from ``suprema``."""
    n, m, kind = dynamics.n, dynamics.m, FEEDBACKS[document["feedback"]]
    terms = kind.basis(dynamics, ca.SX.sym("y", n + m)).numel()
    gains = frozen(document["K"]).reshape(terms, m, n)
    delta_loc = float(document["delta_loc"])
    if not (np.isfinite(gains).all() and 0 < delta_loc < math.inf):
        raise CertificateError("K must be finite, and delta_loc finite and positive.")
    P = frozen(document["P"]).reshape(n, n)
    geometry = Geometry(dynamics, P, kind(dynamics, gains), delta_loc)
    tube, limits = TUBES[document["tube"]](geometry, suprema), Limits(geometry, suprema)
    terminal = TERMINALS[document["terminal"]](tube, limits, suprema, document["terminal_data"])
    return Design.around(terminal, suprema, unproved, tuple(map(str, document["explanation"])))


def stored_problem(document: Document) -> Problem:
    if not isinstance(document["problem"], dict):
        raise KeyError("problem")
    return load_problem(document["problem"])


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
        problem = problem or stored_problem(document)
        dynamics = stored_dynamics(document, SampledModel.from_json(problem, document["model"]))
        unproved = [*map(str, document["unproved"]), *[MODEL_ERROR] * (not dynamics.model.proved)]
        design = assemble(document, dynamics, Recorded(claims(document)), unproved)
        require_certificate(design)
    return design


def require_certificate(design: Design) -> None:
    """Refuse a design whose certificate has failed."""
    for failure in design.certificate.failures:
        raise CertificateError(f"The design fails on its {failure.name}: {failure.statement}.")


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design file.

    Raises:
        InputError: The file is missing or malformed.
        CertificateError: It was edited, or its certificate does not hold.
    """
    document = read_document(path)
    try:
        return from_document(document)
    except RampcError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def is_design_file(source: object) -> bool:
    """Tell a design file from a problem file, which may be JSON too."""
    if not isinstance(source, (str, os.PathLike)) or not os.path.isfile(source):
        return False
    try:
        content = Path(source).read_bytes() if os.path.getsize(source) <= _MAX_BYTES else b""
    except OSError:
        return False
    return f'"{FORMAT}"'.encode() in content.replace(b"\0", b"") and b"{" in content[:64]


def obtain_design(source: Any, progress: Callable[[str], None] | None = None) -> Design:
    """Return the design for a problem file, a design file or a bundled example's name."""
    from rampc_ros.design.synthesis import synthesize

    if is_design_file(source):
        return load_design(source)
    return synthesize(load_problem(source), progress=progress)
