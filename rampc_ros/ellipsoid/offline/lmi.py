"""The semidefinite program for P and K at one contraction rate.

With ``X = P^-1`` and ``Y = K X``, in coordinates scaled to the limits, contraction at a point is
``[[rho X, (A X + B Y)'], [A X + B Y, rho X]] >= 0``. The program holds a few points at a time and
takes in those of a large pool that its solution fails. Nothing here is a certificate: every
constant is computed again from the result.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.cross_section import MAX_CONDITION
from rampc_ros.ellipsoid.dynamics import ScaledDynamics, evaluate, sample_box
from rampc_ros.ellipsoid.feedback import Feedback
from rampc_ros.errors import DesignError
from rampc_ros.intervals.points import spectral_norms

_POOL = 5000
_ROUNDS = 25
# The ellipsoid's largest extent, in working ranges.
_WIDEST = 4.0


@dataclass(frozen=True)
class Aim:
    """What the program optimises, in scaled coordinates.

    Attributes:
        margins: The ellipsoid ``||e||_P <= 1`` must move no state or input further than this.
        errors: Generators of the error in one step, whose P-norm is minimised. With None the
            ellipsoid's volume is maximised, as in the paper.
    """

    margins: Array
    errors: Array | None = None

    def within(self, share: Array) -> Aim:
        """Return this aim in units of ``share``, with some error in every direction.

        Without that, the best ellipsoid could be flat.
        """
        margins = np.minimum(self.margins / share, _WIDEST)
        if self.errors is None:
            return Aim(margins)
        n = len(self.errors)
        errors = self.errors / share[:n, None]
        floor = 1e-3 * np.linalg.norm(errors) / n
        large = errors[:, np.linalg.norm(errors, axis=0) > floor]
        return Aim(margins, np.hstack([large, floor * np.eye(n)]))


class ContractionProgram:
    """Finds P and K for one model and one kind of feedback.

    Args:
        spread: The share of the prior over which the rate must hold; 0 is its centre.
        region: The lower and upper corner of the scaled pairs over which it must hold.
    """

    def __init__(
        self,
        dynamics: ScaledDynamics,
        feedback: type[Feedback],
        spread: float | Array,
        region: tuple[float | Array, float | Array] = (-1.0, 1.0),
    ) -> None:
        self._dynamics, n, m = dynamics, dynamics.n, dynamics.m
        y, signs = ca.SX.sym("y", n + m), ca.SX.sym("sign", dynamics.p)
        theta = dynamics.prior.centre + dynamics.prior.half * spread * signs
        step = dynamics.step(*dynamics.unscaled(y), theta) / dynamics.scale[:n]
        points = region[0] + (region[1] - region[0]) * (sample_box(n + m, _POOL) + 1) / 2
        corners = np.random.default_rng(2).choice([-1.0, 1.0], (_POOL, dynamics.p))
        jacobians = evaluate(
            ca.jacobian(step, y), ca.vertcat(y, signs), np.hstack([points, corners])
        )
        _require_finite(dynamics, jacobians, points)
        jacobians = jacobians * dynamics.working_share / dynamics.working_share[:n, None]
        bases = evaluate(feedback.basis(dynamics, y), y, points)[:, :, 0]
        flat = np.hstack([jacobians.reshape(_POOL, -1), bases])
        distinct = np.sort(np.unique(flat.round(12), axis=0, return_index=True)[1])
        self._flat, self._bases, self._terms = flat[distinct], bases[distinct], bases.shape[1]
        self._A, self._B = jacobians[distinct, :, :n], jacobians[distinct, :, n:]
        first = self._far_apart(np.arange(len(distinct)), 4 + 3 * self._terms)
        self._contracting, self._bounded = first, first[: 3 * self._terms - 2]

    def solve(self, rho: float, aim: Aim, tolerance: float) -> tuple[Array, Array] | None:
        """Return P and the gains in the problem's units, or None if ``rho`` is out of reach.

        P is scaled so that the largest tightening ``c_j`` of a state or an input is 1.
        """
        n, share = self._dynamics.n, self._dynamics.working_share
        scale, aim = self._dynamics.working_scale, aim.within(share)
        for _ in range(_ROUNDS):
            solution = self._solve_on_active_points(rho, aim)
            if solution is None:
                return None
            X, gains = solution
            root = np.linalg.cholesky(X)
            K = np.einsum("pt,tmn->pmn", self._bases, gains)
            rates = spectral_norms(np.linalg.inv(root) @ (self._A + self._B @ K) @ root)
            efforts = np.linalg.norm(K @ root, axis=2)
            if rates[self._contracting].max() > rho + tolerance:
                return None
            overuse = (efforts / aim.margins[n:]).max(axis=1)
            slow, strong = self._worst(rates, rho + tolerance), self._worst(overuse, 1.02)
            if not slow and not strong:
                break
            self._contracting += slow
            self._bounded += strong
        if rates.max() > rho + 3 * tolerance:
            return None
        if len(self._contracting) > 12 + 6 * self._terms:
            by_rate = sorted(self._contracting, key=lambda i: -rates[i])
            self._contracting = by_rate[: max(12 + 6 * self._terms, 2 * len(by_rate) // 3)]
        size = max((np.sqrt(np.diag(X)) * share[:n]).max(), efforts.max())
        P = np.linalg.inv(X) * size**2 / np.outer(scale[:n], scale[:n])
        return (P + P.T) / 2, scale[n:, None] * gains / scale[:n]

    def _worst(self, values: Array, bound: float) -> list[int]:
        """Return a few points, unlike each other, among those whose value exceeds the bound."""
        order = np.argsort(-values, kind="stable")
        failing = order[values[order] > (bound + max(values.max(), bound)) / 2]
        return self._far_apart(failing, 3 + self._terms)

    def _far_apart(self, candidates: Any, count: int) -> list[int]:
        chosen: list[int] = []
        distances = np.full(len(candidates), np.inf)
        while len(chosen) < min(count, len(candidates)):
            chosen.append(int(candidates[np.argmax(distances)]))
            offsets = self._flat[candidates] - self._flat[chosen[-1]]
            distances = np.minimum(distances, np.abs(offsets).sum(axis=1))
        return chosen

    def _solve_on_active_points(self, rho: float, aim: Aim) -> tuple[Array, Array] | None:
        import cvxpy as cp

        n, m, terms = self._dynamics.n, self._dynamics.m, self._terms
        X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((terms * m, n))
        stacked = cp.vec(cp.vstack([X, Y]), order="F")

        def matrix(pairs: list[tuple[Array, Array]]) -> Any:
            """Return the sum of ``left @ [X; Y] @ right``, as one sparse product."""
            operator = sum(sparse.kron(right.T, left, format="csr") for left, right in pairs)
            size = len(pairs[0][0])
            return cp.reshape(operator @ stacked, (size, size), order="F")

        # CVXPY takes a matrix's symmetric part, so each off-diagonal block stands once, doubled.
        pick_X, zeros, both = np.eye(n, n + terms * m), np.zeros((n, n + terms * m)), np.eye(2 * n)
        constraints = [cp.diag(X) <= aim.margins[:n] ** 2]
        for i in self._contracting:
            closed = np.hstack([self._A[i], np.kron(self._bases[i], self._B[i])])
            first, second = np.vstack([rho * pick_X, 2 * closed]), np.vstack([zeros, rho * pick_X])
            constraints.append(matrix([(first, both[:n]), (second, both[n:])]) >> 0)
        corner = np.diag(np.eye(n + 1)[n])
        for i in self._bounded:
            for j, margin in enumerate(aim.margins[n:]):
                row = np.concatenate([np.zeros(n), np.kron(self._bases[i], np.eye(m)[j])])
                left = np.vstack([pick_X, 2 * row / margin])
                constraints.append(matrix([(left, np.eye(n, n + 1))]) + corner >> 0)
        if aim.errors is None:
            # The root of det X, as Clarabel often stalls on the exponential cones of log det X.
            factor = cp.vec_to_upper_tri(cp.Variable(n * (n + 1) // 2))
            constraints.append(cp.bmat([[cp.diag(cp.diag(factor)), factor], [factor.T, X]]) >> 0)
            objective = cp.Maximize(cp.geo_mean(cp.diag(factor)))
        else:
            errors = aim.errors / np.linalg.norm(aim.errors)
            shares = cp.Variable(errors.shape[1])
            constraints.append(cp.bmat([[cp.diag(shares), errors.T], [errors, X]]) >> 0)
            objective = cp.Minimize(cp.sum(shares))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cp.Problem(objective, constraints).solve(solver=cp.CLARABEL, max_iter=100)
        except cp.SolverError:
            return None
        if X.value is None or not np.isfinite(X.value).all():
            return None
        eigenvalues = np.linalg.eigvalsh(X.value)
        if eigenvalues[0] <= max(10 * eigenvalues[-1] / MAX_CONDITION, 1e-9):
            return None
        return X.value, (Y.value @ np.linalg.inv(X.value)).reshape(terms, m, n)


def _require_finite(dynamics: ScaledDynamics, jacobians: Array, points: Array) -> None:
    for point, row, column in np.argwhere(~np.isfinite(jacobians))[:1]:
        problem = dynamics.problem
        name = (*problem.states.names, *problem.inputs.names)[column]
        value = (dynamics.centre + dynamics.scale * points[point])[column]
        raise DesignError(
            f"{problem.equation_labels[row]}: its slope is unbounded inside the limits, for "
            f"example at {name} = {value:g}.\nMove the limits away from where it is singular."
        )
