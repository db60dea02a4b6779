"""One tick's data and targets, as the vector that the compiled functions read."""

from __future__ import annotations

import threading

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.costs.targets import Targets
from rampc_ros.estimation.sets import ParameterSet
from rampc_ros.planners.ellipsoid.ingredients import Ingredients
from rampc_ros.planners.ellipsoid.online.layout import tick_layout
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

    def __init__(self, design: Ingredients) -> None:
        self.design, layout = design, tick_layout(design)
        self.noise = design.model.noise
        self._at, self._n = layout.at, len(design.problem.states)
        self._state, self._estimate = layout.at["state"], layout.at["estimate"]
        self._goal = slice(layout.at["pinned"].start, None)
        self._vector = np.zeros(layout.size)
        self._stages(self._vector)[:, 0] = np.arange((design.problem.horizon or 0) + 1)
        self._no_goal = self._vector[self._goal].copy()
        self._parameters: ParameterSet | None = None
        self._last_goal: tuple[Targets | None, Array, bool] = None, self._no_goal, False
        self._limits, self._limits_in_use = BufferedFunction(design.limits.values), threading.Lock()

    def observe(self, data: TickData) -> EllipsoidObservation:
        vector, state = self._vector, data.measurement
        if data.delay and data.commands_min.tolist() == data.commands_max.tolist():
            state = self.design.model.rewind(state, data.commands_min[0], data.delay)
        if data.parameters is not self._parameters:
            self._parameters = data.parameters
            vector[self._at["lower"]], vector[self._at["upper"]] = data.parameters.frame()
        vector[self._state], vector[self._estimate] = state, data.estimate
        return EllipsoidObservation(self, state, vector.copy())

    def aim(self, seen: EllipsoidObservation, targets: Targets) -> None:
        """Write the targets into an observation."""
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
        self._stages(seen.vector)[:, 1:] = state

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
        limits = self.design.limits
        with self._limits_in_use:
            values = self._limits(x, self.design.problem.inputs.centre)
        broken = (~((values <= 0) | limits.on_input)).nonzero()[0]
        return limits.names[broken[0]] if len(broken) else ""

    def _write(self, vector: Array, targets: Targets) -> bool:
        """Write the targets. Tell whether there are none."""
        design, at, n = self.design, self._at, self._n
        vector[self._goal] = self._no_goal
        if targets.desired_input is not None:
            vector[at["filtering"]] = 1
            desired = np.maximum(targets.desired_input, design.input_min)
            vector[at["desired_input"]] = np.minimum(desired, design.input_max)
            return False
        states, values = design.problem.states, targets.values[:, :n]
        targeted = ~np.isnan(values[0])
        vector[at["moving"]], vector[at["targeted"]] = targets.moving, targeted
        # fmax also replaces the NaN of a state with no target.
        self._stages(vector)[:, 1:] = np.fmin(np.fmax(values, states.lower), states.upper)
        return design.terminal.follows_setpoint and not any(targeted.tolist())

    def _stages(self, vector: Array) -> Array:
        return vector[self._at["stages"]].reshape(-1, 1 + self._n)
