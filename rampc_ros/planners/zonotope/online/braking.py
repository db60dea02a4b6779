"""Plans that need no optimiser, for a plant that stops when its input does."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.attempts import Attempts
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Trajectory


class Braking:
    """Makes and checks plans that send a command, and then brake as fast as ``max_rate`` allows."""

    def __init__(self, attempts: Attempts) -> None:
        self._attempts, self._optimiser, model = attempts, attempts.optimiser, attempts.model
        changes = self._optimiser.n + self._optimiser.m
        self._steps = (1 - 1e-6) * model.upper[changes : changes + self._optimiser.m]
        self._stages = np.arange(self._optimiser.stages)[:, None]
        # A plant that coasts is followed to the end of the horizon, while it slows down.
        self._run_out = self._optimiser.stages if model.coasters else model.registers + 1

    def trajectory(self, tick: PlanningTick, command: Array, held: int) -> tuple[Trajectory, int]:
        """Return the run with a command held for some samples, and the stage at which it ends.

        If the tick's first input has gone out already, the command comes after that.
        """
        first = int(tick.first_input is not None)
        size, trajectory = np.abs(command), tick.guess.copy()
        braked = np.maximum(self._stages + (1 - held - first), 0) * np.minimum(self._steps, size)
        np.copysign(np.maximum(size - braked, 0.0), command, out=trajectory.inputs)
        trajectory.inputs[0] = tick.last_command if first else command
        trajectory.inputs[-1], trajectory.feedback[:] = 0.0, 0.0
        self._optimiser.run(trajectory, tick.seen.vector, tick.seen.data.estimate)
        moving = np.count_nonzero(trajectory.inputs.any(axis=1))
        return trajectory, min(int(moving) + self._run_out, len(self._stages) - 1)

    def check(self, tick: PlanningTick, command: Array, held: int = 1) -> bool:
        """Check a command that is held, and then braking. Tell whether the tick is then done."""
        if tick.start is not None:
            trajectory, last = self.trajectory(tick, command, held)
            checker = self._attempts.checker
            self._attempts.offer(
                tick, checker.check_open_loop(trajectory, last, tick.start, tick.noise)
            )
        return tick.done

    def slowest(self, tick: PlanningTick) -> Array:
        """Return the command nearest to zero that may be chosen."""
        return tick.within_limits(np.zeros(self._optimiser.m))

    def as_last_resort(self, tick: PlanningTick) -> None:
        """Brake, unless an obstacle cuts that too and the plan at hand comes no nearer to any."""
        leaving = tick.found
        if self.check(tick, self.slowest(tick)) or leaving is None or tick.found is None:
            return
        last, plans = len(self._stages) - 1, (leaving, tick.found)
        ahead, braked = (
            self._optimiser.least_gap(tick.seen.data.obstacles, plan.checked.trajectory, last)
            for plan in plans
        )
        if ahead >= braked - 1e-9:
            tick.found = leaving
