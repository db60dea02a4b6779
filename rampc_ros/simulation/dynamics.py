"""The plant's own equations, advanced to round-off. The controller's model plays no part."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np
from scipy.optimize import brentq

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.core.errors import ProblemError, RampcError
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.switches import Switches

# The error allowed in one integration step, as a share of each state's size.
TOLERANCE = 1e-13
# What the audit allows for the error of a simulated state, switches included, in the same terms.
ACCURACY = 1e-11
# Limits wider than this are taken to be generous, and say nothing about a state's size.
_LARGEST_SCALE = 1e3
_MOST_STEPS = 50_000
_SUBSTEPS = (2, 4, 6, 8, 10)
# A turning point is found to this share of the step. The error in its value is of second order.
_TURN_TOLERANCE = 1e-6


class DivergenceError(RampcError):
    """The simulated state has run away, or has left the region where the equations hold."""

    @classmethod
    def at(cls, x: Array) -> DivergenceError:
        return cls(
            "The simulated plant cannot be advanced from the state "
            f"[{', '.join(f'{value:.4g}' for value in x)}]: it runs away, is too stiff, switches "
            "without end, or leaves the region where its equations are defined."
        )


def require_explicit(problem: Problem) -> None:
    """Refuse a problem whose equations cannot be stepped forwards."""
    if problem.kind == "implicit":
        raise ProblemError(
            "An 'implicit' model serves estimation only. "
            "To simulate, give 'derivatives' or 'next_state'."
        )


def typical_sizes(problem: Problem) -> Array:
    """Return what is added to each state's magnitude to give its size, for judging errors."""
    return np.minimum(problem.states.half_width, _LARGEST_SCALE)


class Recurrence:
    """Advances a discrete model. ``watched`` is as for ``Flow``."""

    def __init__(self, problem: Problem, watched: ca.Function) -> None:
        x, *held = problem.equations.sx_in()
        following = problem.equations(x, *held)
        ends = [watched(state, *held[1:]) for state in (x, following)]
        self._step = BufferedFunction.of([x, ca.vertcat(*held)], [following, *ends])

    def advance(self, x: Array, held: Array, _: float, seen: list[Array] | None = None) -> Array:
        """Return the next state, however long the time. The arguments are those of ``Flow``."""
        self._step.arguments[0][:], self._step.arguments[1][:] = x, held
        self._step.evaluate()
        following, first, last = self._step.results
        if not np.isfinite(following).all():
            raise DivergenceError.at(x)
        if seen is not None:
            seen += [first.copy(), last.copy()]
        return following.copy()


class Flow:
    """Advances a continuous model, stopping at each switch of a non-smooth function.

    Args:
        watched: A function of (x, theta, d), whose extremes along the way are wanted.
    """

    def __init__(self, problem: Problem, watched: ca.Function) -> None:
        self._x, *held = problem.equations.sx_in()
        self._held = ca.vertcat(*held)
        self._watched = watched(self._x, *held[1:])
        self._count = self._watched.numel()
        self._scale = typical_sizes(problem)
        rate = problem.equations(self._x, *held)
        self._switches = Switches(rate, self._x, self._held, self._scale)
        self._steppers: dict[tuple[int, ...], Extrapolation] = {}
        self._stepper(())  # Built now, so that the first sample in real time is not late.

    def advance(
        self, x: Array, held: Array, seconds: float, seen: list[Array] | None = None
    ) -> Array:
        """Return the state ``seconds`` later.

        Args:
            held: The inputs, the parameters and the disturbances, in one vector.
            seen: Gains the watched values at both ends, and wherever one of them turns.

        Raises:
            DivergenceError: if there is no finite state then.
        """
        state, left, step = x, seconds, seconds
        for _ in range(_MOST_STEPS):
            sides, sliding, slack = self._switches.mode(state, held)
            stepper = self._stepper(sliding)
            stepper.start(state, np.concatenate((held, sides)))
            step = taken = min(step, left)
            stepper.take(step)
            if len(sides) and np.isfinite(stepper.state).all():
                taken = self._until_switch(stepper, step, slack)
            with np.errstate(all="ignore"):
                error = float((stepper.errors / (self._scale + np.abs(stepper.state))).max())
            if error <= TOLERANCE and np.isfinite(stepper.state).all():
                state, left = stepper.state.copy(), left - taken
                if seen is not None:
                    count = self._count
                    seen += [stepper.first[:count].copy(), stepper.last[:count].copy()]
                    seen += [stepper.take(time)[:count].copy() for time in stepper.turns(0)]
                if left <= 0:
                    return state
                step *= min(4.0, 0.8 * (TOLERANCE / max(error, 1e-30)) ** (1 / 9))
            elif taken > 1e-15 * seconds:
                step = 0.4 * taken
            else:
                break
        raise DivergenceError.at(x)

    def _stepper(self, sliding: tuple[int, ...]) -> Extrapolation:
        if sliding not in self._steppers:
            rate, guards = self._switches.motion(sliding)
            held = ca.vertcat(self._held, self._switches.sides)
            watched = ca.vertcat(self._watched, guards)
            self._steppers[sliding] = Extrapolation(rate, watched, self._x, held)
        return self._steppers[sliding]

    def _until_switch(self, stepper: Extrapolation, step: float, slack: Array) -> float:
        """Cut the step just taken short at its first switch, if any, and return its length."""
        guards = stepper.last[self._count :]
        floors = np.minimum(stepper.first[self._count :], 0.0) - slack

        def room(time: float, entry: int) -> float:
            stepper.take(time)
            return float(np.nan_to_num(guards[entry] - floors[entry]))

        # A guard may dip below its floor and recover, so its turning points are looked at too.
        turns = stepper.turns(self._count)
        for time in [*turns, step]:
            stepper.take(time)
            crossed = np.flatnonzero(guards < floors)
            if len(crossed):
                precision = 1e-15 * time
                step = precision + min(
                    brentq(room, 0.0, time, (entry,), xtol=precision, disp=False)
                    for entry in crossed
                )
                stepper.take(step)
                break
        return step


class Extrapolation:
    """The Gragg-Bulirsch-Stoer step of order 10.

    Args:
        rate: The derivative, as an expression in ``x`` and ``held``.
        watched: Expressions in the same symbols, whose extremes are of interest.

    Attributes:
        state, errors: The end of the last step, and a bound on its error in each state.
        first, last: What is watched, at the start and at the end of the last step.
    """

    def __init__(self, rate: ca.SX, watched: ca.SX, x: ca.SX, held: ca.SX) -> None:
        h = ca.SX.sym("h")
        end, errors = _step(ca.Function("rate", [x, held], [rate]), x, held, h)
        slopes = ca.jtimes(watched, x, rate)
        last, last_slopes = ca.Function("watched", [x, held], [watched, slopes])(end, held)
        bends = _double_turn(last - watched, h * slopes, h * last_slopes)
        turning = ca.logic_or(slopes * last_slopes < 0, bends > 0)
        self._step = BufferedFunction.of(
            [x, held, h], [end, errors, watched, last, slopes, last_slopes, bends, turning]
        )
        self._start, self._held, self._length = self._step.arguments
        self.state, self.errors, self.first, self.last, *turns = self._step.results
        self._first_slopes, self._last_slopes, self._bends, self._turning = turns

    def start(self, x: Array, held: Array) -> None:
        """Set where the following steps start."""
        self._start[:], self._held[:] = x, held

    def take(self, seconds: float) -> Array:
        """Take a step of that length from the start, and return ``last``."""
        self._length[0] = seconds
        self._step.evaluate()
        return self.last

    def turns(self, first: int) -> list[float]:
        """Return the times in the last step at which a watched entry from ``first`` on turns.

        Finding them takes other steps, which overwrite the attributes.
        """
        (entries,) = self._turning[first:].nonzero()
        if not len(entries):
            return []
        seconds = float(self._length[0])
        found = [
            (entry, {0.0: self._first_slopes[entry], seconds: self._last_slopes[entry]}, bend)
            for entry, bend in zip(entries + first, self._bends[entries + first], strict=True)
        ]
        times = []
        for entry, known, bend in found:
            slope = partial(self._slope, int(entry), known)
            for start, end in ((0.0, bend * seconds), (bend * seconds, seconds)):
                if slope(start) * slope(end) < 0:
                    times.append(brentq(slope, start, end, xtol=_TURN_TOLERANCE * seconds))
        return sorted(times)

    def _slope(self, entry: int, known: dict[float, float], time: float) -> float:
        if time not in known:
            self.take(time)
            known[time] = float(np.nan_to_num(self._last_slopes[entry]))
        return known[time]


def _step(rate: ca.Function, x: ca.SX, held: ca.SX, h: ca.SX) -> tuple[ca.SX, ca.SX]:
    slope = rate(x, held)
    rows: list[list[ca.SX]] = []
    for index, count in enumerate(_SUBSTEPS):
        # The midpoint rule runs on the change in x, which keeps round-off small.
        before, change = 0, h / count * slope
        for _ in range(count - 1):
            before, change = change, before + 2 * h / count * rate(x + change, held)
        row = [change]
        for column in range(index):
            ratio = (count / _SUBSTEPS[index - column - 1]) ** 2
            row.append(row[-1] + (row[-1] - rows[-1][column]) / (ratio - 1))
        rows.append(row)
    *_, sixth, eighth, tenth = rows[-1]
    # Two orders can agree on a wrong answer, as they do for a pole at exactly -10 / h.
    return x + tenth, ca.fabs(tenth - eighth) + 1e-6 * ca.fabs(tenth - sixth)


def _double_turn(change: ca.SX, first: ca.SX, last: ca.SX) -> ca.SX:
    """Return a share of the step that lies between two turns, or 0 where there are not two.

    It is judged by the cubic that has this change over the step, and these slopes at its ends.
    """
    square, linear = 3 * (first + last) - 6 * change, 6 * change - 4 * first - 2 * last
    share = -linear / (2 * square)
    reverses = (first + linear * share / 2) * (first + last) < 0
    return ca.if_else((first * last >= 0) * reverses * (share > 0) * (share < 1), share, 0)
