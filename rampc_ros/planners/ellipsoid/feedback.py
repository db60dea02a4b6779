"""The tube's cross-section, ``||x - z||_P <= s``, and the feedback that keeps a state in it."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import CertificateError
from rampc_ros.planners.ellipsoid.constants import Query
from rampc_ros.planners.ellipsoid.dynamics import ScaledDynamics

MAX_CONDITION = 1e8
_ENUMERATED_GENERATORS = 14
# Room for a model error that was computed on another machine.
DISTURBANCE_ALLOWANCE = 1e-5


class Segment(NamedTuple):
    """Any segment from a tube's centre to a state in it, in ``(x, u)``, and the gain along it.

    Attributes:
        anywhere: Covers every point of every segment as ``variables`` range over [-1, 1].
        middle: Covers the middle of every segment.
    """

    variables: ca.SX
    anywhere: ca.SX
    middle: ca.SX
    gain: ca.SX
    where: ca.SX | None = None


@dataclass(frozen=True, eq=False)
class Feedback(ABC):
    """The tube's law ``kappa(x, z, v) = v + K(z, v) (x - z)``.

    ``K(z, v)`` is the sum of ``gains[i]`` times basis function ``i``.

    Attributes:
        gains: Shape (basis functions, inputs, states), in the problem's units.
    """

    name: ClassVar[str]
    #: Whether contraction holds only up to a radius ``delta_loc`` about the tube's centre.
    local: ClassVar[bool]

    dynamics: ScaledDynamics
    gains: Array

    @classmethod
    @abstractmethod
    def basis(cls, dynamics: ScaledDynamics, y: ca.SX) -> ca.SX:
        """Return the basis functions of the scaled pair ``y``."""

    @abstractmethod
    def segment(self, cross_section: Array) -> Segment:
        """Describe the segments from ``z`` to ``z + cross_section @ e``, for ``||e|| <= 1``."""

    def gain(self, z: ca.SX, v: ca.SX) -> ca.SX:
        basis = self.basis(self.dynamics, self.dynamics.scaled(z, v))
        return sum((basis[i] * ca.DM(gain) for i, gain in enumerate(self.gains)), ca.SX(0))

    def law(self, x: ca.SX, z: ca.SX, v: ca.SX) -> ca.SX:
        """Return ``kappa(x, z, v)``."""
        return v + self.gain(z, v) @ (x - z)


class ConstantGain(Feedback):
    """The limits are a convex box, so every segment lies in it, whatever its length."""

    name = "constant"
    local = False

    @classmethod
    def basis(cls, dynamics: ScaledDynamics, y: ca.SX) -> ca.SX:
        return ca.SX(1)

    def segment(self, cross_section: Array) -> Segment:
        x, u = self.dynamics.pair
        return Segment(self.dynamics.y, ca.vertcat(x, u), ca.vertcat(x, u), self.gain(x, u))


class ScheduledGain(Feedback):
    """The basis is 1, each ``y_i`` and each ``y_i y_j``, for ``y`` scaled to [-1, 1].

    Only those states and inputs count in which the model is nonlinear.
    """

    name = "scheduled"
    local = True

    @classmethod
    def basis(cls, dynamics: ScaledDynamics, y: ca.SX) -> ca.SX:
        pair, theta = ca.SX.sym("y", dynamics.n + dynamics.m), ca.SX.sym("theta", dynamics.p)
        step = dynamics.step(pair[: dynamics.n], pair[dynamics.n :], theta)
        used = [y[i] for i, bends in enumerate(ca.which_depends(step, pair, 2, False)) if bends]
        products = [a * b for a, b in itertools.combinations_with_replacement(used, 2)]
        return ca.vertcat(ca.SX(1), *used, *products)

    def segment(self, cross_section: Array) -> Segment:
        dynamics = self.dynamics
        (z, v), e = dynamics.pair, ca.SX.sym("e", dynamics.n)
        x = z + ca.DM(cross_section) @ e
        u = self.law(x, z, v)
        scaled = dynamics.scaled(x, u)
        outside = ca.vertcat(ca.sumsqr(e), scaled, -scaled) - (1 + 1e-9)
        start, end = ca.vertcat(z, v), ca.vertcat(x, u)
        return Segment(ca.vertcat(dynamics.y, e), end, (start + end) / 2, self.gain(z, v), outside)


FEEDBACKS: dict[str, type[Feedback]] = {kind.name: kind for kind in (ConstantGain, ScheduledGain)}


@dataclass(frozen=True, eq=False)
class Geometry:
    """``P``, the feedback, and the radius ``delta_loc`` up to which their bounds hold."""

    dynamics: ScaledDynamics
    P: Array
    feedback: Feedback
    delta_loc: float

    @cached_property
    def R(self) -> Array:
        """The factor in ``P = R' R``, computed with a unit diagonal so that units do not count."""
        diagonal = np.diag(self.P)
        if np.isfinite(self.P).all() and (diagonal > 0).all() and (self.P == self.P.T).all():
            root = np.sqrt(diagonal)
            balanced = self.P / np.outer(root, root)
            eigenvalues = np.linalg.eigvalsh(balanced)
            if eigenvalues[0] * MAX_CONDITION > eigenvalues[-1]:
                return np.linalg.cholesky(balanced).T * root
        raise CertificateError("P is not symmetric, positive definite and well conditioned.")

    @cached_property
    def R_inverse(self) -> Array:
        root = np.sqrt(np.diag(self.P))
        return np.triu(np.linalg.inv(self.R / root)) / root[:, None]

    def weighted(self, vectors: ca.SX) -> ca.SX:
        """Return ``R @ vectors``, whose Euclidean norms are the P-norms."""
        return ca.sparsify(ca.DM(self.R)) @ vectors

    def square(self, vectors: ca.SX) -> ca.SX:
        """Return the squared P-norm of a vector, or the sum of those of a matrix's columns."""
        return ca.sumsqr(self.weighted(vectors))

    def largest(self, generators: Array) -> float:
        """Bound the P-norm of ``generators @ e`` for ``|e| <= 1``; exactly, if they are few."""
        columns = self.R @ generators[:, np.any(generators != 0, axis=0)]
        count = columns.shape[1]
        if count == 0:
            return 0.0
        if count <= _ENUMERATED_GENERATORS:
            signs = np.array(list(itertools.product((1.0, -1.0), repeat=count)))
            return float(np.linalg.norm(signs @ columns.T, axis=1).max())
        lengths = np.linalg.norm(columns, axis=0)
        by_entries = np.sqrt(np.abs(columns.T @ columns).sum())
        by_spectrum = np.linalg.norm(columns / np.sqrt(lengths), 2) * np.sqrt(lengths.sum())
        return float(min(by_entries, by_spectrum))

    @cached_property
    def disturbance(self) -> float:
        """``d_bar``: the largest P-norm of all that the model leaves out."""
        return self.largest(self.dynamics.model.generators) * (1 + DISTURBANCE_ALLOWANCE)

    @cached_property
    def noise(self) -> float:
        """The largest P-norm of a measurement error."""
        return self.largest(np.diag(self.dynamics.model.noise)) * (1 + DISTURBANCE_ALLOWANCE)

    def slope(
        self,
        name: str,
        function: Callable[[ca.SX, ca.SX], ca.SX],
        *,
        signs: ca.SX | None = None,
        rate: bool = False,
    ) -> Query:
        """Ask for ``L`` in ``||function(x, kappa) - function(z, v)|| <= L ||x - z||_P``.

        By the mean-value theorem it is the largest norm of ``(F_x + F_u K) R^-1`` on the segment.
        Where that matrix is affine, its mean over a segment is its value in the middle.
        """
        segment = self.feedback.segment(self.delta_loc * self.R_inverse)
        x, u = ca.SX.sym("x", self.dynamics.n), ca.SX.sym("u", self.dynamics.m)
        pair = ca.vertcat(x, u)
        jacobian = ca.cse(ca.jacobian(ca.vec(function(x, u)), pair))
        affine = ca.is_linear(ca.vec(jacobian), pair)
        jacobian = ca.substitute(jacobian, pair, segment.middle if affine else segment.anywhere)
        directions = ca.vertcat(ca.DM.eye(self.dynamics.n), segment.gain) @ ca.DM(self.R_inverse)
        signs = ca.SX(0, 1) if signs is None else signs
        return Query(name, jacobian @ directions, segment.variables, signs, segment.where, rate)


def diameter(dynamics: ScaledDynamics, P: Array) -> float:
    """Bound the P-distance between any two states inside the limits."""
    width = 2 * dynamics.scale[: dynamics.n]
    return float(np.sqrt(width @ np.abs(P) @ width))
