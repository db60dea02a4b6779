"""Verify as coarsely as each tube allows, since that is quicker."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.reachability.plant import MAX_SUBSTEPS, ReachModel
from rampc_ros.reachability.verifier import Proof, Resolution
from rampc_ros.zonotope.settings import Settings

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
            substeps, columns, pieces = self._levels[0]
            coarser = Resolution(
                max(substeps // 2, min(substeps, model.least_substeps)),
                max(columns // 2, min(columns, 3 * rows)),
                pieces,
            )
            if coarser == self._levels[0]:
                break
            self._levels.insert(0, coarser)
        self._level = len(self._levels) - 1
        # A plant that needed no pieces most likely lacks substeps, and any other, pieces.
        if max(design.pieces, default=1) > 1:
            pieces = tuple(
                2 * count if count == max(design.pieces) else count for count in design.pieces
            )
            self._levels.append(design._replace(pieces=pieces))
        elif model.problem.kind == "continuous":
            self._levels.append(design._replace(substeps=min(4 * design.substeps, MAX_SUBSTEPS)))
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
            if self._moves(0, proof.passed and (widths <= _FACTOR * self._widths + _EXCESS).all()):
                return proof
        proof = run(self.resolution)
        self._widths = widths = self._widths_of(proof)
        if proof.passed or widths.max() < _WIDE or self._waits[1] > 0:
            return proof
        if self._level + 1 < len(self._levels):
            finer = run(self._levels[self._level + 1])
            if self._moves(
                1, finer.passed or _FACTOR * self._widths_of(finer).max() < widths.max()
            ):
                self._widths = self._widths_of(finer)
                return finer
        return proof

    def _moves(self, upwards: int, better: bool | np.bool_) -> bool:
        """Go a level up or down if that proved better, or else wait longer for the next try."""
        if better:
            self._level += 1 if upwards else -1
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
