"""The plant's own equations, advanced to round-off. The controller's model plays no part."""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy.optimize import brentq

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.core.errors import ProblemError, RampcError
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.extrapolation import Extrapolation
from rampc_ros.simulation.switches import Switches

# The error allowed in one integration step, as a share of each state's size.
TOLERANCE = 1e-13
# What the audit allows for the error of a simulated state, switches included, in the same terms.
ACCURACY = 1e-11
# Limits wider than this are taken to be generous, and say nothing about a state's size.
_LARGEST_SCALE = 1e3
_MOST_STEPS = 50_000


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
