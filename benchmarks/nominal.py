"""A problem with its uncertainty left out, in scaled variables, as a peer is given it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import runge_kutta
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.scenario import scenario_start, scenario_steps

# Keeps Gauss-Newton from long steps along what the targets hardly determine, such as a yaw angle.
_DAMPING = 1e-4


class NominalProblem:
    """The model at the centre of the prior. Each limit is at -1 or 1, and time counts samples.

    Attributes:
        bounded: The states that have limits.
        weights: The stage cost's matrix, for a pair of state and input.
        cost_to_go, gain: Those of the linear-quadratic regulator at the first targets.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, states, inputs = problem, problem.states, problem.inputs
        self.n, self.m = len(states), len(inputs)
        self.state_middle, self.state_scale = states.centre, states.half_width
        self.input_middle, self.input_scale = inputs.centre, inputs.half_width
        self.bounded = np.flatnonzero([state.bounded for state in states])
        weights = np.array([(v.weight or 0) * v.half_width**2 for v in (*states, *inputs)])
        self.weights = np.diag(np.maximum(weights / weights.max(), 1e-6))
        self._centre = np.concatenate([problem.parameters.centre, problem.disturbances.centre])
        pair, unknowns = ca.SX.sym("pair", self.n + self.m), ca.SX.sym("w", len(self._centre))
        x, u = pair[: self.n], pair[self.n :]
        if problem.kind == "discrete":
            after = self.right_side(x, u, unknowns)
        else:
            after = runge_kutta(lambda at: self.right_side(at, u, unknowns), x, ca.SX(1), 1)
        slopes = [ca.jacobian(after, pair), ca.jacobian(after, unknowns)]
        self._step = ca.Function("step", [pair, unknowns], [after, *slopes])
        self._first = (
            self.reference_pairs[0] if problem.reference else self.steady_pair(problem.setpoint)
        )
        self.cost_to_go, self.gain = self._regulator()

    def right_side(self, x: ca.SX, u: ca.SX, unknowns: ca.SX | None = None) -> ca.SX:
        """Return the next state or its derivative. ``unknowns`` are parameters and disturbances."""
        problem, count = self.problem, len(self.problem.parameters)
        unknowns = ca.SX(ca.DM(self._centre)) if unknowns is None else unknowns
        parts = ca.vertsplit(unknowns, [0, count, unknowns.numel()])
        value = problem.equations(*self._unscaled(x, u), *parts)
        discrete = problem.kind == "discrete"
        return (
            value - self.state_middle if discrete else problem.sample_time * value
        ) / self.state_scale

    def constraints(self, x: ca.SX, u: ca.SX) -> ca.SX:
        """Return the further constraints, each ``<= 0``."""
        return ca.vertcat(*(c.function(*self._unscaled(x, u)) for c in self.problem.constraints))

    def steady_pair(self, targets: Mapping[str, float]) -> Array:
        """Return the steady state and input that meet the targets."""
        values = np.array([targets.get(name, np.nan) for name in self.problem.states.names])
        return self._pair_between(values, values)

    @cached_property
    def reference_pairs(self) -> Array:
        """For each sample of the scenario, a state and input that follow the reference."""
        problem = self.problem
        samples = np.arange(scenario_steps(problem) + (problem.horizon or 0) + 2)
        values = problem.reference_values(problem.sample_time * samples)[:, : self.n]
        return np.array(list(map(self._pair_between, values[:-1], values[1:])))

    def error_ellipsoid(self) -> Array:
        """Return an ellipsoid round one sample's error, at the start or the targets if larger."""
        problem = self.problem
        start = (scenario_start(problem) - self.state_middle) / self.state_scale
        half = np.concatenate([problem.parameters.half_width, problem.disturbances.half_width])
        near, far = (
            self._step(pair, self._centre)[2].full() * half
            for pair in (self._first, np.append(start, self._first[self.n :]))
        )
        errors = np.where(np.linalg.norm(near, axis=0) >= np.linalg.norm(far, axis=0), near, far)
        return len(half) * errors @ errors.T + 1e-12 * np.eye(self.n)

    def _unscaled(self, x: ca.SX, u: ca.SX) -> tuple[ca.SX, ca.SX]:
        return self.state_middle + self.state_scale * x, self.input_middle + self.input_scale * u

    def _pair_between(self, now: Array, then: Array) -> Array:
        """Find by Gauss-Newton the pair that takes the targeted states from ``now`` to ``then``.

        The states with no target, which are NaN, stand still.
        """
        free = np.append(np.isnan(now), np.ones(self.m, dtype=bool))
        pair = np.append(
            np.nan_to_num((now - self.state_middle) / self.state_scale), np.zeros(self.m)
        )
        motion, state_of = np.nan_to_num((then - now) / self.state_scale), np.eye(self.n, len(pair))
        for _ in range(5):
            after, slopes, _ = (part.full() for part in self._step(pair, self._centre))
            miss = after.ravel() - pair[: self.n] - motion
            J = (slopes - state_of)[:, free]
            pair[free] -= np.linalg.solve(J.T @ J + _DAMPING * np.eye(J.shape[1]), J.T @ miss)
        return pair

    def _regulator(self) -> tuple[Array, Array]:
        """Run the Riccati recursion for five horizons. A wheeled robot has no limit of it."""
        n = self.n
        A, B = np.hsplit(self._step(self._first, self._centre)[1].full(), [n])
        Q, R = self.weights[:n, :n], self.weights[n:, n:]
        P = Q
        for _ in range(5 * (self.problem.horizon or 1)):
            gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            P = Q + A.T @ P @ (A - B @ gain)
            P = (P + P.T) / 2
        return P, gain
