"""Our own problem, written plainly in CasADi's Opti and solved by IPOPT."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

import rampc_ros as rampc
from benchmarks.peers.base import Peer
from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.online.formulation import Formulation
from rampc_ros.ocp.cones import Cones

_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300}


class OptiPeer(Peer):
    """Multiple shooting, expanded to SX, started from the last solution moved on by one stage.

    It learns with our estimator, and has no guard. Its norms are cones, as in our own solver: with
    plain square roots IPOPT often runs into its iteration limit, which would flatter us.
    """

    def __init__(self, design: rampc.Design) -> None:
        super().__init__(design)
        self._formulation = problem = Formulation(design)
        self._estimator = rampc.Estimator(design.problem)
        n, m, steps = problem.dynamics.n, problem.dynamics.m, problem.horizon
        stage, final = _stage(problem), _final(problem)
        self._opti = opti = ca.Opti()
        self._situation = known = opti.parameter(problem.situations.size)
        z, s, e = (opti.variable(rows, steps + 1) for rows in (n, 1, n))
        v, w = opti.variable(m, steps), opti.variable(stage.numel_in(7), steps)
        anchor, own, last = (opti.variable(final.numel_in(i)) for i in (3, 4, 5))
        opti.subject_to([z[:, 0] == known[:n], e[:, 0] == known[:n], s[0] == 0])
        cost = 0
        for k in range(steps):
            centre, radius, expected, limits, norms, residuals = stage(
                k, z[:, k], v[:, k], s[k], e[:, k], anchor, z[:, k + 1], w[:, k], known
            )
            if not problem.tube.free_centres:
                opti.subject_to(z[:, k + 1] == centre)
            if k == 0:
                limits = limits[np.flatnonzero(design.limits.on_input).tolist()]
            opti.subject_to([s[k + 1] == radius, e[:, k + 1] == expected])
            opti.subject_to(ca.vertcat(limits, norms) <= 0)
            cost += ca.sumsqr(residuals)
        rows, residuals = final(z[:, -1], s[-1], e[:, -1], anchor, own, last, known)
        opti.subject_to(rows <= 0)
        opti.minimize(cost + ca.sumsqr(residuals))
        opti.solver("ipopt", {"expand": True, "print_time": False}, _IPOPT)
        self._inputs = v[:, 0]
        moved = [ca.horzcat(part[:, 1:], part[:, -1]) for part in (z, s, e, v, w)]
        self._moved = ca.veccat(*moved, anchor, own, last)
        self._variables = opti.x

        self.reset()

    def reset(self) -> None:
        self.setpoint = dict(self.problem.setpoint)
        self._estimator.reset()
        self._last: tuple[Array, Array] | None = None

    def _solve(self, x: Array) -> tuple[Array, bool]:
        opti, names = self._opti, self.problem.states.names
        if self._last is None:
            opti.set_initial(self._variables, self._resting_at(x))
        else:
            self._estimator.update(*self._last, x)
        bounds = self._estimator.bounds
        self._bounds = bounds.parameter_min, bounds.parameter_max, bounds.parameter_estimate
        goal = [self.setpoint.get(name, 0) for name in names], [n in self.setpoint for n in names]
        unpinned = np.zeros(1 + len(self.problem.inputs))
        opti.set_value(self._situation, np.concatenate([x, *self._bounds, *goal, unpinned]))
        solution: Any
        try:
            solution, solved = opti.solve(), True
        except RuntimeError:
            solution, solved = opti.debug, False
        u = np.atleast_1d(solution.value(self._inputs))
        opti.set_initial(self._variables, solution.value(self._moved))
        self._last = x, np.clip(u, self.problem.inputs.lower, self.problem.inputs.upper)
        return u, solved

    def _resting_at(self, x: Array) -> Array:
        steps, guess = self._formulation.horizon, np.full(self._variables.numel(), 0.1)
        states, inputs = np.tile(x, steps + 1), np.tile(self.problem.inputs.centre, steps)
        start = np.concatenate([states, np.zeros(steps + 1), states, inputs])
        guess[: len(start)] = start
        return guess


def _stage(problem: Formulation) -> ca.Function:
    n, m, root = problem.dynamics.n, problem.dynamics.m, Cones()
    sizes = [1, n, m, 1, n, problem.objective.anchor_size, n]
    index, z, v, s, expected, anchor, centre = symbols = [ca.SX.sym("a", size) for size in sizes]
    chosen = centre if problem.tube.free_centres else None
    terms = problem.stage(index, z, v, s, expected, anchor, chosen, root)
    results = [terms.centre, terms.radius, terms.expected, terms.limits, root.rows, terms.residuals]
    return ca.Function("stage", [*symbols, root.variables, problem.situation], results)


def _final(problem: Formulation) -> ca.Function:
    n, root = problem.dynamics.n, Cones()
    sizes = [n, 1, n, problem.objective.anchor_size, problem.terminal.size]
    z, s, expected, anchor, own = (ca.SX.sym("a", size) for size in sizes)
    rows, residuals = problem.final(z, s, expected, anchor, own, root)
    rows = ca.vertcat(rows, root.rows, problem.objective.anchor_limits(anchor))
    arguments = [z, s, expected, anchor, own, root.variables, problem.situation]
    return ca.Function("final", arguments, [rows, residuals])
