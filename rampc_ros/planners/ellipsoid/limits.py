"""The limits ``h_j(x, u) <= 0``, and their tightening ``c_j s`` for a tube of radius ``s``."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.errors import DesignError
from rampc_ros.model.intervals.ranges import enclose
from rampc_ros.model.reach import ANY_FINITE
from rampc_ros.planners.ellipsoid.constants import EDGE, Query, Suprema
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import Geometry
from rampc_ros.problem.graph import NONSMOOTH, operation_nodes
from rampc_ros.problem.types import Constraint

_Formula = Callable[[ca.SX, ca.SX], ca.SX]


class Limit(NamedTuple):
    """One row, scaled so that ``value`` is about -1 in the middle of the limits.

    Attributes:
        value: ``h_j``, already tightened for measurement noise.
        tightening: ``c_j``, with ``h_j(x, kappa) - h_j(z, v) <= c_j ||x - z||_P``.
    """

    name: str
    value: _Formula
    tightening: float


class Limits:
    """All rows: states, inputs, further constraints and, for a local feedback, ``delta_loc``.

    Args:
        extra: Rows to follow those.
    """

    def __init__(self, geometry: Geometry, suprema: Suprema, extra: Sequence[Limit] = ()) -> None:
        dynamics, rows = geometry.dynamics, _box_limits(geometry, suprema)
        for number, constraint in enumerate(dynamics.problem.constraints, start=1):
            rows.append(_further_limit(geometry, suprema, constraint, number))
        if geometry.feedback.local:
            rows.append(Limit("delta_loc", lambda x, u: ca.SX(-1), 1 / geometry.delta_loc))
        rows += extra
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
    smooth, norms = _split(constraint, dynamics)
    slope = margin = 0.0
    for index, (factor, part) in enumerate([(1.0, smooth), *norms]):
        name = f"constraint {number}.{index}"
        slope += abs(factor) * suprema(geometry.slope(f"c[{name}]", part))
        margin += abs(factor) * suprema(_noise_effect(dynamics, f"noise[{name}]", part))
    size = constraint_size(dynamics, constraint)
    if _may_jump(dynamics, smooth):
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
        total = smooth(x, u) + margin
        for factor, terms in norms:
            # Round each kink so that h only grows. A kink that plans may reach needs a wide bend.
            bend = (1e-3 if factor > 0 else 1e-7) * size / abs(factor)
            rounded = ca.sqrt(ca.sumsqr(terms(x, u)) + bend**2)
            total += factor * (rounded if factor > 0 else rounded - bend)
        return total / size

    return Limit(constraint.text, value, slope / size)


def _may_jump(dynamics: ScaledDynamics, function: ca.Function) -> bool:
    """Tell whether an atan2 may cross its cut. The slope stays bounded there, and so hides it."""
    value, edge = function(*dynamics.pair), np.full(len(dynamics.scale), EDGE)
    if not operation_nodes(value, [ca.OP_ATAN2]):
        return False
    bounds = enclose(value, dynamics.y, -edge, edge, absolute=ANY_FINITE, allow_cut=False)
    return not np.isfinite(bounds).all()


def constraint_size(dynamics: ScaledDynamics, constraint: Constraint) -> float:
    """Return half the range of a constraint's value over the limits, which sets its scale."""
    values = dynamics.evaluate(constraint.function(*dynamics.pair), dynamics.samples(500))
    return float(np.ptp(values)) / 2 or 1.0


def _noise_effect(dynamics: ScaledDynamics, name: str, function: _Formula) -> Query:
    """Ask for a bound on how far measurement noise moves ``function``."""
    noisy = np.flatnonzero(dynamics.model.noise).tolist()
    jacobian = ca.jacobian(function(*dynamics.pair), dynamics.y)[:, noisy]
    lengths = math.sqrt(len(noisy)) * (dynamics.model.noise[noisy] / dynamics.scale[noisy])
    return Query(name, jacobian @ ca.DM(np.diag(lengths)), dynamics.y)


def _split(
    constraint: Constraint, dynamics: ScaledDynamics
) -> tuple[ca.Function, list[tuple[float, ca.Function]]]:
    """Write a constraint as ``smooth(x, u) + sum of factor * ||terms(x, u)||``, or refuse it.

    Returns ``smooth``, and each ``factor`` with its ``terms``, which are affine.
    """
    x, u = ca.SX.sym("x", dynamics.n), ca.SX.sym("u", dynamics.m)
    smooth, norms = ca.SX(0), []
    for factor, term in summands(constraint.function(x, u)):
        terms = _norm_terms(term, ca.vertcat(x, u))
        if terms is None:
            smooth += factor * term
        else:
            norms.append((factor, ca.Function("terms", [x, u], [terms])))
    for kink in operation_nodes(smooth, NONSMOOTH):
        raise DesignError(
            f"The constraint '{constraint.text}' uses {NONSMOOTH[kink.op()]}, so it is not "
            "smooth.\nWrite it as several constraints, or with a norm of affine terms such as "
            "sqrt((x - 1)^2 + y^2).",
            code="constraint_not_smooth",
            constraint=constraint.text,
        )
    return ca.Function("smooth", [x, u], [smooth]), norms


def summands(expression: ca.SX) -> Iterator[tuple[float, ca.SX]]:
    """Yield the terms of a sum, each with its constant factor."""
    pending = [(1.0, expression)]
    while pending:
        factor, term = pending.pop()
        if term.is_op(ca.OP_ADD) or term.is_op(ca.OP_SUB):
            sign = 1 if term.is_op(ca.OP_ADD) else -1
            pending += [(sign * factor, term.dep(1)), (factor, term.dep(0))]
        elif term.is_op(ca.OP_NEG) or term.is_op(ca.OP_TWICE):
            pending.append((factor * (-1 if term.is_op(ca.OP_NEG) else 2), term.dep(0)))
        elif term.is_op(ca.OP_MUL) and term.dep(0).is_constant():
            pending.append((factor * float(term.dep(0)), term.dep(1)))
        elif term.is_op(ca.OP_MUL) and term.dep(1).is_constant():
            pending.append((factor * float(term.dep(1)), term.dep(0)))
        elif term.is_op(ca.OP_DIV) and term.dep(1).is_constant():
            pending.append((factor / float(term.dep(1)), term.dep(0)))
        else:
            yield factor, term


def _norm_terms(term: ca.SX, variables: ca.SX) -> ca.SX | None:
    """Return the affine vector whose norm ``term`` is, if it is one."""
    if term.is_op(ca.OP_FABS):
        entries = [term.dep(0)]
    elif term.is_op(ca.OP_SQRT):
        entries = []
        for factor, square in summands(term.dep(0)):
            if square.is_constant() and factor * float(square) >= 0:
                entries.append(ca.SX((factor * float(square)) ** 0.5))
            elif square.is_op(ca.OP_SQ) and factor >= 0:
                entries.append(factor**0.5 * square.dep(0))
            else:
                return None
    else:
        return None
    terms = ca.vertcat(*entries)
    kinked = operation_nodes(terms, NONSMOOTH)
    return terms if not kinked and ca.is_linear(terms, variables) else None
