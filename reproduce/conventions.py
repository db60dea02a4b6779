"""Designs under the conventions that bring the paper's tables back. None is certified.

They use the rate 0.99, which no feedback attains, so their tubes need not hold.
"""

from __future__ import annotations

import copy
import os
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np

from rampc_ros import CertificateError, DesignError, Problem, load_problem
from rampc_ros.core.arrays import Array
from rampc_ros.model.sampled import sampled_model
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.ellipsoid.constants import Query, Sampler
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import Geometry, ScheduledGain
from rampc_ros.planners.ellipsoid.offline.gains import Aim, ContractionProgram, Linearisations
from rampc_ros.planners.ellipsoid.terminals import TERMINALS
from rampc_ros.planners.ellipsoid.tubes import TUBES

#: The rate in the paper's formulas, and the one at which its program gives its tables.
PRINTED_RATE, FITTED_RATE = 0.99, 0.996
#: The invariant set is ``||x||_Pf <= GAMMA``. The paper cites P_f and does not print it.
P_F, GAMMA = np.array([[167.21, -43.12], [-43.12, 305.50]]), 0.63


def paper_problem(**changes: Any) -> Problem:
    """Return the bundled ``paper``, with the disturbance not multiplied by T0."""
    document = copy.deepcopy(dict(load_problem("paper").document))
    for bounds in document["disturbances"].values():
        bounds.update({end: bounds[end] / document["constants"]["T0"] for end in bounds})
    return load_problem({**document, **changes})


def dynamics_of(problem: Problem) -> ScaledDynamics:
    return ScaledDynamics(problem, sampled_model(problem))


@cache
def fitted_solution() -> tuple[Array, Array]:
    """Return P and the gains from the paper's program, over every vertex of the prior."""
    program = ContractionProgram(
        Linearisations(dynamics_of(paper_problem()), ScheduledGain, spread=1.0)
    )
    solution = program.solve(FITTED_RATE, Aim(np.ones(3)), tolerance=2e-6)
    if solution is None:
        raise DesignError(f"The paper's program has no solution at rho = {FITTED_RATE}.")
    return solution


class _PrintedRate(Sampler):
    def _bound(self, query: Query) -> float:
        return PRINTED_RATE if query.name == "rho" else super()._bound(query)


class _NoCertificate(Certificate):
    @property
    def level(self) -> str:
        return "reproduction only"


@dataclass(frozen=True, eq=False)
class Reproduction(EllipsoidDesign):
    """A design that the controller runs, but that claims nothing and cannot be saved."""

    @cached_property
    def certificate(self) -> Certificate:
        conventions = Condition("conventions", "those of the paper's tables", True)
        verdict = "Nothing was checked, so no theorem applies and there is no guarantee."
        return _NoCertificate((conventions,), (verdict,))

    def save(self, path: str | os.PathLike[str]) -> None:
        raise CertificateError("A design under the paper's conventions is for reproduction only.")


def printed_design(tube_name: str, terminal: str, **changes: Any) -> EllipsoidDesign:
    """Return the paper's example under its conventions, with ``changes`` to the problem."""
    problem = paper_problem(design={"tube": tube_name, "terminal": terminal}, **changes)
    dynamics, kind, suprema = dynamics_of(problem), TUBES[tube_name], _PrintedRate()
    P, gains = fitted_solution()
    # No tube wider than 1 fits inside the limits, so a larger delta_loc would change nothing.
    scheduled = Geometry(dynamics, P, ScheduledGain(dynamics, gains), delta_loc=1.0)
    geometry = kind.prescribed_geometry(dynamics) or scheduled
    # The paper does not round its norms, and the Lipschitz tube would magnify the difference.
    unsmoothed = type(kind.__name__, (kind,), {"smoothing": 1e-6})
    tube = unsmoothed(geometry, suprema)
    data: dict[str, Any] = {"point": [0.0] * 3}
    if terminal == "invariant":
        # The constraint does not involve the set's own law.
        data |= {"P_f": (P_F / GAMMA**2).tolist(), "K_f": [[0.0, 0.0]]}
    end = TERMINALS[terminal](tube, suprema, data)
    return Reproduction.around(end, suprema, ["rho"])


def radii(design: EllipsoidDesign, centres: Array, inputs: Array, share: float = 1.0) -> Array:
    """Return the tube's radii along a trajectory, for the prior scaled by ``share``."""
    tube, prior = design.tube, design.tube.dynamics.prior
    z, v, s = ca.SX.sym("z", 2), ca.SX.sym("v"), ca.SX.sym("s")
    spread = tube.spread(z, v, s, ParameterBox(prior.centre, share * prior.half))
    along = ca.Function("spread", [s, z, v], [spread]).mapaccum(len(inputs))
    return np.append(0.0, along(0, centres[:-1].T, inputs.T).full())
