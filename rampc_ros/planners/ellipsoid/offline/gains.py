"""Programs that propose P and K for one contraction rate.

They prove nothing: every constant is computed again from their results.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.model.intervals.points import evaluate, spectral_norms
from rampc_ros.planners.design import Progress
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import MAX_CONDITION, Feedback

if TYPE_CHECKING:
    import cvxpy as cp

_MOST_POINTS = 5000
# Large plants get fewer points, so that their Jacobians hold no more numbers than this.
_MOST_ENTRIES = 1_500_000
# The ellipsoid's largest extent, in units of what each state can travel.
_WIDEST = 4.0
# A step whose scaled slope is this large has diverged.
_DIVERGED = 1e30
# The most times that points are added to one semidefinite program.
_ROUNDS = 25
# Each attempt has more to spare for the model's variation than the one before. The first number
# multiplies 1 - rho for the mean model, and the second is the weight of a round ellipsoid. With
# None, P is the Riccati equation's own solution, which bears a large error in the input's gain.
_ATTEMPTS = ((1.02, 1e-3), (1.15, 1e-2), (1.4, 0.1), (2.0, 1.0), (1.5, None), (3.0, None))


@dataclass
class WorkBudget:
    """A budget of operations, of which a billion take about a second.

    The work of each step is estimated from its size and never timed, so that every machine stops
    at the same step and arrives at the same design.

    Attributes:
        left: The operations that may still be spent.
        exhausted: Whether a step was left out for lack of them.
    """

    left: float
    progress: Progress
    exhausted: bool = False

    def allows(self, work: float) -> bool:
        """Spend ``work`` on a step that can be left out. Return False if it must be."""
        self.exhausted = self.exhausted or work > self.left
        if not self.exhausted:
            self.left -= work
        return not self.exhausted

    def spend(self, work: float) -> None:
        """Count the work of a step that is done in any case."""
        self.left -= work


@dataclass(frozen=True)
class Aim:
    """What a program optimises, in scaled coordinates.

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


class Linearisations:
    """The Jacobians at distinct points of a region and corners of the prior.

    They are in units of what each state can travel, and of the inputs' half-ranges.

    Args:
        spread: The share of the prior that they cover; 0 is its centre.
        region: The lower and upper corner of the scaled pairs that they cover.

    Attributes:
        A, B: The Jacobians by the state and by the input, one for each point.
        bases: The values of the feedback's basis functions at each point.
        features: One row for each point, with all of the above.
    """

    def __init__(
        self,
        dynamics: ScaledDynamics,
        feedback: type[Feedback],
        spread: float,
        region: tuple[float | Array, float | Array] = (-1.0, 1.0),
    ) -> None:
        self.dynamics, n, m = dynamics, dynamics.n, dynamics.m
        count = min(_MOST_POINTS, _MOST_ENTRIES // (n * (n + m)))
        y, signs = dynamics.y, ca.SX.sym("sign", dynamics.p)
        theta = dynamics.prior.centre + dynamics.prior.half * spread * signs
        step = dynamics.step(*dynamics.pair, theta) / dynamics.scale[:n]
        points = region[0] + (region[1] - region[0]) * (dynamics.samples(count) + 1) / 2
        corners = np.random.default_rng(2).choice([-1.0, 1.0], (count, dynamics.p))
        jacobians = evaluate(
            ca.jacobian(step, y), ca.vertcat(y, signs), np.hstack([points, corners])
        )
        _require_finite(dynamics, jacobians, points)
        jacobians = jacobians * dynamics.travel_share / dynamics.travel_share[:n, None]
        bases = dynamics.evaluate(feedback.basis(dynamics, y), points)[:, :, 0]
        features = np.hstack([jacobians.reshape(count, -1), bases])
        distinct = np.sort(np.unique(features.round(12), axis=0, return_index=True)[1])
        self.features, self.bases = features[distinct], bases[distinct]
        self.A, self.B = jacobians[distinct, :, :n], jacobians[distinct, :, n:]

    def rates_and_inputs(self, X: Array, gains: Array) -> tuple[Array, Array]:
        """Return each point's contraction rate, and the inputs that the ellipsoid needs there.

        Args:
            X: The inverse of P, in the units of the Jacobians, like ``gains``.
        """
        root = np.linalg.cholesky(X)
        K = np.einsum("pt,tmn->pmn", self.bases, gains)
        rates = spectral_norms(np.linalg.inv(root) @ (self.A + self.B @ K) @ root)
        return rates, np.linalg.norm(K @ root, axis=2)

    def unscaled(self, X: Array, gains: Array, inputs: Array) -> tuple[Array, Array]:
        """Return P and the gains in the problem's units.

        P is scaled so that the largest tightening ``c_j`` of a state or an input is 1.
        """
        n, share = self.dynamics.n, self.dynamics.travel_share
        scale = self.dynamics.scale * share
        size = max((np.sqrt(np.diag(X)) * share[:n]).max(), inputs.max())
        P = np.linalg.inv(X) * size**2 / np.outer(scale[:n], scale[:n])
        return (P + P.T) / 2, scale[n:, None] * gains / scale[:n]


def _require_finite(dynamics: ScaledDynamics, jacobians: Array, points: Array) -> None:
    """Refuse a model whose step has no usable slope. Blame the equations, or their integration."""
    problem, (x, u) = dynamics.problem, dynamics.pair
    for point, *_ in np.argwhere(~(np.abs(jacobians) < _DIVERGED))[:1]:
        pair, names = dynamics.centre + dynamics.scale * points[point], problem.states.names
        rates = problem.equations(x, u, problem.parameters.centre, problem.disturbances.centre)
        slopes = dynamics.evaluate(ca.jacobian(rates, dynamics.y), points[[point]])[0]
        if problem.kind == "continuous" and np.isfinite(slopes).all():
            state = ", ".join(f"{n} = {v:.3g}" for n, v in zip(names, pair, strict=False))
            raise DesignError(
                f"From {state}, which is inside the limits, the plant changes too fast to "
                f"integrate over a sample of {problem.sample_time:g} s.",
                code="too_fast",
            )
        slopes = jacobians[point] if np.isfinite(slopes).all() else slopes
        row, column = np.argwhere(~(np.abs(slopes) < _DIVERGED))[0]
        name = (*names, *problem.inputs.names)[column]
        raise DesignError(
            f"{problem.equation_labels[row]}: its slope is unbounded inside the limits, for "
            f"example at {name} = {pair[column]:g}.",
            code="unbounded_slope",
            variable=name,
        )


class ContractionProgram:
    """The semidefinite program for the best P and K that contract for all of ``models``.

    With ``X = P^-1`` and ``Y = K X``, in coordinates scaled to the limits, contraction at a point
    is ``[[rho X, (A X + B Y)'], [A X + B Y, rho X]] >= 0``. Thousands of points would make the
    program too large, so it starts with a few. After each solve it adds some of the points at
    which the solution does not contract, until there are none.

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


class RiccatiProgram:
    """P and a constant K from a Riccati and a Lyapunov equation, for plants with many states.

    It designs for the mean of the Jacobians, and keeps a result that contracts for all of them.
    The work grows with the cube of the number of states, and that of the semidefinite program with
    the sixth power. In return the result is only good, not the best.
    """

    def __init__(self, models: Linearisations, effort: WorkBudget) -> None:
        self._models, self._effort = models, effort
        self._A, self._B = models.A.mean(axis=0), models.B.mean(axis=0)

    def solve(self, rho: float, aim: Aim, tolerance: float) -> tuple[Array, Array] | None:
        """Return P and the gain in the problem's units, or None if ``rho`` is out of reach."""
        aim = aim.within(self._models.dynamics.travel_share)
        for factor, roundness in _ATTEMPTS:
            mean_rate = 1 - factor * (1 - rho)
            if mean_rate <= 0 or (solution := self._for_mean(mean_rate, aim, roundness)) is None:
                return None
            self._effort.spend(60.0 * self._models.A.size)
            rates, inputs = self._models.rates_and_inputs(*solution)
            if rates.max() <= rho + tolerance:
                return self._models.unscaled(*solution, inputs)
        return None

    def _for_mean(
        self, rate: float, aim: Aim, roundness: float | None
    ) -> tuple[Array, Array] | None:
        """Return the inverse of P, and a gain under which the mean model contracts at ``rate``."""
        A, B, n = self._A / rate, self._B / rate, len(self._A)
        weights, errors = np.diag(aim.margins**-2.0), np.diag(aim.margins[:n] ** 2)
        if aim.errors is not None and roundness:
            errors = roundness * errors + aim.errors @ aim.errors.T / np.sum(aim.errors**2)
        try:
            # An inaccurate solution does no harm, since its rates are computed afresh.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cost = solve_discrete_are(A, B, weights[:n, :n], weights[n:, n:])
                gain = -np.linalg.solve(weights[n:, n:] + B.T @ cost @ B, B.T @ cost @ A)
                closed = A + B @ gain
                X = solve_discrete_lyapunov(closed, errors) if roundness else np.linalg.inv(cost)
            eigenvalues = np.linalg.eigvalsh(X)
        except (np.linalg.LinAlgError, ValueError):
            return None
        if not eigenvalues[0] > 10 * abs(eigenvalues[-1]) / MAX_CONDITION:
            return None
        return (X + X.T) / 2, gain[None]
