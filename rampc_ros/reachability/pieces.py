"""Cut the parameters' box into pieces, which the verifier takes one at a time."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Generator
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Variables
from rampc_ros.reachability.prediction import Interval

# Bounds get a further piece only if they need more than this share of one.
_SLACK = 0.2

Result = TypeVar("Result")
#: Work that pauses after each piece, and then yields how many pieces are left.
Stepwise = Generator[int, None, Result]


def finished(work: Stepwise[Result]) -> Result:
    """Run work to its end, without pauses."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: Result = end.value
        return result


class Effort(IntEnum):
    """Which pieces to verify. The hardest come first, and a policy passes only on all of them."""

    #: All, so that the bounds hold even where they cross a limit.
    COMPLETE = 0
    #: The hardest, and then the others until one crosses a limit.
    UNTIL_FAILURE = 1
    #: Only the hardest, for an estimate of the tube.
    ESTIMATE = 2


class Piece(NamedTuple):
    """A box of parameters, and the verifier's record of the cycle that it has, if any."""

    lower: list[float]
    upper: list[float]
    cycle: Array | None = None


class Cutter:
    """Cuts bounds within one prior.

    Attributes:
        drifts: Whether each parameter drifts.
        culprit: The least corner of the last piece on which a policy failed.
    """

    def __init__(self, prior: Variables) -> None:
        self.drifts: list[bool] = (prior.drift > 0).tolist()
        self._widths: list[float] = (prior.upper - prior.lower).tolist()
        self.culprit: list[float] | None = None

    def counts(self, parameters: Interval, cuts: tuple[int, ...]) -> list[int]:
        """Return how many pieces each parameter's bounds need, if its prior has ``cuts``."""
        widths = (parameters[1] - parameters[0]).tolist()
        return [
            1 if drifts or not prior else math.ceil(max(1, count * min(1, width / prior) - _SLACK))
            for count, width, prior, drifts in zip(
                cuts, widths, self._widths, self.drifts, strict=True
            )
        ]

    def order(self, pieces: list[Piece]) -> tuple[list[int], int]:
        """Put the hardest pieces first, and count them: the last to fail, and opposite corners."""
        indices, culprit = range(len(pieces)), self.culprit
        if len(pieces) < 3:
            return list(indices), len(pieces)
        hardest = [0, indices[-1]]
        if culprit is not None:
            hardest.insert(0, min(indices, key=lambda i: math.dist(pieces[i].lower, culprit)))
        return list(dict.fromkeys([*hardest, *indices])), len(set(hardest))

    def cover(
        self, parameters: Interval, cuts: tuple[int, ...], known: tuple[Piece, ...] | None
    ) -> list[Piece]:
        """Cover the parameters' box. A drifting parameter could leave its piece, so is not cut.

        Args:
            known: The pieces of a stored cycle, which the new ones then follow.
        """
        lower, upper = parameters[0].tolist(), parameters[1].tolist()
        if known is not None:
            overlaps = [self._overlap(piece, lower, upper) for piece in known]
            return [piece for piece in overlaps if all(map(operator.le, piece.lower, piece.upper))]
        counts = self.counts(parameters, cuts)
        if max(counts, default=1) == 1:
            return [Piece(lower, upper)]
        sides = [
            list(itertools.pairwise(np.linspace(low, high, count + 1).tolist()))
            for low, high, count in zip(lower, upper, counts, strict=True)
        ]
        return [
            Piece([low for low, _ in box], [high for _, high in box])
            for box in itertools.product(*sides)
        ]

    def _overlap(self, piece: Piece, lower: list[float], upper: list[float]) -> Piece:
        """Return the part of a box that a piece's cycle serves, whatever the drifting ones are."""
        lows = zip(lower, piece.lower, self.drifts, strict=True)
        highs = zip(upper, piece.upper, self.drifts, strict=True)
        return Piece(
            [low if drifts else max(low, own) for low, own, drifts in lows],
            [high if drifts else min(high, own) for high, own, drifts in highs],
            piece.cycle,
        )
