"""What a design is, whatever its kind of tube."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.planners.certificate import Certificate
from rampc_ros.planners.document import Document, write_document
from rampc_ros.planners.planner import Planner
from rampc_ros.problem.types import Problem

# Takes a line of text at each step of a long job. It may raise KeyboardInterrupt to end the job.
Progress = Callable[[str], None]


class Design(ABC):
    """The result of ``synthesize`` or ``load_design``: all that a controller needs.

    Attributes:
        explanation: Why the design is as it is, in sentences.
    """

    explanation: tuple[str, ...]

    @property
    @abstractmethod
    def problem(self) -> Problem: ...

    @property
    @abstractmethod
    def tube_name(self) -> str:
        """The kind of tube, as ``design.tube`` in a problem file names it."""

    @property
    @abstractmethod
    def certificate(self) -> Certificate:
        """What the design claims, and the conditions that the claim rests on."""

    @property
    @abstractmethod
    def P(self) -> Array:
        """The matrix of the norm that a step's ``tube_radii`` are in, in the problem's units."""

    @property
    def rho(self) -> float | None:
        """A contraction rate in the P-norm. None for a tube that needs none."""
        return None

    @property
    def delta_loc(self) -> float | None:
        """The P-distance from the tube's centre up to which ``rho`` holds."""
        return None

    @property
    def input_min(self) -> Array:
        """The least inputs that the controller uses."""
        return self.problem.inputs.lower

    @property
    def input_max(self) -> Array:
        """The greatest inputs that the controller uses."""
        return self.problem.inputs.upper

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
            "parameter_set": self.problem.parameter_set,
            "rho": self.rho,
            "delta_loc": self.delta_loc,
            "P": self.P.tolist(),
            "input_min": self.input_min.tolist(),
            "input_max": self.input_max.tolist(),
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
