"""What each cause does to the next state, before noise and round-off are added."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.graphs import Box, declared_noise
from rampc_ros.problem.types import Problem


@dataclass(frozen=True)
class Effects:
    """Bounds on the true next state minus the model's.

    Attributes:
        disturbances: The generators of each disturbance's effect.
        remainder: The range of what linearising in θ leaves out.
        integration: The error of the Runge-Kutta rule.
        latency_gain: The error per unit of input step, n by m.
        rewinding: What rewinding by the whole latency adds to the declared noise.
    """

    substeps: int
    disturbances: tuple[Array, ...]
    remainder: Box
    integration: Array
    latency_gain: Array
    rewinding: Array
    proved: bool

    @property
    def total(self) -> Array:
        """The largest error in each state with exact, punctual measurements."""
        disturbed = sum(np.abs(generators).sum(axis=1) for generators in self.disturbances)
        return disturbed + magnitude(self.remainder) + self.integration


def magnitude(box: Box) -> Array:
    """Return the largest absolute value in each entry."""
    return np.maximum(np.abs(box[0]), np.abs(box[1]))


def axis_aligned(half_widths: Array) -> Array:
    """Return the generators of a box."""
    return np.diag(half_widths)[:, half_widths != 0]


def negligible(problem: Problem, disturbed: Array, uncertain: Array, spread: Array) -> Array:
    """Return an integration error for each state that is small beside the other errors.

    Args:
        disturbed, uncertain: What the disturbances, and the prior's width, do in one sample.
        spread: A bound on |∂x⁺/∂x|. An error in a position matters only beside what the errors
            in its velocity become a few samples later.
    """
    unavoidable = disturbed + declared_noise(problem) + 0.005 * uncertain
    passed_on = (spread - np.diag(np.diag(spread))) @ unavoidable
    size = problem.states.half_width
    return np.clip(0.1 * (unavoidable + 2 * passed_on), 1e-7 * size, 5e-3 * size)
