"""Terminal sets with a linear law of their own, and the one of the paper's comparison."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.constants import ROUND_OFF, Query, Sampler, Suprema
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics, constant
from rampc_ros.planners.ellipsoid.feedback import ConstantGain, Geometry
from rampc_ros.planners.ellipsoid.limits import Limits
from rampc_ros.planners.ellipsoid.objectives import Regulation
from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.tubes import Root, TubeVariant

_REACHES = (1.0, 0.7, 0.5, 0.25, 0.1)
_RATES = (0.998, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5)
# A set that is only just invariant has a rate near 1, and so a needlessly steep terminal cost.
_COMFORTABLE = 0.5


class LocalLaw:
    """``V(x) = ||x - x_s||_Pf <= 1`` with ``k_f(x) = u_s + K_f (x - x_s)``.

    In it, ``V(f_theta(x, k_f(x))) <= rate V(x) + setpoint_drift`` for every ``theta`` in the prior.

    Attributes:
        data: What a design file stores of it: ``point``, ``P_f`` and ``K_f``.
        geometry: ``P_f`` and ``K_f``.
        limits: The limits, with their slopes in ``V`` under ``k_f``.
        fit: The largest ``V``, up to 1, at which ``(x, k_f(x))`` keeps the limits.
        setpoint_drift: How far the setpoint itself moves in one sample, which is round-off.
    """

    def __init__(self, dynamics: ScaledDynamics, suprema: Suprema, data: Mapping[str, Any]) -> None:
        n, m, self.data = dynamics.n, dynamics.m, data
        gain = ConstantGain(dynamics, np.array(data["K_f"], dtype=float).reshape(1, m, n))
        self.geometry = Geometry(dynamics, np.array(data["P_f"], float).reshape(n, n), gain, 1.0)
        self.x, self.u = dynamics.unscaled(np.array(data["point"], dtype=float).ravel())
        # The prefix keeps these constants apart from the tube's of the same name.
        self.limits = Limits(
            self.geometry, lambda query: suprema(replace(query, name=f"terminal {query.name}"))
        )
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

    def _find_constants(self, suprema: Suprema) -> None:
        self.local_law = LocalLaw(self.dynamics, suprema, self.data)
        self.stretch = self.local_law.stretch(self.geometry)
        self.objective = Regulation(self.local_law.geometry, self.point, self.local_law.rate)

    def conditions(self) -> list[Condition]:
        return [Condition.below("terminal law", "rho_f", self.local_law.rate, 1.0)]

    def law(self, z: ca.SX, terminal_variables: ca.SX) -> ca.SX:
        return self.local_law.law(z)


def sampled_law(dynamics: ScaledDynamics, point: Array, P_f: Array, K_f: Array) -> LocalLaw:
    """Return a law about the scaled pair ``point``, with sampled constants."""
    data = {"point": point.tolist(), "P_f": P_f.tolist(), "K_f": K_f.tolist()}
    return LocalLaw(dynamics, Sampler(), data)


@lru_cache(maxsize=1)
def candidate_laws(dynamics: ScaledDynamics, point: tuple[float, ...]) -> list[LocalLaw]:
    """Return laws of several sizes and rates, with sampled constants."""
    found = [law for law in _laws(dynamics, np.array(point)) if law.rate < 1 and law.fit > 0]
    if not found:
        raise DesignError(
            "No linear terminal law contracts near the setpoint for every parameter in the prior.",
            code="no_contraction",
        )
    return found


def _laws(dynamics: ScaledDynamics, point: Array) -> Iterator[LocalLaw]:
    """Yield the largest ellipsoid for each rate, using less of the room for a faster one."""
    from rampc_ros.planners.ellipsoid.offline.gains import Aim, ContractionProgram, Linearisations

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
            yield sampled_law(dynamics, point, P * scale, K)
        else:
            return


class InvariantTerminal(LocalLawTerminal):
    """``||z_N - x_s||_Pf + c_f s_N <= gamma``, for a set that ``k_f`` keeps robustly invariant.

    The true state can stay in that set, but the tube about a longer plan need not, so the shifted
    plan may fail. In return the tube need not contract.
    """

    name = "invariant"
    recursively_feasible = False

    @classmethod
    def designed(cls, tube: TubeVariant, suprema: Suprema, point: Array) -> Terminal:
        def preference(local_law: LocalLaw) -> tuple[float, float]:
            volume = np.log(local_law.fit / np.diag(local_law.geometry.R)).sum()
            return max(_need(local_law), _COMFORTABLE), -volume

        candidates = candidate_laws(tube.dynamics, tuple(point))
        return cls(tube, suprema, min(candidates, key=preference).data)

    def conditions(self) -> list[Condition]:
        rate, formula = self.tube.rate, "radius needed to stay invariant over radius that fits"
        return [
            Condition("tube growth", f"rate = {rate:.6g} need only be finite", rate < np.inf),
            *super().conditions(),
            Condition.below("terminal set", formula, _need(self.local_law), 1.0),
        ]

    def theorems(self) -> list[str]:
        return ["Convergence to the setpoint is not proved for the invariant terminal constraint."]

    def constraints(
        self, z: ca.SX, s: ca.SX, terminal_variables: ca.SX, box: ParameterBox, root: Root
    ) -> ca.SX:
        local_law = self.local_law
        distance = root(local_law.geometry.square(z - local_law.x) / local_law.fit**2, 1e-3)
        return distance + self.stretch * s / local_law.fit - 1

    def explanation(self) -> list[str]:
        local_law, horizon = self.local_law, self.dynamics.horizon
        step = self.tube.spread(local_law.x, local_law.u, ca.SX(0), self.dynamics.prior)
        with np.errstate(over="ignore"):
            radii = constant(step).item() * np.cumsum(self.tube.rate ** np.arange(horizon))
        shares = self.stretch * radii / local_law.fit
        lines = [
            f"Terminal set: an ellipsoid in which a linear law contracts at {local_law.rate:.4f}. "
            f"The tube of a plan that rests at the setpoint ends {shares[-1]:.3g} times as wide."
        ]
        if shares[-1] >= 1:
            lines.append(
                "So not even the setpoint has a plan that rests there. The longest horizon at "
                f"which it has one is {np.count_nonzero(shares < 1)}."
            )
        return lines

    def obstacle(self) -> str:
        need = _need(self.local_law)
        if need < 1:
            return ""
        return (
            "No invariant ellipsoid was found. Under the best linear terminal law, the model error "
            f"needs {need:.3g} times the room that the limits leave at the setpoint."
        )


def _need(local_law: LocalLaw) -> float:
    """Return the radius of the smallest invariant ellipsoid, as a share of the one that fits."""
    room = (1 - local_law.rate) * local_law.fit
    return (
        (local_law.geometry.disturbance + local_law.setpoint_drift) / room if room > 0 else np.inf
    )
