"""What every tube offers."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from typing import ClassVar

import casadi as ca
import numpy as np

from rampc_ros.planners.ellipsoid.cross_section import Geometry
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox, ScaledDynamics
from rampc_ros.planners.ellipsoid.norms import Root, exact_root
from rampc_ros.planners.ellipsoid.proof.constants import Suprema
from rampc_ros.planners.ellipsoid.variant import Variant


class TubeVariant(Variant, ABC):
    """A tube's constants, and the one formula that serves optimiser, check and certificate.

    Attributes:
        rho: A contraction rate in the P-norm that holds at the prior's centre.
        rate: The factor on the radius from one stage to the next, for the prior.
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

    def reach(
        self,
        z: ca.SX,
        v: ca.SX,
        s: ca.SX,
        box: ParameterBox,
        centre: ca.SX,
        root: Root = exact_root,
    ) -> ca.SX:
        """Return the next radius about ``centre``."""
        return self.displaced(z, v, s, box, self.dynamics.step(z, v, box.centre) - centre, root)

    def displaced(
        self,
        z: ca.SX,
        v: ca.SX,
        s: ca.SX,
        box: ParameterBox,
        offset: ca.SX,
        root: Root = exact_root,
    ) -> ca.SX:
        """Return the next radius about the nominal successor of ``z`` minus ``offset``."""
        return self.spread(z, v, s, box, root) + root(self.geometry.square(offset), self.smoothing)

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
