"""Bring the plant to rest where it is, as when the source of its commands falls silent."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.costs.targets import Targets
from rampc_ros.problem.types import Problem

_NEWTON_STEPS = 4
# In the search for a steady state, inputs move this much more freely than states.
_INPUT_FREEDOM = 100.0
_ZERO = 1e-9


class Rest:
    """Stops the plant, by its safe input if that is enough and otherwise by feedback.

    A wheeled robot stops wherever its safe input is sent, so the safety filter is asked for that.
    An arm or a drone would fall, so its target is the nearest steady state. That target moves with
    the plant for one horizon, while it brakes, and then stays.

    Args:
        safe_input: The input when control stops, if there is one.
    """

    def __init__(self, problem: Problem, safe_input: Array | None) -> None:
        self._problem = problem
        x, u, theta, d = problem.equations.sx_in()
        change = problem.equations(x, u, theta, d) - (x if problem.kind == "discrete" else 0)
        self._change = ca.Function(
            "change", [x, u, theta, d], [change, ca.jacobian(change, ca.vertcat(x, u))]
        )
        self._input = problem.inputs.centre if safe_input is None else safe_input
        self._by_safe_input = safe_input is not None and self._safe_input_stops()
        self._targets = Targets(frozen([[np.nan] * len(problem.target_names)]), self._input)
        # A target on a speed would drag the plant off a reference that comes after the rest.
        names, aimed = problem.states.names, {*problem.setpoint, *problem.reference}
        self._held = [i for i, name in enumerate(names) if name in aimed or not aimed <= set(names)]
        self._held = self._held or list(range(len(names)))
        self._ticks = 0

    def restart(self) -> None:
        """Forget where the plant last came to rest."""
        self._ticks = 0

    def targets(self, time: float, state: Array, predicted: Array | None = None) -> Targets:
        self._ticks += 1
        if not self._by_safe_input and self._ticks <= (self._problem.horizon or 1):
            values = np.full(len(self._problem.target_names), np.nan)
            values[self._held] = self._nearest_steady_state(state)[self._held]
            self._targets = Targets(frozen([values]))
        return self._targets

    def _nearest_steady_state(self, state: Array) -> Array:
        problem, size = self._problem, len(state)
        scale = np.append(problem.states.half_width, _INPUT_FREEDOM * problem.inputs.half_width)
        point = np.append(state, self._input)
        for _ in range(_NEWTON_STEPS):
            change, slope = self._evaluate(point[:size], point[size:], "centre")
            if not np.isfinite(slope).all() or not np.isfinite(change).all():
                break
            point = point - scale * np.linalg.lstsq(slope * scale, change, rcond=_ZERO)[0]
        return np.clip(point[:size], problem.states.lower, problem.states.upper)

    def _safe_input_stops(self) -> bool:
        """Tell whether the safe input keeps an arbitrary steady state, and damps motion near it."""
        states = self._problem.states
        steady = self._nearest_steady_state(states.centre + 0.37 * states.half_width)
        for side in ("lower", "upper"):
            change, slope = self._evaluate(steady, self._input, side)
            if not (np.abs(change) <= _ZERO * states.half_width).all():
                return False
        motion = slope[:, : len(states)]
        if not np.isfinite(motion).all():
            return False
        rates = np.linalg.eigvals(motion)
        growth = np.abs(1 + rates) - 1 if self._problem.kind == "discrete" else rates.real
        # Each direction in which a displaced plant moves at all must be one that decays.
        return bool((growth < -_ZERO).sum() == np.linalg.matrix_rank(motion, tol=_ZERO))

    def _evaluate(self, state: Array, input_: Array, side: str) -> tuple[Array, Array]:
        """Return the change and its slope, at that side of the parameters and disturbances."""
        unknown = (self._problem.parameters, self._problem.disturbances)
        change, slope = self._change(state, input_, *(getattr(v, side) for v in unknown))
        return change.full().ravel(), slope.full()
