"""How far the states, the constraints and the distances to obstacles go within a sample."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Constraint, Problem
from rampc_ros.simulation.world import obstacle_gaps


@dataclass(frozen=True, eq=False)
class Extremes:
    """Values that the plant takes during one sample, its two ends included.

    Attributes:
        state_min, state_max: The least and the greatest value of each state.
        constraint_max: The greatest value of each of the problem's constraints, which holds where
            it is at most zero. It is -inf for a constraint that involves an input.
        obstacle_gap: The least distance from any obstacle's edge, or inf with no obstacles.
    """

    state_min: Array
    state_max: Array
    constraint_max: Array
    obstacle_gap: float

    @classmethod
    def of(cls, problem: Problem, seen: list[Array]) -> Extremes:
        """Sum up values of the function that ``watched`` returns."""
        table = np.array(seen)
        least, greatest = table.min(axis=0), table.max(axis=0)
        states = len(problem.states)
        obstacles = states + len(problem.constraints)
        gap = float(least[obstacles:].min(initial=np.inf))
        return cls(least[:states], greatest[:states], greatest[states:obstacles], gap)

    @staticmethod
    def names(problem: Problem) -> list[str]:
        """Name the entries of ``values``."""
        names = [f"{end} {name}" for end in ("min", "max") for name in problem.states.names]
        return [*names, *(f"max excess of {c.text}" for c in problem.constraints), "obstacle gap"]

    def values(self) -> Array:
        """Return everything in one vector, as for a message."""
        return np.hstack([self.state_min, self.state_max, self.constraint_max, self.obstacle_gap])

    @classmethod
    def from_values(cls, problem: Problem, values: Array) -> Extremes:
        """Undo ``values``."""
        n = len(problem.states)
        return cls(values[:n], values[n : 2 * n], values[2 * n : -1], float(values[-1]))


def involves_inputs(constraint: Constraint) -> bool:
    """Tell whether the constraint depends on an input, and so holds only for each command."""
    return bool(constraint.exact.jac_sparsity(0, 1).nnz())


def watched(problem: Problem, obstacles: Array) -> ca.Function:
    """Return the states, the constraints and the obstacles' distances, from (x, theta, d)."""
    x, u, theta, d = problem.equations.sx_in()
    # In discrete time, the parameters and disturbances of a sample do not apply to its end.
    discrete = problem.kind == "discrete"
    values = [
        -np.inf if involves_inputs(c) or (discrete and c.uncertain) else c.exact(x, 0 * u, theta, d)
        for c in problem.constraints
    ]
    values += obstacle_gaps(problem, obstacles, x)
    return ca.Function("watched", [x, theta, d], [ca.densify(ca.vertcat(x, *values))])
