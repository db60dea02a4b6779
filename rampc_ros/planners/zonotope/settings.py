"""The numbers that a zonotope design consists of. None of them carries any part of the proof."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.document import Document
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.reachability.plant import MAX_SUBSTEPS
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.verifier import Resolution

MAX_PIECES = 64


@dataclass(frozen=True, eq=False)
class Settings:
    """How plans are proposed, and how finely they are checked.

    Attributes:
        scales: The typical size of each state, command, change of command, constraint and output.
        steadiness: For each state, 1 over the change in a sample that counts as large at a plan's
            end. It is 0 for a state that settles by itself, too slowly to wait for.
        trim_point: A state and command at which the plant can be held.
        weights: The regulator's weight on each state, command and change of command.
        process: The variance by which the observer expects each state to stray in a sample.
        lateness: The longest delay of a measurement that plans are proved for, in seconds. It is
            infinite where that is every delay that the problem allows.
    """

    ending: Ending
    scales: Array
    steadiness: Array
    trim_point: Array
    weights: Array
    process: Array
    resolution: Resolution
    lateness: float = math.inf

    def to_json(self) -> Document:
        arrays = {key: getattr(self, name).tolist() for name, key in _ARRAYS.items()}
        resolution = {**self.resolution._asdict(), "pieces": list(self.resolution.pieces)}
        lateness = self.lateness if math.isfinite(self.lateness) else None
        return {"ending": self.ending.name.lower(), **arrays, **resolution, "lateness": lateness}

    @classmethod
    def from_json(cls, entries: Document, nominal: NominalModel) -> Settings:
        """Undo `to_json`. Numbers that do not fit the plant raise KeyError or ValueError."""
        model, problem = nominal.reach, nominal.problem
        n, m = len(problem.states), len(problem.inputs)
        sizes = nominal.features, n, n + m, n + 2 * m, n
        arrays = {}
        for (name, key), size in zip(_ARRAYS.items(), sizes, strict=True):
            arrays[name] = values = np.array(entries[key], dtype=float).reshape(size)
            if not np.isfinite(values).all() or (
                name not in ("trim_point", "steadiness") and not (values > 0).all()
            ):
                raise ValueError(f"'{key}' has a value that cannot be")
        resolution = Resolution(
            int(entries["substeps"]),
            int(entries["columns"]),
            tuple(map(int, entries["pieces"])),
            bool(entries.get("correlated")),
        )
        if not (
            1 <= resolution.substeps <= MAX_SUBSTEPS
            and model.rows + m < resolution.columns <= model.most_columns
            and len(resolution.pieces) == len(problem.parameters)
            and min(resolution.pieces, default=1) >= 1
            and np.prod(resolution.pieces, dtype=float) <= MAX_PIECES
        ):
            raise ValueError("'substeps', 'columns' or 'pieces' has a value that cannot be")
        lateness = math.inf if entries.get("lateness") is None else float(entries["lateness"])
        if not lateness >= 0:
            raise ValueError("'lateness' has a value that cannot be")
        ending = Ending[entries["ending"].upper()]
        return cls(ending, **arrays, resolution=resolution, lateness=lateness)


# The key of each array in a design file.
_ARRAYS = {
    "scales": "scales",
    "steadiness": "steadiness",
    "trim_point": "home",
    "weights": "weights",
    "process": "process",
}
