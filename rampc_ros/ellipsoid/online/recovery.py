"""What to do without a plan: head for the nearest steady state that has room."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.design import EllipsoidDesign
from rampc_ros.ellipsoid.online.compiled import Routine
from rampc_ros.ellipsoid.online.formulation import function
from rampc_ros.ellipsoid.online.layout import plan_layout, situation_layout
from rampc_ros.ellipsoid.steady import ratios, steady_states


class Refuge:
    """The tube's feedback about a steady state, cut to the input limits.

    It carries no guarantee. Where the input does not saturate, it takes the state into a terminal
    set, and so to where a plan exists.

    Attributes:
        roomiest: The steady state that leaves the tube the most room.
    """

    def __init__(self, design: EllipsoidDesign) -> None:
        self._design, self._dynamics = design, design.tube.dynamics
        dynamics, terminal = self._dynamics, design.terminal
        self._pairs, best = terminal.point[None], terminal.point
        if terminal.follows_setpoint:
            pairs = np.vstack([terminal.point, steady_states(dynamics, 200)])
            found = ratios(design.tube, design.limits, pairs)
            self._pairs = pairs[found <= max(min(1.0, 3 * found.min()), found.min())]
            best = pairs[found.argmin()]
        self.roomiest = (dynamics.centre + dynamics.scale * best)[: dynamics.n]
        self._states = (dynamics.centre + dynamics.scale * self._pairs)[:, : dynamics.n]
        x, pair = ca.SX.sym("x", dynamics.n), ca.SX.sym("pair", dynamics.n + dynamics.m)
        states = design.problem.states
        u = design.geometry.feedback.law(x, *dynamics.unscaled(pair))
        u = u if terminal.follows_setpoint else terminal.law(x, ca.SX(0, 1))
        u = ca.fmin(ca.fmax(u, design.input_min), design.input_max)
        theta = ca.SX.sym("theta", dynamics.p)
        successor = dynamics.step(*dynamics.clamped(x, u), theta)
        successor = ca.fmin(ca.fmax(successor, states.lower), states.upper)
        rollout = function("rollout", [x, pair, theta], [successor, u])
        own, anchor = terminal.variables_at(pair, ca.SX(0.5)), terminal.objective.anchor_at(pair)
        self._law = Routine(function("law", [x, pair], [u]))
        self._plan = Routine(self._planner(rollout, function("ending", [pair], [own, anchor])))

    def input(self, x: Array) -> Array:
        """Return a best effort inside the input limits."""
        return self._law(x, self._nearest(x)).copy()

    def proposal(self, situation: Array) -> Array:
        """Return this feedback's trajectory as a plan, for a solver to start from."""
        return self._plan(situation, self._nearest(situation[: self._dynamics.n]))

    def _planner(self, rollout: ca.Function, ending: ca.Function) -> ca.Function:
        situations, plans = situation_layout(self._design), plan_layout(self._design)
        situation = ca.MX.sym("situation", situations.size)
        known, pair = situations.split(situation), ca.MX.sym("pair", ending.numel_in(0))
        states, inputs = rollout.mapaccum(self._design.problem.horizon)(
            known["state"], pair, known["estimate"]
        )
        centres, (own, anchor) = ca.horzcat(known["state"], states), ending(pair)
        # It has not been checked, and must not look as if it had passed.
        plan = plans.join(
            violation=1, inputs=inputs, centres=centres, expected=centres, own=own, anchor=anchor
        )
        return ca.Function("proposal", [situation, pair], [plan])

    def _nearest(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            offsets = (self._states - x).dot(self._design.geometry.R.T)
            return self._pairs[(offsets * offsets).sum(axis=1).argmin()]
