"""Solve a staged program to convergence with CasADi's ``nlpsol``: fatrop, or IPOPT."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.compiler import generated, include
from rampc_ros.planners.solvers.program import Program, Stage, function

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
#: ``(stage, its variables, the cost's factor, the multipliers of its rows) -> an expression``.
_Formula = Callable[[Stage, ca.SX, ca.SX, ca.SX], ca.SX]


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
            "nx": whole.states,
            "nu": whole.controls,
            "ng": whole.inequalities,
        }
    else:
        options["ipopt"] = IPOPT
    solution = ca.nlpsol(solver, solver, whole.oracle(), options)(
        x0=whole.x,
        p=whole.p,
        lbg=[0.0 if gap else -math.inf for gap in whole.equality],
        ubg=0,
    )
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
        self._program, self._runs = program, [(program.path, program.horizon), (program.end, 1)]
        sizes = [
            (s.state.numel(), s.control.numel(), s.successor.numel(), _inequalities(s).numel())
            for s, count in self._runs
            for _ in range(count)
        ]
        self.states, self.controls, gaps, self.inequalities = map(list, zip(*sizes, strict=True))
        self._columns = np.cumsum([0, *np.add(self.states, self.controls)])
        self._rows = np.cumsum([0, *np.add(gaps, self.inequalities)])
        self.equality = [
            row < gap
            for gap, rest in zip(gaps, self.inequalities, strict=True)
            for row in range(gap + rest)
        ]
        # The gaps are linear in the next stage's state: these are the rows and columns of its ones.
        self._gap_rows = [r for r, is_gap in enumerate(self.equality) if is_gap]
        self._gap_columns = [
            int(start + i)
            for start, gap in zip(self._columns[1:], gaps, strict=True)
            for i in range(gap)
        ]
        self.p, self.x = program.plan_of.mx_in()
        self._multipliers = ca.MX.sym("lam_g", len(self.equality))
        self._factor = ca.MX.sym("lam_f")

    def oracle(self) -> dict[str, ca.MX]:
        """Return the program as ``nlpsol`` takes it."""
        return {"x": self.x, "p": self.p, "f": self._cost(), "g": self._constraints()}

    def derivatives(self, solver: str) -> dict[str, ca.Function]:
        """Return the functions that ``solver`` would otherwise derive from the whole program."""
        x, p, size = self.x, self.p, self.x.numel()
        gradient = self._stacked(
            "gradient", lambda s, w, *_: ca.gradient(ca.sumsqr(s.residuals), w)
        )
        ones = (self._gap_rows, self._gap_columns, ca.DM.ones(len(self._gap_rows)))
        jacobian = self._assembled(
            "jacobian", lambda s, w, *_: ca.jacobian(_rows(s), w), self._rows, ones
        )

        def curvature(stage: Stage, w: ca.SX, factor: ca.SX, multipliers: ca.SX) -> ca.SX:
            return ca.hessian(_lagrangian(stage, factor, multipliers), w)[0]

        hessian = self._assembled("hessian", curvature, self._columns, ([], [], ca.DM(0, 1)))
        weighted = [x, p, self._factor, self._multipliers]
        if solver == "ipopt":
            return {
                "nlp_grad_f": ca.Function("nlp_grad_f", [x, p], [self._cost(), gradient]),
                "nlp_jac_g": ca.Function("nlp_jac_g", [x, p], [self._constraints(), jacobian]),
                "nlp_hess_l": ca.Function("nlp_hess_l", weighted, [ca.triu(hessian)]),
            }

        def slope(stage: Stage, w: ca.SX, factor: ca.SX, multipliers: ca.SX) -> ca.SX:
            return ca.gradient(_lagrangian(stage, factor, multipliers), w)

        linear = ca.MX.zeros(size)
        linear[self._gap_columns] = self._multipliers[self._gap_rows]
        return {
            "nlp_grad_f": ca.Function("nlp_grad_f", [x, p], [gradient]),
            "nlp_jac_g": ca.Function("nlp_jac_g", [x, p], [self._constraints(), jacobian]),
            "nlp_hess_l": ca.Function(
                "nlp_hess_l", weighted, [self._stacked("slope", slope) + linear, hessian]
            ),
        }

    def _cost(self) -> ca.MX:
        return ca.sum1(self._stacked("cost", lambda stage, *_: ca.sumsqr(stage.residuals)))

    def _constraints(self) -> ca.MX:
        linear = ca.MX.zeros(len(self.equality))
        linear[self._gap_rows] = self.x[self._gap_columns]
        return self._stacked("rows", lambda stage, *_: _rows(stage)) + linear

    def _mapped(self, name: str, formula: _Formula) -> list[tuple[int, ca.Sparsity, ca.MX]]:
        """Evaluate ``formula`` at each stage. Returns each run's start, pattern and nonzeros."""
        program, runs, first = self._program, [], 0
        shared, data = ca.vertsplit(self.p, [0, program.shared.numel(), self.p.numel()])
        data = ca.reshape(data, -1, program.horizon + 1)
        for number, (stage, count) in enumerate(self._runs):
            w, last = stage.variables, first + count
            factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("lam", _rows(stage).numel())
            value = ca.SX(formula(stage, w, factor, multipliers))
            value = ca.densify(value) if value.is_column() else value
            symbols = [w, program.data, program.shared]
            arguments = [
                ca.reshape(self.x[int(self._columns[first]) : int(self._columns[last])], -1, count),
                data[:, first:last],
                shared,
            ]
            if name in ("hessian", "slope"):
                given = self._multipliers[int(self._rows[first]) : int(self._rows[last])]
                symbols += [factor, multipliers]
                arguments += [self._factor, ca.reshape(given, -1, count)]
            single = function(f"{name}_{number}", symbols, [_tamed(value, name)])
            same = [i in (2, 3) for i in range(len(symbols))]
            mapped = single.map(count, same, [False]) if count > 1 else single
            runs.append((first, value.sparsity(), ca.vec(mapped(*arguments))))
            first = last
        return runs

    def _stacked(self, name: str, formula: _Formula) -> ca.MX:
        return ca.vertcat(*(values for _, _, values in self._mapped(name, formula)))

    def _assembled(
        self,
        name: str,
        formula: _Formula,
        offsets: NDArray[np.int_],
        extra: tuple[list[int], list[int], ca.DM],
    ) -> ca.MX:
        """Place each stage's matrix at its own rows and columns, beside the ``extra`` entries."""
        rows, columns, values = list(extra[0]), list(extra[1]), [extra[2]]
        for (_, count), (first, pattern, nonzeros) in zip(
            self._runs, self._mapped(name, formula), strict=True
        ):
            local_rows, local_columns = pattern.get_triplet()
            for k in range(first, first + count):
                rows += [int(offsets[k]) + row for row in local_rows]
                columns += [int(self._columns[k]) + column for column in local_columns]
            values.append(nonzeros)
        pattern = ca.Sparsity.triplet(int(offsets[-1]), self.x.numel(), rows, columns)
        return ca.MX(pattern, ca.vertcat(*values)[np.lexsort((rows, columns)).tolist()])


def _inequalities(stage: Stage) -> ca.SX:
    return ca.vertcat(stage.limits, stage.cone_rows)


def _lagrangian(stage: Stage, factor: ca.SX, multipliers: ca.SX) -> ca.SX:
    return factor * ca.sumsqr(stage.residuals) + ca.dot(multipliers, _rows(stage))


def _rows(stage: Stage) -> ca.SX:
    """Return a stage's constraints without the next state, which each gap adds."""
    return ca.vertcat(-stage.successor, _inequalities(stage))


def _tamed(value: ca.SX, name: str) -> ca.SX:
    """Return the nonzeros, replaced where they are huge or NaN, on which fatrop never returns."""
    entries = ca.vertcat(ca.SX(0, 1), *value.nonzeros())
    varying = ca.vertcat(0, *(entry for entry in value.nonzeros() if not entry.is_constant()))
    # The square of a larger slope would make every regularised system singular to round-off.
    sound = ca.fabs(ca.sum1(varying)) < 1e14 if name != "jacobian" else ca.sumsqr(varying) < 1e11
    return ca.if_else(sound, entries, 1e10 if name in ("cost", "rows") else 0)
