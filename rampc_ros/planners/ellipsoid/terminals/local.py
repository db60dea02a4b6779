"""The terminal set of the paper's appendix, and the corrected linear program that sizes it.

``a = eta / eta_0`` is the parameter set's scale, and ``b`` the error in one step for the prior.
The set is ``V(z) <= gamma_0 - a gamma_1`` and ``s <= s_0 + a s_1``, and each stage of a plan keeps
``b(z, v) + L s <= w``. Every row is affine in ``a`` and in its fall from one sample to the next,
so three pairs of the two cover all.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.constants import Sampler, Suprema
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, constant
from rampc_ros.planners.ellipsoid.limits import Limit, Limits
from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.terminals.invariant import (
    LocalLaw,
    LocalLawTerminal,
    candidate_laws,
    sampled_law,
)
from rampc_ros.planners.ellipsoid.tubes import HypercubeTube, Root, TubeVariant, exact_root

UNKNOWNS = ("gamma_0", "gamma_1", "s_0", "s_1", "w")
# The slack of each row, which lets a check on another machine reach the same verdict.
_MARGIN = 1e-6
_STATEMENTS = {
    "limits": "the set keeps the limits",
    "centre": "the next centre stays in it",
    "radius": "the next radius stays in it",
    "learning": "it shrinks no faster than the tube",
    "error": "it keeps the cap on the parameter error",
}
_SHARES = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01)


class LocalTerminal(LocalLawTerminal):
    """``||z_N - x_s||_Pf <= gamma_0 - a gamma_1`` and ``s_N <= s_0 + a s_1``.

    As the parameter set's scale ``a`` falls, the centre gains room and the radius loses it. The
    proof needs a cap on the parameter error at every stage, which joins the limits.
    """

    name = "local"

    @classmethod
    def designed(cls, tube: TubeVariant, suprema: Suprema, point: Array) -> Terminal:
        assert isinstance(tube, HypercubeTube)
        largest = _largest_error(tube)

        def preference(local_law: LocalLaw) -> tuple[float, float]:
            program = _program(tube, local_law, Sampler())
            solution = program.solve(largest)
            return (1.0, solution[1] * _width(local_law)) if solution else (_bearable(program), 0.0)

        # The tube's own law has the least c_f, which helps where the program is barely feasible.
        gain = tube.geometry.feedback.gain(*tube.dynamics.unscaled(point))
        tube_law = sampled_law(tube.dynamics, point, tube.geometry.P, constant(gain))
        data = max([tube_law, *candidate_laws(tube.dynamics, tuple(point))], key=preference).data
        local_law = LocalLaw(tube.dynamics, suprema, data)
        solution = _program(tube, local_law, suprema).solve(largest)
        unknowns = solution[0].tolist() if solution else [0.0] * len(UNKNOWNS)
        return cls(tube, suprema, {**data, **dict(zip(UNKNOWNS, unknowns, strict=True))})

    def _find_constants(self, suprema: Suprema) -> None:
        super()._find_constants(suprema)
        if not isinstance(self.tube, HypercubeTube):
            raise ValueError(f"the local terminal set does not go with the {self.tube.name} tube")
        self._tube = self.tube
        self.program = _program(self.tube, self.local_law, suprema)
        self.unknowns = np.array([self.data[name] for name in UNKNOWNS], dtype=float)
        if self.unknowns[-1] > 0:
            count = len(self._tube.errors(self.local_law.x, self.local_law.u))
            self.tube = copy.copy(self._tube)
            self.tube.limits = Limits(self.geometry, suprema, list(map(self._cap, range(count))))

    def _cap(self, j: int) -> Limit:
        tube, cap = self._tube, self.unknowns[-1]

        def value(x: ca.SX, u: ca.SX) -> ca.SX:
            error = tube.errors(*self.dynamics.clamped(x, u))[j]
            return exact_root(ca.sumsqr(error), tube.smoothing) / cap - 1

        return Limit(
            "on the parameter error that the local terminal set needs",
            value,
            tube.error_slope / cap,
        )

    def conditions(self) -> list[Condition]:
        return super().conditions() + [
            Condition.below(
                f"terminal {name}", f"{text}: worst row", self.program.worst(name, self.unknowns), 0
            )
            for name, text in _STATEMENTS.items()
        ]

    def theorems(self) -> list[str]:
        return [
            "Convergence to the setpoint is not proved for the local terminal set: its cost falls "
            "under the terminal law, which the point estimate's trajectory does not follow."
        ]

    def constraints(
        self, z: ca.SX, s: ca.SX, terminal_variables: ca.SX, box: ParameterBox, root: Root
    ) -> ca.SX:
        (gamma_0, gamma_1, s_0, s_1, _), a = self.unknowns, self._tube.share(box)
        square = self.local_law.geometry.square(z - self.local_law.x)
        return ca.vertcat(square / (gamma_0 - a * gamma_1) ** 2 - 1, s / (s_0 + a * s_1) - 1)

    def explanation(self) -> list[str]:
        (gamma_0, gamma_1, s_0, s_1, cap), fit = self.unknowns, self.local_law.fit
        share = cap / _largest_error(self._tube)
        return [
            f"Terminal set: the linear program is feasible with a local law that contracts at "
            f"{self.local_law.rate:.4f}. As the parameters are learned, the last centre may use "
            f"from {(gamma_0 - gamma_1) / fit:.0%} to {gamma_0 / fit:.0%} of that law's ellipsoid, "
            f"and the bound on the last radius goes from {s_0 + s_1:.3g} to {s_0:.3g}.",
            f"Its cap on the parameter error at each stage is {share:.0%} of the largest within "
            "the limits, so plans must stay nearer the setpoint."
            if share < 0.999
            else "Its cap on the parameter error at each stage exceeds any seen within the limits.",
        ]

    def obstacle(self) -> str:
        if all(condition.holds for condition in self.conditions()):
            return ""
        lead = "The linear program of the local terminal set is infeasible"
        if not self.tube.rate < 1:
            return (
                f"{lead}: the {self.tube.name} tube grows by a factor of {self.tube.rate:.4g} at "
                "each stage, and its rows need a factor below 1."
            )
        return (
            f"{lead}, with every terminal law that was tried: no size of set is both invariant and "
            "inside the limits."
        )


def _program(tube: HypercubeTube, local_law: LocalLaw, suprema: Suprema) -> LocalProgram:
    limits, errors = tube.limits, tube.errors(local_law.x, local_law.u)
    slopes = [
        local_law.geometry.slope(f"terminal L[{j}]", lambda x, u, j=j: tube.errors(x, u)[j])  # type: ignore[misc]
        for j in range(len(errors))
    ]
    return LocalProgram(
        horizon=tube.dynamics.horizon,
        rho_low=tube.rho,
        rho_high=tube.rate,
        slope=tube.error_slope,
        local_slope=max(map(suprema, slopes)),
        error=constant(_error(tube, local_law.x, local_law.u)).item(),
        disturbance=tube.geometry.disturbance,
        rho_f=local_law.rate,
        fit=local_law.fit,
        setpoint_drift=local_law.setpoint_drift,
        stretch=local_law.stretch(tube.geometry),
        values=constant(limits.values(local_law.x, local_law.u)).ravel(),
        tightening=limits.tightening,
        # Only the tube has a row for delta_loc.
        local_tightening=np.pad(
            local_law.limits.tightening, (0, len(limits.names) - len(local_law.limits.names))
        ),
    )


def _error(tube: HypercubeTube, x: ca.SX, u: ca.SX) -> ca.SX:
    return exact_root(ca.vertcat(*map(ca.sumsqr, tube.errors(x, u))), tube.smoothing)


def _largest_error(tube: HypercubeTube) -> float:
    """Return about the cap that no plan inside the limits reaches. No guarantee rests on it."""
    dynamics = tube.dynamics
    errors = dynamics.evaluate(_error(tube, *dynamics.pair), dynamics.samples(500))
    return 1.05 * float(errors.max())


def _width(local_law: LocalLaw) -> float:
    """Return the geometric mean of the ellipsoid's semi-axes."""
    return local_law.fit * math.exp(-np.log(np.diag(local_law.geometry.R)).mean())


def _bearable(program: LocalProgram) -> float:
    """Return about the largest share of all uncertainty at which the program is feasible."""
    for share in _SHARES if program.posed else ():
        names = ("slope", "local_slope", "error", "disturbance")
        smaller = {name: share * getattr(program, name) for name in names}
        rate = program.rho_low + smaller["slope"]
        if replace(program, rho_high=rate, **smaller).solve(0.0):
            return share
    return 0.0


@dataclass(frozen=True, eq=False)
class LocalProgram:
    """The constants of the program.

    Attributes:
        rho_low, rho_high: The least rate that a tube uses, and the prior's.
        slope, local_slope: ``L``, and the slope of ``b(x, k_f(x))`` in ``V``.
        error: ``b`` at the setpoint.
        rho_f, fit, setpoint_drift, stretch: Those of the ``LocalLaw``.
        values, tightening, local_tightening: Each limit at the setpoint, and its slopes in ``s``
            and in ``V``.
    """

    horizon: int
    rho_low: float
    rho_high: float
    slope: float
    local_slope: float
    error: float
    disturbance: float
    rho_f: float
    fit: float
    setpoint_drift: float
    stretch: float
    values: Array
    tightening: Array
    local_tightening: Array

    @cached_property
    def rows(self) -> dict[str, Array]:
        """Return each condition's rows: ``rows @ [*UNKNOWNS, 1]`` must be negative."""
        gamma_0, gamma_1, s_0, s_1, w, one = np.eye(6)
        d, low = self.disturbance * one, self.rho_low**self.horizon
        high, total = self.rho_high**self.horizon, self._total
        limits, centre, radius, error = [], [], [], []
        for a, fall in ((0, 0), (1, 0), (1, 1)):
            gamma, s = gamma_0 - a * gamma_1, s_0 + a * s_1
            moved = self.stretch * (high * (d + a * w) + fall * total * w)
            centre.append(
                (self.rho_f - 1) * gamma + self.setpoint_drift * one + moved - fall * gamma_1
            )
            if not fall:
                slopes = np.column_stack([self.values, self.tightening, self.local_tightening])
                limits += list(slopes @ np.array([one, s, gamma]))
                added = a * (self.error * one + self.local_slope * gamma_0)
                radius.append((self.rho_high - 1) * s + added + (1 - low) * d)
                error.append(self.error * one + self.slope * s + self.local_slope * gamma - w)
        return {
            "limits": np.array([*limits, gamma_0 - self.fit * one]),
            "centre": np.array(centre),
            "radius": np.array(radius),
            "learning": np.array(
                [s_1 - low / high * (s_0 - (total + high - low) * d), -s_1, -gamma_1]
            ),
            "error": np.array(error),
        }

    @property
    def _total(self) -> float:
        return float(np.sum(self.rho_high ** np.arange(self.horizon)))

    @property
    def posed(self) -> bool:
        """Whether the tube contracts, without which the rows for its radius contradict."""
        with np.errstate(all="ignore"):
            tiny = not self.rho_high**self.horizon > 0 if self.rho_high < 1 else True
            return not tiny and all(np.isfinite(rows).all() for rows in self.rows.values())

    def worst(self, name: str, unknowns: Array) -> float:
        """Return the largest row of one condition."""
        return float((self.rows[name] @ [*unknowns, 1.0]).max()) if self.posed else np.inf

    def solve(self, largest_error: float) -> tuple[Array, float] | None:
        """Return the unknowns and their merit, or None if the program is infeasible.

        The paper weighs ``gamma`` against ``s`` and leaves ``w`` out, though a small ``w`` confines
        the whole plan. Here each of the three counts as a share of the most that is of any use,
        and the merit is the least share plus a little of each.
        """
        from scipy.optimize import linprog

        if not self.posed:
            return None
        widest = min(self._total * (self.disturbance + largest_error), 1 / self.tightening.max())
        rows = np.vstack(list(self.rows.values()))
        sizes = [[1, -1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]
        useful = np.diag([self.fit, widest, largest_error])
        # After the unknowns come the three shares, and the least of them.
        matrix = np.block(
            [
                [rows[:, :5], np.zeros((len(rows), 4))],
                [-np.array(sizes), useful, np.zeros((3, 1))],
                [np.zeros((3, 5)), -np.eye(3), np.ones((3, 1))],
            ]
        )
        result = linprog(
            -np.array([0, 0, 0, 0, 0, 0.3, 0.1, 0.3, 1]),
            matrix,
            np.concatenate([-rows[:, 5] - _MARGIN, np.zeros(6)]),
            bounds=[(0, None)] * 5 + [(0, 1)] * 4,
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return (result.x[:5], -result.fun) if result.success else None
