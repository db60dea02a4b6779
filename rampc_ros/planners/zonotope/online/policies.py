"""From a trajectory to a policy: the feedback, the observer, and the law held at the end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.optimiser import Optimiser, Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.plant import SLOWEST_DECAY, decay_of
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.verifier import CycleSearch

# The most steps of the Riccati recursion towards a stationary regulator.
_RICCATI_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Hold:
    """A feedback law that holds the plant near a steady state.

    Attributes:
        policy: A policy whose last stage is that law.
        cost_to_go, feedback: The regulator's stationary solution there.
        decay: The spectral radius of the linearised loop.
    """

    policy: Policy
    cost_to_go: Array
    feedback: Array
    decay: float
    search: CycleSearch


class PolicyMaker:
    """Gives trajectories their gains. It uses the optimiser's last linearisation."""

    def __init__(self, optimiser: Optimiser, settings: Settings) -> None:
        self._optimiser, self._settings = optimiser, settings
        self._model = model = optimiser.nominal.reach
        n, m, size = optimiser.n, optimiser.m, optimiser.size
        self._weights = settings.weights.copy()
        self._weights[:n] *= ~model.ignored
        self._first_cost = np.diag(np.concatenate([self._weights[:n], np.zeros(size - n)]))
        if settings.ending is not Ending.CYCLE and size > n:
            # The last command is zero, so the feedback must fade out within ``max_rate`` before it.
            self._first_cost[n : n + m, n : n + m] = np.diag(self._weights[n + m : n + 2 * m])
        self._cost_to_go = self._first_cost
        self._covariance = np.diag(settings.process)
        floor = (1e-7 * settings.scales[:n]) ** 2
        states = model.problem.states
        self._sensor = np.array([s.noise**2 if s.measured else np.inf for s in states]) + floor
        scales = [settings.scales[:n], *[settings.scales[n : n + m]] * model.registers]
        self._row_scales = np.concatenate([*scales, settings.scales[: model.observers]])

    def open_loop(self, trajectory: Trajectory, last: int, noise: Array) -> Policy:
        """Return the trajectory's commands up to stage ``last``, with no feedback."""
        model, optimiser = self._model, self._optimiser
        gains = np.zeros((last + 1, model.observers + optimiser.m, model.rows))
        centres = np.zeros((last + 1, model.rows))
        centres[:, : optimiser.size] = trajectory.vectors[: last + 1]
        inputs = trajectory.inputs[: last + 1].copy()
        lateness = min(self._settings.lateness, model.lateness)
        return Policy(centres, inputs, gains, noise, self._settings.ending, lateness)

    def make(
        self, trajectory: Trajectory, last: int, noise: Array, hold: Hold | None = None
    ) -> tuple[Policy, Hold | None] | None:
        """Return the policy, with its last law if it ends in a cycle. None if there are no gains.

        The trajectory's feedback becomes the policy's.

        Args:
            hold: The law to end with, moved along the symmetric states. The default is a new one.
        """
        model, optimiser, feedback = self._model, self._optimiser, trajectory.feedback
        cycles, n, size = self._settings.ending is Ending.CYCLE, optimiser.n, optimiser.size
        cost_to_go = (hold.cost_to_go if hold else self._cost_to_go).copy()
        feedback[last:] = hold.feedback if hold else 0.0
        iterations = _RICCATI_STEPS if cycles and not hold else 0
        if not optimiser.regulate(self._weights, cost_to_go, iterations, feedback, last):
            self._cost_to_go = self._first_cost
            return None
        policy = self.open_loop(trajectory, last, noise)
        policy.gains[:, model.observers :, :size] = feedback[: last + 1]
        if model.observers:
            self._add_observer(policy, feedback[: last + 1], last)
        if hold is not None:
            fixed = np.ones(model.rows, dtype=bool)
            fixed[:n] = ~model.symmetric[:n]
            np.copyto(policy.centres[-1], hold.policy.centres[-1], where=fixed)
            policy.inputs[-1], policy.gains[-1] = hold.policy.inputs[-1], hold.policy.gains[-1]
        elif cycles:
            loop = self._closed_loop(policy.gains[-1], optimiser.slopes(last)[-1])
            decay = decay_of(loop)
            # Where the regulator found no stationary solution, its last is no place to start.
            self._cost_to_go = cost_to_go if decay < 1 else self._first_cost
            if not decay < SLOWEST_DECAY:
                return None
            hold = Hold(
                policy,
                cost_to_go,
                feedback[last].copy(),
                decay,
                CycleSearch.for_loop(loop, self._row_scales),
            )
        return policy, hold

    def _add_observer(self, policy: Policy, feedback: Array, last: int) -> None:
        """Feed back an estimate in place of the state, and predict it with the linearised model."""
        optimiser, n, rows = self._optimiser, self._optimiser.n, self._model.rows
        kalman = optimiser.observe(self._settings.process, self._sensor, self._covariance, last)
        if not np.isfinite(self._covariance).all():
            self._covariance = np.diag(self._settings.process)
        estimate = np.zeros((last + 1, optimiser.size, rows))
        estimate[:, :n, :n], estimate[:, :n, -n:] = kalman, np.eye(n) - kalman
        estimate[:, n:, n : optimiser.size] = np.eye(optimiser.size - n)
        commands = feedback @ estimate
        policy.gains[:, n:] = commands
        policy.gains[:, :n] = optimiser.slopes(last)[:, :n] @ np.hstack([estimate, commands])

    def _closed_loop(self, gains: Array, slopes: Array) -> Array:
        """Return the matrix by which the set's rows move in one sample under the last stage."""
        model, optimiser = self._model, self._optimiser
        n, m, size, stored = optimiser.n, optimiser.m, optimiser.size, model.rows - model.observers
        loop, command = np.zeros((model.rows, model.rows)), gains[model.observers :]
        loop[:n] = slopes[:n, size:].dot(command)
        loop[:n, :size] += slopes[:n, :size]
        loop[:n][model.ignored] = 0.0
        if model.registers:
            loop[n : n + m] = command
            loop[n + m : stored, n : stored - m] = np.eye(stored - n - m)
        loop[stored:] = gains[: model.observers]
        return loop
