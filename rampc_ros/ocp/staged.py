"""A nonlinear program made of repeated stages, with derivatives assembled stage by stage.

Differentiating each kind of stage once keeps the generated code the same size at any horizon.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rampc_ros.ellipsoid.online.formulation import function
from rampc_ros.ocp.cones import Cones


@dataclass(frozen=True)
class Stage:
    """``count`` stages alike, each with variables ``(state, control)`` and its number ``index``.

    Attributes:
        successor: The next stage's state; empty for the last stage.
        limits: Each ``<= 0``.
        cones: The norms that stand as variables, at the end of ``control``.
        residuals: Their squares add up to the cost.
    """

    count: int
    index: ca.SX
    state: ca.SX
    control: ca.SX
    successor: ca.SX
    limits: ca.SX
    cones: Cones
    residuals: ca.SX

    @property
    def inequalities(self) -> ca.SX:
        return ca.vertcat(self.limits, self.cones.rows)

    @property
    def cost(self) -> ca.SX:
        return ca.sumsqr(self.residuals)


class StagedProgram:
    """The program in the order that fatrop expects: each stage's gap, then its inequalities."""

    def __init__(self, stages: list[Stage], parameter: ca.SX) -> None:
        self._stages, self._parameter = [stage for stage in stages if stage.count], parameter
        sizes = [
            (s.state.numel(), s.control.numel(), s.successor.numel(), s.inequalities.numel())
            for s in self._stages
            for _ in range(s.count)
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
        self.x, self.p = ca.MX.sym("x", int(self._columns[-1])), ca.MX.sym("p", parameter.numel())
        self._multipliers = ca.MX.sym("lam_g", len(self.equality))
        self._factor = ca.MX.sym("lam_f")

    def oracle(self) -> dict[str, ca.MX]:
        """Return the program as ``nlpsol`` takes it."""
        return {"x": self.x, "p": self.p, "f": self._cost(), "g": self._constraints()}

    def derivatives(self, solver: str) -> dict[str, ca.Function]:
        """Return the functions that ``solver`` would otherwise derive from the whole program."""
        x, p, size = self.x, self.p, self.x.numel()
        gradient = self._stacked("gradient", lambda s, w, *_: ca.gradient(s.cost, w))
        ones = (self._gap_rows, self._gap_columns, ca.DM.ones(len(self._gap_rows)))
        jacobian = self._assembled(
            "jacobian", lambda s, w, *_: ca.jacobian(_rows(s), w), self._rows, ones
        )

        def curvature(stage: Stage, w: ca.SX, factor: ca.SX, multipliers: ca.SX) -> ca.SX:
            return ca.hessian(factor * stage.cost + ca.dot(multipliers, _rows(stage)), w)[0]

        hessian = self._assembled("hessian", curvature, self._columns, ([], [], ca.DM(0, 1)))
        weighted = [x, p, self._factor, self._multipliers]
        if solver == "ipopt":
            return {
                "nlp_grad_f": ca.Function("nlp_grad_f", [x, p], [self._cost(), gradient]),
                "nlp_jac_g": ca.Function("nlp_jac_g", [x, p], [self._constraints(), jacobian]),
                "nlp_hess_l": ca.Function("nlp_hess_l", weighted, [ca.triu(hessian)]),
            }

        def slope(stage: Stage, w: ca.SX, factor: ca.SX, multipliers: ca.SX) -> ca.SX:
            return ca.gradient(factor * stage.cost + ca.dot(multipliers, _rows(stage)), w)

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
        return ca.sum1(self._stacked("cost", lambda stage, *_: stage.cost))

    def _constraints(self) -> ca.MX:
        linear = ca.MX.zeros(len(self.equality))
        linear[self._gap_rows] = self.x[self._gap_columns]
        return self._stacked("rows", lambda stage, *_: _rows(stage)) + linear

    def _mapped(self, name: str, formula: Any) -> list[tuple[int, ca.Sparsity, ca.MX]]:
        """Evaluate ``formula`` at each stage. Returns each run's start, pattern and nonzeros."""
        runs, first = [], 0
        for number, stage in enumerate(self._stages):
            w, last = ca.vertcat(stage.state, stage.control), first + stage.count
            factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("lam", _rows(stage).numel())
            value = ca.SX(formula(stage, w, factor, multipliers))
            value = ca.densify(value) if value.is_column() else value
            symbols = [w, stage.index, self._parameter]
            arguments = [
                ca.reshape(
                    self.x[int(self._columns[first]) : int(self._columns[last])], -1, stage.count
                ),
                ca.DM(np.arange(first, last)).T,
                self.p,
            ]
            if name in ("hessian", "slope"):
                own = self._multipliers[int(self._rows[first]) : int(self._rows[last])]
                symbols += [factor, multipliers]
                arguments += [self._factor, ca.reshape(own, -1, stage.count)]
            single = function(f"{name}_{number}", symbols, [_tamed(value, name)])
            shared = [i in (2, 3) for i in range(len(symbols))]
            mapped = single.map(stage.count, shared, [False]) if stage.count > 1 else single
            runs.append((first, value.sparsity(), ca.vec(mapped(*arguments))))
            first = last
        return runs

    def _stacked(self, name: str, formula: Any) -> ca.MX:
        return ca.vertcat(*(values for _, _, values in self._mapped(name, formula)))

    def _assembled(
        self, name: str, formula: Any, offsets: Any, extra: tuple[Any, Any, Any]
    ) -> ca.MX:
        """Place each stage's matrix at its own rows and columns, beside the ``extra`` entries."""
        rows, columns, values = list(extra[0]), list(extra[1]), [extra[2]]
        for stage, (first, pattern, nonzeros) in zip(
            self._stages, self._mapped(name, formula), strict=True
        ):
            local_rows, local_columns = pattern.get_triplet()
            for k in range(first, first + stage.count):
                rows += [int(offsets[k]) + row for row in local_rows]
                columns += [int(self._columns[k]) + column for column in local_columns]
            values.append(nonzeros)
        pattern = ca.Sparsity.triplet(int(offsets[-1]), self.x.numel(), rows, columns)
        return ca.MX(pattern, ca.vertcat(*values)[np.lexsort((rows, columns)).tolist()])


def _rows(stage: Stage) -> ca.SX:
    """Return a stage's constraints without the next state, which each gap adds."""
    return ca.vertcat(-stage.successor, stage.inequalities)


def _tamed(value: ca.SX, name: str) -> ca.SX:
    """Return the nonzeros, replaced where they are huge or NaN, on which fatrop never returns."""
    entries = ca.vertcat(ca.SX(0, 1), *value.nonzeros())
    varying = ca.vertcat(0, *(entry for entry in value.nonzeros() if not entry.is_constant()))
    # The square of a larger slope would make every regularised system singular to round-off.
    sound = ca.fabs(ca.sum1(varying)) < 1e14 if name != "jacobian" else ca.sumsqr(varying) < 1e11
    return ca.if_else(sound, entries, 1e10 if name in ("cost", "rows") else 0)
