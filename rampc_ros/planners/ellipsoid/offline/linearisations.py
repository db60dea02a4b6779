"""The model's Jacobians at many points of a region, and what a program for P and K aims at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.model.intervals.points import evaluate, spectral_norms
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics, sample_box
from rampc_ros.planners.ellipsoid.feedback import Feedback

_MOST_POINTS = 5000
# Large plants get fewer points, so that their Jacobians hold no more numbers than this.
_MOST_ENTRIES = 1_500_000
# The ellipsoid's largest extent, in units of what each state can travel.
_WIDEST = 4.0


@dataclass(frozen=True)
class Aim:
    """What a program optimises, in scaled coordinates.

    Attributes:
        margins: The ellipsoid ``||e||_P <= 1`` must move no state or input further than this.
        errors: Generators of the error in one step, whose P-norm is minimised. With None the
            ellipsoid's volume is maximised, as in the paper.
    """

    margins: Array
    errors: Array | None = None

    def within(self, share: Array) -> Aim:
        """Return this aim in units of ``share``, with some error in every direction.

        Without that, the best ellipsoid could be flat.
        """
        margins = np.minimum(self.margins / share, _WIDEST)
        if self.errors is None:
            return Aim(margins)
        n = len(self.errors)
        errors = self.errors / share[:n, None]
        floor = 1e-3 * np.linalg.norm(errors) / n
        large = errors[:, np.linalg.norm(errors, axis=0) > floor]
        return Aim(margins, np.hstack([large, floor * np.eye(n)]))


class GainProgram(Protocol):
    """Proposes P and K. It proves nothing: every constant is computed again from its result."""

    def solve(self, rho: float, aim: Aim, tolerance: float) -> tuple[Array, Array] | None:
        """Return P and the gains in the problem's units, or None if ``rho`` is out of reach."""


class Linearisations:
    """The Jacobians at distinct points of a region and corners of the prior.

    They are in units of what each state can travel, and of the inputs' half-ranges.

    Args:
        spread: The share of the prior that they cover; 0 is its centre.
        region: The lower and upper corner of the scaled pairs that they cover.

    Attributes:
        A, B: The Jacobians by the state and by the input, one for each point.
        bases: The values of the feedback's basis functions at each point.
        features: One row for each point, with all of the above.
    """

    def __init__(
        self,
        dynamics: ScaledDynamics,
        feedback: type[Feedback],
        spread: float,
        region: tuple[float | Array, float | Array] = (-1.0, 1.0),
    ) -> None:
        self.dynamics, n, m = dynamics, dynamics.n, dynamics.m
        count = min(_MOST_POINTS, _MOST_ENTRIES // (n * (n + m)))
        y, signs = ca.SX.sym("y", n + m), ca.SX.sym("sign", dynamics.p)
        theta = dynamics.prior.centre + dynamics.prior.half * spread * signs
        step = dynamics.step(*dynamics.unscaled(y), theta) / dynamics.scale[:n]
        points = region[0] + (region[1] - region[0]) * (sample_box(n + m, count) + 1) / 2
        corners = np.random.default_rng(2).choice([-1.0, 1.0], (count, dynamics.p))
        jacobians = evaluate(
            ca.jacobian(step, y), ca.vertcat(y, signs), np.hstack([points, corners])
        )
        _require_finite(dynamics, jacobians, points)
        jacobians = jacobians * dynamics.travel_share / dynamics.travel_share[:n, None]
        bases = evaluate(feedback.basis(dynamics, y), y, points)[:, :, 0]
        features = np.hstack([jacobians.reshape(count, -1), bases])
        distinct = np.sort(np.unique(features.round(12), axis=0, return_index=True)[1])
        self.features, self.bases = features[distinct], bases[distinct]
        self.A, self.B = jacobians[distinct, :, :n], jacobians[distinct, :, n:]

    def rates_and_inputs(self, X: Array, gains: Array) -> tuple[Array, Array]:
        """Return each point's contraction rate, and the inputs that the ellipsoid needs there.

        Args:
            X: The inverse of P, in the units of the Jacobians, like ``gains``.
        """
        root = np.linalg.cholesky(X)
        K = np.einsum("pt,tmn->pmn", self.bases, gains)
        rates = spectral_norms(np.linalg.inv(root) @ (self.A + self.B @ K) @ root)
        return rates, np.linalg.norm(K @ root, axis=2)

    def unscaled(self, X: Array, gains: Array, inputs: Array) -> tuple[Array, Array]:
        """Return P and the gains in the problem's units.

        P is scaled so that the largest tightening ``c_j`` of a state or an input is 1.
        """
        n, share = self.dynamics.n, self.dynamics.travel_share
        scale = self.dynamics.scale * share
        size = max((np.sqrt(np.diag(X)) * share[:n]).max(), inputs.max())
        P = np.linalg.inv(X) * size**2 / np.outer(scale[:n], scale[:n])
        return (P + P.T) / 2, scale[n:, None] * gains / scale[:n]


def _require_finite(dynamics: ScaledDynamics, jacobians: Array, points: Array) -> None:
    for point, row, column in np.argwhere(~np.isfinite(jacobians))[:1]:
        problem = dynamics.problem
        name = (*problem.states.names, *problem.inputs.names)[column]
        value = (dynamics.centre + dynamics.scale * points[point])[column]
        raise DesignError(
            f"{problem.equation_labels[row]}: its slope is unbounded inside the limits, for "
            f"example at {name} = {value:g}.",
            code="unbounded_slope",
            variable=name,
        )
