"""Every slab of a replay, kept in a temporary file, and what further passes over them find.

One result is each equation's residuals. The other is the smallest scale of the disturbance bounds
that explains the whole log. Each slab's width is w₀ + w_d, where w_d is due to the disturbances.
The scale is the least s for which some θ in the prior has |aᵀθ − m| ≤ w₀ + s·w_d in all slabs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.programs import Polytope
from rampc_ros.estimation.window import Window
from rampc_ros.logs.curves import Curve, Decimator
from rampc_ros.logs.cutting_planes import ROWS_PER_PASS, TOLERANCE, minimise
from rampc_ros.logs.replay.method import Slabs
from rampc_ros.problem.types import Problem

#: This many numbers are read at a time.
BLOCK = 1 << 19
#: A record is a slab's normal a, followed by these.
MIDDLE, WIDTH, DISTURBED, SAMPLE, TIME = range(-5, 0)
#: A scale beyond this counts as infinite.
LARGEST = 1e6
#: The relative precision of the search that drifting parameters need.
PRECISION = 0.02
_TINY = 1e-300


class SlabSpool:
    """Writes records to ``file``, and reads them back in blocks."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._record = np.empty((0, 0))

    @property
    def slabs_per_sample(self) -> int:
        return len(self._record)

    def add(self, slabs: Slabs, time: float) -> None:
        """Keep the slabs of the interval that ends at ``time``, in seconds."""
        if not self._record.size:
            self._record = np.empty((len(slabs.rows), slabs.rows.shape[1] + 3))
        record = self._record
        record[:, :DISTURBED], record[:, DISTURBED] = slabs.rows, slabs.disturbed.ravel()
        record[:, SAMPLE:] = slabs.sample, time
        self._file.write(record.data)

    def blocks(self) -> Iterator[Array]:
        """Yield arrays of intervals by slabs by numbers."""
        self._file.seek(0)
        length = max(BLOCK // max(self._record.size, 1), 1) * self._record.nbytes
        while data := self._file.read(length):
            yield np.frombuffer(data).reshape(-1, *self._record.shape)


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
        prior, size = self._problem.parameters, self._size
        slabs = []

        def broken_rows(x: Array) -> Array:
            slabs.append(self._most_violated(x[:size], x[size]))
            a, middles, fixed, disturbed = self._normalised(slabs[-1])
            sides = (np.c_[sign * a, -disturbed, fixed + sign * middles] for sign in (1, -1))
            return np.vstack(list(sides))

        limits = [(-1.0, 1.0)] * size + [(0, LARGEST)]
        x = minimise(np.eye(size + 1)[size], limits, broken_rows(np.zeros(size + 1)), broken_rows)
        point, scale = (np.zeros(size), math.inf) if x is None else (x[:size], float(x[size]))
        best = prior.centre + prior.half_width * point if 0 < scale < math.inf else None
        if scale <= 1:
            return Scale(scale, False, best)
        polytope = Polytope(np.vstack(slabs)[:, :DISTURBED], prior.lower, prior.upper)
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
            chosen = over > TOLERANCE
            kept, excess = np.vstack([kept, rows[chosen]]), np.concatenate([excess, over[chosen]])
            if len(excess) > ROWS_PER_PASS:
                worst = np.argpartition(excess, -ROWS_PER_PASS)[-ROWS_PER_PASS:]
                kept, excess = kept[worst], excess[worst]
        return kept

    def _by_bisection(self) -> float:
        """Find the least scale with no contradiction. With drift, no single θ need fit the log."""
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


def equation_names(problem: Problem) -> tuple[str, ...]:
    """Name each equation that a log can test: by its state, or by its number if it is implicit."""
    if problem.kind == "implicit":
        return tuple(f"number {k + 1}" for k in range(len(problem.equation_labels)))
    return problem.measured.names


def contradicted_equation(problem: Problem, slabs: Slabs, before: Bounds) -> str:
    """Return the name of the equation whose slab lies farthest from the bounds before it."""
    names = equation_names(problem)
    rows = slabs.rows[: len(names)]
    normals, middles, widths = rows[:, :-2], rows[:, -2], rows[:, -1]
    centre = (before.parameter_max + before.parameter_min) / 2
    reach = np.abs(normals) @ (before.parameter_max - centre)
    return names[int(np.argmax(np.abs(middles - normals @ centre) / (widths + reach + _TINY)))]


def residual_curves(problem: Problem, spool: SlabSpool, point: Array | None) -> tuple[Curve, ...]:
    """Return each equation's residual over its bound: beyond ±1, the bound is broken.

    Args:
        point: The parameters to take. The default is those of least squares.
    """
    count = len(equation_names(problem))
    point = _least_squares(problem, spool, count) if point is None else point
    curves = Decimator(count)
    for block in spool.blocks():
        rows = block[:, :count]
        residuals = rows[..., MIDDLE] - rows[..., :MIDDLE] @ point
        curves.extend(block[:, 0, TIME], residuals / (rows[..., WIDTH] + _TINY))
    return curves.curves()


def _least_squares(problem: Problem, spool: SlabSpool, count: int) -> Array:
    prior = problem.parameters
    factor = np.empty((0, len(prior) + 1))
    for block in spool.blocks():
        rows = block[:, :count]
        scaled = rows[..., :WIDTH] / (np.median(rows[..., WIDTH], axis=0)[:, None] + 1e-30)
        factor = np.linalg.qr(np.vstack([factor, scaled.reshape(-1, len(prior) + 1)]))[1]
    normals, middles = factor[:, :-1], factor[:, -1]
    step = np.linalg.lstsq(normals, middles - normals @ prior.centre, rcond=None)[0]
    return np.clip(prior.centre + step, prior.lower, prior.upper)
