"""The disturbance that pushes the plant towards whichever limit is nearest."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.world import obstacle_gaps


class Adversary:
    """Looks one sample ahead, knowing the true state, parameters and input."""

    def __init__(self, problem: Problem, obstacles: Array) -> None:
        x, u = problem.equations.sx_in()[:2]
        states = problem.states
        clearance = problem.obstacles.clearance if problem.obstacles else 0.0
        excess = ca.vertcat(
            x - states.upper,
            states.lower - x,
            *(constraint.function(x, u) for constraint in problem.constraints),
            *(clearance - gap for gap in obstacle_gaps(problem, obstacles, x)),
        )
        slopes = ca.jacobian(excess, x)
        # To first order, the distance to each limit with every state scaled by its range.
        steepness = ca.sqrt(ca.sum2((slopes @ ca.diag(states.half_width)) ** 2))
        self._limits = ca.Function("limits", [x, u], [ca.horzcat(-excess / steepness, slopes)])

    def choose(
        self, predict: Callable[[Array], Array], u: Array, lower: Array, upper: Array
    ) -> Array:
        """Return a corner of the box. ``predict`` maps a disturbance to the next state.

        Each entry works against the nearest of the limits on which it has any effect.
        """
        centre = (lower + upper) / 2
        following = predict(centre)
        limits = self._limits(following, u).full()
        limits = limits[np.isfinite(limits).all(axis=1)]
        slopes = limits[np.argsort(limits[:, 0], kind="stable"), 1:]
        corner = upper.copy()
        for index in range(len(centre)):
            trial = centre.copy()
            trial[index] = upper[index]
            effects = slopes @ (predict(trial) - following)
            felt = effects[np.abs(effects) > 1e-7 * np.abs(effects).max(initial=0.0)]
            if len(felt) and felt[0] < 0:
                corner[index] = lower[index]
        return corner
