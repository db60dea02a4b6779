"""One tick's data and targets, as the vector that the compiled functions read."""

from __future__ import annotations

import threading

import numpy as np

from rampc_ros.core.arrays import Array, clipped
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.costs.targets import Targets
from rampc_ros.estimation.sets import ParameterSet
from rampc_ros.planners.ellipsoid.online.formulation import Formulation
from rampc_ros.planners.planner import TickData


class EllipsoidObservation:
    """One sample.

    Attributes:
        vector: Its data, laid out as in ``tick_layout``.
        targets: Those that ``vector`` holds.
        resting: Whether they name no target at all.
    """

    __slots__ = ("_observer", "resting", "state", "targets", "vector")
    failure = None

    def __init__(self, observer: EllipsoidObserver, state: Array, vector: Array) -> None:
        self._observer, self.state, self.vector = observer, state, vector
        self.targets: Targets | None = None
        self.resting = False

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        noise = self._observer.noise
        return self.state - noise, self.state + noise

    @property
    def broken_limit(self) -> str:
        return self._observer.broken_limit(self.state)


class EllipsoidObserver:
    """Writes observations. It converts a parameter set or targets only when they are new."""

    def __init__(self, problem: Formulation) -> None:
        self._dynamics, self._limits = problem.dynamics, problem.tube.limits
        self._layout, self._at = problem.ticks, problem.ticks.head.at
        self._may_rest = problem.terminal.follows_setpoint
        self._goal = slice(self._at["pinned"].start, None)
        self._vector = np.zeros(problem.ticks.size)
        problem.ticks.table(self._vector)[:, 0] = np.arange(problem.ticks.stages)
        self._no_goal = self._vector[self._goal].copy()
        self._parameters: ParameterSet | None = None
        self._last_goal: tuple[Targets | None, Array, bool] = None, self._no_goal, False
        self._values, self._values_in_use = BufferedFunction(self._limits.values), threading.Lock()
        self.noise = problem.dynamics.model.noise

    def observe(self, data: TickData) -> EllipsoidObservation:
        vector, at, state = self._vector, self._at, data.measurement
        if data.delay and data.commands_min.tolist() == data.commands_max.tolist():
            state = self._dynamics.model.rewind(state, data.commands_min[0], data.delay)
        if data.parameters is not self._parameters:
            self._parameters = data.parameters
            vector[at["lower"]], vector[at["upper"]] = data.parameters.frame()
        vector[at["state"]], vector[at["estimate"]] = state, data.estimate
        return EllipsoidObservation(self, state, vector.copy())

    def aim(self, seen: EllipsoidObservation, targets: Targets) -> None:
        """Write the targets into an observation, unless it has them."""
        if targets is seen.targets:
            return
        converted, goal, resting = self._last_goal
        if targets is converted:
            seen.vector[self._goal] = goal
        else:
            resting = self._write(seen.vector, targets)
            self._last_goal = targets, seen.vector[self._goal].copy(), resting
        seen.targets, seen.resting = targets, resting

    def aim_at_state(self, seen: EllipsoidObservation, state: Array) -> None:
        """Give an observation with no target the ``state`` to rest at."""
        seen.vector[self._at["targeted"]] = 1
        self._layout.table(seen.vector)[:, 1:] = state

    def pinned(self, vector: Array, first_input: Array, *, filtering: bool = True) -> Array:
        """Return a tick's data with the first input fixed.

        Args:
            filtering: Whether a desired input, if there is one, still pulls on the later inputs.
        """
        vector, at = vector.copy(), self._at
        vector[at["pinned"]], vector[at["pinned_input"]] = 1, first_input
        if not filtering:
            vector[at["filtering"]] = 0
        return vector

    def desired_input(self, seen: EllipsoidObservation) -> Array:
        """Return the desired input, moved into the input limits."""
        return seen.vector[self._at["desired_input"]]

    def broken_limit(self, x: Array) -> str:
        """Name a limit on the state alone that ``x`` breaks."""
        with self._values_in_use:
            values = self._values(x, self._dynamics.problem.inputs.centre)
        broken = (~((values <= 0) | self._limits.on_input)).nonzero()[0]
        return self._limits.names[broken[0]] if len(broken) else ""

    def _write(self, vector: Array, targets: Targets) -> bool:
        """Write the targets. Tell whether there are none."""
        at, n, lower, upper = self._at, self._dynamics.n, self._dynamics.lower, self._dynamics.upper
        vector[self._goal] = self._no_goal
        if targets.desired_input is not None:
            vector[at["filtering"]] = 1
            vector[at["desired_input"]] = clipped(targets.desired_input, lower[n:], upper[n:])
            return False
        values = targets.values[:, :n]
        targeted = ~np.isnan(values[0])
        vector[at["moving"]], vector[at["targeted"]] = targets.moving, targeted
        # fmax also replaces the NaN of a state with no target.
        self._layout.table(vector)[:, 1:] = np.fmin(np.fmax(values, lower[:n]), upper[:n])
        return self._may_rest and not any(targeted.tolist())
