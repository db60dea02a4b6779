"""The design file: one self-contained, versioned JSON document."""

from __future__ import annotations

import json
import os
from typing import Any

from rampc_ros.core.files import content_hash, write_text
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem

FORMAT = "rampc_ros design"
VERSION = 1

Document = dict[str, Any]


def checksum(document: Document) -> str:
    """Hash all but the checksum itself. Layout, and 1 for 1.0, do not count."""
    text = json.dumps({key: value for key, value in document.items() if key != "checksum"})
    return content_hash(json.loads(text, parse_int=float))


def sealed(content: Document) -> Document:
    """Return a design's content with its format and checksum."""
    document = {"format": FORMAT, "version": VERSION, **content}
    return {**document, "checksum": checksum(document)}


def write_document(path: str | os.PathLike[str], content: Document) -> None:
    write_text(path, json.dumps(sealed(content), indent=1, allow_nan=False) + "\n")


def stored_problem(document: Document) -> Problem:
    """Return the problem that a design file holds."""
    if not isinstance(document["problem"], dict):
        raise KeyError("problem")
    problem = load_problem(document["problem"])
    if not problem.horizon:
        raise KeyError("problem.horizon")
    return problem
