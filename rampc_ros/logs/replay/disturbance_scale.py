"""The smallest scale of the disturbance bounds that explains a whole log.

Each slab's width is w₀ + w_d, where w_d is due to the disturbances. The scale is the least s for
which some θ in the prior has |aᵀθ − m| ≤ w₀ + s·w_d in all of them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.programs import Polytope
from rampc_ros.estimation.window import Window
from rampc_ros.logs.replay.slab_spool import DISTURBED, SAMPLE, SlabSpool
from rampc_ros.problem.types import Problem

ROWS_PER_PASS = 200
MOST_PASSES = 50
LARGEST = 1e6
#: The relative precision of the search that drifting parameters need.
PRECISION = 0.02


class Scale(NamedTuple):
    """The smallest scale, which is infinite if there is none.

    Attributes:
        refuted: Whether it is proved that no θ explains the log at scale 1.
        point: The θ that needs no larger scale, if there is one.
    """

    value: float
    refuted: bool = False
    point: Array | None = None


class ScaleSearch:
    """Searches the slabs in ``spool`` in a few passes."""

    def __init__(self, problem: Problem, spool: SlabSpool) -> None:
        self._problem, self._spool = problem, spool
        self._size = len(problem.parameters)

    def smallest(self) -> Scale:
        if self._problem.parameters.drift.any():
            return Scale(self._by_bisection())
        return self._by_cutting_planes()

    def _by_cutting_planes(self) -> Scale:
        """Solve the linear program on a few rows, add the most violated ones, and repeat."""
        from scipy.optimize import linprog

        prior, size = self._problem.parameters, self._size
        rows, point, scale = np.empty((0, size + 5)), np.zeros(size), 0.0
        for _ in range(MOST_PASSES):
            violated = self._most_violated(point, scale)
            if len(violated) == 0:
                break
            rows = np.vstack([rows, violated])
            normals, middles, fixed, disturbed = self._normalised(rows)
            answer = linprog(
                np.eye(size + 1)[size],
                np.block([[normals, -disturbed[:, None]], [-normals, -disturbed[:, None]]]),
                np.concatenate([fixed + middles, fixed - middles]),
                bounds=[(-1, 1)] * size + [(0, LARGEST)],
            )
            if answer.status != 0:
                scale = math.inf
                break
            point, scale = answer.x[:size], float(answer.x[size])
        best = prior.centre + prior.half_width * point if 0 < scale < math.inf else None
        if scale <= 1:
            return Scale(scale, False, best)
        polytope = Polytope(rows[:, :DISTURBED], prior.lower, prior.upper)
        refuted = polytope.missed or (len(polytope.widths) > 0 and polytope.proved_empty())
        return Scale(scale, refuted, best)

    def _normalised(self, rows: Array) -> tuple[Array, Array, Array, Array]:
        """Return a, m, w₀ and w_d where the prior is [−1, 1]^p, in units of each slab's width."""
        prior, size = self._problem.parameters, self._size
        normals = rows[:, :size] * prior.half_width
        middles = rows[:, size] - rows[:, :size] @ prior.centre
        widths, disturbed = rows[:, size + 1], rows[:, size + 2]
        unit = np.maximum(widths, 1e-6 * (np.abs(normals).sum(axis=1) + np.abs(middles))) + 1e-300
        return (
            normals / unit[:, None],
            middles / unit,
            1 / unit * (widths - disturbed),
            disturbed / unit,
        )

    def _most_violated(self, point: Array, scale: float) -> Array:
        kept, excess = np.empty((0, self._size + 5)), np.empty(0)
        for block in self._spool.blocks():
            rows = block.reshape(-1, self._size + 5)
            normals, middles, fixed, disturbed = self._normalised(rows)
            over = np.abs(normals @ point - middles) - fixed - scale * disturbed
            chosen = over > 1e-6
            kept, excess = np.vstack([kept, rows[chosen]]), np.concatenate([excess, over[chosen]])
            if len(excess) > ROWS_PER_PASS:
                worst = np.argpartition(excess, -ROWS_PER_PASS)[-ROWS_PER_PASS:]
                kept, excess = kept[worst], excess[worst]
        return kept

    def _by_bisection(self) -> float:
        """With drift no one θ need fit: find where the moving window stops objecting."""
        low, high = 0.0, 1.0
        while not self._explains(high):
            low, high = high, 4 * high
            if high > LARGEST:
                return math.inf
        if low == 0 and self._explains(0.0):
            return 0.0
        while high - low > PRECISION * high and high > 1 / LARGEST:
            middle = (low + high) / 2
            low, high = (low, middle) if self._explains(middle) else (middle, high)
        return high

    def _explains(self, scale: float) -> bool:
        problem, now = self._problem, 0
        window = Window(problem.parameters, self._spool.slabs_per_sample, problem.estimator.window)
        for block in self._spool.blocks():
            samples = block[:, :, :DISTURBED].copy()
            samples[:, :, -1] += (scale - 1) * block[:, :, DISTURBED]
            numbers = block[:, 0, SAMPLE].astype(int).tolist()
            for slabs, number in zip(samples, numbers, strict=True):
                window.advance(number - now)
                now = number
                if not window.add(slabs):
                    return False
        return True
