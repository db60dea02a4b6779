"""How far an angle can move between two measurements, bounded by interval arithmetic."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.angles import equations_are_periodic
from rampc_ros.model.graphs import Box, Symbols
from rampc_ros.model.intervals.program import IntervalProgram
from rampc_ros.problem.types import Problem

_UNBOUNDED = (-math.inf, math.inf)
_ENCLOSURE_TRIES = 6


class TurnBound:
    """Bounds the motion of one angle of an explicit model.

    Attributes:
        drivers: The states whose values that motion depends on, directly or through others.
            Periodic angles are left out, since the bound holds for all their values.
        rate: The most that the angle moves in a second, if the drivers start within their limits
            and the inputs stay within theirs.
        seconds: For how long that holds if there are drivers: a sample and a measurement's delay.
    """

    def __init__(self, problem: Problem, angle: int) -> None:
        self._problem = problem
        s = Symbols(problem)
        motion = s.equations - s.x if problem.kind == "discrete" else s.equations
        self.drivers = _drivers(problem, motion, s.x, angle)
        self._program = IntervalProgram(motion[[*self.drivers, angle]], s.all)
        self._box = s.box((np.full(s.x.numel(), -math.pi), np.full(s.x.numel(), math.pi)))
        noise = np.array([state.noise for state in problem.states])
        limits = problem.states.lower - 2 * noise, problem.states.upper + 2 * noise
        inputs, time = (problem.inputs.lower, problem.inputs.upper), problem.sample_time
        if problem.kind == "continuous":
            time += min(problem.latency, time)
        self.rate, self.seconds = math.inf, time
        for steps in (2, 16, 128):
            self.rate = min(
                self.rate, float(np.abs(self._rates(limits, inputs, time, steps)).max())
            )
            if self.rate * time < math.pi or problem.kind == "discrete" or not self.drivers:
                break

    def move(self, states: Box, inputs: Box, seconds: float) -> tuple[float, float]:
        """Return the least and the greatest move in a time, from some states under some inputs."""
        for steps in (1, 4, 16):
            low, high = seconds * self._rates(states, inputs, seconds, steps).mean(axis=0)
            if high - low < math.pi or self._problem.kind == "discrete":
                break
        return float(low), float(high)

    def _rates(self, states: Box, inputs: Box, seconds: float, steps: int) -> Array:
        """Return a row with the angle's least and greatest rate for each part of the time."""
        period, discrete = self._problem.sample_time, self._problem.kind == "discrete"
        if discrete:
            steps = max(1, round(seconds / period))
        box: Box | None = states[0][self.drivers], states[1][self.drivers]
        rates = []
        for _ in range(steps):
            if box is None or not np.isfinite(box).all():
                return np.array([_UNBOUNDED])
            if discrete:
                low, high = (side[:, 0] for side in self._over(box[0][None], box[1][None], inputs))
                box, rate = (box[0] + low[:-1], box[1] + high[:-1]), (low[-1], high[-1])
                rates.append(np.divide(rate, period))
            else:
                box, rate = self._flow(box, inputs, seconds / steps)
                rates.append(np.array(rate))
        return np.array(rates if np.isfinite(rates).all() else [_UNBOUNDED])

    def _flow(self, box: Box, inputs: Box, h: float) -> tuple[Box | None, tuple[float, float]]:
        """Return the drivers' box after ``h`` seconds, and the angle's rates until then."""
        lower, upper = box
        for _ in range(_ENCLOSURE_TRIES):
            low, high = (side[:, 0] for side in self._over(lower[None], upper[None], inputs))
            down, up = h * np.minimum(low[:-1], 0), h * np.maximum(high[:-1], 0)
            if (lower <= box[0] + down).all() and (box[1] + up <= upper).all():
                break
            lower, upper = box[0] + 1.3 * down - 1e-12, box[1] + 1.3 * up + 1e-12
        else:
            return None, _UNBOUNDED
        # A side of the box moves no faster than the states near it, so a stable state contracts.
        count = len(lower)
        own = np.arange(count)
        near_lower, near_upper = np.tile(lower, (2 * count, 1)), np.tile(upper, (2 * count, 1))
        near_upper[own, own] = np.minimum(box[0] + up, upper)
        near_lower[count + own, own] = np.maximum(box[1] + down, lower)
        if count:
            least, most = self._over(near_lower, near_upper, inputs)
            box = box[0] + h * least[own, own], box[1] + h * most[own, count + own]
        return box, (low[-1], high[-1])

    def _over(self, lower: Array, upper: Array, inputs: Box) -> Box:
        """Enclose the motion over boxes of the drivers. Each box is a row in, and a column out."""
        first = len(self._problem.states)
        sides = []
        for whole, drivers, u in zip(self._box, (lower, upper), inputs, strict=True):
            side = np.tile(whole, (len(drivers), 1))
            side[:, self.drivers], side[:, first : first + len(u)] = drivers, u
            used = self._program.used
            sides.append(side[:, used] if used.size else np.zeros((len(side), 1)))
        return self._program.over(*sides).interval


def _drivers(problem: Problem, motion: ca.SX, x: ca.SX, angle: int) -> list[int]:
    periodic = {
        i
        for i, state in enumerate(problem.states)
        if state.angle and equations_are_periodic(problem, i)
    }
    place = {symbol.element_hash(): i for i, symbol in enumerate(x.elements())}
    found: set[int] = set()
    rows = {angle}
    while rows:
        symbols = (symbol.element_hash() for symbol in ca.symvar(motion[sorted(rows)]))
        rows = {place[symbol] for symbol in symbols if symbol in place} - periodic - found
        found |= rows
    return sorted(found)
