"""Plans that need no optimiser, for a plant that stops when its input does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.attempts import Attempts
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Trajectory

# The margin from obstacles is twice the pose's error, plus _MARGIN_OF_SIZE times the body's size.
# It is at least _LEAST_MARGIN scales of the position.
_MARGIN_OF_SIZE, _LEAST_MARGIN = 0.025, 1e-3
# Obstacles further than this many margins make no difference to a choice between commands.
_FAR = 3.0
# A plant that coasts has all but stopped once a sample moves it by under this share of a margin.
_SETTLED = 0.02


class Braking:
    """Makes and checks plans that send a command, and then brake as fast as ``max_rate`` allows.

    Attributes:
        clearance: The distance to keep from obstacles.
        margin: How much more than that a slow robot's tube needs, with some to spare.
    """

    def __init__(self, attempts: Attempts) -> None:
        self._attempts, self._optimiser, model = attempts, attempts.optimiser, attempts.model
        changes = self._optimiser.n + self._optimiser.m
        self._steps = (1 - 1e-6) * model.upper[changes : changes + self._optimiser.m]
        self._stages = np.arange(self._optimiser.stages)[:, None]
        # A plant that coasts is followed to the end of the horizon, while it slows down.
        self._run_out = self._optimiser.stages if model.coasters else model.registers + 1
        self._pose, self._levers = list(model.position), [1.0] * len(model.position)
        self.clearance = self.margin = 0.0
        self._drives: Array | None = None
        if body := model.body:
            shape = body.footprint
            least = _LEAST_MARGIN * attempts.settings.scales[self._pose].max()
            self.clearance = shape.clearance
            self.margin = max(2 * body.error + _MARGIN_OF_SIZE * shape.extent, least)
            if body.heading is not None:
                self._pose = [*self._pose, body.heading]
                self._levers = [*self._levers, shape.radius]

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
        moving = int(np.flatnonzero(trajectory.inputs.any(axis=1)).max(initial=-1)) + 1
        last = min(moving + self._run_out, len(self._stages) - 1)
        if len(tick.seen.data.obstacles) and self._attempts.model.coasters:
            moves = np.abs(np.diff(trajectory.vectors[:, self._pose], axis=0)).dot(self._levers)
            unsettled = np.flatnonzero(moves > _SETTLED * self.margin).max(initial=0)
            last = min(last, max(int(unsettled), moving) + 1)
        return trajectory, last

    def check(self, tick: PlanningTick, command: Array, held: int = 1) -> bool:
        """Check a command that is held, and then braking. Tell whether the tick is then done."""
        if tick.start is not None:
            trajectory, last = self.trajectory(tick, command, held)
            checked = self._attempts.checker.check_open_loop(
                trajectory, last, tick.start, tick.noise, fine=len(tick.seen.data.obstacles) > 0
            )
            if tick.course is not None:
                checked = replace(checked, trajectory=tick.course, short=True)
            self._attempts.offer(tick, checked)
        return tick.done

    def slowest(self, tick: PlanningTick) -> Array:
        """Return the command nearest to zero that may be chosen."""
        return tick.within_limits(np.zeros(self._optimiser.m))

    def slowed(self, tick: PlanningTick, command: Array, share: float) -> Array:
        """Return a command that goes the same way at a share of the speed.

        An input that alone moves nothing, such as a steering angle, stays as it is.
        """
        if self._drives is None:
            singles = np.diag(self._attempts.settings.scales[self._optimiser.n :][: len(command)])
            self._drives = np.array([self._moves(tick, single) for single in singles])
        return np.where(self._drives, share * command, command)

    def gaps(self, tick: PlanningTick, trajectory: Trajectory, last: int) -> Array:
        """Return the room beyond the clearance on four sides, with a row for each stage."""
        vectors, far = trajectory.vectors[: last + 1], self.clearance + _FAR * self.margin
        return self._optimiser.side_gaps(tick.seen.data.obstacles, vectors, far) - self.clearance

    def travel(self, trajectory: Trajectory, last: int) -> float:
        """Return about how far any part of the body is moved by the stage ``last``."""
        change = trajectory.vectors[last, self._pose] - trajectory.vectors[0, self._pose]
        return float(np.linalg.norm(change * self._levers))

    def _moves(self, tick: PlanningTick, command: Array) -> bool:
        """Tell whether a command moves the plant from rest. States that coast do not count."""
        run = self._optimiser.held(self._attempts.settings.trim_point[: self._optimiser.n], command)
        self._optimiser.run(run, run.vectors[0].copy(), tick.seen.data.estimate)
        change = (run.vectors[-1] - run.vectors[0])[: self._optimiser.n]
        return bool(np.delete(change, list(self._attempts.model.coasters)).any())
