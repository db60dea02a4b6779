"""How a robot's inputs move it: which of them are speeds, and whether it can turn on the spot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem

# The model is probed with this share of each range, which is enough to leave a dead zone.
_PROBE = 0.1
# An input whose gain lies in this range is a speed itself, so the limit applies to its own value.
_UNIT_GAINS = 0.6, 1.5
# Where inputs share a speed, each may grow by about this share of it from one plan to the next.
_SPARE = 0.25


@dataclass(frozen=True, eq=False)
class SpeedLimit:
    """A limit on the speed that commands ask for.

    Attributes:
        gains: The steady velocity for one unit of each input, with a row for each axis.
        speed: The limit, in the position's unit per second.
        direction: 1 or -1 if the robot should drive only forwards or only backwards, else 0.
    """

    gains: Array
    speed: float
    direction: int = 0

    def bounds(self, commands: Array) -> tuple[Array, Array]:
        """Return a box for each row of ``commands``, in which every command keeps the limit.

        Inputs that share the speed, such as two wheels, get about the shares that they have in that
        row. The box is infinite for an input that is no speed.
        """
        sizes = np.linalg.norm(self.gains, axis=0)
        driving = sizes > 0
        wanted = np.abs(commands[:, driving]) + _SPARE * self.speed / sizes[driving]
        speeds = np.linalg.norm(wanted.dot(np.abs(self.gains[:, driving]).T), axis=1, keepdims=True)
        upper = np.full(commands.shape, np.inf)
        upper[:, driving] = wanted * (self.speed / speeds)
        lower = -upper
        if self.direction and driving.sum() == 1:
            ahead = self.direction * self.gains[0, driving].item() > 0
            (lower if ahead else upper)[:, driving] = 0.0
        return lower, upper

    def cut(self, command: Array) -> Array:
        """Return ``command`` itself if it keeps the limit, and otherwise a copy that is slower."""
        speed = math.hypot(*self.gains.dot(command).tolist())
        if speed <= self.speed * (1 + 1e-9):
            return command
        return np.where(self.gains.any(axis=0), command * (self.speed / speed), command)


@dataclass(frozen=True, eq=False)
class Drive:
    """What the model says of a robot that starts from rest, facing along its first axis.

    Attributes:
        gains: As in ``SpeedLimit``. A column is zero for an input that sets no speed, such as a
            force or a steering angle.
        top_speed: The highest speed that the input limits allow; infinite if no input is a speed.
        pivots: Whether the robot can turn on the spot, which a car cannot.
    """

    gains: Array
    top_speed: float
    pivots: bool

    @classmethod
    def of(cls, problem: Problem, position: Sequence[int], heading: int | None) -> Drive:
        """Probe the model. ``position`` and ``heading`` are indices of states."""
        states, inputs = problem.states, problem.inputs
        n, pose = len(states), [*position, *([] if heading is None else [heading])]
        rest = np.append(np.clip(0.0, states.lower, states.upper), np.zeros(len(inputs)))
        steps = _PROBE * np.append(states.half_width, inputs.half_width)
        points = np.vstack([rest, rest + np.diag(steps)]).T
        unknown = problem.parameters.centre, problem.disturbances.centre
        rates = problem.equations(points[:n], points[n:], *unknown).full()
        if problem.kind == "discrete":
            rates = (rates - points[:n]) / problem.sample_time
        slopes = (rates[:, 1:] - rates[:, :1]) / steps
        others = [i for i in range(n) if i not in pose]
        if not np.isfinite(slopes).all() or np.abs(rates[others, 0]).max(initial=0.0) > 1e-9:
            return cls(np.zeros((len(position), len(inputs))), math.inf, pivots=True)
        # The other states, such as a wheel's speed, settle where their own rates vanish.
        lags, pushes = slopes[np.ix_(others, others)], slopes[others, n:]
        settled = -np.linalg.pinv(lags).dot(pushes) if others else pushes
        settles = np.isclose(lags.dot(settled), -pushes).all(axis=0)
        motion = (slopes[pose, n:] + slopes[np.ix_(pose, others)].dot(settled)) * settles
        gains = motion[: len(position)]
        sizes = np.linalg.norm(gains, axis=0)
        effects = sizes * inputs.half_width
        gains[:, effects < _PROBE * effects.max()] = 0.0
        unit = (_UNIT_GAINS[0] < sizes) & (sizes < _UNIT_GAINS[1])
        gains /= np.where(unit, sizes, 1.0)
        top = np.linalg.norm(np.abs(gains).dot(np.maximum(inputs.upper, -inputs.lower)))
        # A robot pivots if something turns it that does not also move it along.
        by_others = slopes[np.ix_(pose, [*others, *range(n, len(steps))])]
        ranks = [np.linalg.matrix_rank(rows, tol=1e-6) for rows in (by_others, by_others[:-1])]
        return cls(gains, float(top) or math.inf, heading is None or ranks[0] > ranks[1])
