"""Where trajectories can go within one sample, and whether the equations are defined there."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import ProblemError
from rampc_ros.model.graphs import Box, Symbols
from rampc_ros.model.intervals.points import evaluate, scattered
from rampc_ros.model.intervals.program import IntervalProgram
from rampc_ros.model.intervals.ranges import RANGE_BUDGET, enclose
from rampc_ros.model.intervals.search import Estimate, Search
from rampc_ros.problem.graph import smoothness_witnesses

#: A tolerance that any finite bound meets.
ANY_FINITE = 1e200
_MOST_SLICES = 400


def fastest_rate(s: Symbols, states: Box) -> float:
    """Estimate, from samples, the largest spectral radius of |∂F/∂x|, in 1/s."""
    points = scattered(*s.box(states), 128, np.random.default_rng(0))
    slopes = evaluate(ca.jacobian(s.equations, s.x), s.all, points)
    slopes = np.where(np.isfinite(slopes), np.abs(slopes), 0.0)
    return float(np.abs(np.linalg.eigvals(slopes)).max())


def reachable_box(s: Symbols, start: Box, time: float) -> Box | None:
    """Return a box that no trajectory from ``start`` leaves within ``time``, or None.

    Input, parameters and disturbances may vary in any way within their limits. The box grows slice
    by slice. A trajectory can leave the grown box only by crossing the slab that was added to one
    face, and each slab is thicker than the distance that its outward speed covers in a slice.
    """
    program = IntervalProgram(s.equations, s.all, allow_cut=False)
    slices = min(4 + math.ceil(4 * time * fastest_rate(s, start)), _MOST_SLICES)
    budget = RANGE_BUDGET / 2 / slices
    box, size = np.array(start), s.problem.states.half_width
    outwards = np.array([[-1.0], [1.0]])
    needed = np.zeros_like(box)
    for _ in range(slices):
        slabs = needed
        for _ in range(len(size) + 20):
            slabs = np.maximum(slabs, 1.2 * needed + 1e-6 * (size + np.abs(box)))
            speeds = _OutwardSpeeds(s, program, box, box + outwards * slabs).bounds(budget)
            needed = np.maximum(speeds, 0.0) * (time / slices)
            if not np.isfinite(needed).all() or (needed * 1.001 < slabs).all():
                break
        if not (needed * 1.001 < slabs).all() or (needed > 1e6 * size).any():
            return None
        if not needed.any():
            break
        box = box + outwards * (needed + 1e-12 * (needed + np.abs(box)))
    return box[0], box[1]


class _OutwardSpeeds:
    """The objectives -Fᵢ on each lower slab and then Fᵢ on each upper slab.

    The search runs over a unit cube, which is mapped onto all slabs at once.
    """

    def __init__(self, s: Symbols, program: IntervalProgram, inner: Array, outer: Array) -> None:
        n = inner.shape[1]
        lower, upper = (np.tile(side, (2 * n, 1)) for side in s.box((outer[0], outer[1])))
        state = np.arange(n)
        upper[state, state], lower[n + state, state] = inner
        used = program.used if program.used.size else [0]
        self._program, self._lower, self._upper = program, lower[:, used], upper[:, used]
        self._rows, self._signs = np.tile(state, 2), np.repeat([-1.0, 1.0], n)
        self._slow = np.tile(0.02 * s.problem.states.half_width / s.problem.sample_time, 2)
        self.work_per_box = 2.0 * n * program.work_per_box
        self.work_per_call = program.work_per_call + 1e6
        self.boxes_per_call = max(1, program.boxes_per_call // (2 * n))

    def bounds(self, budget: float) -> Array:
        """Return the largest speeds: those of the lower faces in row 0, the upper in row 1."""
        corner = np.ones(self._lower.shape[1])
        return Search(self, 0 * corner, corner, budget, samples=16).upper.reshape(2, -1)

    def _on_slabs(self, unit: Array) -> Array:
        points = self._lower * (1 - unit[:, None]) + self._upper * unit[:, None]
        return points.reshape(-1, unit.shape[1])

    def _own(self, values: Array) -> Array:
        """Pick from (equation, ..., cell) what each slab needs, as (box, slab, ...)."""
        cells = np.arange(values.shape[-1]).reshape(-1, len(self._rows))
        return np.moveaxis(values, -1, 0)[cells, self._rows]

    def at(self, points: Array) -> Array:
        speeds = self._signs * self._own(self._program.at(self._on_slabs(points)).T)
        return np.where(np.isnan(speeds), np.inf, speeds)

    def over(self, lower: Array, upper: Array) -> Estimate:
        ends = self._on_slabs(lower), self._on_slabs(upper)
        forms = self._program.over(np.minimum(*ends), np.maximum(*ends))
        speeds = np.where(self._signs < 0, -self._own(forms.lower), self._own(forms.upper))
        towards = self._signs[:, None] * np.sign(self._own(forms.slopes))
        return Estimate(
            np.where(np.isnan(speeds), np.inf, speeds), self._own(forms.shares), towards
        )

    def goal(self, attained: Array) -> Array:
        return np.maximum(1.1 * attained, 0.0) + self._slow


def undefined_equation(s: Symbols, states: Box, *, slopes: bool) -> int | None:
    """Return the first equation that is not shown to be bounded over the box, if there is one.

    With ``slopes``, it must also be free of jumps and have bounded derivatives.
    """
    for row in range(s.x.numel()):
        entries = s.equations[row]
        if slopes:
            entries = ca.vertcat(entries, ca.gradient(entries, ca.vertcat(s.x, s.u)))
        bounds = enclose(entries, s.all, *s.box(states), absolute=ANY_FINITE, allow_cut=not slopes)
        if not np.isfinite(bounds).all():
            return row
    return None


def is_smooth(s: Symbols, states: Box) -> bool:
    """Tell whether equations without abs, sign, min or max have all derivatives over the box."""
    witnesses = smoothness_witnesses(s.equations)
    if not np.isfinite(enclose(witnesses, s.all, *s.box(states), absolute=ANY_FINITE)).all():
        return False
    return undefined_equation(s, states, slopes=True) is None


def require_defined(s: Symbols, states: Box, place: str, *, slopes: bool) -> None:
    """Raise a ProblemError that names the `undefined_equation`, if there is one."""
    row = undefined_equation(s, states, slopes=slopes)
    if row is not None:
        raise undefined_error(s, row, states, place)


def undefined_error(s: Symbols, row: int, states: Box, place: str) -> ProblemError:
    """Return the error for an equation that fails somewhere in ``states``."""
    ranges = ", ".join(
        f"{name} in [{states[0][i]:.4g}, {states[1][i]:.4g}]"
        for i, name in enumerate(s.problem.states.names)
        if ca.depends_on(s.equations[row], s.x[i])
    )
    return ProblemError(
        f"{s.problem.equation_labels[row]}: this equation or its slope is undefined or unbounded "
        f"somewhere {place}{f' ({ranges})' if ranges else ''}. Look for a root, logarithm or "
        "divisor that reaches 0, or for tan, asin, acos or atan2 at its edge. Move the limits away "
        "from that point, or add a small constant, as in sqrt(x + 0.01).",
        code="undefined",
        equation=s.problem.equation_labels[row],
    )
