"""Learning from a log that has several states in each interval, by the model's integral form.

With ẋ = φ(x,u,θ) + E(x,u)(d − d̄) and φ = f + Gθ, any interval satisfies

    x(t₂) − x(t₁) − ∫f = (∫G)θ + ∫E(d − d̄),

which is affine in θ without any remainder. The integrals are sums of trapezoids, one for each
piece of time in which no state or input was logged. What the trapezoids miss is estimated from
the logged points, for the worst θ in the prior, and added to the error. It is not proved.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import Kernel
from rampc_ros.estimation.learner import Learner
from rampc_ros.estimation.lms import column_weights
from rampc_ros.estimation.regression import (
    UNCOVERED_ROUND_OFF,
    directions,
    product,
    sample_values,
    slab_rows,
)
from rampc_ros.logs.events import Event
from rampc_ros.logs.opening import Run
from rampc_ros.logs.ramps import still_ramping
from rampc_ros.logs.replay.method import GAP, JUMP, Row, Slabs
from rampc_ros.logs.timeline import SAME_TIME, Stretch, stretches
from rampc_ros.model.angles import Unwrapper
from rampc_ros.model.ramps import least_rates
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP
from rampc_ros.signals.transitions import UNKNOWN_INPUT

#: No trapezoid spans more than this share of a sample time.
LONGEST_PIECE = 0.75
LEAPT = "an angle wrapped from one of its limits to the other"
UNDEFINED = "the model is undefined on the way"

#: A stamp in nanoseconds, and the state at that time.
_Point = tuple[int, list[float]]


class IntegralForm:
    """Two kernels: ``piece`` gives what one piece adds to the sums, and ``close`` uses the sums.

    ``piece`` reads (x₀, x₁, u, the input before u, how far from u a drive that ramps may be, the
    piece's length, the time between the two logged states around it). Its results are the terms of
    the sums, and the error that the input's change can cause if it acts late.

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
        x0, x1, u, before, behind, h, span = (ca.SX.sym("a", k) for k in (n, n, m, m, m, 1, 1))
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
        for step in ca.horzsplit(ca.diag(behind)) if problem.ramps else ():
            above, below = (self._model(x0, u + sign * step, theta) for sign in (1, -1))
            error += h * ca.fmax(
                *(worst(rate - rate0) + _row_sums(ca.fabs(E - E0)) for rate, _, E in (above, below))
            )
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
        return ca.vertcat(x0, x1, u, before, behind, h, span), sums, late

    def _close(self, sums: list[ca.SX]) -> Kernel:
        problem = self._problem
        integral, lag, error, disturbed = sums
        n, p = len(problem.states), len(problem.parameters)
        change, further, smooth, pieces, estimate = (ca.SX.sym("b", k) for k in (n, n, 1, 1, p))
        y, G = change - integral[:, 0], integral[:, 1:]
        # An input that changes with every row may be a measured signal, and not a held command.
        # To hold such a signal delays it by half a row. The second term, a multiple of the mean
        # step, covers the interval's two ends.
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


class IntegratedIntervals:
    """Integrates the model from one sample instant's first state to the next one's."""

    proved = False

    def __init__(self, problem: Problem, run: Run) -> None:
        self.skipped: Counter[str] = Counter()
        self._problem, self._run = problem, run
        form = IntegralForm(problem, problem.latency - run.least_delay)
        self._piece, self._close = form.piece, form.close
        self._learner = Learner(problem, len(self._close.results[0]))
        self._unwrap = Unwrapper(problem) if any(v.angle for v in problem.states) else None
        self._period = problem.sample_time * SECOND
        # Inputs are delayed by the least latency. The rest of it is an error of each change.
        self._jitter = (problem.latency - run.least_delay) * SECOND
        self._terms, self._late = (result[0] for result in self._piece.results)
        self._sums = np.zeros_like(self._terms)

        #: The input of the last piece.
        self._applied: list[float] | None = None
        #: Recent changes of the input, with the error that they can still cause.
        self._changes: deque[tuple[int, Array]] = deque()
        self._first_input: Array | None = None
        #: The least and the largest value that a drive may still have at the last logged state.
        self._drive: list[list[float]] = []
        self._ramped = np.isfinite(least_rates(problem)).tolist()
        self._anchor = self._index = 0
        self._open([], 0)

    def rows(self, events: Iterable[Event]) -> Iterator[Row]:
        x: list[float] = []
        for stretch in stretches(self._problem, self._run, events):
            stamps, delay = stretch.stamps(), self._run.least_delay
            if stretch.jumped or not x:
                yield self._restart(stamps[0], stretch.states[0], stretch.jumped)
                x = self._start
            # After the last logged input, another one may have acted and not been logged.
            known = stretch.legs((delay, self._problem.latency)).known
            known &= stretch.times[1:] <= stretch.input_times[-1] + delay + SAME_TIME
            first, last, _ = stretch.legs((delay, delay))
            drives = still_ramping(self._problem, stretch)
            for k, stamp in enumerate(stamps[1:]):
                state = stretch.states[k + 1]
                state = state if self._unwrap is None else self._unwrap(state)
                if stamp - stamps[k] > LONGEST_PIECE * self._period + TOLERANCE:
                    self._fault = GAP
                elif self._unwrap is not None and self._unwrap.leapt:
                    self._fault = LEAPT
                elif not known[k]:
                    self._fault = self._fault or UNKNOWN_INPUT
                elif self._first_input is None:
                    self._first_input = stretch.inputs[first[k]]
                before, x, self._drive = (stamps[k], x), state.tolist(), drives[k].tolist()
                self._integrate(stretch, range(first[k], last[k] + 1), before, (stamp, x))
                index = int((stamp - self._anchor + TOLERANCE) // self._period)
                if index != self._index:
                    slabs = self._learn(x, min(index - self._index, UNKNOWN_GAP))
                    yield Row(stamp, state, self._first_input, self._learner.bounds, slabs)
                    self._index = index
                    self._open(x, stamp)

    def _restart(self, stamp: int, state: Array, jumped: bool) -> Row:
        """Start the sample grid at the log's first state, or at the first after a jump in time."""
        if jumped:
            self.skipped[JUMP] += 1
            self._learner.skip(UNKNOWN_GAP)
        if self._unwrap is not None:
            self._unwrap.reset()
            state = self._unwrap(state)
        self._anchor, self._index, self._applied = stamp, 0, None
        self._changes.clear()
        self._open(state.tolist(), stamp)
        return Row(stamp, state, None, self._learner.bounds)

    def _open(self, x: list[float], stamp: int) -> None:
        self._start, self._fault = x, ""
        self._first_input = None
        self._pieces = self._steps = 0
        self._sums[:] = 0.0
        while self._changes and stamp - self._changes[0][0] > self._jitter:
            self._changes.popleft()
        self._carried = sum((error for _, error in self._changes), np.zeros_like(self._late))

    def _integrate(self, stretch: Stretch, inputs: range, first: _Point, last: _Point) -> None:
        """Add a piece for each input between two logged states. The state is interpolated."""
        reached, span = first, last[0] - first[0]
        for row in inputs:
            until = last
            if row != inputs[-1]:
                seconds = stretch.input_times[row + 1] + self._run.least_delay
                stamp = stretch.origin + round(seconds * SECOND)
                share = (stamp - first[0]) / span
                until = stamp, [a + share * (b - a) for a, b in zip(first[1], last[1], strict=True)]
            if until[0] - reached[0] > TOLERANCE or until[0] == last[0]:
                self._add_piece(stretch.inputs[row].tolist(), reached, until, span)
                reached = until

    def _add_piece(self, u: list[float], first: _Point, last: _Point, span: int) -> None:
        before, self._applied = self._applied, None if math.isnan(u[0]) else u
        if self._applied is None:
            return
        kernel, (start, x0), (end, x1) = self._piece, first, last
        behind = [
            max(high - v, v - low) * ramped
            for v, low, high, ramped in zip(u, *self._drive, self._ramped, strict=True)
        ]
        seconds = (end - start) / SECOND, span / SECOND
        kernel.argument[:] = [*x0, *x1, *u, *(before or u), *behind, *seconds]
        kernel.evaluate()
        if not kernel.finite.item():
            self._fault = self._fault or UNDEFINED
            return
        self._sums += self._terms
        self._pieces += 1
        if before is not None and before != u:
            self._steps += 1
            if self._jitter:
                self._changes.append((start, self._late.copy()))

    def _learn(self, x: list[float], elapsed: int) -> Slabs | None:
        learner, kernel = self._learner, self._close
        if not self._fault:
            smooth = self._steps >= max(2, self._pieces / 2)
            change = np.subtract(x, self._start)
            estimate = learner.bounds.parameter_estimate
            kernel.argument[:] = np.concatenate(
                [self._sums, change, self._carried, [smooth, self._pieces], estimate]
            )
            kernel.evaluate()
            if kernel.finite.item():
                slabs, disturbed, estimates = kernel.results
                found = Slabs(slabs.copy(), disturbed.copy(), learner.elapsed)
                learner.learn(slabs, estimates[0])
                return found
        self.skipped[self._fault or UNDEFINED] += 1
        learner.skip(elapsed)
        return None
