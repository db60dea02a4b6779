"""Centred forms: enclosures whose excess shrinks with the square of a box's width.

A box is written as centre + ε · half-width with ε in [-1, 1]^k. A quantity is enclosed twice: as
c + Σ sᵢ εᵢ ± Σ rᵢ, and by a plain interval, which is the tighter one on wide boxes. The remainder
is kept in k shares, one for each variable that caused it, to show which side of a box to split.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals import functions
from rampc_ros.model.intervals.functions import Elementary, Interval, Mask

#: Every result moves outwards by this fraction of its size: 4096 units in the last place. That
#: covers libm (1000 are allowed), the operation itself, and the weighted sum that uses it next.
ROUNDING = 2.0**-40
#: It also moves by this much, which covers underflow.
TINY = 1e-150


class Forms(NamedTuple):
    """Enclosures of several quantities over several boxes. NaN means undefined or unbounded.

    ``slopes`` and ``shares`` have the axes (quantity, variable, box), the rest (quantity, box).
    """

    centre: Array
    slopes: Array
    shares: Array
    lower: Array
    upper: Array

    @property
    def interval(self) -> Interval:
        return self.lower, self.upper

    @property
    def reach(self) -> Array:
        """How far each variable moves a quantity from its centre."""
        return np.abs(self.slopes) + self.shares

    def rows(self, rows: slice) -> Forms:
        return Forms(*(part[rows] for part in self))

    def tightened(self) -> Forms:
        """Cut the interval down to the range of the centred form."""
        radius = self.reach.sum(axis=1)
        lower = np.maximum(self.lower, self.centre - radius)
        upper = np.minimum(self.upper, self.centre + radius)
        poison = 0 * lower + 0 * upper
        return self._replace(lower=lower + poison, upper=upper + poison)


def coordinates(lower: Array, upper: Array) -> Forms:
    """Return the constant 1 and then each variable, over boxes with the axes (variable, box)."""
    count, boxes = lower.shape
    lower, upper = (np.vstack([np.ones(boxes), side]) for side in (lower, upper))
    own = np.eye(count + 1, count, -1)[:, :, None]
    size = np.maximum(np.abs(lower), np.abs(upper))
    return Forms(
        lower / 2 + upper / 2,
        own * (upper / 2 - lower / 2)[:, None],
        np.repeat((ROUNDING * size + TINY)[:, None] / count, count, axis=1),
        lower - ROUNDING * np.abs(lower) - TINY * (lower != 0),
        upper + ROUNDING * np.abs(upper) + TINY * (upper != 0),
    )


def multiply(a: Forms, b: Forms) -> Forms:
    """Enclose a · b. Each εᵢ² is taken as ½ ± ½."""
    reach_a, reach_b = a.reach, b.reach
    radius_a, radius_b = reach_a.sum(axis=1), reach_b.sum(axis=1)
    size_a, size_b = np.abs(a.centre), np.abs(b.centre)
    squares = a.slopes * b.slopes
    shares = reach_a * radius_b[:, None]
    shares += reach_b * radius_a[:, None]
    shares -= np.abs(squares)
    shares *= 0.5
    shares += size_a[:, None] * b.shares
    shares += size_b[:, None] * a.shares
    slopes = a.centre[:, None] * b.slopes
    slopes += b.centre[:, None] * a.slopes
    centre = a.centre * b.centre + squares.sum(axis=1) / 2
    form = Forms(centre, slopes, shares, *functions.product(a.interval, b.interval))
    nonnegative = ((a.lower >= 0) & (b.lower >= 0)) | ((a.upper <= 0) & (b.upper <= 0))
    return _rounded(
        form, (size_a + radius_a) * (size_b + radius_b), (reach_a, reach_b), nonnegative
    )


def apply(f: Elementary, a: Forms) -> Forms:
    """Enclose f(a) by its tangent at the middle m of a, plus ½ f″(ξ) (a - m)²."""
    middle = a.lower / 2 + a.upper / 2
    half_square = np.maximum(a.upper - middle, middle - a.lower) ** 2 / 2 + TINY
    value, slope = f.value(middle), f.slope(middle)
    least, most = f.curvature(a.lower, a.upper)
    below, above = np.minimum(least, 0) * half_square, np.maximum(most, 0) * half_square
    reach, steepness = a.reach, np.abs(slope)
    radius = reach.sum(axis=1)
    form = Forms(
        value + slope * (a.centre - middle) + (below + above) / 2,
        slope[:, None] * a.slopes,
        steepness[:, None] * a.shares + reach * ((above - below) / (2 * radius))[:, None],
        *f.range(a.lower, a.upper),
    )
    size = np.abs(value) + steepness * (np.abs(a.centre) + radius) + above - below
    # A negative value that underflows keeps its sign bit.
    return _rounded(form, size, (reach,), ~np.signbit(form.lower))


def angle(y: Forms, x: Forms, *, allow_cut: bool) -> Forms:
    """Enclose atan2(y, x) by the mean-value theorem, with the gradient (x, -y) / (x² + y²)."""
    (near_y, far_y), (near_x, far_x) = (functions.absolute(*a.interval) for a in (y, x))
    inverse = 1 / (far_x**2 + far_y**2), 1 / (near_x**2 + near_y**2)
    middles = [a.lower / 2 + a.upper / 2 for a in (y, x)]
    on_cut = functions.touches_cut(y.interval, x.interval)
    centre = np.where(on_cut, np.nan, np.arctan2(*middles))
    slopes, shares, size = np.zeros_like(y.slopes), np.zeros_like(y.shares), np.abs(centre)
    for a, middle, other in zip((y, x), middles, (x.interval, (-y.upper, -y.lower)), strict=True):
        least, most = functions.product(other, inverse)
        slope, reach = (least + most) / 2, a.reach
        radius = reach.sum(axis=1)
        error = (most - least) / 2 * np.maximum(a.upper - middle, middle - a.lower)
        centre = centre + slope * (a.centre - middle)
        slopes += slope[:, None] * a.slopes
        shares += np.abs(slope)[:, None] * a.shares + reach * (error / radius)[:, None]
        size = size + np.maximum(-least, most) * (np.abs(a.centre) + radius)
    lower, upper = functions.angle(y.interval, x.interval)
    poison = np.where(on_cut & (not allow_cut), np.nan, 0.0)
    form = Forms(centre, slopes, shares, lower + poison, upper + poison)
    return _rounded(form, size, (y.reach, x.reach), False)


def _rounded(
    form: Forms, size: Array, reaches: tuple[Array, ...], nonnegative: Mask | bool
) -> Forms:
    """Add the round-off, and replace a centred form by its interval where that is narrower.

    ``size`` bounds the terms that were added up. The arguments' ``reaches`` say which variables
    to blame where the form is undefined. A ``nonnegative`` quantity stays at or above 0.
    """
    centre, slopes, shares, lower, upper = form
    lower = lower - (ROUNDING * np.abs(lower) + TINY)
    upper = upper + (ROUNDING * np.abs(upper) + TINY)
    np.maximum(lower, 0.0, out=lower, where=nonnegative)
    radius = upper / 2 - lower / 2
    rounding = ROUNDING * size + TINY
    poor = ~(shares.sum(axis=1) + rounding <= radius)
    if poor.any():
        rows, boxes = np.nonzero(poor)
        weights = np.abs(shares[rows, :, boxes])
        weights = np.where(np.isfinite(weights), weights, sum(r[rows, :, boxes] for r in reaches))
        weights = np.where(weights < 1 / TINY, weights, 1 / TINY) + TINY
        # An undefined quantity has a NaN centre. Its huge shares make the search split there.
        total = np.where(np.isnan(radius[poor]), 1e100, radius[poor])
        shares[rows, :, boxes] = weights / weights.sum(axis=1)[:, None] * total[:, None]
        slopes[rows, :, boxes] = 0.0
        centre[poor] = lower[poor] + radius[poor]
        rounding[poor] = ROUNDING * np.nan_to_num(np.maximum(-lower[poor], upper[poor])) + TINY
    shares += (rounding / shares.shape[1])[:, None]
    return Forms(centre, slopes, shares, lower, upper)
