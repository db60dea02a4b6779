"""The optimal control problem, one stage at a time. The solvers and the check all use it."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.ellipsoid.design import EllipsoidDesign
from rampc_ros.ellipsoid.dynamics import ParameterBox
from rampc_ros.ellipsoid.norms import Root, exact_root
from rampc_ros.ellipsoid.objectives import Goal
from rampc_ros.ellipsoid.online.layout import plan_layout, situation_layout

# The weight that keeps a free centre near the nominal successor. Without it the optimum is flat.
_CENTRE_WEIGHT = 1e-1


def function(name: str, arguments: list[ca.SX], results: list[ca.SX]) -> ca.Function:
    """Return an SX function with dense results, in which equal subexpressions are shared."""
    return ca.Function(name, arguments, [ca.densify(ca.SX(r)) for r in results], {"cse": True})


@dataclass(frozen=True)
class StageTerms:
    """One stage, in the problem's units.

    Attributes:
        centre: The next centre.
        radius: The next radius.
        expected: The next state under the point estimate.
        limits: The tightened limits, each ``<= 0``.
        residuals: Their squares add up to the stage's cost.
    """

    centre: ca.SX
    radius: ca.SX
    expected: ca.SX
    limits: ca.SX
    residuals: ca.SX


class Formulation:
    """The problem's formulas for one design, in terms of the symbol ``situation``."""

    def __init__(self, design: EllipsoidDesign) -> None:
        self.design, self.tube, self.terminal = design, design.tube, design.terminal
        self.dynamics, self.objective = design.tube.dynamics, design.terminal.objective
        self.horizon = design.problem.horizon or 0
        self.situations, self.plans = situation_layout(design), plan_layout(design)
        self.situation = ca.SX.sym("situation", self.situations.size)
        self.known = self.situations.split(self.situation)

    def box(self, stage: ca.SX | None) -> ParameterBox:
        """Return the parameter box ``stage`` samples on; with None, for all later time."""
        lower, upper = ca.SX(self.known["lower"]), ca.SX(self.known["upper"])
        for i, entry in enumerate(self.design.problem.parameters):
            if entry.drift == 0:
                continue
            if stage is None or np.isinf(entry.drift):
                lower[i], upper[i] = entry.min, entry.max
            else:
                lower[i] = ca.fmax(lower[i] - stage * entry.drift, entry.min)
                upper[i] = ca.fmin(upper[i] + stage * entry.drift, entry.max)
        return ParameterBox.between(lower, upper)

    def stage(
        self,
        index: ca.SX,
        z: ca.SX,
        v: ca.SX,
        s: ca.SX,
        expected: ca.SX,
        anchor: ca.SX,
        centre: ca.SX | None,
        root: Root = exact_root,
    ) -> StageTerms:
        """Return one stage. ``centre`` is a chosen next centre; None takes the nominal one."""
        dynamics, box = self.dynamics, self.box(index)
        held = dynamics.clamped(z, v)
        nominal = dynamics.step(*held, box.centre)
        u = self.design.geometry.feedback.law(expected, z, v)
        residuals = self.objective.stage(expected, u, anchor)
        if centre is None:
            centre, radius = nominal, self.tube.spread(*held, s, box, root)
        else:
            radius = self.tube.reach(*held, s, box, centre, root)
            offset = self.design.geometry.weighted(nominal - centre)
            residuals = ca.vertcat(residuals, _CENTRE_WEIGHT**0.5 * offset)
        successor = dynamics.step(*dynamics.clamped(expected, u), self.known["estimate"])
        return StageTerms(
            centre, radius, successor, self.design.limits.tightened(z, v, s), residuals
        )

    def final(
        self,
        z: ca.SX,
        s: ca.SX,
        expected: ca.SX,
        anchor: ca.SX,
        own: ca.SX,
        root: Root = exact_root,
    ) -> tuple[ca.SX, ca.SX]:
        """Return the terminal constraints, each ``<= 0``, and the terminal residuals."""
        box, goal = self.box(None), Goal(self.known["target"], self.known["targeted"])
        rest = self.dynamics.scaled(*self.terminal.rest(z, own))
        residuals = ca.vertcat(
            self.objective.final(expected, anchor, self.known["estimate"], goal, rest),
            self.terminal.residuals(z, own, box),
        )
        return self.terminal.constraints(z, s, own, box, root), residuals
