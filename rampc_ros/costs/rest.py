"""Bring the plant to rest where it is, when it has no reason to move."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.costs.targets import Targets
from rampc_ros.model.steady import nearest_steady
from rampc_ros.problem.types import Problem, Variables

# The search for a steady state draws each state to its present value with the weight 1, and each
# input to its safe value with this weight.
_INPUT_PULL = 1e-4
# A change or a slope counts as none below this share of a state's half-range.
_ZERO = 1e-7
# A plant has slowed down once it is within this many half-ranges of a steady state.
_STILL = 1e-3
# The safe input is tried at a state that lies this share of each half-range from the centre. At the
# centre itself, a symmetry could make the plant seem to stand still.
_ARBITRARY = 0.37
# A target is missed by more than this share of its half-range. A state is steady if it changes by
# less than the second share of what the half-ranges of all states and inputs can add.
_MISSED, _STEADY = 0.02, 1e-4


class Miss(NamedTuple):
    """The state that stays furthest from its target, its steady value, and the limit to blame."""

    state: str
    nearest: float
    limit: str


class Rest:
    """Stops the plant, by its safe input if that is enough and otherwise by feedback.

    A wheeled robot stops wherever its safe input is sent, so the safety filter is asked for that
    input. An arm or a drone would fall, so its target is the nearest steady state. That target
    moves with the plant for as long as the plant slows down, and then stays.

    Args:
        safe_input: The input when control stops. The default is each input's ``safe`` value, or
            else the value nearest to zero.

    Attributes:
        input: That safe input.
        stands_still: Whether the safe input stops the plant anywhere, but for the disturbances.
        by_safe_input: Whether it does so whatever the disturbances are.
    """

    def __init__(self, problem: Problem, safe_input: Array | None = None) -> None:
        self._problem, states, inputs = problem, problem.states, problem.inputs
        self._scales = np.append(states.half_width, inputs.half_width)
        self._bounds = np.append(states.lower, inputs.lower), np.append(states.upper, inputs.upper)
        x, u, theta, d = problem.equations.sx_in()
        change = problem.equations(x, u, theta, d) - (x if problem.kind == "discrete" else 0)
        pair = ca.vertcat(x, u)
        self._change = BufferedFunction.of([pair, theta, d], [change, ca.jacobian(change, pair).T])
        if safe_input is None:
            safe_input = np.array([entry.safe or 0.0 for entry in inputs])
        self.input = frozen(np.clip(safe_input, inputs.lower, inputs.upper))
        self.stands_still, self.by_safe_input = self._effect_of_safe_input()
        self._targets = Targets(frozen([[np.nan] * len(problem.target_names)]), self.input)
        # A state that the problem gives no target, such as a speed, is damped and not held.
        aimed = {*problem.setpoint, *problem.reference}
        named = [i for i, name in enumerate(states.names) if name in aimed]
        self._held = named if named and len(named) == len(aimed) else list(range(len(states)))
        self.restart()

    def restart(self) -> None:
        """Forget where the plant last came to rest."""
        self._ticks, self._motion, self._settled = 0, math.inf, False

    def targets(self, time: float, state: Array, predicted: Array | None = None) -> Targets:
        problem = self._problem
        if not (self.by_safe_input or self._settled):
            place = self.nearest_steady_state(state)
            values = np.full(len(problem.target_names), np.nan)
            values[self._held] = place[self._held]
            self._targets = Targets(frozen([values]))
            # A target that followed the plant for ever would let it sink if the model is wrong.
            motion = float(np.linalg.norm((state - place) / problem.states.half_width))
            braking = (
                self._ticks <= problem.commands_in_flight + 1 or _STILL < motion < self._motion
            )
            self._ticks, self._motion = self._ticks + 1, motion
            self._settled = not braking or self._ticks >= (problem.horizon or 1)
        return self._targets

    def nearest_steady_state(self, state: Array) -> Array:
        """Return a steady state near ``state``, in the problem's order and units."""
        unknown = self._problem.parameters.centre, self._problem.disturbances.centre
        pull = np.append(np.ones(len(state)), np.full(len(self.input), _INPUT_PULL))
        return self._steady_pair(np.append(state, self.input), pull, *unknown)[: len(state)]

    def miss(self, targets: Array, pair: Array, theta: Array, d: Array) -> Miss | None:
        """Tell which limit keeps every nearby steady state from the targets, if one does.

        Args:
            targets: A value or NaN for each state. Later entries are ignored.
            pair: A state and an input, at which the search begins for all that has no target.
            theta, d: The parameters and the disturbances.
        """
        states, wanted = self._problem.states, pair.copy()
        aimed = np.flatnonzero(~np.isnan(targets[: len(states)]))
        wanted[aimed], pull = targets[aimed], np.zeros(len(pair))
        pull[aimed] = 1.0
        pair = self._steady_pair(wanted, pull, theta, d)
        change, slopes = self._evaluate(pair, theta, d)
        steady = (np.abs(change) <= _STEADY * np.abs(slopes).dot(self._scales)).all()
        errors = pull * np.abs(pair - wanted) / self._scales
        gaps = np.abs(pair - np.array(self._bounds)) / self._scales
        if not (steady and errors.max() > _MISSED and gaps.min() < _MISSED):
            return None
        upper, index = divmod(int(gaps.argmin()), len(pair))
        entry, worst = [*states, *self._problem.inputs][index], int(errors.argmax())
        limit = f"{entry.name} <= {entry.max:g}" if upper else f"{entry.name} >= {entry.min:g}"
        return Miss(states[worst].name, float(pair[worst]), limit)

    def _steady_pair(self, pair: Array, pull: Array, theta: Array, d: Array) -> Array:
        change = partial(self._evaluate, theta=theta, d=d)
        for firmness in (pull, 0 * pull):
            pair = nearest_steady(change, pair, firmness, self._scales, self._bounds)
        return pair

    def _effect_of_safe_input(self) -> tuple[bool, bool]:
        """Tell whether it stops the undisturbed plant, and whether it stops the disturbed one."""
        problem, states = self._problem, self._problem.states
        parameters, disturbances = problem.parameters, problem.disturbances
        steady = self.nearest_steady_state(states.centre + _ARBITRARY * states.half_width)
        pair = np.append(steady, self.input)

        def stays(theta: Array, d: Array) -> bool:
            change = self._evaluate(pair, theta, d)[0]
            return bool((np.abs(change) <= _ZERO * states.half_width).all())

        calm = np.clip(0.0, disturbances.lower, disturbances.upper)
        motion = self._evaluate(pair, parameters.centre, calm)[1][:, : len(states)]
        if not np.isfinite(motion).all():
            return False, False
        rates = np.linalg.eigvals(motion)
        growth = np.abs(1 + rates) - 1 if problem.kind == "discrete" else rates.real
        # Each direction in which a displaced plant moves at all must be one that decays.
        damped = bool((growth < -_ZERO).sum() == np.linalg.matrix_rank(motion, tol=_ZERO))
        # Each unknown goes to its bounds alone, since two effects could cancel.
        still = damped and all(stays(theta, calm) for theta in _extremes(parameters))
        return still, still and all(stays(parameters.centre, d) for d in _extremes(disturbances))

    def _evaluate(self, pair: Array, theta: Array, d: Array) -> tuple[Array, Array]:
        """Return the state's change, and its slope by the state and the input."""
        change = self._change(pair, theta, d)
        return change, self._change.results[1].reshape(len(change), -1).copy()


def _extremes(unknown: Variables) -> list[Array]:
    """Return the centre, and the points at which one entry lies on one of its bounds."""
    steps = np.diag(unknown.half_width)
    return [unknown.centre, *(unknown.centre + steps), *(unknown.centre - steps)]
