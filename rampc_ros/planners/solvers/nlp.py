"""Solve a staged program to convergence with CasADi's ``nlpsol``: fatrop, or IPOPT."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np

from rampc_ros.core.compiler import generated, include
from rampc_ros.planners.solvers.program import Program, function

# fatrop starts close to the optimum, so its barrier starts small and leaves the point in place.
# A finer tolerance only moves the radii of slack tubes about, at four times the cost.
FATROP = {
    "print_level": 0,
    "max_iter": 100,
    "mu_init": 1e-7,
    "tolerance": 1e-3,
    "constr_viol_tol": 1e-6,
    "bound_push": 1e-7,
}
IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-7, "bound_relax_factor": 0.0}


def optimum_function(program: Program, solver: str, name: str) -> ca.Function:
    """Return ``(parameters, variables) -> variables``. The solver's own verdict is ignored."""
    whole = _Assembly(program)
    options: dict[str, object] = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "cache": whole.derivatives(solver),
    }
    if solver == "fatrop":
        options |= {
            "fatrop": FATROP,
            "equality": whole.equality,
            "structure_detection": "manual",
            "N": program.horizon,
            "nx": [stage.state.numel() for stage in whole.stages],
            "nu": [stage.control.numel() for stage in whole.stages],
            "ng": [stage.limits.numel() + stage.cone_rows.numel() for stage in whole.stages],
        }
    else:
        options["ipopt"] = IPOPT
    oracle = {"x": whole.x, "p": whole.p, "f": whole.cost, "g": whole.constraints}
    least = [0.0 if gap else -math.inf for gap in whole.equality]
    solution = ca.nlpsol(solver, solver, oracle, options)(x0=whole.x, p=whole.p, lbg=least, ubg=0)
    return ca.Function(name, [whole.p, whole.x], [solution["x"]])


def fatrop_source(optimum: ca.Function) -> str:
    """Return the C file of a function that calls fatrop."""
    return include(Path(__file__).with_name("fatrop.h")) + generated("program", [optimum])


def ipopt_function(program: Program) -> ca.Function:
    """Return ``(parameters, starting plan) -> checked plan``. It needs no compiler."""
    parameters, start = program.variables_of.mx_in()
    optimum = optimum_function(program, "ipopt", "optimum")
    found = optimum(parameters, program.variables_of(parameters, start))
    return ca.Function("ipopt_plan", [parameters, start], [program.plan_of(parameters, found)])


class _Assembly:
    """The program in the order that fatrop expects: each stage's gap, then its inequalities.

    Differentiating each kind of stage once keeps the generated code the same size at any horizon.
    """

    def __init__(self, program: Program) -> None:
        self._program, self.stages = program, [program.path] * program.horizon + [program.end]
        self.equality = [
            i < s.successor.numel() for s in self.stages for i in range(s.rows.numel())
        ]
        handed_on = [
            k > 0 and i < stage.state.numel()
            for k, stage in enumerate(self.stages)
            for i in range(stage.variables.numel())
        ]
        # Each gap is the next stage's state, which this matrix picks, less the stage's successor.
        places = (np.flatnonzero(marks).tolist() for marks in (self.equality, handed_on))
        self._next = ca.DM(ca.Sparsity.triplet(len(self.equality), len(handed_on), *places), 1)
        self.p, self.x = program.plan_of.mx_in()
        self._factor, self._multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", len(self.equality))
        self.cost = ca.sum1(self._joined("cost", lambda stage: stage.cost))
        self.constraints = self._joined("rows", lambda stage: stage.rows) + self._next @ self.x

    def derivatives(self, solver: str) -> dict[str, ca.Function]:
        """Return the functions that ``solver`` would otherwise derive from the whole program."""
        point = [self.x, self.p]
        gradient = self._joined("gradient", lambda s: ca.gradient(s.cost, s.variables))
        jacobian = self._joined("jacobian", lambda s: ca.jacobian(s.rows, s.variables)) + self._next
        hessian = self._joined("hessian", lambda s, total: ca.hessian(total, s.variables)[0])
        if solver == "ipopt":
            first, second = [self.cost, gradient], [ca.triu(hessian)]
        else:
            slope = self._joined("slope", lambda s, total: ca.gradient(total, s.variables))
            first, second = [gradient], [slope + self._next.T @ self._multipliers, hessian]
        functions = (
            ca.Function("nlp_grad_f", point, first),
            ca.Function("nlp_jac_g", point, [self.constraints, jacobian]),
            ca.Function("nlp_hess_l", [*point, self._factor, self._multipliers], second),
        )
        return {each.name(): each for each in functions}

    def _joined(self, name: str, formula: Callable[..., ca.SX]) -> ca.MX:
        """Evaluate a formula at each stage. Vectors are stacked, and matrices go on a diagonal.

        The formula takes a stage. For ``hessian`` and ``slope`` it takes its Lagrangian too.
        """
        program, horizon = self._program, self._program.horizon
        shared, data = ca.vertsplit(self.p, [0, program.shared.numel(), self.p.numel()])
        data, variables, multipliers = (
            ca.vertsplit(vector, [0, horizon * each.numel(), vector.numel()])
            for vector, each in (
                (data, program.data),
                (self.x, program.path.variables),
                (self._multipliers, program.path.rows),
            )
        )
        patterns, nonzeros, matrix = [], [], name in ("jacobian", "hessian")
        for i, (stage, count) in enumerate([(program.path, horizon), (program.end, 1)]):
            symbols = [stage.variables, program.data, program.shared]
            arguments = [variables[i].reshape((-1, count)), data[i].reshape((-1, count)), shared]
            if name in ("hessian", "slope"):
                factor, weights = ca.SX.sym("factor"), ca.SX.sym("lam", stage.rows.numel())
                value = formula(stage, factor * stage.cost + ca.dot(weights, stage.rows))
                symbols += [factor, weights]
                arguments += [self._factor, multipliers[i].reshape((-1, count))]
            else:
                value = formula(stage)
            value = value if matrix else ca.densify(value)
            single = function(f"{name}_{i}", symbols, [_tamed(value, name)])
            same = [place in (2, 3) for place in range(len(symbols))]
            nonzeros.append(ca.vec(single.map(count, same, [False])(*arguments)))
            patterns += [value.sparsity()] * count
        stacked = ca.vertcat(*nonzeros)
        return ca.sparsity_cast(stacked, ca.diagcat(*patterns)) if matrix else stacked


def _tamed(value: ca.SX, name: str) -> ca.SX:
    """Return the nonzeros, or harmless numbers if one is huge or NaN, which would hang fatrop."""
    entries = ca.vertcat(ca.SX(0, 1), *value.nonzeros())
    varying = ca.vertcat(0, *(entry for entry in value.nonzeros() if not entry.is_constant()))
    # The square of a larger slope would make every regularised system singular to round-off.
    sound = ca.fabs(ca.sum1(varying)) < 1e14 if name != "jacobian" else ca.sumsqr(varying) < 1e11
    return ca.if_else(sound, entries, 1e10 if name in ("cost", "rows") else 0)
