"""The terminal set of the paper's appendix, which rests on a local law of its own."""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals.points import evaluate
from rampc_ros.planners.certificate import Condition
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, constant, sample_box
from rampc_ros.planners.ellipsoid.limits import Limit, Limits
from rampc_ros.planners.ellipsoid.norms import Root, exact_root
from rampc_ros.planners.ellipsoid.proof.constants import Sampler, Suprema
from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.terminals.local_law import (
    LocalLaw,
    LocalLawTerminal,
    candidate_laws,
    law_data,
)
from rampc_ros.planners.ellipsoid.terminals.local_program import UNKNOWNS, LocalProgram
from rampc_ros.planners.ellipsoid.tubes import HypercubeTube, TubeVariant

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
    def designed(
        cls, tube: TubeVariant, limits: Limits, suprema: Suprema, point: Array
    ) -> Terminal:
        assert isinstance(tube, HypercubeTube)
        largest = _largest_error(tube)

        def preference(local_law: LocalLaw) -> tuple[float, float]:
            program = _program(tube, limits, local_law, Sampler())
            solution = program.solve(largest)
            return (1.0, solution[1] * _width(local_law)) if solution else (_bearable(program), 0.0)

        # The tube's own law has the least c_f, which helps where the program is barely feasible.
        gain = tube.geometry.feedback.gain(*tube.dynamics.unscaled(ca.SX(ca.DM(point))))
        tube_law = law_data(point, tube.geometry.P, constant(gain))
        candidates = [
            (LocalLaw(tube.dynamics, point, Sampler(), tube_law), tube_law),
            *candidate_laws(tube.dynamics, tuple(point)),
        ]
        data = max(candidates, key=lambda candidate: preference(candidate[0]))[1]
        local_law = LocalLaw(tube.dynamics, point, suprema, data)
        solution = _program(tube, limits, local_law, suprema).solve(largest)
        unknowns = solution[0].tolist() if solution else [0.0] * len(UNKNOWNS)
        return cls(tube, limits, suprema, {**data, **dict(zip(UNKNOWNS, unknowns, strict=True))})

    def _find_constants(self, suprema: Suprema) -> None:
        super()._find_constants(suprema)
        if not isinstance(self.tube, HypercubeTube):
            raise ValueError(f"the local terminal set does not go with the {self.tube.name} tube")
        self._tube = self.tube
        self.program = _program(self.tube, self.limits, self.local_law, suprema)
        self.unknowns = np.array([self.data[name] for name in UNKNOWNS], dtype=float)
        if self.unknowns[-1] > 0:
            count = len(self._tube.errors(self.local_law.x, self.local_law.u))
            self.limits = self.limits.extended([self._cap(j) for j in range(count)])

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


def _program(
    tube: HypercubeTube, limits: Limits, local_law: LocalLaw, suprema: Suprema
) -> LocalProgram:
    errors = tube.errors(local_law.x, local_law.u)
    slopes = [
        local_law.geometry.slope(f"terminal L[{j}]", lambda x, u, j=j: tube.errors(x, u)[j])  # type: ignore[misc]
        for j in range(len(errors))
    ]
    return LocalProgram(
        horizon=tube.dynamics.problem.horizon or 0,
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
    y = ca.SX.sym("y", len(tube.dynamics.scale))
    errors = evaluate(_error(tube, *tube.dynamics.unscaled(y)), y, sample_box(y.numel(), 500))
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
