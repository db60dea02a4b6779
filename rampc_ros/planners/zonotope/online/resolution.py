"""Verify as coarsely as each tube allows, since that is quicker."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.plant import MAX_SUBSTEPS, ReachModel
from rampc_ros.reachability.verifier import Proof, Resolution

# A tube of this many scales is wide enough to try a finer resolution when it fails.
_WIDE = 0.1
# A coarser resolution is good enough if its tube is at most so many times as wide, or so many
# scales wider.
_FACTOR, _EXCESS = 1.25, 0.004
_LONGEST_PAUSE = 64


class Ladder:
    """Moves between the design's resolution, coarser ones for later, and a finer one for need."""

    def __init__(self, model: ReachModel, settings: Settings) -> None:
        design, rows = settings.resolution, model.rows + len(model.problem.inputs)
        self._levels = [design]
        while True:
            substeps, columns, *rest = self._levels[0]
            coarser = Resolution(
                max(substeps // 2, min(substeps, model.least_substeps)),
                max(columns // 2, min(columns, 3 * rows)),
                *rest,
            )
            if coarser == self._levels[0]:
                break
            self._levels.insert(0, coarser)
        self._level = len(self._levels) - 1
        self._levels.append(_finer(model, design))
        self._scales = settings.scales[: len(model.ignored)]
        self._widths = np.zeros(len(self._scales))
        # For going down and for going up: the checks left to wait, and the length of that pause.
        self._waits, self._pauses = [3, 0], [2, 1]

    @property
    def resolution(self) -> Resolution:
        return self._levels[self._level]

    def verify(self, run: Callable[[Resolution], Proof]) -> Proof:
        """Return the proof that ``run`` gives at a fitting resolution."""
        self._waits = [wait - 1 for wait in self._waits]
        if self._level and self._waits[0] <= 0:
            proof = run(self._levels[self._level - 1])
            widths = self._widths_of(proof)
            as_narrow = (widths <= _FACTOR * self._widths + _EXCESS).all()
            if self._moves(self._level - 1, proof.passed and as_narrow):
                return proof
        proof = run(self.resolution)
        self._widths = widths = self._widths_of(proof)
        if proof.passed or widths.max() < _WIDE or self._waits[1] > 0:
            return proof
        finest = len(self._levels) - 1
        if self._level < finest:
            level = self._level + 1 if proof.bounded else finest
            finer = run(self._levels[level])
            narrower = self._widths_of(finer)
            if self._moves(level, finer.passed or _FACTOR * narrower.max() < widths.max()):
                self._widths = narrower
                return finer
        return proof

    def _moves(self, level: int, better: bool | np.bool_) -> bool:
        """Go to another level if that proved better, or else wait longer for the next try."""
        upwards = int(level > self._level)
        if better:
            self._level = level
            if upwards:
                self._pauses = [min(4 * self._pauses[0], _LONGEST_PAUSE), 1]
            self._waits[0] = self._pauses[0]
        else:
            self._waits[upwards] = self._pauses[upwards] = min(
                2 * self._pauses[upwards], _LONGEST_PAUSE
            )
        return bool(better)

    def _widths_of(self, proof: Proof) -> Array:
        """Return each state's largest half-width, in scales."""
        if not proof.bounded:
            return np.full(len(self._scales), np.inf)
        return (proof.tube_high - proof.tube_low).max(axis=0) / (2 * self._scales)


def _finer(model: ReachModel, design: Resolution) -> Resolution:
    """Double everything. A plant that needed no pieces gets more substeps in their place."""
    most = max(design.pieces, default=1)
    pieces = tuple(2 * count if count == most > 1 else count for count in design.pieces)
    factor = 1 if model.problem.kind != "continuous" else 2 if most > 1 else 4
    substeps = min(factor * design.substeps, MAX_SUBSTEPS)
    return Resolution(
        substeps, min(2 * design.columns, model.most_columns), pieces, design.correlated
    )
