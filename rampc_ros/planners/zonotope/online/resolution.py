"""Verify as coarsely as each tube allows, since that is quicker.

The work grows in proportion to the pieces and nearly so with the substeps, but little with the
columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.pieces import Stepwise
from rampc_ros.reachability.plant import MAX_SUBSTEPS
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.verifier import Cycle, Proof, Resolution, Verifier

# A tube of this many scales is wide enough to try a finer resolution when it fails.
_WIDE = 0.1
# A coarser resolution is good enough if its tube is at most _FACTOR times as wide, or at most
# _EXCESS scales wider.
_FACTOR, _EXCESS = 1.25, 0.004
# The most checks between two tries of another resolution.
_LONGEST_PAUSE = 64
# A cycle is proved anew once the parameters' bounds, cut afresh, would need only this share of the
# cycle's pieces that they overlap.
_FEWER = 0.7
# One check tries several finer resolutions only until it has taken this share of a sample.
_SPARE = 0.1

#: Verifies one policy at a resolution, and looks for a new cycle if its second argument says so.
Run = Callable[[Resolution, bool], Stepwise[Proof]]


class Ladder:
    """Changes the substeps, the columns or the pieces, one at a time, as the tubes allow or need.

    Attributes:
        resolution: The present one. It starts as the design's.
    """

    def __init__(self, verifier: Verifier, settings: Settings) -> None:
        self._verifier, self._model = verifier, verifier.model
        self._counts = verifier.cutter.counts
        self.resolution = self._design = settings.resolution
        self._scales = settings.scales[: len(self._model.ignored)]
        # The last proof at the present resolution.
        self._last: Proof | None = None
        # For going down and for going up: the checks left to wait, and the length of that pause.
        self._waits, self._pauses = [3, 0], [2, 1]
        # The coarser resolution to try next, and the finer one.
        self._turn = self._rung = 0
        self._failed = False
        self._spare = _SPARE * self._model.problem.sample_time

    def verify(self, run: Run, parameters: Interval) -> Stepwise[Proof]:
        """Return the proof that ``run`` gives at a fitting resolution, for these bounds."""
        waits, until = self._waits, self._verifier.work + self._spare
        waits[0], waits[1] = waits[0] - 1, waits[1] - 1
        due = waits[0] <= 0 and not self._failed
        if due and (coarse := (yield from self._try_coarser(run, parameters))):
            return coarse
        self._last = proof = yield from run(self.resolution, False)
        # Wider back-offs often mend a tube that has bounds, and cost less than a finer proof.
        mendable = proof.ends and not self._failed and self._verifier.work > until
        if proof.passed:
            self._rung = 0
        elif waits[1] <= 0 and self._widths(proof).max() >= _WIDE and not mendable:
            proof = (yield from self._try_finer(run, parameters, until)) or proof
        self._failed = not proof.passed
        return proof

    def wants_fewer(self, cycle: Cycle, parameters: Interval) -> bool:
        """Tell whether these bounds need far fewer pieces than a plan that ends in a cycle has."""
        counts = self._counts(parameters, self.resolution.pieces)
        overlaps = self._verifier.cutter.cover(parameters, self.resolution.pieces, cycle.pieces)
        return math.prod(counts) <= _FEWER * len(overlaps)

    def _try_coarser(self, run: Run, parameters: Interval) -> Stepwise[Proof | None]:
        """Return a coarser proof if that passes, and keep its resolution if about as tight."""
        options, pauses = list(self._coarser(parameters)), self._pauses
        if not options:
            self._waits[0] = _LONGEST_PAUSE
            return None
        coarser = options[self._turn % len(options)]
        proof = yield from run(coarser, coarser.pieces != self.resolution.pieces)
        widest = _FACTOR * self._widths(self._last) + _EXCESS
        if proof.passed and (self._widths(proof) <= widest).all():
            self.resolution, pauses[0] = coarser, max(pauses[0] // 2, 1)
        else:
            # With many pieces, a try that fails ends after a few, and one that passes saves much.
            count = math.prod(self._counts(parameters, self.resolution.pieces))
            self._turn, pauses[0] = self._turn + 1, min(2 * pauses[0], _LONGEST_PAUSE // count + 1)
        self._waits[0] = pauses[0]
        return proof if proof.passed else None

    def _try_finer(self, run: Run, parameters: Interval, until: float) -> Stepwise[Proof | None]:
        """Return a finer proof if it passes or is much tighter. Keep its resolution if tighter.

        Once the verifier's work has reached ``until``, the costlier resolutions wait for the next
        failure. So gentler plans are tried first.
        """
        pauses = self._pauses
        for finer in list(self._finer(parameters))[self._rung :]:
            proof = yield from run(finer, finer.pieces != self.resolution.pieces)
            self._rung += 1
            if tighter := _FACTOR * self._widths(proof).max() < self._widths(self._last).max():
                self.resolution, self._last, self._rung = finer, proof, 0
                self._waits[0] = pauses[0] = min(4 * pauses[0], _LONGEST_PAUSE)
                pauses[1] = 1
            if tighter or proof.passed:
                return proof
            if self._verifier.work > until:
                return None
        self._waits[1] = pauses[1] = min(2 * pauses[1], _LONGEST_PAUSE)
        self._rung = 0
        return None

    def _coarser(self, parameters: Interval) -> Iterator[Resolution]:
        now, model = self.resolution, self._model
        for index, count in enumerate(self._counts(parameters, now.pieces)):
            if count > 1:
                yield now._replace(pieces=_times(now.pieces, index, 0.5))
        if now.substeps > model.least_substeps:
            yield now._replace(substeps=max(now.substeps // 2, model.least_substeps))
        if now.columns > (least := 3 * (model.rows + len(model.problem.inputs))):
            yield now._replace(columns=max(now.columns // 2, least))

    def _finer(self, parameters: Interval) -> Iterator[Resolution]:
        """Yield each single refinement, the most useful first, and then all of them together."""
        now, design, model = self.resolution, self._design, self._model
        most = max(design.pieces, default=1)
        factor = 1 if model.problem.kind != "continuous" else 2 if most > 1 else 4
        finest = design._replace(
            substeps=min(factor * design.substeps, MAX_SUBSTEPS),
            columns=min(2 * design.columns, model.most_columns),
            pieces=tuple(2 * count if count == most > 1 else count for count in design.pieces),
        )
        pieces = tuple(min(2 * a, b) for a, b in zip(now.pieces, finest.pieces, strict=True))
        options = [
            now._replace(columns=min(2 * now.columns, finest.columns)),
            now._replace(pieces=pieces),
            now._replace(substeps=min(2 * now.substeps, finest.substeps)),
            finest,
        ]
        tried = [(*now[:2], self._counts(parameters, now.pieces))]
        for option in options:
            if (effect := (*option[:2], self._counts(parameters, option.pieces))) not in tried:
                tried.append(effect)
                yield option

    def _widths(self, proof: Proof | None) -> Array:
        """Return each state's largest half-width, in scales. With no proof yet, that is zero."""
        if proof is None or not proof.ends:
            return np.full(len(self._scales), 0.0 if proof is None else np.inf)
        return (proof.tube_high - proof.tube_low).max(axis=0) / (2 * self._scales)


def _times(counts: tuple[int, ...], index: int, factor: float) -> tuple[int, ...]:
    return (*counts[:index], math.ceil(counts[index] * factor), *counts[index + 1 :])
