"""Norms as second-order cones, in the form that an interior-point solver handles best."""

from __future__ import annotations

import casadi as ca

from rampc_ros.planners.ellipsoid.constraints import summands
from rampc_ros.planners.ellipsoid.norms import exact_root


class Cones:
    """A ``Root`` that stands in a variable ``t`` for each norm, with ``squares / t <= t``.

    Newton's method overshoots on a square root near its kink, and then wanders for hundreds of
    iterations. The quotient is convex too, and its curvature does not vanish along the norm.

    Attributes:
        rows: The constraints ``<= 0`` on ``variables``.
        values: Starting values, a little inside the cones.
    """

    def __init__(self) -> None:
        self.variables = self.rows = self.values = ca.SX(0, 1)
        self._norms: list[tuple[ca.SX, ca.SX, float]] = []

    def __call__(self, squares: ca.SX, epsilon: float) -> ca.SX:
        exact = exact_root(squares, epsilon)
        if not ca.symvar(squares):
            return exact
        t = ca.SX.sym("t")
        self.variables = ca.vertcat(self.variables, t)
        self.rows = ca.vertcat(self.rows, ((squares + epsilon**2) / t - t) / 2, epsilon / 2 - t)
        self.values = ca.vertcat(self.values, 1.05 * exact + 1e-3)
        self._norms += [(t, square, epsilon) for square in ca.vertsplit(squares)]
        return t

    def vectors(self) -> list[ca.SX]:
        """Return the same constraints as vectors ``c`` with ``c[0] >= ||c[1:]||``."""
        vectors = []
        for t, square, epsilon in self._norms:
            entries, rest = [], ca.SX(epsilon**2)
            for factor, term in summands(square):
                if term.is_op(ca.OP_SQ) and factor > 0:
                    entries.append(factor**0.5 * term.dep(0))
                else:
                    rest += factor * term
            vectors.append(ca.vertcat(t, *entries, ca.sqrt(rest)))
        return vectors
