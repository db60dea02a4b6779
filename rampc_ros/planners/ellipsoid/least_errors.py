"""Model errors that some trajectories attain. Every proved bound is at least as large."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import Symbols, declared_noise, limits, runge_kutta
from rampc_ros.model.intervals.points import at_points, scattered, vector_function
from rampc_ros.model.types import ErrorTerm
from rampc_ros.problem.types import Problem

_POINTS = 256


class Trajectories:
    """The plant over one sample, from points of its limits, at the centre of its prior.

    Args:
        substeps: The Runge-Kutta steps for each sample; 0 in discrete time.
    """

    def __init__(self, problem: Problem, substeps: int) -> None:
        self._problem, self._substeps, self._n = problem, substeps, len(problem.states)
        s, h = Symbols(problem), ca.SX.sym("h")
        following = s.equations
        if substeps:
            following = runge_kutta(lambda x: problem.equations(x, s.u, s.theta, s.d), s.x, h, 1)
        self._step = vector_function(following, ca.vertcat(s.all, h))
        self._starts = scattered(*s.box(limits(problem)), _POINTS, np.random.default_rng(0))
        centres = np.concatenate([problem.parameters.centre, problem.disturbances.centre])
        self._starts[:, self._n + len(problem.inputs) :] = centres
        self._ends = self._flow(self._starts, problem.sample_time)

    def least_errors(self) -> tuple[ErrorTerm, ...]:
        """Return the largest effect seen of each disturbance, the noise and the latency."""
        problem, noise = self._problem, declared_noise(self._problem)
        first = self._starts.shape[1] - len(problem.disturbances)
        sizes = [
            ("disturbance", entry.name, self._effect(first + j, entry.half_width))
            for j, entry in enumerate(problem.disturbances)
        ]
        effects = (self._effect(i, size) for i, size in enumerate(noise) if size)
        sizes.append(("noise", "noise", sum(effects, noise)))
        if self._substeps and problem.latency:
            late = sum(map(self._late_input, range(len(problem.inputs))), np.zeros(self._n))
            sizes.append(("latency", "latency", late))
        sizes.append(("round-off", "round-off", 1e-9 * problem.states.half_width))
        return tuple(ErrorTerm(kind, name, np.diag(size)) for kind, name, size in sizes)

    def distance_from(self, other: Trajectories) -> Array:
        """Return how far each state ends from where it ends with other substeps."""
        return self._apart(self._ends, other._ends)

    def _effect(self, column: int, change: float) -> Array:
        starts = self._starts.copy()
        starts[:, column] += change
        return self._apart(self._flow(starts, self._problem.sample_time), self._ends)

    def _late_input(self, j: int) -> Array:
        """Return what it costs if input ``j`` jumps across its range ``latency`` late."""
        problem, late, punctual = self._problem, self._starts.copy(), self._starts.copy()
        late[:, self._n + j] = problem.inputs[j].min
        punctual[:, self._n + j] = problem.inputs[j].max
        late, punctual = self._flow(late, problem.latency), self._flow(punctual, problem.latency)
        late[:, self._n + j], rest = problem.inputs[j].max, problem.sample_time - problem.latency
        return self._apart(self._flow(late, rest), self._flow(punctual, rest))

    def _flow(self, starts: Array, seconds: float) -> Array:
        steps = max(self._substeps, 1)
        rows = np.column_stack([starts, np.full(len(starts), seconds / steps)])
        for _ in range(steps):
            rows[:, : self._n] = at_points(self._step, rows)
        return rows[:, :-1]

    @np.errstate(all="ignore")
    def _apart(self, first: Array, second: Array) -> Array:
        return np.nan_to_num(np.abs(first - second)[:, : self._n], posinf=0.0).max(axis=0)
