"""The simulated disturbances that are not drawn at random: signals, and an adversary's."""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import ProblemError
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.world import obstacle_gaps

# A forecast disturbance with no signal of its own follows a sine, whose period is _SWING_HORIZONS
# horizons. Its amplitude is _SWING half-ranges, so that it also dwells on each of its limits.
_SWING_HORIZONS, _SWING = 2, 1.1


class Signals:
    """A scenario's signals. Each keeps its value from one sample instant to the next.

    The same arguments give the same signals, in whatever order they are asked for.

    Args:
        seed, disturbance, disturbance_scale: As for ``Plant``. They decide how far from the truth
            a forecast lies, within its ``forecast_error``, unless the scenario gives that forecast.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        disturbance: str = "uniform",
        disturbance_scale: float = 1.0,
    ) -> None:
        self._problem, self._seed, self._mode = problem, seed, disturbance
        scenario, names = problem.simulation, problem.disturbances.names
        self._stated = np.array([name in scenario.forecasts for name in names], dtype=bool)
        self._given = self._stated | np.isin(names, list(scenario.true_disturbances))
        self._forecast = list(problem.forecast_indices)
        self._phases = np.random.default_rng([seed, 4]).uniform(0, math.tau, len(names))
        points = scenario.forecast_points or (problem.horizon or 1) + 1
        self._ahead: Array = problem.sample_time * np.arange(points, dtype=np.float64)
        self._errors = np.zeros((points, len(names)))
        if self._forecast:
            errors = problem.forecast_error_function(self._ahead[None]).full().T
            self._errors[:, self._forecast] = disturbance_scale * np.nan_to_num(errors).clip(0)

    def true(self, times: Array) -> Array:
        """Return a row of disturbances for each sample instant. Those without a signal are NaN."""
        problem, limits = self._problem, self._problem.disturbances
        values = np.full((len(times), len(limits)), np.nan)
        period = _SWING_HORIZONS * (problem.horizon or 1) * problem.sample_time
        if self._forecast:
            swing = np.clip(
                _SWING * np.sin(math.tau / period * times[:, None] + self._phases), -1, 1
            )
            swung = np.clip(limits.centre + limits.half_width * swing, limits.lower, limits.upper)
            values[:, self._forecast] = swung[:, self._forecast]
        if self._given.any() and len(times):
            true, forecast = self._evaluate(times, 0 * times)
            own = [name in problem.simulation.true_disturbances for name in limits.names]
            values = np.where(self._given, np.where(own, true, forecast), values)
            self._require_finite(values, self._given, times)
        return values

    def forecast(self, step: int) -> tuple[Array, dict[str, Array]]:
        """Return the arguments of ``set_forecast`` for a step. Forecasts are cut to the limits."""
        limits, times = self._problem.disturbances, step * self._problem.sample_time + self._ahead
        shares = np.random.default_rng([self._seed, 5, step]).uniform(-1, 1, self._errors.shape)
        if self._mode != "uniform":
            shares = np.sign(shares) * (self._mode != "none")
        values = self.true(times) + shares * self._errors
        if self._stated.any():
            values = np.where(self._stated, self._evaluate(times, self._ahead)[1], values)
            self._require_finite(values, self._stated, times)
        values = np.clip(values, limits.lower, limits.upper)
        return self._ahead, {limits[index].name: values[:, index] for index in self._forecast}

    def _evaluate(self, times: Array, ahead: Array) -> tuple[Array, Array]:
        columns = self._problem.signal_function(times[None], ahead[None]).full().T
        return columns[::2], columns[1::2]

    def _require_finite(self, values: Array, columns: Array, times: Array) -> None:
        for row, column in np.argwhere(~np.isfinite(values) & columns)[:1].tolist():
            name, time = self._problem.disturbances[column].name, float(times[row])
            message = f"The simulation's signal for '{name}' has no finite value at t = {time:g} s."
            raise ProblemError(message, code="undefined", name=name, time=time)


class Adversary:
    """Pushes the plant towards its nearest limit. It knows the truth, and looks a sample ahead."""

    def __init__(self, problem: Problem, obstacles: Array) -> None:
        x, u = problem.equations.sx_in()[:2]
        states = problem.states
        clearance = problem.obstacles.clearance if problem.obstacles else 0.0
        excess = ca.vertcat(
            x - states.upper,
            states.lower - x,
            *(constraint.function(x, u) for constraint in problem.constraints),
            *(clearance - gap for gap in obstacle_gaps(problem, obstacles, x)),
        )
        slopes = ca.jacobian(excess, x)
        # To first order, the distance to each limit with every state scaled by its range.
        steepness = ca.sqrt(ca.sum2((slopes @ ca.diag(states.half_width)) ** 2))
        self._limits = ca.Function("limits", [x, u], [ca.horzcat(-excess / steepness, slopes)])

    def choose(
        self, predict: Callable[[Array], Array], u: Array, lower: Array, upper: Array
    ) -> Array:
        """Return a corner of the box. ``predict`` maps a disturbance to the next state.

        Each entry works against the nearest of the limits on which it has any effect.
        """
        centre = (lower + upper) / 2
        following = predict(centre)
        limits = self._limits(following, u).full()
        limits = limits[np.isfinite(limits).all(axis=1)]
        slopes = limits[np.argsort(limits[:, 0], kind="stable"), 1:]
        corner = upper.copy()
        for index in range(len(centre)):
            trial = centre.copy()
            trial[index] = upper[index]
            effects = slopes @ (predict(trial) - following)
            felt = effects[np.abs(effects) > 1e-7 * np.abs(effects).max(initial=0.0)]
            if len(felt) and felt[0] < 0:
                corner[index] = lower[index]
        return corner
