"""What the controller is asked to do: its cost, and the obstacles to keep clear of."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.costs.filter import Filter
from rampc_ros.costs.reference import StatedReference, TabulatedReference
from rampc_ros.costs.setpoint import Setpoint, require_target_names
from rampc_ros.costs.targets import Cost, Targets
from rampc_ros.planners.design import Design
from rampc_ros.planners.planner import Tube

#: The most obstacles at once. A planar lidar gives a few thousand points.
MAX_OBSTACLES = 100_000


class Job:
    """Holds the cost and the obstacles in force. A change counts from the next tick on.

    Each method raises an InputError for bad input, and then changes nothing.

    Attributes:
        obstacles: One row for each: the coordinates of its centre, then its radius.
    """

    def __init__(self, design: Design) -> None:
        self._problem = problem = design.problem
        self._fixed_state = design.fixed_state
        self._cost: Cost = (
            StatedReference(problem) if problem.reference else Setpoint(problem, problem.setpoint)
        )
        self._filter: Cost | None = None
        self._interruption: Cost | None = None
        self._aimed_at = problem.reference_values([0.0])[0]
        for name, value in problem.setpoint.items():
            self._aimed_at[problem.target_names.index(name)] = value
        width = 3 if problem.obstacles is None else len(problem.obstacles.position) + 1
        self.obstacles = frozen(np.empty((0, width)))

    @property
    def cost(self) -> Cost:
        """What gives the targets, unless a desired input or an interruption is in force."""
        return self._cost

    @property
    def setpoint(self) -> dict[str, float]:
        """The targets in force. Of targets that move, these are the last tick's."""
        if isinstance(self._cost, Setpoint):
            return dict(self._cost.values)
        pairs = zip(self._problem.target_names, self._aimed_at.tolist(), strict=True)
        return {name: value for name, value in pairs if not math.isnan(value)}

    def set_setpoint(self, targets: Mapping[str, float]) -> None:
        """Change the named targets. The others stay where they are now."""
        require_target_names(self._problem, targets, "setpoint", "0.5")
        setpoint = Setpoint(self._problem, {**self.setpoint, **targets})
        if self._fixed_state is not None:
            for state, rest in zip(self._problem.states, self._fixed_state, strict=True):
                value = setpoint.values.get(state.name, rest)
                if abs(value - rest) > 1e-4 * state.half_width:
                    raise InputError(
                        f"The design's terminal set holds '{state.name}' at {rest:g}, so the "
                        f"setpoint cannot move to {value:g}. Use design: {{terminal: tracking}}."
                    )
        self._cost = setpoint

    def set_reference(self, times: ArrayLike, series: Mapping[str, ArrayLike]) -> None:
        """Follow targets given at ``times``, in seconds from the next tick."""
        self.set_cost(TabulatedReference(self._problem, times, series, self.setpoint))

    def set_cost(self, cost: Cost) -> None:
        """Let ``cost`` give the targets."""
        if not callable(getattr(cost, "targets", None)):
            kind = type(cost).__name__
            raise InputError(f"A cost needs a method named targets, which a {kind} lacks.")
        if self._fixed_state is not None:
            raise InputError(
                "The design's terminal set holds the plant at one state, so its targets cannot "
                "move. Use design: {terminal: tracking}."
            )
        held = self.setpoint
        self._aimed_at = np.array([held.get(name, np.nan) for name in self._problem.target_names])
        self._cost = cost

    def set_desired_input(self, desired_input: ArrayLike | None) -> None:
        """Filter this command in place of pursuing the cost. None goes back to the cost."""
        self._filter = None if desired_input is None else Filter(self._problem, desired_input)

    def interrupt(self, cost: Cost | None) -> None:
        """Put ``cost`` before everything else for a while, such as a stop. None ends that."""
        self._interruption = cost

    def set_obstacles(self, obstacles: ArrayLike) -> None:
        """Replace the obstacles. Each is its centre's coordinates and its radius."""
        width = self.obstacles.shape[1]
        form = "(x, y, radius)" if width == 3 else "(x, y, z, radius)"
        try:
            rows = frozen(obstacles)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The obstacles must be a list, each {form}.") from None
        if not rows.size:
            rows = self.obstacles[:0]
        elif self._problem.obstacles is None:
            raise InputError(
                "The problem does not say which states must keep clear of obstacles. Add, for "
                "example, obstacles: {position: [x, y], clearance: 0.1}."
            )
        if rows.ndim != 2 or rows.shape[1] != width:
            raise InputError(
                f"The obstacles must be a list, each {form}, but have shape {rows.shape}."
            )
        if len(rows) > MAX_OBSTACLES:
            raise InputError(f"There are {len(rows):,} obstacles; the most is {MAX_OBSTACLES:,}.")
        if not (good := np.isfinite(rows).all(axis=1) & (rows[:, -1] >= 0)).all():
            index = int(good.argmin())
            raise InputError(
                f"Obstacle {index} is {tuple(rows[index].tolist())}, but its numbers must be "
                "finite, and its radius 0 or more."
            )
        self.obstacles = rows

    def restart(self) -> None:
        """Let the problem's reference start again, if it is being followed."""
        if isinstance(self._cost, StatedReference):
            self._cost = StatedReference(self._problem)

    def targets(self, time: float, state: Array, last: Tube | None) -> Targets:
        """Return the targets of the tick at ``time`` seconds, given the last tick's tube."""
        cost = self._interruption or self._filter or self._cost
        if type(cost) is Setpoint:
            return cost.targets(time, state)
        predicted = last.centres if last is not None and len(last.centres) else None
        targets = cost.targets(time, state, predicted)
        if cost is self._cost:
            self._aimed_at = targets.values[0]
        return targets
