"""P and a constant K from a Riccati and a Lyapunov equation, for plants with many states.

The work grows with the cube of the number of states, and that of the semidefinite program with
the sixth power. In return the result is only good, not the best.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.cross_section import MAX_CONDITION
from rampc_ros.planners.ellipsoid.offline.effort import WorkBudget
from rampc_ros.planners.ellipsoid.offline.linearisations import Aim, Linearisations

# Each attempt has more to spare for the model's variation than the one before. The first number
# multiplies 1 - rho for the mean model, and the second is the weight of a round ellipsoid. With
# None, P is the Riccati equation's own solution, which bears a large error in the input's gain.
_ATTEMPTS = ((1.02, 1e-3), (1.15, 1e-2), (1.4, 0.1), (2.0, 1.0), (1.5, None), (3.0, None))


class RiccatiProgram:
    """Designs for the mean of the Jacobians, and keeps a result that contracts for all of them."""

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
