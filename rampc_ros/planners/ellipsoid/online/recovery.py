"""What to do without a plan: head for the nearest steady state that has room."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.planners.ellipsoid.online.formulation import Formulation
from rampc_ros.planners.ellipsoid.steady import steady_states
from rampc_ros.planners.solvers.program import function

# So many steady states are tried. One is kept if its ratio is at most this multiple of the least.
_CANDIDATES, _ROOMY = 200, 3


class Recovery:
    """The tube's feedback about a steady state, cut to the input limits.

    It carries no guarantee. Where the input does not saturate, it takes the state into a terminal
    set, and so to where a plan exists.

    Attributes:
        safest_state: The steady state that leaves the tube the most room.
    """

    def __init__(self, problem: Formulation) -> None:
        dynamics, terminal, n = problem.dynamics, problem.terminal, problem.dynamics.n
        self._pairs, best = terminal.point[None], terminal.point
        if terminal.follows_setpoint:
            pairs = np.vstack([terminal.point, steady_states(dynamics, _CANDIDATES)])
            found = problem.tube.ratios(pairs)
            self._pairs = pairs[found <= max(min(1.0, _ROOMY * found.min()), found.min())]
            best = pairs[found.argmin()]
        self.safest_state = (dynamics.centre + dynamics.scale * best)[:n]
        self._states = (dynamics.centre + dynamics.scale * self._pairs)[:, :n]
        self._R, self._state = problem.geometry.R, problem.ticks.head.at["state"]

        x, y, plans = ca.SX.sym("x", n), dynamics.y, problem.plans
        u = problem.geometry.feedback.law(x, *dynamics.pair)
        u = u if terminal.follows_setpoint else terminal.law(x, ca.SX(0, 1))
        u = ca.fmin(ca.fmax(u, dynamics.lower[n:]), dynamics.upper[n:])
        self._law = BufferedFunction(function("law", [x, y], [u]))
        successor = dynamics.step(*dynamics.clamped(x, u), problem.known["estimate"])
        successor = ca.fmin(ca.fmax(successor, dynamics.lower[:n]), dynamics.upper[:n])
        reference = terminal.objective.reference_at(y)
        row = plans.row.join(input=u, centre=x, expected=x, reference=reference)
        rollout = function("rollout", [x, y, problem.shared], [successor, row])
        # The proposal has not been checked, and must not look as if it had passed.
        head = plans.head.join(violation=1, terminal_variables=terminal.variables_at(y, ca.SX(0.5)))
        (tick, shared, _), pair = problem.ticks.symbols(), ca.MX.sym("pair", y.numel())
        rows = rollout.mapaccum(plans.stages)(tick[self._state], pair, shared)[1]
        plan = ca.vertcat(function("head", [y], [head])(pair), ca.vec(rows))
        self._plan = BufferedFunction(ca.Function("proposal", [tick, pair], [plan]))

    def input(self, x: Array) -> Array:
        """Return a best effort inside the input limits."""
        return self._law(x, self._nearest(x))

    def proposal(self, tick_data: Array) -> Array:
        """Return this feedback's trajectory as a plan, for a solver to start from."""
        return self._plan(tick_data, self._nearest(tick_data[self._state]))

    @np.errstate(all="ignore")
    def _nearest(self, x: Array) -> Array:
        offsets = (self._states - x).dot(self._R.T)
        return self._pairs[(offsets * offsets).sum(axis=1).argmin()]
