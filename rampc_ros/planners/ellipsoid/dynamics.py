"""The sampled model with its limits, in the forms that design and control both use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals.points import evaluate, scattered
from rampc_ros.model.sampled import SampledModel
from rampc_ros.problem.types import Problem

_PARTIAL = {ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS, ca.OP_TAN}


def operations(function: ca.Function) -> set[int]:
    """Return the kinds of operation in an SX function."""
    return {function.instruction_id(k) for k in range(function.n_instructions())}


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
        problem, y = self.problem, ca.SX.sym("y", self.n + self.m)
        step = self.step(*self.unscaled(y), self.prior.centre) / self.scale[: self.n]
        entries = (*problem.states, *problem.inputs)
        typical = [problem.setpoint.get(entry.name, entry.centre) for entry in entries]
        point = np.clip((typical - self.centre) / self.scale, -1, 1)
        slopes = evaluate(ca.jacobian(step, y), y, point[None])[0]
        weights = np.array([entry.weight or 0.0 for entry in entries]) * self.scale**2
        return used_shares(slopes, weights, self.travel_share, 10 * (problem.horizon or 1))

    @cached_property
    def travel_share(self) -> Array:
        """About the share of each half-range that a state can cross in ten horizons, up to 1."""
        y = ca.SX.sym("y", self.n + self.m)
        x, u = self.unscaled(y)
        motion = (self.step(x, u, self.prior.centre) - x) / self.scale[: self.n]
        fastest = np.abs(evaluate(motion, y, sample_box(y.numel(), 200))).max(axis=(0, 2))
        travel = np.fmin(np.fmax(10 * (self.problem.horizon or 1) * fastest, 1e-9), 1)
        return np.concatenate([2 ** np.ceil(np.log2(travel)), np.ones(self.m)])

    @cached_property
    def working_scale(self) -> Array:
        return self.scale * self.working_share

    @cached_property
    def prior(self) -> ParameterBox:
        parameters = self.problem.parameters
        return ParameterBox.between(ca.SX(ca.DM(parameters.lower)), ca.SX(ca.DM(parameters.upper)))

    def unscaled(self, y: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the ``(x, u)`` whose scaled coordinates are ``y``."""
        pair = self.centre + self.scale * y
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
        return bool(operations(self.model.step) & _PARTIAL)


# A limit counts as generous if the plant uses less than this share of it.
_GENEROUS = 1 / 64


@np.errstate(all="ignore")
def used_shares(slopes: Array, weights: Array, shares: Array, samples: int) -> Array:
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
