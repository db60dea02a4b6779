"""A linear law about the setpoint, and an ellipsoid in which it contracts for every parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.cross_section import Geometry
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics, constant
from rampc_ros.planners.ellipsoid.feedback import ConstantGain
from rampc_ros.planners.ellipsoid.limits import Limits
from rampc_ros.planners.ellipsoid.proof.constants import ROUND_OFF, Query, Sampler, Suprema
from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.terminals.fixed import contraction_cost, shared_equilibrium

_REACHES = (1.0, 0.7, 0.5, 0.25, 0.1)
_RATES = (0.998, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5)


class _Prefixed(Suprema):
    """Keeps the local law's constants apart from the tube's of the same name."""

    def __init__(self, source: Suprema) -> None:
        super().__init__()
        self._source = source

    def _bound(self, query: Query) -> float:
        return self._source(replace(query, name=f"terminal {query.name}"))


class LocalLaw:
    """``V(x) = ||x - x_s||_Pf <= 1`` with ``k_f(x) = u_s + K_f (x - x_s)``.

    In it, ``V(f_theta(x, k_f(x))) <= rate V(x) + setpoint_drift`` for every ``theta`` in the prior.

    Attributes:
        geometry: ``P_f`` and ``K_f``.
        limits: The limits, with their slopes in ``V`` under ``k_f``.
        fit: The largest ``V``, up to 1, at which ``(x, k_f(x))`` keeps the limits.
        setpoint_drift: How far the setpoint itself moves in one sample, which is round-off.
    """

    def __init__(
        self, dynamics: ScaledDynamics, point: Array, suprema: Suprema, data: Mapping[str, object]
    ) -> None:
        n, m = dynamics.n, dynamics.m
        gain = ConstantGain(dynamics, np.array(data["K_f"], dtype=float).reshape(1, m, n))
        self.geometry = Geometry(dynamics, np.array(data["P_f"], float).reshape(n, n), gain, 1.0)
        self.x, self.u = dynamics.unscaled(ca.SX(ca.DM(point)))
        self.limits = Limits(self.geometry, _Prefixed(suprema))
        inverse_room = float(constant(self.limits.inverse_room(self.x, self.u)).max())
        self.fit = (1 - ROUND_OFF) / max(inverse_room, 1.0)
        prior, signs = dynamics.prior, ca.SX.sym("sign", dynamics.p)
        motion = dynamics.step(self.x, self.u, prior.centre) - self.x
        pulls = dynamics.regressor(self.x, self.u) @ ca.diag(prior.half)
        self.setpoint_drift = self.geometry.largest(constant(ca.horzcat(motion, pulls)))

        # The mean-value theorem, on the segment from x_s to x.
        x, e = ca.SX.sym("x", n), ca.SX.sym("e", n)
        successor = dynamics.step(x, self.law(x), prior.centre + prior.half * signs)
        inverse = ca.DM(self.geometry.R_inverse)
        slope = ca.jacobian(self.geometry.weighted(successor), x) @ inverse
        slope = ca.substitute(slope, x, self.x + self.fit * inverse @ e)
        outside = ca.sumsqr(e) - (1 + 1e-9)
        self.rate = suprema(Query("rho_f", slope, e, signs, outside, rate=True))

    def law(self, x: ca.SX) -> ca.SX:
        """Return ``k_f(x)``."""
        return self.geometry.feedback.law(x, self.x, self.u)

    def stretch(self, tube: Geometry) -> float:
        """Return ``c_f``: the largest ``V`` of an offset whose P-norm is 1."""
        return float(np.linalg.norm(self.geometry.R @ tube.R_inverse, 2)) * (1 + ROUND_OFF)


class LocalLawTerminal(Terminal):
    """What the terminal sets with a law of their own share. ``data`` holds ``P_f`` and ``K_f``."""

    @classmethod
    def design_point(cls, dynamics: ScaledDynamics) -> Array:
        return shared_equilibrium(dynamics, cls.name)

    def _find_constants(self, suprema: Suprema) -> None:
        self.local_law = LocalLaw(self.dynamics, self.point, suprema, self.data)
        self.stretch = self.local_law.stretch(self.geometry)
        self.objective = contraction_cost(self.local_law.geometry, self.point, self.local_law.rate)

    def conditions(self) -> list[Condition]:
        return [Condition.below("terminal law", "rho_f", self.local_law.rate, 1.0)]

    def law(self, z: ca.SX, terminal_variables: ca.SX) -> ca.SX:
        return self.local_law.law(z)


def law_data(point: Array, P_f: Array, K_f: Array) -> dict[str, object]:
    """Return what a design file stores of a local law."""
    return {"point": point.tolist(), "P_f": P_f.tolist(), "K_f": K_f.tolist()}


@lru_cache(maxsize=1)
def candidate_laws(
    dynamics: ScaledDynamics, point: tuple[float, ...]
) -> list[tuple[LocalLaw, dict]]:
    """Return laws of several sizes and rates, with sampled constants, and the data of each."""
    found = [
        (LocalLaw(dynamics, np.array(point), Sampler(), data), data)
        for data in _laws(dynamics, np.array(point))
    ]
    found = [
        (local_law, data) for local_law, data in found if local_law.rate < 1 and local_law.fit > 0
    ]
    if not found:
        raise DesignError(
            "No linear terminal law contracts near the setpoint for every parameter in the prior.",
            code="no_contraction",
        )
    return found


def _laws(dynamics: ScaledDynamics, point: Array) -> Iterator[dict[str, object]]:
    """Yield the largest ellipsoid for each rate, using less of the room for a faster one."""
    from rampc_ros.planners.ellipsoid.offline.linearisations import Aim, Linearisations
    from rampc_ros.planners.ellipsoid.offline.lmi import ContractionProgram

    room, n, reached = 1 - np.abs(point), dynamics.n, _RATES[0]
    for reach in _REACHES:
        region = point - reach * (point + 1), point + reach * (1 - point)
        program = ContractionProgram(Linearisations(dynamics, ConstantGain, 1.0, region))
        for rate in _RATES[_RATES.index(reached) :]:
            solution = program.solve(rate, Aim(room), 0.05 * (1 - rate))
            if solution is None:
                break
            reached, (P, (K,)) = rate, solution
            directions = np.vstack([np.eye(n), K]) / dynamics.scale[:, None]
            extents = np.sqrt(np.diag(directions @ np.linalg.solve(P, directions.T)))
            scale = (extents / (reach * room)).max() ** 2
            yield law_data(point, P * scale, K)
        else:
            return
