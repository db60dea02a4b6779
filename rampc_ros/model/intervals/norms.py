"""A rigorous bound on the spectral norm of a matrix of expressions over a box."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.model.intervals.forms import TINY, Forms
from rampc_ros.model.intervals.points import frobenius_norms, spectral_norms
from rampc_ros.model.intervals.program import IntervalProgram
from rampc_ros.model.intervals.search import DEFAULT_BUDGET, Estimate, Search

#: The allowance for a floating-point norm, relative to the sum of the norms of its terms. LAPACK's
#: eigenvalues and singular vectors are good to a modest multiple of n · 1e-16.
NORM_ROUNDING = 1e-11


@dataclass(frozen=True)
class Supremum:
    """The result of a search.

    Attributes:
        upper: Always rigorous: inf if nothing finite was shown, 0 if no point is feasible.
        attained: The largest value found at a feasible point, or 0 if there was none.
        point: Where that was.
        converged: Whether the tolerance or the target was reached.
        work: The operations that were spent.
    """

    upper: float
    attained: float
    point: Array
    converged: bool
    work: float


def sup_norm(
    matrix: ca.SX,
    variables: ca.SX,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    absolute: float = 0.0,
    relative: float = 1e-3,
    target: float | None = None,
    where: ca.SX | None = None,
    budget: float = DEFAULT_BUDGET,
) -> Supremum:
    """Bound the spectral norm of ``matrix`` over the points of the box with all ``where`` ≤ 0.

    The search stops when upper - attained ≤ max(absolute, relative · attained), when
    upper ≤ ``target``, or when ``budget`` operations are spent.
    """
    norm = _Norm(ca.SX(matrix), ca.SX(0, 1) if where is None else ca.SX(where), variables)
    norm.tolerances = (absolute, max(relative, 100 * NORM_ROUNDING), target or 0.0)
    search = Search(norm, *norm.program.box(lower, upper), budget)
    point = (np.asarray(lower, dtype=float) + np.asarray(upper, dtype=float)).reshape(-1) / 2
    point[norm.program.used] = search.points[0, : norm.program.used.size]
    bound, attained = (max(float(value[0]), 0.0) for value in (search.upper, search.attained))
    return Supremum(bound, attained, frozen(point), search.converged, search.work)


class _Norm:
    """The objective ‖M‖, with M = C + Σ Sᵢ εᵢ ± remainder on each box."""

    def __init__(self, matrix: ca.SX, where: ca.SX, variables: ca.SX) -> None:
        rows, columns = (sorted(set(side)) for side in ca.sparsify(matrix).sparsity().get_triplet())
        matrix = matrix[rows, columns] if rows else ca.SX(1, 1)
        tall = matrix if matrix.size1() >= matrix.size2() else matrix.T
        self._shape, self._entries = tall.shape, tall.numel()
        self.program = IntervalProgram(ca.vertcat(ca.vec(tall.T), ca.vec(where)), variables)
        self.tolerances = (0.0, 0.0, 0.0)
        count = max(self.program.used.size, 1)
        closed_form = tall.size2() == 1 or tall.shape == (2, 2)
        enumerated = min(count, 6 if closed_form else 4)
        self._corners = np.array(list(itertools.product((-1.0, 1.0), repeat=enumerated)))
        per_norm = 15 * self._entries if closed_form else 1000 + 70 * self._entries
        norms = len(self._corners) + 4 + (8 + count) * (count > enumerated)
        constraints = 100 * where.numel() * len(self._corners)
        self.work_per_box = self.program.work_per_box + norms * per_norm + constraints + 1500.0
        self.work_per_call = self.program.work_per_call + 800_000.0
        self.boxes_per_call = self.program.boxes_per_call

    def goal(self, attained: Array) -> Array:
        absolute, relative, target = self.tolerances
        best = np.maximum(attained, 0.0)
        return np.maximum(best + np.maximum(absolute, relative * best) + 1e-100, target)

    def at(self, points: Array) -> Array:
        values = self.program.at(points)
        norms = spectral_norms(values[:, : self._entries].reshape(-1, *self._shape))
        return np.where((values[:, self._entries :] <= 0).all(axis=1), norms, np.nan)[:, None]

    def over(self, lower: Array, upper: Array) -> Estimate:
        forms = self.program.over(lower, upper)
        entries = forms.rows(slice(self._entries))
        centre, slopes, shares, low, high = (
            np.ascontiguousarray(part.T).reshape(*part.shape[:0:-1], *self._shape)
            for part in entries
        )
        sizes, blame = frobenius_norms(slopes), frobenius_norms(shares)
        scale = frobenius_norms(centre) + sizes.sum(axis=1) + blame.sum(axis=1)
        remainder = spectral_norms(shares.sum(axis=1))

        # A norm is convex, so over the affine part it is largest at a corner. The variables that
        # matter least are left out of the corners, and added by the triangle inequality.
        order = np.argsort(-sizes, axis=1)
        major, minor = np.split(order, [self._corners.shape[1]], axis=1)
        boxes = np.arange(len(lower))[:, None]
        moves = self._corners @ slopes[boxes, major].reshape(*major.shape, -1)
        at_corners = spectral_norms(centre[:, None] + moves.reshape(len(lower), -1, *self._shape))
        affine = at_corners.max(axis=1)
        towards = np.zeros_like(sizes)
        towards[boxes, major] = self._corners[at_corners.argmax(axis=1)]
        left_out = sizes[boxes, minor].sum(axis=1)
        bound = affine + left_out
        if minor.size:
            majorant, gradient = _majorant(centre, slopes)
            bound = np.minimum(bound, majorant)
            towards[boxes, minor] = np.sign(gradient[boxes, minor])
            gap = np.maximum(bound - affine - np.abs(gradient[boxes, minor]).sum(axis=1), 0.0)
            blame += sizes * (gap / (sizes.sum(axis=1) + TINY))[:, None]

        for row in range(self._entries, len(forms.centre)):
            limit = Forms(*(part[row].T for part in forms))
            relaxed, multiplier = self._relaxed(at_corners, limit, major)
            bound = np.fmin(bound, relaxed + left_out)
            crossing = (limit.upper > 0)[:, None]
            own = np.abs(limit.slopes) + limit.shares
            blame += crossing * (
                multiplier[:, None] * limit.shares + sizes**2 / (scale[:, None] + TINY)
            )
            blame += crossing * 0.2 * blame.max(axis=1)[:, None] * own / own.max(axis=1)[:, None]

        plain = spectral_norms(np.maximum(np.abs(low), np.abs(high)))
        bound = np.fmin(bound + remainder, plain) + NORM_ROUNDING * scale
        bound[np.isnan(bound)] = np.inf
        bound[(forms.lower[self._entries :] > 0).any(axis=0)] = -np.inf
        return Estimate(bound[:, None], blame[:, None], towards[:, None])

    def _relaxed(self, at_corners: Array, limit: Forms, major: np.ndarray) -> tuple[Array, Array]:
        """Bound the norm where g ≤ 0 by the largest ‖M‖ - μ g, for the best of a few μ ≥ 0.

        This keeps the convergence quadratic when the supremum lies on the boundary g = 0.
        """
        slopes = np.take_along_axis(limit.slopes, major, axis=1)
        reach = (np.abs(limit.slopes) + limit.shares).sum(axis=1)
        slack = reach - np.abs(slopes).sum(axis=1) + NORM_ROUNDING * (np.abs(limit.centre) + reach)
        least = (limit.centre - slack)[:, None] + slopes @ self._corners.T
        gradient = at_corners @ self._corners / len(self._corners)
        multipliers = np.maximum(np.nan_to_num(gradient / slopes, posinf=0.0, neginf=0.0), 0.0)
        bounds = (at_corners[:, None] - multipliers[:, :, None] * least[:, None]).max(axis=2)
        best = np.arange(len(bounds)), bounds.argmin(axis=1)
        return bounds[best], multipliers[best]


def _majorant(centre: Array, slopes: Array) -> tuple[Array, Array]:
    """Bound ‖C + Σ Sᵢ εᵢ‖ by ‖|UᵀCV| + Σ |UᵀSᵢV|‖, where C = U Σ Vᵀ; also return the gradient.

    Where the largest singular value is simple this is exact to first order, in any number of
    variables.
    """
    left, _, right = np.linalg.svd(np.nan_to_num(centre, posinf=0.0, neginf=0.0))
    terms = np.concatenate([centre[:, None], slopes], axis=1)
    turned = left.swapaxes(1, 2)[:, None] @ terms @ right.swapaxes(1, 2)[:, None]
    return spectral_norms(np.abs(turned).sum(axis=1)), turned[:, 1:, 0, 0]
