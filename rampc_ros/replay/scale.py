"""The smallest scale of the disturbance bounds that explains a whole log.

Every slab is kept in a temporary file as [a, m, w₀, w_d, sample number]. The scale is the least s
for which some θ in the prior has |aᵀθ − m| ≤ w₀ + s·w_d in all of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.estimation.programs import Polytope
from rampc_ros.estimation.window import Window
from rampc_ros.problem.types import Problem

BLOCK = 1 << 19
"""Numbers that are read at a time."""
ROWS_PER_PASS = 200
MOST_PASSES = 50
LARGEST = 1e6
#: The relative precision of the search that drifting parameters need.
PRECISION = 0.02


class ScaleSearch:
    """Collects the slabs in ``spool``, and then searches them in a few passes."""

    def __init__(self, problem: Problem, spool: BinaryIO) -> None:
        self._problem, self._spool = problem, spool
        self._size = len(problem.parameters)
        self._record = np.empty((0, self._size + 4))

    def add(self, slabs: Array, disturbed: Array, sample: int) -> None:
        """Keep one sample's slabs, whose widths include ``disturbed``."""
        if len(self._record) == 0:
            self._record = np.empty((len(slabs), self._size + 4))
        record = self._record
        record[:, :-2], record[:, -2:-1], record[:, -1] = slabs, disturbed, sample
        self._spool.write(record.data)

    def smallest(self) -> tuple[float, bool]:
        """Return the scale, and whether it is proved that no θ explains the log at scale 1."""
        if self._problem.parameters.drift.any():
            return self._by_bisection(), False
        return self._by_cutting_planes()

    def _blocks(self) -> Iterator[Array]:
        """Yield arrays of samples by slabs by numbers."""
        self._spool.seek(0)
        length = max(BLOCK // max(self._record.size, 1), 1) * self._record.nbytes
        while data := self._spool.read(length):
            yield np.frombuffer(data).reshape(-1, *self._record.shape)

    def _by_cutting_planes(self) -> tuple[float, bool]:
        """Solve the linear program on a few rows, add the most violated ones, and repeat."""
        from scipy.optimize import linprog

        prior, size = self._problem.parameters, self._size
        rows, point, scale = np.empty((0, size + 4)), np.zeros(size), 0.0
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
        if scale <= 1:
            return scale, False
        polytope = Polytope(rows[:, :-2], prior.lower, prior.upper)
        return scale, polytope.missed or (len(polytope.widths) > 0 and polytope.proved_empty())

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
        kept, excess = np.empty((0, self._size + 4)), np.empty(0)
        for block in self._blocks():
            rows = block.reshape(-1, self._size + 4)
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
        window = Window(problem.parameters, len(self._record), problem.estimator.window)
        for block in self._blocks():
            samples = block[:, :, :-2].copy()
            samples[:, :, -1] += (scale - 1) * block[:, :, -2]
            for slabs, number in zip(samples, block[:, 0, -1].astype(int).tolist(), strict=True):
                window.advance(number - now)
                now = number
                if not window.add(slabs):
                    return False
        return True
