"""The kinds of tube. One line in problem/schema.py's ``TUBE_MODULES`` adds one."""

from __future__ import annotations

from importlib import import_module
from typing import Protocol, cast

from rampc_ros.planners.certificate import Certificate
from rampc_ros.planners.design import Design, Progress
from rampc_ros.planners.document import Document
from rampc_ros.problem.schema import TUBE_MODULES
from rampc_ros.problem.types import Problem

_PAPER = "rampc_ros.planners.ellipsoid.synthesis"


class TubeKind(Protocol):
    """What the module of a kind of tube exports."""

    def synthesize(self, problem: Problem, progress: Progress) -> Design:
        """Return a design, or raise a ``DesignError`` that says what is to blame."""

    def from_document(self, document: Document, problem: Problem) -> Design:
        """Return the design in a file whose checksum is right, without a long proof."""

    def verify(self, document: Document, progress: Progress) -> Certificate:
        """Return the certificate that a fresh proof gives for the file's numbers."""


def tube_kind(name: str) -> TubeKind:
    """Return the module for the tube called ``name``, which is imported on first use."""
    return cast(TubeKind, import_module(TUBE_MODULES.get(name, _PAPER)))
