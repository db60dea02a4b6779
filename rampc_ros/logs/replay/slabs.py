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
        self._file, self.intervals = file, 0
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
        self.intervals += 1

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
        point: A θ that explains the log at that scale, if one was found.
    """

    value: float
    refuted: bool = False
    point: Array | None = None


def smallest_scale(problem: Problem, spool: SlabSpool) -> Scale:
    """Return the smallest scale, from a few passes over the slabs."""
    prior, size = problem.parameters, len(problem.parameters)
    if prior.drift.any():
        return Scale(_scale_with_drift(problem, spool))
    cuts = []

    def normalised(slabs: Array) -> tuple[Array, Array, Array, Array]:
        """Return a, m, w₀ and w_d where the prior is [−1, 1]^p, in units of each slab's width."""
        normals, widths, disturbed = slabs[:, :MIDDLE], slabs[:, WIDTH], slabs[:, DISTURBED]
        a, middles = normals * prior.half_width, slabs[:, MIDDLE] - normals @ prior.centre
        unit = np.maximum(widths, 1e-6 * (np.abs(a).sum(axis=1) + np.abs(middles))) + _TINY
        return a / unit[:, None], middles / unit, 1 / unit * (widths - disturbed), disturbed / unit

    def broken_rows(x: Array) -> Array:
        """Return the rows of the slabs that the parameters and the scale in x break most."""
        kept, excess = np.empty((0, size + 5)), np.empty(0)
        for block in spool.blocks():
            slabs = block.reshape(-1, size + 5)
            a, middles, fixed, disturbed = normalised(slabs)
            over = np.abs(a @ x[:size] - middles) - fixed - x[size] * disturbed
            broken = over > TOLERANCE
            kept, excess = np.vstack([kept, slabs[broken]]), np.append(excess, over[broken])
            if len(excess) > ROWS_PER_PASS:
                worst = np.argpartition(excess, -ROWS_PER_PASS)[-ROWS_PER_PASS:]
                kept, excess = kept[worst], excess[worst]
        cuts.append(kept)
        a, middles, fixed, disturbed = normalised(kept)
        return np.vstack([np.c_[sign * a, -disturbed, fixed + sign * middles] for sign in (1, -1)])

    limits = [(-1.0, 1.0)] * size + [(0, LARGEST)]
    x = minimise(np.eye(size + 1)[size], limits, broken_rows(np.zeros(size + 1)), broken_rows)
    point, scale = (np.zeros(size), math.inf) if x is None else (x[:size], float(x[size]))
    best = prior.centre + prior.half_width * point if 0 < scale < math.inf else None
    if scale <= 1:
        return Scale(scale, False, best)
    polytope = Polytope(np.vstack(cuts)[:, :DISTURBED], prior.lower, prior.upper)
    refuted = polytope.missed or (len(polytope.widths) > 0 and polytope.proved_empty())
    return Scale(scale, refuted, best)


def _scale_with_drift(problem: Problem, spool: SlabSpool) -> float:
    """Bisect for the least scale with no contradiction, since no single θ need fit the log."""

    def explains(scale: float) -> bool:
        window = Window(problem.parameters, spool.slabs_per_sample, problem.estimator.window)
        now = 0
        for block in spool.blocks():
            samples = block[:, :, :DISTURBED].copy()
            samples[:, :, -1] += (scale - 1) * block[:, :, DISTURBED]
            numbers = block[:, 0, SAMPLE].astype(int).tolist()
            for slabs, number in zip(samples, numbers, strict=True):
                window.advance(number - now)
                now = number
                if not window.add(slabs):
                    return False
        return True

    low, high = 0.0, 1.0
    while not explains(high):
        low, high = high, 4 * high
        if high > LARGEST:
            return math.inf
    if low == 0 and explains(0.0):
        return 0.0
    while high - low > PRECISION * high and high > 1 / LARGEST:
        middle = (low + high) / 2
        low, high = (low, middle) if explains(middle) else (middle, high)
    return high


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
