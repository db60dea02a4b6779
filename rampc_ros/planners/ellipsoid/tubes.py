"""How the tube's radius grows from one stage to the next, in each variant."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.constants import Suprema
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics
from rampc_ros.planners.ellipsoid.feedback import ConstantGain, Geometry, diameter
from rampc_ros.planners.ellipsoid.limits import Limits

#: ``(squares, epsilon) -> max_j sqrt(squares[j] + epsilon^2)``. The check and the certificate
#: evaluate it. A solver may stand in a variable of its own that it keeps at least as large.
Root = Callable[[ca.SX, float], ca.SX]


def exact_root(squares: ca.SX, epsilon: float) -> ca.SX:
    """Evaluate a ``Root``. A NaN in any entry gives NaN, which a maximum alone would drop."""
    if squares.numel() > 1:
        squares = ca.mmax(squares) + 1e-300 * ca.sum1(squares)
    return ca.sqrt(squares + epsilon**2)


class Variant:
    """A tube or a terminal set.

    A design is normally explained, and a refusal diagnosed, by the share of the room that its tube
    needs. A variant for which that figure says little overrides the two methods below.
    """

    name: ClassVar[str]

    def explanation(self) -> list[str]:
        """Describe this tube or terminal set, for the explanation of a valid design."""
        return []

    def obstacle(self) -> str:
        """Say why this part admits no design. An empty string leaves that to the diagnosis."""
        return ""


class TubeVariant(Variant, ABC):
    """A tube's constants, and the one formula that serves optimiser, check and certificate.

    Attributes:
        rho: A contraction rate in the P-norm that holds at the prior's centre.
        rate: The factor on the radius from one stage to the next, for the prior.
        limits: The limits, with their tightening for this tube.
    """

    #: The parameter sets for which its radii nest from tick to tick.
    parameter_sets: ClassVar[tuple[str, ...]] = ("box", "hypercube", "none")
    #: Whether its centres are decision variables, not a rollout of the nominal model.
    free_centres: ClassVar[bool] = False
    #: Whether its cost doubles with each parameter.
    enumerates_vertices: ClassVar[bool] = False

    rho: float
    rate: float

    def __init__(self, geometry: Geometry, suprema: Suprema) -> None:
        self.geometry = geometry
        self.dynamics = geometry.dynamics
        self._find_constants(suprema)
        self.limits = Limits(geometry, suprema)

    @classmethod
    def prescribed_geometry(cls, dynamics: ScaledDynamics) -> Geometry | None:
        """Return ``P`` and the feedback if the tube fixes them, so that there is no search."""
        return None

    @abstractmethod
    def _find_constants(self, suprema: Suprema) -> None:
        """Set ``rho``, ``rate`` and whatever else ``spread`` needs."""

    @abstractmethod
    def spread(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, root: Root = exact_root
    ) -> ca.SX:
        """Return the next radius about the nominal successor of ``z``."""

    def displaced(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, offset: ca.SX, root: Root
    ) -> ca.SX:
        """Return the next radius about the nominal successor of ``z`` minus ``offset``."""
        return self.spread(z, v, s, box, root) + root(self.geometry.square(offset), self.smoothing)

    def growth(self, z: ca.SX, v: ca.SX, box: ParameterBox) -> ca.SX:
        """Return the radius about ``z`` that holds the state one sample after ``z``."""
        motion = self.dynamics.step(z, v, box.centre) - z
        return self.displaced(z, v, ca.SX(0), box, motion, exact_root)

    def ratios(self, points: Array, *, exact: bool = False) -> Array:
        """Return the radius needed to stay at each scaled pair, over the radius that fits there.

        Below 1 the pair is admissible: a ball about it is invariant and keeps the limits.

        Args:
            exact: Take the parameters to be at the prior's centre, and not anywhere in it.
        """
        if not self.rate < 1:
            return np.full(len(points), np.inf)
        dynamics, prior = self.dynamics, self.dynamics.prior
        box = ParameterBox(prior.centre, 0 * prior.half) if exact else prior
        needed = (self.growth(*dynamics.pair, box) + self.smoothing) / (1 - self.rate)
        ratio = needed * ca.mmax(self.limits.inverse_room(*dynamics.pair))
        return np.nan_to_num(dynamics.evaluate(ratio, points)[:, 0, 0], nan=np.inf, posinf=np.inf)

    @property
    def smoothing(self) -> float:
        """The ``epsilon`` in each ``sqrt(norm^2 + epsilon^2)``.

        That is a smooth upper bound on the norm, with the same Lipschitz constant. Epsilon is
        small beside the disturbance and the contraction.
        """
        return max(0.04 * self.geometry.disturbance, 0.002 * abs(1 - self.rate), 1e-9)

    def _centre_rate(self, suprema: Suprema) -> float:
        def step(x: ca.SX, u: ca.SX) -> ca.SX:
            return self.geometry.weighted(self.dynamics.step(x, u, self.dynamics.prior.centre))

        return suprema(self.geometry.slope("rho", step, rate=True))

    def _vertex_signs(self) -> list[ca.DM]:
        """Return the signs of each vertex. Vertex ``i`` lies opposite vertex ``-1 - i``."""
        widths = self.dynamics.problem.parameters.half_width
        choices = [(1.0, -1.0) if width > 0 else (0.0,) for width in widths]
        return [ca.DM(np.array(signs)) for signs in itertools.product(*choices)]


class SumTube(TubeVariant):
    """``s+ = (rho + sum_i eta_0i L_i) s + sum_i eta_i ||g_i(z, v)||_P + d_bar``.

    ``g_i`` is column ``i`` of ``G`` and ``L_i`` its Lipschitz constant. The formula is linear in
    the half-widths ``eta_i``, so it loses at least as much as an update moves the centre.
    """

    name = "sum"

    def _find_constants(self, suprema: Suprema) -> None:
        self.rate = self.rho = self._centre_rate(suprema)
        parameters = self.dynamics.problem.parameters
        for i, width in enumerate(parameters.half_width):

            def column(x: ca.SX, u: ca.SX, i: int = i, width: float = width) -> ca.SX:
                return self.geometry.weighted(self.dynamics.regressor(x, u)[:, i] * width)

            self.rate += suprema(self.geometry.slope(f"L[{parameters.names[i]}]", column))

    def spread(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, root: Root = exact_root
    ) -> ca.SX:
        G, radius = self.dynamics.regressor(z, v), self.rate * s + self.geometry.disturbance
        for i, width in enumerate(self.dynamics.problem.parameters.half_width):
            if width > 0:
                size = root(self.geometry.square(G[:, i] * width), self.smoothing)
                radius += box.half[i] / width * size
        return radius


class FreeTube(TubeVariant):
    """``s+ = rho s + max_j ||f(z, v) + G(z, v) theta_j - z+||_P + d_bar``.

    ``theta_j`` are the vertices of the box, and ``rho`` holds at every vertex of the prior. Both
    norms are convex in ``theta``, so the vertices cover the whole box.
    """

    name = "free"
    free_centres = True
    enumerates_vertices = True

    def _find_constants(self, suprema: Suprema) -> None:
        signs, prior = ca.SX.sym("sign", self.dynamics.p), self.dynamics.prior

        def step(x: ca.SX, u: ca.SX) -> ca.SX:
            theta = prior.centre + prior.half * signs
            return self.geometry.weighted(self.dynamics.step(x, u, theta))

        self.rate = self.rho = suprema(self.geometry.slope("rho", step, signs=signs, rate=True))

    def spread(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, root: Root = exact_root
    ) -> ca.SX:
        return self.displaced(z, v, s, box, ca.SX(self.dynamics.n, 1), root)

    def displaced(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, offset: ca.SX, root: Root
    ) -> ca.SX:
        # Weighting once, before the vertices are formed, keeps the expression small.
        middle = self.geometry.weighted(offset)
        edges = self.geometry.weighted(self.dynamics.regressor(z, v)) @ ca.diag(box.half)
        squares = ca.vertcat(*(ca.sumsqr(middle + edges @ e) for e in self._vertex_signs()))
        return self.rate * s + root(squares, self.smoothing) + self.geometry.disturbance


class HypercubeTube(TubeVariant):
    """The set is the prior, scaled by ``a <= 1`` and moved inside it.

    ``s+ = (rho + (1 - a) vertex_slope + a error_slope) s + a max_j ||errors_j(z, v)|| + d_bar``.

    Attributes:
        vertex_slope: The paper's ``eta_0 L_{B,rho}``: the Lipschitz constant of ``G theta`` for
            ``theta`` at any vertex of the centred prior. The rate at the set's centre is at most
            ``rho + (1 - a) vertex_slope``.
        error_slope: A Lipschitz constant of the largest of the ``errors``; at least
            ``vertex_slope``.
    """

    parameter_sets: ClassVar[tuple[str, ...]] = ("hypercube", "none")
    enumerates_vertices = True

    error_slope: float

    @abstractmethod
    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        """Return matrices whose largest Frobenius norm bounds the prior's error in one step."""

    def spread(
        self, z: ca.SX, v: ca.SX, s: ca.SX, box: ParameterBox, root: Root = exact_root
    ) -> ca.SX:
        share = self.share(box)
        rate = self.rho + self.vertex_slope + share * (self.error_slope - self.vertex_slope)
        size = root(ca.vertcat(*map(ca.sumsqr, self.errors(z, v))), self.smoothing)
        return rate * s + share * size + self.geometry.disturbance

    def _find_constants(self, suprema: Suprema) -> None:
        self.rho = self._centre_rate(suprema)
        signs = ca.SX.sym("sign", self.dynamics.p)

        def error(x: ca.SX, u: ca.SX) -> ca.SX:
            return self.geometry.weighted(self._prior_regressor(x, u) @ signs)

        self.vertex_slope = suprema(self.geometry.slope("L_vertex", error, signs=signs))

    def _prior_regressor(self, x: ca.SX, u: ca.SX) -> ca.SX:
        """Return ``G`` with each column multiplied by the prior's half-width."""
        widths = self.dynamics.problem.parameters.half_width
        return self.dynamics.regressor(x, u) @ ca.sparsify(ca.DM(np.diag(widths)))

    def share(self, box: ParameterBox) -> ca.SX:
        """Return ``a``."""
        widths = self.dynamics.problem.parameters.half_width
        return ca.mmax(ca.vertcat(0, *(box.half[i] / w for i, w in enumerate(widths) if w > 0)))


class VertexTube(HypercubeTube):
    """``s+ = (rho + L_vertex) s + a max_j ||G(z, v) theta_j||_P + d_bar``."""

    name = "vertex"

    def _find_constants(self, suprema: Suprema) -> None:
        super()._find_constants(suprema)
        self.error_slope = self.vertex_slope
        self.rate = self.rho + self.error_slope

    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        signs, G = self._vertex_signs(), self._prior_regressor(z, v)
        # Opposite vertices have the same norm.
        return [self.geometry.weighted(G @ e) for e in signs[: (len(signs) + 1) // 2]]


class NormTube(HypercubeTube):
    """``s+ = (rho + (1 - a) L_vertex + a L_norm) s + a sqrt(p) ||R G(z, v) eta_0||_F + d_bar``.

    The Frobenius norm bounds the paper's induced norm, and is smooth where that is not.
    """

    name = "norm"

    def _find_constants(self, suprema: Suprema) -> None:
        super()._find_constants(suprema)
        slope = suprema(self.geometry.slope("L_norm", lambda x, u: self.errors(x, u)[0]))
        # The rate must not grow as the set shrinks, even where the two bounds are not tight.
        self.error_slope = max(slope, self.vertex_slope)
        self.rate = self.rho + self.error_slope

    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        return [self.geometry.weighted(math.sqrt(self.dynamics.p) * self._prior_regressor(z, v))]


class LipschitzTube(HypercubeTube):
    """``s+ = (L_f + L_G (||theta_0|| + nu_0)) s + nu ||G(z, v)||_F + d_bar``.

    ``nu`` is the radius of the ball through the corners of the box. The ``ball`` set arrives as
    the cube inside it, and the balls round nested cubes nest, so one formula serves every set.
    Where the prior's half-widths differ, the terms in ``nu`` are taken in their units.
    """

    name = "lipschitz"
    parameter_sets = ("ball", "hypercube", "none")
    enumerates_vertices = False

    @classmethod
    def prescribed_geometry(cls, dynamics: ScaledDynamics) -> Geometry:
        """The norm is Euclidean, in units of the smallest half-range of a state."""
        P = np.eye(dynamics.n) / dynamics.scale[: dynamics.n].min() ** 2
        no_feedback = ConstantGain(dynamics, np.zeros((1, dynamics.m, dynamics.n)))
        return Geometry(dynamics, P, no_feedback, diameter(dynamics, P))

    def _find_constants(self, suprema: Suprema) -> None:
        dynamics, geometry = self.dynamics, self.geometry
        zero, centre = ca.SX(dynamics.p, 1), dynamics.problem.parameters.centre
        known = geometry.slope("L_f", lambda x, u: geometry.weighted(dynamics.step(x, u, zero)))
        unknown = geometry.slope("L_G", lambda x, u: geometry.weighted(dynamics.regressor(x, u)))
        self._known = suprema(replace(known, rate=True))
        self.rho = self._known + suprema(unknown) * float(np.linalg.norm(centre))
        ball = geometry.slope("L_ball", lambda x, u: self.errors(x, u)[0])
        self.vertex_slope = self.error_slope = suprema(ball)
        self.rate = self.rho + self.error_slope

    def errors(self, z: ca.SX, v: ca.SX) -> list[ca.SX]:
        radius = math.sqrt(np.count_nonzero(self.dynamics.problem.parameters.half_width))
        return [self.geometry.weighted(radius * self._prior_regressor(z, v))]

    @property
    def smoothing(self) -> float:
        # A tube that grows multiplies epsilon as it does the disturbance.
        return super().smoothing if self.rate < 1 else max(0.04 * self.geometry.disturbance, 1e-6)

    def explanation(self) -> list[str]:
        return [
            "Tube: lipschitz, which is round and has no feedback. Its radius is multiplied by "
            f"{self.rate:.4g} at each stage: {self._known:.4g} for the known part of the model, "
            f"and {self.rate - self._known:.4g} for the parameters."
        ]

    def obstacle(self) -> str:
        wanted = self.dynamics.problem.design.rho
        if wanted is not None and self.rho > wanted:
            return (
                f"The lipschitz tube has no feedback, so its rho is the model's own, "
                f"{self.rho:.4g}, and cannot be {wanted:g}. Leave rho out."
            )
        if self.rate < 1:
            return ""
        return (
            f"The lipschitz tube has no feedback, and grows by a factor of {self.rate:.4g} at each "
            "stage. Every recursively feasible terminal set needs a factor below 1.\n"
            "Only terminal: invariant, which carries no guarantee, allows a tube that grows."
        )


TUBES: dict[str, type[TubeVariant]] = {
    kind.name: kind for kind in (VertexTube, NormTube, SumTube, FreeTube, LipschitzTube)
}
