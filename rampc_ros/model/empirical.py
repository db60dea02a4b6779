"""Bounds from sampled trajectories, for plants on which the proof cannot finish."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import ProblemError
from rampc_ros.model.graphs import (
    Symbols,
    declared_noise,
    limits,
    rewind_function,
    step_function,
    widened,
)
from rampc_ros.model.intervals.points import at_points, evaluate, scattered, vector_function
from rampc_ros.model.reach import fastest_rate, require_defined, undefined_error
from rampc_ros.model.types import SUBSTEPS, Effects, axis_aligned, negligible

#: A sampled worst case is multiplied by this.
MARGIN = 1.5
_MOST_STEPS = 4 * SUBSTEPS[-1]
_PLACE = "on the way from the limits to the next sample"


def sampled_effects(s: Symbols) -> Effects:
    """Return the worst effects seen on many finely integrated trajectories, with a margin.

    Raises:
        ProblemError: if a trajectory leaves the equations' domain, or the plant is too fast.
    """
    with np.errstate(all="ignore"):
        # A plant may become much faster on its way than it is anywhere in the limits.
        with suppress(ProblemError):
            return _Experiments(s, 64).effects()
        return _Experiments(s, _MOST_STEPS).effects()


class _Experiments:
    """Runs from points that are scattered over the limits and the prior."""

    def __init__(self, s: Symbols, steps: int) -> None:
        problem = s.problem
        self._s, self._problem, self._time = s, problem, problem.sample_time
        self._n, self._random = len(problem.states), np.random.default_rng(0)
        start = widened(limits(problem), declared_noise(problem))
        self._stiffness = self._time * fastest_rate(s, start)
        self._steps = int(np.clip(4 * self._stiffness, steps, _MOST_STEPS))
        count = int(np.clip(6e6 / (self._steps * problem.equations.n_instructions()), 400, 2000))
        self._scattered = scattered(*s.box(start), count, self._random)
        self._first_d = self._scattered.shape[1] - len(problem.disturbances)
        self._points = self._scattered.copy()
        self._points[:, self._first_d :] = problem.disturbances.centre
        self._visited = start
        self._nominal = self._flow(self._points, self._time)

    def effects(self) -> Effects:
        s, problem = self._s, self._problem
        disturbances = [self._disturbance(j) for j in range(len(problem.disturbances))]
        require_defined(s, self._visited, _PLACE, slopes=not problem.nonsmooth)
        substeps = self._fewest_substeps(sum(disturbances, np.zeros(self._n)))
        f, gain = step_function(problem, substeps, np.zeros(self._n))(s.x, s.u)
        linear = evaluate(f + gain @ s.theta, s.all, self._points)[:, :, 0]
        rule = self._rule(substeps)
        remainder, integration = _worst(rule - linear), _worst(self._nominal - rule)
        if not np.isfinite(remainder + integration).all():
            raise self._too_fast()
        return Effects(
            substeps,
            tuple(axis_aligned(MARGIN * effect) for effect in disturbances),
            (-MARGIN * remainder, MARGIN * remainder),
            MARGIN * integration,
            MARGIN * self._latency_gain(),
            MARGIN * self._rewinding(substeps),
            proved=False,
        )

    def _flow(self, points: Array, time: float) -> Array:
        """Integrate finely, with everything but the state held."""
        steps = max(4, math.ceil(self._steps * time / self._time))
        for _ in range(steps):
            before, points = points, self._s.integrated(points, time / steps, 1)
            states, (lower, upper) = points[:, : self._n], self._visited
            if not np.isfinite(states).all():
                raise self._failure(before[~np.isfinite(states).all(axis=1)][0], time / steps)
            self._visited = np.minimum(lower, states.min(0)), np.maximum(upper, states.max(0))
        return states

    def _failure(self, point: Array, h: float) -> ProblemError:
        """Explain why a step of length ``h`` from this point gave no number, by retracing it."""
        rates = vector_function(self._s.equations, self._s.all)
        probe, states = point[None].copy(), self._problem.states
        state = probe[0, : self._n]
        for _ in range(8):
            rate = at_points(rates, probe)[0]
            if (
                np.isinf(rate).any()
                or (np.abs(state - states.centre) > 100 * states.half_width).any()
            ):
                break
            if np.isnan(rate).any():
                reached = np.minimum(self._visited[0], state), np.maximum(self._visited[1], state)
                return undefined_error(self._s, int(np.isnan(rate).argmax()), reached, _PLACE)
            state += h / 2 * rate
        return self._too_fast()

    def _too_fast(self) -> ProblemError:
        lower, upper = self._visited
        row = int(np.argmax((upper - lower) / self._problem.states.half_width))
        return ProblemError(
            f"{self._problem.equation_labels[row]}: from some point in the limits this state "
            f"changes too fast to integrate over a sample of {self._time:g} s. Shorten "
            "sample_time, narrow the limits, or replace a fast state by its steady value.",
            code="too_fast",
            state=self._problem.states[row].name,
        )

    def _rule(self, substeps: int) -> Array:
        """Return where the model's own Runge-Kutta rule takes each point."""
        return self._s.integrated(self._points, self._time, substeps)[:, : self._n]

    def _fewest_substeps(self, disturbed: Array) -> int:
        centred = self._points.copy()
        first = self._first_d - len(self._problem.parameters)
        centred[:, first : self._first_d] = self._problem.parameters.centre
        uncertain = _worst(self._flow(centred, self._time) - self._nominal)
        allowed = negligible(self._problem, disturbed, uncertain, np.eye(self._n))
        for substeps in (count for count in SUBSTEPS if 2 * count <= self._steps):
            error = _worst(self._rule(substeps) - self._nominal)
            # Across a kink the error falls only slowly, so many steps are not worth their cost.
            kinked = self._problem.nonsmooth and substeps >= max(8, min(self._stiffness, 32))
            if (error <= (0.1 * self._problem.states.half_width if kinked else allowed)).all():
                return substeps
        if self._steps == _MOST_STEPS and (error <= self._problem.states.half_width).all():
            return SUBSTEPS[-1]
        raise self._too_fast()

    def _disturbance(self, index: int) -> Array:
        """Estimate the worst case by summing the effects of a push in each part of the sample."""
        vector, parts = self._problem.disturbances, 4
        signs = self._random.choice([-1.0, 1.0], len(self._points))
        points, total = self._points.copy(), np.zeros_like(self._nominal)
        piece = self._time / parts
        for part in range(parts):
            pushed = points.copy()
            pushed[:, self._first_d + index] += signs * vector.half_width[index]
            both = np.vstack([points, pushed])
            both[:, : self._n] = self._flow(both, piece)
            points = both[: len(points)].copy()
            both[:, self._first_d + index] = vector.centre[index]
            if part < parts - 1:
                both[:, : self._n] = self._flow(both, piece * (parts - 1 - part))
            total += np.abs(np.subtract(*np.vsplit(both[:, : self._n], 2)))
        return total.max(axis=0)

    def _latency_gain(self) -> Array:
        inputs, latency = self._problem.inputs, self._problem.latency
        gain = np.zeros((self._n, len(inputs)))
        for j in np.flatnonzero(inputs.half_width * latency):
            both = np.vstack([self._points, self._points])
            now = self._points[:, self._n + j]
            far = np.where(now < inputs.centre[j], inputs.upper[j], inputs.lower[j])
            change = (far - now) * self._random.choice([0.05, 0.5, 1.0], len(now))
            both[: len(now), self._n + j] += change
            both[:, : self._n] = self._flow(both, latency)
            both[: len(now), self._n + j] = now
            late, punctual = np.vsplit(self._flow(both, self._time - latency), 2)
            gain[:, j] = _worst((late - punctual) / change[:, None])
        return gain

    def _rewinding(self, substeps: int) -> Array:
        s, latency, noise = self._s, self._problem.latency, declared_noise(self._problem)
        if not latency:
            return np.zeros(self._n)
        rewind = vector_function(rewind_function(self._problem, substeps)(s.x, s.u, latency), s.all)
        measured = self._scattered.copy()
        errors = noise * self._random.choice([-1.0, 1.0], self._nominal.shape)
        measured[:, : self._n] = self._flow(measured, latency) + errors
        left = _worst(at_points(rewind, measured) - self._scattered[:, : self._n] - errors)
        if not np.isfinite(left).all():
            raise self._too_fast()
        return left


def _worst(differences: Array) -> Array:
    return np.abs(differences).max(axis=0)
