"""An optimal control problem as a program in stages, in the form that every solver here takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca


def function(name: str, arguments: list[ca.SX], results: list[ca.SX]) -> ca.Function:
    """Return an SX function with dense results, in which equal subexpressions are shared."""
    return ca.Function(name, arguments, [ca.densify(ca.SX(r)) for r in results], {"cse": True})


@dataclass(frozen=True)
class Stage:
    """One kind of stage, as expressions in its ``state`` and ``control``.

    Attributes:
        successor: The next stage's state. The last stage has none.
        residuals: Their squares add up to the cost.
        limits: Each is kept ``<= 0``.
        cones: Vectors ``c``, each kept in the cone ``c[0] >= ||c[1:]||``.
        cone_rows: The same cones as smooth rows ``<= 0``, for solvers that know no cones.
    """

    state: ca.SX
    control: ca.SX
    successor: ca.SX
    residuals: ca.SX
    limits: ca.SX
    cones: list[ca.SX]
    cone_rows: ca.SX

    @property
    def variables(self) -> ca.SX:
        return ca.vertcat(self.state, self.control)

    @property
    def cost(self) -> ca.SX:
        return ca.sumsqr(self.residuals)

    @cached_property
    def rows(self) -> ca.SX:
        """The successor's negative, and then every inequality as a smooth row."""
        return ca.vertcat(-self.successor, self.limits, self.cone_rows)


@dataclass(frozen=True)
class Program:
    """``horizon`` stages alike, and one that ends them. The first stage's state is free.

    Its *parameters* are one vector: ``shared``, then ``data`` for each stage in turn. Its
    *variables* are each stage's in turn. A *plan* is any vector that starts with a violation and a
    cost; it passes if the violation is not positive.

    Attributes:
        shared: The symbol for the parameters that all stages read.
        data: The symbol for the parameters of one stage.
        variables_of: ``(parameters, plan) -> variables``, to start from.
        plan_of: ``(parameters, variables) -> plan``. It is the check, which trusts no solver.
    """

    horizon: int
    path: Stage
    end: Stage
    shared: ca.SX
    data: ca.SX
    variables_of: ca.Function
    plan_of: ca.Function
