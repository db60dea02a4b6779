"""The integral form of a continuous-time model, for logs with several samples an interval.

With ẋ = φ(x,u,θ) + E(x,u)(d − d̄) and φ = f + Gθ, any interval satisfies

    x(t₂) − x(t₁) − ∫f = (∫G)θ + ∫E(d − d̄),

which is affine in θ without any remainder. The integrals are sums of trapezoids, one for each
piece of time in which no state or input was logged. What the trapezoids miss is estimated from
the logged points, for the worst θ in the prior, and added to the error. It is not proved.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.kernel import Kernel
from rampc_ros.estimation.lms import column_weights
from rampc_ros.estimation.regression import UNCOVERED_ROUND_OFF
from rampc_ros.estimation.sampling import sample_values
from rampc_ros.estimation.slabs import directions, product, slab_rows
from rampc_ros.problem.types import Problem


class IntegralForm:
    """Two kernels: ``piece`` gives what one piece adds to the sums, and ``close`` uses the sums.

    ``piece`` reads (x₀, x₁, u, the input before u, the piece's length, the time between the two
    logged states around it). Its results are the terms of the sums, and the error that the
    input's change can cause if it acts late.

    ``close`` reads (the sums, the state's change, further error, whether the input is a smooth
    signal, the number of pieces, the estimate). Its results are the slabs, the disturbances'
    part of their widths, and the new estimate.

    Args:
        jitter: How many seconds later than its stamp an input may act.
    """

    def __init__(self, problem: Problem, jitter: float) -> None:
        self._problem, self._jitter = problem, jitter
        states, inputs, disturbances = problem.states, problem.inputs, problem.disturbances
        x, u = ca.SX.sym("x", len(states)), ca.SX.sym("u", len(inputs))
        self._theta = theta = ca.SX.sym("theta", len(problem.parameters))
        d = ca.SX.sym("d", len(disturbances))
        rate = problem.equations(x, u, theta, d)
        E = ca.mtimes(ca.jacobian(rate, d), ca.DM(np.diag(disturbances.half_width)))
        rate = ca.substitute(rate, d, ca.SX(ca.DM(disturbances.centre.reshape(-1, 1))))
        self._model = ca.Function("model", [x, u, theta], [rate, ca.jacobian(rate, x), E])
        self._noise = ca.DM([entry.noise for entry in states])

        centre = np.r_[states.centre, inputs.centre]
        reach = np.r_[states.half_width, inputs.half_width]
        limits = centre - reach, centre + reach
        point, scale = ca.vertcat(x, u), states.half_width
        self._normals = directions(sample_values(E, point, *limits)[-1], scale)
        samples = sample_values(ca.jacobian(rate, theta), point, *limits) / scale[:, None]
        self._columns = column_weights(problem, samples)
        # The estimate is to learn fast, so the gain fits the mean regressor and not the largest.
        self._typical = float(np.mean(np.sum((samples * self._columns) ** 2, axis=(1, 2))))

        symbols, sums, late = self._piece()
        self.piece = Kernel(symbols, [ca.vertcat(*map(ca.vec, sums)).T, late.T])
        self.close = self._close([ca.SX.sym("sum", *term.shape) for term in sums])

    def _split(self, affine: ca.SX) -> ca.SX:
        """Return [f, G] of an expression f + Gθ."""
        theta = self._theta
        return ca.horzcat(ca.substitute(affine, theta, 0 * theta), ca.jacobian(affine, theta))

    def _largest(self, parts: ca.SX) -> ca.SX:
        """Return max |f + Gθ| over the prior, from [f, G]."""
        prior = self._problem.parameters
        middle = product(np.r_[1.0, prior.centre][None], parts.T).T
        return ca.fabs(middle) + product(np.r_[0.0, prior.half_width][None], ca.fabs(parts).T).T

    def _worst(self, affine: ca.SX) -> ca.SX:
        return ca.reshape(self._largest(self._split(ca.vec(affine))), *affine.shape)

    def _piece(self) -> tuple[ca.SX, list[ca.SX], ca.SX]:
        problem, theta, worst = self._problem, self._theta, self._worst
        n, m = len(problem.states), len(problem.inputs)
        x0, x1, u, before, h, span = (ca.SX.sym("a", size) for size in (n, n, m, m, 1, 1))
        rate0, J0, E0 = self._model(x0, u, theta)
        rate1, J1, E1 = self._model(x1, u, theta)
        jump = rate0 - self._model(x0, before, theta)[0]
        slope = ca.fmax(worst(J0), worst(J1))
        push = _row_sums(ca.fmax(ca.fabs(E0), ca.fabs(E1)))

        # A trapezoid is out by at most h²/8 times the range of the integrand's derivative J·ẋ.
        # That range is taken at the piece's ends, and doubled.
        speed = ca.fmax(worst(rate0), worst(rate1)) + push
        bend = ca.mtimes(worst(J1 - J0), speed) + ca.mtimes(slope, worst(rate1 - rate0))
        error = span**2 / 4 * bend + h * span / 4 * ca.mtimes(slope, push)
        # What the Jacobian does not explain is a kink or a step, as in dry friction.
        error += h / 2 * worst(rate1 - rate0 - ca.mtimes((J0 + J1) / 2, x1 - x0))
        error += h * ca.mtimes(slope, self._noise)
        parts0, parts1 = self._split(rate0), self._split(rate1)
        # A parameter is at most two steps of drift from its value at the interval's instant.
        drift = np.minimum(2 * problem.parameters.drift, 2 * problem.parameters.half_width)
        sizes = ca.fmax(ca.fabs(parts0), ca.fabs(parts1))
        error += h * product(np.r_[0.0, drift][None], sizes.T).T
        error += UNCOVERED_ROUND_OFF * (h * speed + ca.fabs(x0))
        late = self._jitter * worst(jump) + span**2 / 4 * ca.mtimes(slope, worst(jump))

        along = [ca.fabs(product(self._normals, E)) for E in (E0, E1)]
        disturbed = h * _row_sums(ca.fmax(*along))
        lag = h / 2 * ca.horzcat(self._split(jump), worst(jump))
        sums = [h / 2 * (parts0 + parts1), lag, error + late, disturbed]
        return ca.vertcat(x0, x1, u, before, h, span), sums, late

    def _close(self, sums: list[ca.SX]) -> Kernel:
        problem = self._problem
        integral, lag, error, disturbed = sums
        n, p = len(problem.states), len(problem.parameters)
        change, further, smooth, pieces, estimate = (ca.SX.sym("b", k) for k in (n, n, 1, 1, p))
        y, G = change - integral[:, 0], integral[:, 1:]
        # An input that changes with every row may be a measured signal, and not a held command.
        # Holding it lags by half a row; the mean step covers the interval's two ends.
        lagging = self._largest(lag[:, :-1]) + 4 * lag[:, -1] / pieces
        error = error + further + 2 * self._noise + smooth * lagging
        widths = disturbed + product(np.abs(self._normals), error)
        magnitude = ca.fabs(change) + ca.fabs(integral[:, 0])
        slabs = slab_rows(self._normals, y, G, widths, magnitude, problem.parameters)

        weights, columns = np.diag(1 / problem.states.half_width), ca.DM(np.diag(self._columns))
        scaled = ca.mtimes(product(weights, G), columns)
        size = ca.fmax(ca.sumsqr(scaled), self._typical * problem.sample_time**2 or 1.0)
        residual = product(weights, y - ca.mtimes(G, estimate))
        moved = estimate + ca.mtimes(columns, ca.mtimes(scaled.T, residual)) / size
        symbols = ca.vertcat(*map(ca.vec, sums), change, further, smooth, pieces, estimate)
        return Kernel(symbols, [slabs, disturbed, moved.T])


def _row_sums(matrix: ca.SX) -> ca.SX:
    ones: Array = np.ones((1, matrix.shape[1]))
    return product(ones, matrix.T).T
