"""The sampled model with its limits, in the forms that design and control both use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals.points import evaluate, scattered
from rampc_ros.model.types import SampledModel
from rampc_ros.problem.graph import operation_nodes
from rampc_ros.problem.types import Problem

_PARTIAL = {ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS, ca.OP_TAN}


def sample_box(size: int, count: int) -> Array:
    """Return repeatable points of [-1, 1]^size: its middle, corners, faces and interior."""
    points = scattered(-np.ones(size), np.ones(size), count, np.random.default_rng(0))
    points[0] = 0
    return points


def constant(expression: ca.SX) -> Array:
    """Return the value of an expression that holds no symbol."""
    return np.array(ca.evalf(ca.SX(expression)).full())


@dataclass(frozen=True)
class ParameterBox:
    """A parameter box, as symbols or numbers: ``|theta - centre| <= half``."""

    centre: ca.SX
    half: ca.SX

    @classmethod
    def between(cls, lower: ca.SX, upper: ca.SX) -> ParameterBox:
        return cls((lower + upper) / 2, (upper - lower) / 2)


@dataclass(frozen=True, eq=False)
class ScaledDynamics:
    """``x+ = f(x, u) + G(x, u) theta + e``, and the scaling of the limits to [-1, 1].

    Attributes:
        region: The lower and upper corner of a box of ``(x, u)`` inside the problem's limits. It
            takes their place in every proof and every plan.
        stored_share: The ``working_share`` with which a stored design was made.
    """

    problem: Problem
    model: SampledModel
    region: tuple[Array, Array] | None = None
    stored_share: Array | None = None

    @property
    def n(self) -> int:
        return len(self.problem.states)

    @property
    def m(self) -> int:
        return len(self.problem.inputs)

    @property
    def p(self) -> int:
        return len(self.problem.parameters)

    @property
    def horizon(self) -> int:
        return self.problem.horizon or 1

    @cached_property
    def lower(self) -> Array:
        """The lower limits on ``(x, u)``."""
        states, inputs = self.problem.states, self.problem.inputs
        return self.region[0] if self.region else np.concatenate([states.lower, inputs.lower])

    @cached_property
    def upper(self) -> Array:
        """The upper limits on ``(x, u)``."""
        states, inputs = self.problem.states, self.problem.inputs
        return self.region[1] if self.region else np.concatenate([states.upper, inputs.upper])

    @cached_property
    def centre(self) -> Array:
        """The middle of the limits on ``(x, u)``."""
        return (self.lower + self.upper) / 2

    @cached_property
    def scale(self) -> Array:
        """The half-ranges of ``(x, u)``."""
        return (self.upper - self.lower) / 2

    @cached_property
    def working_share(self) -> Array:
        """The share of each half-range that sets the scale of the cost and of the solver.

        It is 1, except where limits are far wider than the range that the plant can use.
        """
        if self.stored_share is not None:
            return self.stored_share
        problem = self.problem
        entries = (*problem.states, *problem.inputs)
        typical = [problem.setpoint.get(entry.name, entry.centre) for entry in entries]
        point = np.clip((typical - self.centre) / self.scale, -1, 1)
        return _used_shares(self.slopes(point), self.weights, self.travel_share, 10 * self.horizon)

    @cached_property
    def travel_share(self) -> Array:
        """About the share of each half-range that a state can cross in ten horizons, up to 1."""
        fastest = np.abs(self.evaluate(self.motion, self.samples(200))).max(axis=(0, 2))
        travel = np.fmin(np.fmax(10 * self.horizon * fastest, 1e-9), 1)
        return np.concatenate([2 ** np.ceil(np.log2(travel)), np.ones(self.m)])

    @cached_property
    def working_scale(self) -> Array:
        return self.scale * self.working_share

    @cached_property
    def prior(self) -> ParameterBox:
        parameters = self.problem.parameters
        return ParameterBox.between(ca.SX(ca.DM(parameters.lower)), ca.SX(ca.DM(parameters.upper)))

    @cached_property
    def weights(self) -> Array:
        """The cost of each state and input at its limit."""
        entries = (*self.problem.states, *self.problem.inputs)
        return np.array([entry.weight or 0.0 for entry in entries]) * self.scale**2

    @cached_property
    def cost_unit(self) -> float:
        """The factor that is taken out of costs to bring them near 1."""
        return float((self.weights * self.working_share**2).max()) or 1.0

    @cached_property
    def y(self) -> ca.SX:
        """The symbol for a scaled pair."""
        return ca.SX.sym("y", self.n + self.m)

    @cached_property
    def pair(self) -> tuple[ca.SX, ca.SX]:
        """``(x, u)`` as expressions in ``y``."""
        return self.unscaled(self.y)

    @cached_property
    def motion(self) -> ca.SX:
        """How many half-ranges the state moves from ``y`` in a sample, at the prior's centre."""
        return (self.step(*self.pair, self.prior.centre) - self.pair[0]) / self.scale[: self.n]

    def slopes(self, point: Array) -> Array:
        """Return the scaled Jacobian of the next state at a scaled pair and the prior's centre."""
        step = self.step(*self.pair, self.prior.centre) / self.scale[: self.n]
        return self.evaluate(ca.jacobian(step, self.y), point[None])[0]

    def samples(self, count: int) -> Array:
        """Return repeatable scaled pairs from all over the limits."""
        return sample_box(self.n + self.m, count)

    def evaluate(self, expression: ca.SX, points: Array) -> Array:
        """Evaluate a matrix in ``y`` at scaled pairs, giving shape (points, rows, columns)."""
        return evaluate(expression, self.y, points)

    def unscaled(self, y: ca.SX | Array) -> tuple[ca.SX, ca.SX]:
        """Return the ``(x, u)`` whose scaled coordinates are ``y``."""
        pair = self.centre + self.scale * ca.SX(y)
        return pair[: self.n], pair[self.n :]

    def scaled(self, x: ca.SX, u: ca.SX) -> ca.SX:
        return (ca.vertcat(x, u) - self.centre) / self.scale

    def regressor(self, x: ca.SX, u: ca.SX) -> ca.SX:
        """Return ``G(x, u)``."""
        return self.model.step(ca.SX(x), ca.SX(u))[1]

    def step(self, x: ca.SX, u: ca.SX, theta: ca.SX) -> ca.SX:
        """Return ``f(x, u) + G(x, u) theta``."""
        f, G = self.model.step(ca.SX(x), ca.SX(u))
        return f + G @ theta if self.p else f

    def clamped(self, x: ca.SX, u: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return ``(x, u)`` moved into the limits, if the model may be undefined outside them.

        A solver's iterates leave the limits, and a NaN can hang it. Plans that pass the check
        lie inside them, where this changes nothing.
        """
        if not self._partial:
            return x, u
        states, inputs = self.problem.states, self.problem.inputs
        return (
            ca.fmin(ca.fmax(x, states.lower), states.upper),
            ca.fmin(ca.fmax(u, inputs.lower), inputs.upper),
        )

    @cached_property
    def _partial(self) -> bool:
        return bool(operation_nodes(ca.horzcat(*self.model.step(*self.pair)), _PARTIAL))


# A limit counts as generous if the plant uses less than this share of it.
_GENEROUS = 1 / 64


@np.errstate(all="ignore")
def _used_shares(slopes: Array, weights: Array, shares: Array, samples: int) -> Array:
    """Return ``shares``, lowered for each state and input whose limits are generous.

    Limits such as 1e6 stand for no limit. Costs and tubes are scaled by the limits, so a range a
    million times too wide would make every other weight vanish beside its own.

    Args:
        slopes: The Jacobian of the next state by the state and the input, scaled to the limits.
        weights: The cost of each state and input at its limit.
        shares: The share of each half-range that is known to be enough.
        samples: The time over which the plant's motion counts.
    """
    n = len(slopes)
    A, B = slopes[:, :n], slopes[:, n:]
    if not np.isfinite(slopes).all():
        return shares
    # The response to periodic inputs bounds the useful range of stable and unstable states alike.
    turns = np.exp(1j * np.geomspace(1 / samples, np.pi, 24))[:, None, None] * (1 + 1 / samples)
    sustained = np.abs(np.linalg.solve(turns * np.eye(n) - A, B[None])).sum(axis=2).max(axis=0)
    # An input is of no use beyond what takes a state across its whole range in one sample.
    crossing = 1 / (np.abs(B) / shares[:n, None]).max(axis=0)
    used = np.minimum(shares, np.concatenate([4 * sustained, crossing]))
    # A wide range does no harm if its cost is no larger than that of a range in real use.
    harmless = np.sqrt((weights * used**2).max() / weights)
    lowered = 2 ** np.ceil(np.log2(np.fmax(used, harmless)))
    return np.where((lowered > 0) & (lowered < _GENEROUS * shares), lowered, shares)
