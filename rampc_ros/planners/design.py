"""What a design is, whatever its kind of tube."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from importlib import import_module
from typing import Any, ClassVar, Protocol, cast

from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.planners.certificate import Certificate
from rampc_ros.planners.document import Document, write_document
from rampc_ros.planners.planner import Planner
from rampc_ros.problem.schema import TUBE_MODULES
from rampc_ros.problem.types import Problem

# Takes a line of text at each step of a long job. It may raise KeyboardInterrupt to end the job.
Progress = Callable[[str], None]


class Design(ABC):
    """The result of ``synthesize`` or ``load_design``: all that a controller needs.

    Attributes:
        tube_name: The kind of tube, as ``design.tube`` in a problem file names it.
        explanation: Why the design is as it is, in sentences.
    """

    tube_name: ClassVar[str]
    explanation: tuple[str, ...]

    @property
    @abstractmethod
    def problem(self) -> Problem: ...

    @property
    @abstractmethod
    def certificate(self) -> Certificate:
        """What the design claims, and the conditions that the claim rests on."""

    @property
    @abstractmethod
    def P(self) -> Array:
        """The matrix of the norm that a step's ``tube_radii`` are in, in the problem's units."""

    @property
    def variant(self) -> str | None:
        """The variant of the ellipsoid tube, such as ``sum``. None for another kind of tube."""
        return None

    @property
    def rho(self) -> float | None:
        """A contraction rate in the P-norm. None for a tube that needs none."""
        return None

    @property
    def delta_loc(self) -> float | None:
        """The P-distance from the tube's centre up to which ``rho`` holds."""
        return None

    @property
    def fixed_state(self) -> Array | None:
        """The one state at which the design can hold the plant. None if it follows any setpoint."""
        return None

    @abstractmethod
    def feedback(self, x: ArrayLike, z: ArrayLike, v: ArrayLike) -> Array:
        """Return the input for state ``x`` in a tube with centre ``z`` and nominal input ``v``.

        Args:
            x, z: States, in the order and units of the problem file.
            v: Inputs, likewise.
        """

    @abstractmethod
    def planner(self) -> Planner[Any, Any]:
        """Return a new planner for this design."""

    def estimator(self) -> Estimator:
        """Return a new estimator, whose bounds this design's planner can use."""
        return Estimator(self.problem)

    @abstractmethod
    def entries(self) -> Document:
        """Return what the design file holds for this kind of tube, as JSON values."""

    def summary(self) -> dict[str, object]:
        """Return the design's main figures as JSON values."""
        return {
            "name": self.problem.name,
            "certificate": self.certificate.level,
            "guaranteed": self.certificate.guaranteed,
            "tube": self.tube_name,
            "variant": self.variant,
            "parameter_set": self.problem.parameter_set,
            "rho": self.rho,
            "delta_loc": self.delta_loc,
            "P": self.P.tolist(),
            "input_min": self.problem.inputs.lower.tolist(),
            "input_max": self.problem.inputs.upper.tolist(),
            "explanation": list(self.explanation),
        }

    def document(self) -> Document:
        """Return the design file's content, without its format and checksum."""
        return {
            "problem": self.problem.document,
            "tube": self.tube_name,
            **self.entries(),
            "explanation": list(self.explanation),
            "certificate": self.certificate.to_json(),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design file, atomically.

        Args:
            path: The file to make or replace.
        """
        write_document(path, self.document())


class TubeKind(Protocol):
    """What the module of a kind of tube exports. A line in ``TUBE_MODULES`` registers it."""

    def synthesize(self, problem: Problem, progress: Progress) -> Design:
        """Return a design, or raise a ``DesignError`` that says what is to blame."""

    def from_document(self, document: Document, problem: Problem) -> Design:
        """Return the design in a file whose checksum is right, without a long proof."""

    def verify(self, document: Document, progress: Progress) -> Certificate:
        """Return the certificate that a fresh proof gives for the file's numbers."""


def tube_kind(name: str) -> TubeKind:
    """Return the module for the tube called ``name``, which is imported on first use.

    A name that ``TUBE_MODULES`` lacks is a variant of the ellipsoid.
    """
    return cast(TubeKind, import_module(TUBE_MODULES.get(name, TUBE_MODULES["ellipsoid"])))
