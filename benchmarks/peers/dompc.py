"""do-mpc on the same sampled model, limits and weights. It has no tube and learns nothing."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

import rampc_ros as rampc
from benchmarks.peers.base import Peer
from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.objectives import Goal
from rampc_ros.ellipsoid.steady import steady_state_near_setpoint

warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # It warns of each optional feature that is not installed.
    import do_mpc


class DoMpcPeer(Peer):
    """Nominal, or multi-stage with three values per parameter and a robust horizon of 1.

    The model is discrete and in SX, the variables are scaled, and no solutions are stored. The
    cost is ours, taken about the nominal steady pair of the setpoint.
    """

    def __init__(self, design: rampc.Design, multi_stage: bool) -> None:
        super().__init__(design)
        self._dynamics = dynamics = design.tube.dynamics
        states, inputs, prior = self.problem.states, self.problem.inputs, self.problem.parameters
        model = do_mpc.model.Model("discrete", "SX")
        x = model.set_variable("_x", "x", (dynamics.n, 1))
        u = model.set_variable("_u", "u", (dynamics.m, 1))
        theta = [model.set_variable("_p", f"theta{i}") for i in range(dynamics.p)]
        pair = model.set_variable("_tvp", "pair", (dynamics.n + dynamics.m, 1))
        model.set_rhs("x", dynamics.step(x, u, ca.vertcat(*theta)))
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        settings = mpc.settings
        settings.n_horizon, settings.t_step = self.problem.horizon, self.problem.sample_time
        settings.n_robust, settings.store_lagr_multiplier = int(multi_stage), False
        settings.supress_ipopt_output()
        objective, nothing = design.terminal.objective, ca.SX(dynamics.n, 1)
        final = objective.final(x, pair, dynamics.prior.centre, Goal(nothing, nothing), pair)
        mpc.set_objective(lterm=ca.sumsqr(objective.stage(x, u, pair)), mterm=ca.sumsqr(final))
        mpc.set_rterm(u=np.zeros(dynamics.m))
        for kind, name, limits in (("_x", "x", states), ("_u", "u", inputs)):
            mpc.bounds["lower", kind, name] = limits.lower
            mpc.bounds["upper", kind, name] = limits.upper
            mpc.scaling[kind, name] = limits.half_width
        values = np.stack([prior.centre, prior.lower, prior.upper], axis=1)
        mpc.set_uncertainty_values(
            **{f"theta{i}": row if multi_stage else row[:1] for i, row in enumerate(values)}
        )
        self._references: Any = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._references)
        mpc.setup()
        self.reset()

    def set_setpoint(self, targets: Mapping[str, float]) -> None:
        super().set_setpoint(targets)
        dynamics = replace(self._dynamics, problem=replace(self.problem, setpoint=self.setpoint))
        self._references["_tvp", :, "pair"] = ca.DM(steady_state_near_setpoint(dynamics, 0.0)[0])

    def reset(self) -> None:
        self.set_setpoint(self.problem.setpoint)
        self._mpc.reset_history()
        self._started = False

    def _solve(self, x: Array) -> tuple[Array, bool]:
        mpc = self._mpc
        if not self._started:
            mpc.x0, mpc.u0, self._started = np.array(x), np.array(self.problem.inputs.centre), True
            mpc.set_initial_guess()
        return mpc.make_step(x[:, None]).ravel(), bool(mpc.solver_stats["success"])
