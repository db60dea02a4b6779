"""The semidefinite program for P and K at one contraction rate.

With ``X = P^-1`` and ``Y = K X``, in coordinates scaled to the limits, contraction at a point is
``[[rho X, (A X + B Y)'], [A X + B Y, rho X]] >= 0``. Thousands of points would make the program too
large, so it starts with a few. After each solve it adds some of the points at which the solution
does not contract, until there are none.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.cross_section import MAX_CONDITION
from rampc_ros.planners.ellipsoid.offline.effort import WorkBudget
from rampc_ros.planners.ellipsoid.offline.linearisations import Aim, Linearisations

if TYPE_CHECKING:
    import cvxpy as cp

_ROUNDS = 25


class ContractionProgram:
    """Finds the best P and K that contract for all of ``models``.

    Args:
        effort: Pays for each solve. Once it is exhausted, no rate is within reach.
    """

    def __init__(self, models: Linearisations, effort: WorkBudget | None = None) -> None:
        self._models, self._dynamics, self._effort = models, models.dynamics, effort
        self._terms = models.bases.shape[1]
        first = self._far_apart(np.arange(len(models.bases)), 4 + 3 * self._terms)
        # The points at which the program asks for contraction, and for a bound on the input.
        self._contracting, self._bounded = first, first[: 3 * self._terms - 2]

    def solve(self, rho: float, aim: Aim, tolerance: float) -> tuple[Array, Array] | None:
        """Return P and the gains in the problem's units, or None if ``rho`` is out of reach."""
        aim = aim.within(self._dynamics.travel_share)
        for _ in range(_ROUNDS):
            solution = self._solve_on_active_points(rho, aim) if self._affordable() else None
            if solution is None:
                return None
            rates, inputs = self._models.rates_and_inputs(*solution)
            if rates[self._contracting].max() > rho + tolerance:
                return None
            overuse = (inputs / aim.margins[self._dynamics.n :]).max(axis=1)
            slow, strong = self._worst(rates, rho + tolerance), self._worst(overuse, 1.02)
            if not slow and not strong:
                break
            self._contracting += slow
            self._bounded += strong
        if solution is None or rates.max() > rho + 3 * tolerance:
            return None
        if len(self._contracting) > 12 + 6 * self._terms:
            by_rate = sorted(self._contracting, key=lambda i: -rates[i])
            self._contracting = by_rate[: max(12 + 6 * self._terms, 2 * len(by_rate) // 3)]
        return self._models.unscaled(*solution, inputs)

    def _affordable(self) -> bool:
        """Pay for stating each constraint, and for factoring each cone's dense block."""
        if self._effort is None:
            return True
        n, cones = self._dynamics.n, len(self._contracting)
        factoring = 12 * cones * (n * (2 * n + 1)) ** 3
        stating = 5e6 * (6 + cones + len(self._bounded) * self._dynamics.m)
        allowed = self._effort.allows(stating + factoring)
        if allowed and factoring > 5e8:
            self._effort.progress(f"Solving a semidefinite program for {cones} points")
        return allowed

    def _worst(self, values: Array, bound: float) -> list[int]:
        """Return a few points, unlike each other, among those whose value exceeds the bound."""
        order = np.argsort(-values, kind="stable")
        failing = order[values[order] > (bound + max(values.max(), bound)) / 2]
        return self._far_apart(failing, 3 + self._terms)

    def _far_apart(self, candidates: np.ndarray, count: int) -> list[int]:
        chosen: list[int] = []
        distances = np.full(len(candidates), np.inf)
        while len(chosen) < min(count, len(candidates)):
            chosen.append(int(candidates[np.argmax(distances)]))
            offsets = self._models.features[candidates] - self._models.features[chosen[-1]]
            distances = np.minimum(distances, np.abs(offsets).sum(axis=1))
        return chosen

    def _solve_on_active_points(self, rho: float, aim: Aim) -> tuple[Array, Array] | None:
        import cvxpy as cp

        models, n, m, terms = self._models, self._dynamics.n, self._dynamics.m, self._terms
        X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((terms * m, n))
        stacked = cp.vec(cp.vstack([X, Y]), order="F")

        def matrix(pairs: list[tuple[Array, Array]]) -> cp.Expression:
            """Return the sum of ``left @ [X; Y] @ right``, as one sparse product."""
            operator = sum(sparse.kron(right.T, left, format="csr") for left, right in pairs)
            size = len(pairs[0][0])
            return cp.reshape(operator @ stacked, (size, size), order="F")

        # CVXPY takes a matrix's symmetric part, so each off-diagonal block stands once, doubled.
        pick_X, zeros, both = np.eye(n, n + terms * m), np.zeros((n, n + terms * m)), np.eye(2 * n)
        constraints = [cp.diag(X) <= aim.margins[:n] ** 2]
        for i in self._contracting:
            closed = np.hstack([models.A[i], np.kron(models.bases[i], models.B[i])])
            first, second = np.vstack([rho * pick_X, 2 * closed]), np.vstack([zeros, rho * pick_X])
            constraints.append(matrix([(first, both[:n]), (second, both[n:])]) >> 0)
        corner = np.diag(np.eye(n + 1)[n])
        for i in self._bounded:
            for j, margin in enumerate(aim.margins[n:]):
                row = np.concatenate([np.zeros(n), np.kron(models.bases[i], np.eye(m)[j])])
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
        if not _solved(cp.Problem(objective, constraints)):
            return None
        if X.value is None or not np.isfinite(X.value).all():
            return None
        eigenvalues = np.linalg.eigvalsh(X.value)
        if eigenvalues[0] <= max(10 * eigenvalues[-1] / MAX_CONDITION, 1e-9):
            return None
        return X.value, (Y.value @ np.linalg.inv(X.value)).reshape(terms, m, n)


def _solved(program: cp.Problem) -> bool:
    """Run Clarabel, and tell whether it ended in an orderly way."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver=cp.CLARABEL, max_iter=100)
    except cp.SolverError:
        return False
    except BaseException as error:
        # A panic in Clarabel's Rust code is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return False
    return True
