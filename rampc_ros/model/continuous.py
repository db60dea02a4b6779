"""Proved bounds on the difference between a smooth plant and its Runge-Kutta model."""

from __future__ import annotations

import math
from contextlib import suppress

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import (
    Box,
    Symbols,
    declared_noise,
    limits,
    rewind_substeps,
    runge_kutta,
    widened,
)
from rampc_ros.model.intervals.points import at_points, scattered, vector_function
from rampc_ros.model.intervals.ranges import RANGE_BUDGET, enclose
from rampc_ros.model.reach import ANY_FINITE, is_smooth, reachable_box
from rampc_ros.model.types import SUBSTEPS, Effects, axis_aligned, magnitude, negligible

#: With more operations than this, bounding the defects would take minutes.
_LARGEST_GRAPH = 600_000
#: How often a margin is guessed anew before the proof gives up.
_ATTEMPTS = 6
#: The defect's fourth derivative needs this many derivatives of a step.
_ORDER = 5
#: The factor that covers one operation's round-off, and the bound on a series' omitted terms.
_ROUNDING, _SERIES_TAIL = 1 + 1e-12, 1e-30


class _Unproved(Exception):
    """A step of the proof gave no finite bound."""


def proved_effects(s: Symbols) -> Effects | None:
    """Return rigorous bounds over the limits, the prior and all disturbance signals, or None."""
    try:
        with np.errstate(all="ignore"):
            return _Proof(s).effects()
    except _Unproved:
        return None


class _Proof:
    """The steps of the proof.

    Where a bound depends on the region over which it is taken, a margin for that region is guessed
    first, and the result must then lie within it.
    """

    def __init__(self, s: Symbols) -> None:
        self._s, self._problem = s, s.problem
        self._time, self._size = s.problem.sample_time, s.problem.states.half_width
        self._fraction, self._defect = ca.SX.sym("fraction"), Defect(s)
        self._variables = ca.vertcat(s.all, self._fraction)
        self._noise = declared_noise(s.problem)

    def effects(self) -> Effects:
        s, problem, time = self._s, self._problem, self._time
        slack, substeps = self._noise, 0
        for _ in range(_ATTEMPTS):
            # The true state may lie outside the limits by as much as the state in use is off.
            start = widened(limits(problem), slack)
            reach = reachable_box(s, start, time + problem.latency)
            if reach is None:
                raise _Unproved
            region = widened(reach, slack)
            system = self._comparison(region)
            response = _finite(system.forced(time))
            disturbances = response @ self._gain(s.d, reach) * problem.disturbances.half_width
            uncertain = response @ self._gain(s.theta, reach) @ problem.parameters.half_width
            allowed = negligible(problem, disturbances.sum(axis=1), uncertain, system.free(time))
            substeps = substeps or self._fewest_substeps(start, system, allowed)
            rewinding = self._rewinding(region, system, substeps, allowed)
            if (self._noise + rewinding <= slack).all():
                break
            slack = self._noise + 1.2 * rewinding
        else:
            raise _Unproved
        # More substeps shorten the steps of the rewind too, so its bound stays valid.
        substeps, defects = self._proved_defects(start, system, substeps, allowed)
        latency_gain = np.zeros((s.x.numel(), s.u.numel()))
        if problem.latency:
            early = system.free(time - problem.latency) @ system.forced(problem.latency)
            latency_gain = _finite(early @ self._gain(s.u, reach))
        remainder = parameter_remainder(s, self._fraction, substeps)
        return Effects(
            substeps,
            tuple(axis_aligned(column) for column in disturbances.T),
            self._range(remainder, start, 0.02, allowed / 20, RANGE_BUDGET / 2),
            self._integration(reach, system, defects),
            latency_gain,
            rewinding,
            proved=True,
        )

    def _box(self, states: Box) -> Box:
        lower, upper = self._s.box(states)
        return np.append(lower, 0.0), np.append(upper, 1.0)

    def _range(
        self,
        entries: ca.SX,
        states: Box,
        relative: float = 0.005,
        absolute: ArrayLike = 0.0,
        budget: float = RANGE_BUDGET / 4,
    ) -> Box:
        lower, upper = enclose(
            ca.vec(entries.T),
            self._variables,
            *self._box(states),
            relative=relative,
            absolute=np.ravel(absolute),
            budget=budget,
            allow_cut=False,
        )
        return _finite(lower), _finite(upper)

    def _gain(self, symbols: ca.SX, states: Box) -> Array:
        """Bound |∂F/∂symbols|."""
        slopes = ca.jacobian(self._s.equations, symbols)
        return magnitude(self._range(slopes, states)).reshape(slopes.shape)

    def _comparison(self, states: Box) -> Comparison:
        if not is_smooth(self._s, states):
            raise _Unproved
        slopes = ca.jacobian(self._s.equations, self._s.x)
        lower, upper = self._range(slopes, states, 0.01)
        return Comparison(lower.reshape(slopes.shape), upper.reshape(slopes.shape), self._size)

    def _fewest_substeps(self, start: Box, system: Comparison, allowed: Array) -> int:
        """Find the fewest steps for which `_integration` would be negligible, from samples."""
        s, n = self._s, len(self._size)
        h = ca.SX.sym("h")
        defect, _ = self._defect.of_step(s.x, self._fraction * h)
        following = runge_kutta(lambda x: s.undisturbed(x, s.theta), s.x, h, 1)
        step = vector_function(ca.vertcat(following, defect), ca.vertcat(self._variables, h))
        samples = scattered(*self._box(start), 200, np.random.default_rng(0))
        for substeps in filter(self._affordable, SUBSTEPS):
            points = np.column_stack([samples, np.full(len(samples), self._time / substeps)])
            defects = np.empty((substeps, n))
            for k in range(substeps):
                points[:, :n], values = np.hsplit(at_points(step, points), 2)
                defects[k] = np.abs(values).max(axis=0)
            if (self._accumulated(system, defects)[0] <= allowed).all():
                return substeps
        raise _Unproved

    def _accumulated(self, system: Comparison, defects: Array) -> tuple[Array, Array]:
        """Bound the error of steps with |δ(t)| ≤ t⁴ · defects[k]: at the end, and all along."""
        h, growing = self._time / len(defects), system.without_decay()
        carried, added = system.free(h), system.forced(h, 4)
        carried_most, added_most = growing.free(h), growing.forced(h, 4)
        error = peak = np.zeros(len(self._size))
        for defect in defects:
            peak = np.maximum(peak, carried_most @ error + added_most @ defect)
            error = carried @ error + added @ defect
        return error, peak

    def _defects(self, starts: list[ca.SX], h: float, states: Box, tolerance: Array) -> Array:
        """Bound |δ(t)| / t⁴ over steps of length h, and show that δ is defined along them."""
        fourth, plain = zip(
            *(self._defect.of_step(x, self._fraction * h) for x in starts), strict=True
        )
        absolute = np.append(
            np.tile(tolerance, len(starts)), np.full(len(starts) * len(tolerance), ANY_FINITE)
        )
        entries = ca.cse(ca.vertcat(*fourth, *plain))
        bounds = self._range(entries, states, 0.15, absolute, 1.5 * RANGE_BUDGET)
        return magnitude(bounds).reshape(2, len(starts), -1)[0]

    def _proved_defects(
        self, start: Box, system: Comparison, substeps: int, allowed: Array
    ) -> tuple[int, Array]:
        """Bound each step's defect. Where intervals overshoot, take up to four times the steps."""
        s = self._s
        shift = s.theta - self._problem.parameters.centre
        counts = [k * substeps for k in (1, 2, 4) if self._affordable(k * substeps)]
        found = None
        for count in counts:
            h, starts = self._time / count, [s.x]
            for _ in range(count - 1):
                starts.append(runge_kutta(lambda x: s.about_centre(x, shift), starts[-1], h, 1))
            with suppress(_Unproved):
                found = self._defects(starts, h, start, 0.1 * allowed / (self._time * h**4 / 5))
                if (self._accumulated(system, found)[0] <= 2 * allowed).all():
                    break
        if found is None:
            raise _Unproved
        return len(found), found

    def _affordable(self, substeps: int) -> bool:
        return substeps in SUBSTEPS and substeps * self._defect.size <= _LARGEST_GRAPH

    def _integration(self, reach: Box, system: Comparison, defects: Array) -> Array:
        """Bound the rule's error, with slopes that hold around the true trajectories."""
        _, peak = self._accumulated(system, defects)
        for _ in range(_ATTEMPTS):
            margin = _finite(1.5 * peak + 1e-9 * self._size)
            error, peak = self._accumulated(self._comparison(widened(reach, margin)), defects)
            if (peak < margin).all():
                return error
        raise _Unproved

    def _rewinding(self, region: Box, system: Comparison, substeps: int, allowed: Array) -> Array:
        """Bound what the noise, the uncertainty and the rule's error become, going backwards."""
        s, problem, latency = self._s, self._problem, self._problem.latency
        if not latency:
            return np.zeros(len(self._size))
        unknown = s.equations - s.undisturbed(s.x, problem.parameters.centre)
        h = latency / rewind_substeps(problem, substeps)
        (defect,) = self._defects([s.x], -h, region, 0.05 * allowed / (latency * h**4))
        forcing = magnitude(self._range(unknown, region)) + h**4 * defect
        backwards = system.backwards().without_decay()
        grown = backwards.free(latency) @ self._noise - self._noise
        return _finite(grown + backwards.forced(latency) @ forcing)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise _Unproved
    return values


def parameter_remainder(s: Symbols, fraction: ca.SX, substeps: int) -> ca.SX:
    """Return ½ d²/dσ² of the transition at θ_c + σ (θ - θ_c), for σ = ``fraction``.

    In each state, what linearising in θ leaves out equals this for some σ.
    """
    centre = ca.DM(s.problem.parameters.centre)
    shift = fraction * (s.theta - centre)
    value = runge_kutta(lambda x: s.about_centre(x, shift), s.x, s.problem.sample_time, substeps)
    return ca.cse(ca.jacobian(ca.cse(ca.jacobian(value, fraction)), fraction)) / 2


class Defect:
    """How far a Runge-Kutta step is from solving the equation.

    Let y(t) be one step of length t. Its defect δ(t) = y′(t) - F(y(t)) vanishes to fourth order at
    t = 0, so δ(t) = t⁴ · δ⁽⁴⁾(ξ) / 24 for some ξ between 0 and t. Unlike separate remainders for
    the flow and for the rule, this keeps the cancellation between the two.
    """

    def __init__(self, s: Symbols) -> None:
        self._symbols = s
        curve = ca.SX.sym("curve", s.x.numel(), _ORDER + 1)
        rates = [s.undisturbed(curve[:, 0], s.theta)]
        for _ in range(_ORDER):
            rate = ca.jtimes(rates[-1], ca.vec(curve[:, :-1]), ca.vec(curve[:, 1:]))
            rates.append(ca.cse(ca.densify(rate)))
        # From the derivatives of a curve z(t), column by column, to those of F(z(t)).
        self._along = ca.Function("along", [curve, s.u, s.theta], [ca.cse(ca.horzcat(*rates))])
        self.size: int = 4 * self._along.n_instructions()

    def of_step(self, x: ca.SX, time: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return δ⁽⁴⁾ / 24 and δ itself, at ``time`` into a step from ``x``."""
        s = self._symbols

        def moved(rate: ca.SX) -> ca.SX:
            """Return the derivatives of x + t · rate(t), by Leibniz's rule."""
            lower = [x] + [order * rate[:, order - 1] for order in range(1, _ORDER + 1)]
            return time * rate + ca.horzcat(*lower)

        k1 = ca.horzcat(s.undisturbed(x, s.theta), ca.SX.zeros(x.numel(), _ORDER))
        k2 = self._along(moved(k1 / 2), s.u, s.theta)
        k3 = self._along(moved(k2 / 2), s.u, s.theta)
        k4 = self._along(moved(k3), s.u, s.theta)
        y = moved((k1 + k4 + 2 * (k2 + k3)) / 6)
        defect = y[:, 1:] - self._along(y, s.u, s.theta)[:, :-1]
        return defect[:, -1] / 24, defect[:, 0]


class Comparison:
    """The linear comparison system z′ = M z + w̄, which bounds how errors spread.

    If e′ = A(t) e + w(t), with A(t) between ``lower`` and ``upper`` and |w| ≤ w̄, then |e| ≤ z.
    M is the Metzler majorant: the largest diagonal, and the largest magnitudes off it. ``scale`` is
    a typical size of each state.
    """

    def __init__(self, lower: Array, upper: Array, scale: Array) -> None:
        self._lower, self._upper, self._scale = lower, upper, scale
        self.matrix = np.maximum(np.abs(lower), np.abs(upper))
        np.fill_diagonal(self.matrix, np.diag(upper))

    def without_decay(self) -> Comparison:
        """Return a larger system whose solutions never fall, and so peak at their final time."""
        return Comparison(self._lower, np.maximum(self._upper, 0.0), self._scale)

    def backwards(self) -> Comparison:
        """Return the comparison system in reversed time."""
        return Comparison(-self._upper, -self._lower, self._scale)

    def free(self, time: float) -> Array:
        """Bound exp(M · time) from above."""
        return self._unscaled(_exponential(self._scaled() * time))

    def forced(self, time: float, power: int = 0) -> Array:
        """Bound ∫ exp(M (time - t)) · t^power dt over [0, time] from above."""
        n = len(self.matrix)
        # A chain of integrators in the time t / time generates the polynomial.
        chain = np.eye(n * (power + 2), k=n)
        chain[:n, :n] = self._scaled() * time
        response = _exponential(chain)[:n, -n:]
        return self._unscaled(response) * (math.factorial(power) * time ** (power + 1))

    def _scaled(self) -> Array:
        return self.matrix * self._scale / self._scale[:, None]

    def _unscaled(self, matrix: Array) -> Array:
        return matrix * self._scale[:, None] / self._scale * _ROUNDING


def _exponential(metzler: Array) -> Array:
    """Bound the exponential of a Metzler matrix from above, in each entry.

    After a shift no term is negative, so nothing cancels and relative allowances are enough.
    """
    size = len(metzler)
    shift = max(0.0, -float(np.diag(metzler).min()))
    shifted = metzler + shift * _ROUNDING * np.eye(size)
    norm = max(float(shifted.sum(axis=1).max()), shift)
    if not norm < 1e12:
        return np.full((size, size), np.inf)
    squarings = max(0, math.frexp(norm)[1] + 1)
    shifted = shifted * (_ROUNDING / 2**squarings)
    term = total = np.eye(size)
    # With more terms than rows, an entry that is still zero stays zero.
    for order in range(1, size + 25):
        term = term @ shifted / order
        total = total + term
    total = (total + _SERIES_TAIL * (total > 0)) * (math.exp(-shift / 2**squarings) * _ROUNDING**10)
    for _ in range(squarings):
        total = total @ total * _ROUNDING
    return total
