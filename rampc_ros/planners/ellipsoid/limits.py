"""The limits ``h_j(x, u) <= 0``, and their tightening ``c_j s`` for a tube of radius ``s``."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.core.errors import DesignError
from rampc_ros.model.intervals.points import evaluate
from rampc_ros.model.intervals.ranges import enclose
from rampc_ros.planners.ellipsoid.constraints import split_constraint
from rampc_ros.planners.ellipsoid.cross_section import Geometry
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics, operations, sample_box
from rampc_ros.planners.ellipsoid.proof.constants import EDGE, Query, Suprema
from rampc_ros.problem.types import Constraint

_Formula = Callable[[ca.SX, ca.SX], ca.SX]


@dataclass(frozen=True)
class Limit:
    """One row, scaled so that ``value`` is about -1 in the middle of the limits.

    Attributes:
        value: ``h_j``, already tightened for measurement noise.
        tightening: ``c_j``, with ``h_j(x, kappa) - h_j(z, v) <= c_j ||x - z||_P``.
    """

    name: str
    value: _Formula
    tightening: float


class Limits:
    """All rows: states, inputs, further constraints and, for a local feedback, ``delta_loc``."""

    def __init__(self, geometry: Geometry, suprema: Suprema) -> None:
        dynamics = geometry.dynamics
        rows = _box_limits(geometry, suprema)
        for number, constraint in enumerate(dynamics.problem.constraints, start=1):
            rows.append(_further_limit(geometry, suprema, constraint, number))
        if geometry.feedback.local:
            rows.append(Limit("delta_loc", lambda x, u: ca.SX(-1), 1 / geometry.delta_loc))
        self._take(dynamics, rows)

    def extended(self, rows: list[Limit]) -> Limits:
        """Return these limits, followed by further rows."""
        limits = copy.copy(self)
        limits._take(self._dynamics, [*self._rows, *rows])
        return limits

    def _take(self, dynamics: ScaledDynamics, rows: list[Limit]) -> None:
        self._dynamics, self._rows = dynamics, rows
        self.names = tuple(row.name for row in rows)
        self.tightening = np.array([row.tightening for row in rows])
        x, u = ca.SX.sym("x", dynamics.n), ca.SX.sym("u", dynamics.m)
        values = [row.value(x, u) for row in rows]
        #: Which rows an input can change at once. The others are constants at stage 0.
        self.on_input = np.array([ca.depends_on(value, u) for value in values])
        self.values = ca.Function("limits", [x, u], [ca.vertcat(*values)])

    def tightened(self, z: ca.SX, v: ca.SX, s: ca.SX) -> ca.SX:
        """Return ``h_j(z, v) + c_j s``. Where none is positive, the whole tube keeps the limits."""
        return self.values(ca.SX(z), ca.SX(v)) + self.tightening * s

    def inverse_room(self, z: ca.SX, v: ca.SX) -> ca.SX:
        """Return ``c_j / -h_j``. One over the largest is the widest tube that fits at (z, v)."""
        values = self.values(ca.SX(z), ca.SX(v))
        return ca.if_else(values < 0, self.tightening / -values, math.inf)


def _box_limits(geometry: Geometry, suprema: Suprema) -> list[Limit]:
    dynamics = geometry.dynamics
    noise = np.concatenate([dynamics.model.noise, np.zeros(dynamics.m)])
    rows = []
    for i, entry in enumerate((*dynamics.problem.states, *dynamics.problem.inputs)):

        def row(sign: float, edge: float, i: int = i) -> _Formula:
            # Subtracting first keeps the sign exact for a value on the limit.
            return lambda x, u: sign * (ca.vertcat(x, u)[i] - edge) / dynamics.scale[i]

        low, high = dynamics.lower[i], dynamics.upper[i]
        upper, lower = row(1, high - noise[i]), row(-1, low + noise[i])
        tightening = suprema(geometry.slope(f"c[{entry.name}]", upper))
        rows.append(Limit(f"{entry.name} <= {high:g}", upper, tightening))
        rows.append(Limit(f"{entry.name} >= {low:g}", lower, tightening))
    return rows


def _further_limit(
    geometry: Geometry, suprema: Suprema, constraint: Constraint, number: int
) -> Limit:
    dynamics = geometry.dynamics
    parts = split_constraint(constraint, dynamics.n, dynamics.m)
    slope = margin = 0.0
    for index, (factor, part) in enumerate([(1.0, parts.smooth), *parts.norms]):
        name = f"constraint {number}.{index}"
        slope += abs(factor) * suprema(geometry.slope(f"c[{name}]", part))
        margin += abs(factor) * suprema(_noise_effect(dynamics, f"noise[{name}]", part))
    size = constraint_size(dynamics, constraint)
    if _may_jump(dynamics, parts.smooth):
        raise DesignError(
            f"The constraint '{constraint.text}' jumps inside the limits, where atan2 passes from "
            "pi to -pi.\nWrite it with the two coordinates instead of their angle.",
            code="constraint_not_smooth",
            constraint=constraint.text,
        )
    if not math.isfinite(slope + margin + size):
        raise DesignError(
            f"The constraint '{constraint.text}' or its slope is unbounded inside the limits.",
            code="unbounded_slope",
            constraint=constraint.text,
        )

    def value(x: ca.SX, u: ca.SX) -> ca.SX:
        total = parts.smooth(x, u) + margin
        for factor, terms in parts.norms:
            # Round each kink so that h only grows. A kink that plans may reach needs a wide bend.
            bend = (1e-3 if factor > 0 else 1e-7) * size / abs(factor)
            rounded = ca.sqrt(ca.sumsqr(terms(x, u)) + bend**2)
            total += factor * (rounded if factor > 0 else rounded - bend)
        return total / size

    return Limit(constraint.text, value, slope / size)


def _may_jump(dynamics: ScaledDynamics, function: ca.Function) -> bool:
    """Tell whether an atan2 may cross its cut. The slope stays bounded there, and so hides it."""
    if ca.OP_ATAN2 not in operations(function):
        return False
    y = ca.SX.sym("y", dynamics.n + dynamics.m)
    edge = np.full(y.numel(), EDGE)
    value = function(*dynamics.unscaled(y))
    return not np.isfinite(enclose(value, y, -edge, edge, absolute=1e200, allow_cut=False)).all()


def constraint_size(dynamics: ScaledDynamics, constraint: Constraint) -> float:
    """Return half the range of a constraint's value over the limits, which sets its scale."""
    y = ca.SX.sym("y", dynamics.n + dynamics.m)
    values = evaluate(constraint.function(*dynamics.unscaled(y)), y, sample_box(y.numel(), 500))
    return float(np.ptp(values)) / 2 or 1.0


def _noise_effect(dynamics: ScaledDynamics, name: str, function: _Formula) -> Query:
    """Ask for a bound on how far measurement noise moves ``function``."""
    y = ca.SX.sym("y", dynamics.n + dynamics.m)
    noisy = np.flatnonzero(dynamics.model.noise).tolist()
    jacobian = ca.jacobian(function(*dynamics.unscaled(y)), y)[:, noisy]
    lengths = math.sqrt(len(noisy)) * (dynamics.model.noise[noisy] / dynamics.scale[noisy])
    return Query(name, jacobian @ ca.DM(np.diag(lengths)), y)
