"""What to do without a plan: head for the nearest steady state that has room."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.planners.ellipsoid.ingredients import Ingredients
from rampc_ros.planners.ellipsoid.online.layout import plan_layout, tick_layout
from rampc_ros.planners.ellipsoid.steady import ratios, steady_states
from rampc_ros.planners.solvers.program import function

# Of so many steady states, those are kept whose tube takes at most this multiple of the least room.
_CANDIDATES, _ROOMY = 200, 3


class Recovery:
    """The tube's feedback about a steady state, cut to the input limits.

    It carries no guarantee. Where the input does not saturate, it takes the state into a terminal
    set, and so to where a plan exists.

    Attributes:
        safest_state: The steady state that leaves the tube the most room.
    """

    def __init__(self, design: Ingredients) -> None:
        self._design, self._dynamics = design, design.tube.dynamics
        dynamics, terminal = self._dynamics, design.terminal
        self._pairs, best = terminal.point[None], terminal.point
        if terminal.follows_setpoint:
            pairs = np.vstack([terminal.point, steady_states(dynamics, _CANDIDATES)])
            found = ratios(design.tube, design.limits, pairs)
            self._pairs = pairs[found <= max(min(1.0, _ROOMY * found.min()), found.min())]
            best = pairs[found.argmin()]
        self.safest_state = (dynamics.centre + dynamics.scale * best)[: dynamics.n]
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
        ending = [terminal.variables_at(pair, ca.SX(0.5)), terminal.objective.reference_at(pair)]
        self._law = BufferedFunction(function("law", [x, pair], [u]))
        self._plan = BufferedFunction(self._planner(rollout, function("ending", [pair], ending)))

    def input(self, x: Array) -> Array:
        """Return a best effort inside the input limits."""
        return self._law(x, self._nearest(x))

    def proposal(self, tick_data: Array) -> Array:
        """Return this feedback's trajectory as a plan, for a solver to start from."""
        return self._plan(tick_data, self._nearest(tick_data[: self._dynamics.n]))

    def _planner(self, rollout: ca.Function, ending: ca.Function) -> ca.Function:
        ticks, plans = tick_layout(self._design), plan_layout(self._design)
        tick_data = ca.MX.sym("tick_data", ticks.size)
        known, pair = ticks.split(tick_data), ca.MX.sym("pair", ending.numel_in(0))
        states, inputs = rollout.mapaccum(self._design.problem.horizon)(
            known["state"], pair, known["estimate"]
        )
        centres, (variables, reference) = ca.horzcat(known["state"], states), ending(pair)
        # It has not been checked, and must not look as if it had passed.
        plan = plans.join(
            violation=ca.DM(1),
            inputs=inputs,
            centres=centres,
            expected=centres,
            references=ca.repmat(reference, 1, centres.size2()),
            terminal_variables=variables,
        )
        return ca.Function("proposal", [tick_data, pair], [plan])

    def _nearest(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            offsets = (self._states - x).dot(self._design.geometry.R.T)
            return self._pairs[(offsets * offsets).sum(axis=1).argmin()]
