"""A verified policy, at one of the samples for which it is in force."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.estimation.sets.base import sealed
from rampc_ros.reachability.policy import Policy
from rampc_ros.reachability.verifier import Proof
from rampc_ros.zonotope.optimiser import Trajectory
from rampc_ros.zonotope.policies import Hold


class BoxTube:
    """A tube of boxes. Each radius is that of the ball, in units of ``scales``, around its box."""

    def __init__(self, lower: Array, upper: Array, scales: Array) -> None:
        self.lower, self.upper, self._scales = sealed(lower), sealed(upper), scales
        self.centres = sealed((lower + upper) / 2)

    @cached_property
    def radii(self) -> Array:
        halves = np.maximum(self.upper - self.centres, self.centres - self.lower) / self._scales
        return sealed(np.sqrt((halves * halves).sum(axis=1)) * (1 + 1e-12))


@dataclass(frozen=True, eq=False)
class Checked:
    """A trajectory, its policy, and what the verifier found.

    Attributes:
        hold: The policy's last law, if it ends in a cycle.
    """

    trajectory: Trajectory
    policy: Policy
    hold: Hold | None
    proof: Proof


@dataclass(eq=False)
class ZonotopePlan:
    """A `Plan`: a checked policy, ``age`` samples after it was made.

    Attributes:
        memory: What the policy carries to the next sample.
        scales: The typical size of each state.
        runs_on: Whether some state has no bound after the policy's last stage.
    """

    checked: Checked
    age: int
    first_input: Array
    memory: Array
    passed: bool
    clears_obstacles: bool
    scales: Array
    runs_on: bool
    escaped: bool = False

    @property
    def cost(self) -> float:
        return self.checked.trajectory.cost

    def bounds(self, stages: Array | int) -> tuple[Array, Array]:
        """Return the bounds on the states so many samples after the policy was made."""
        proof, n = self.checked.proof, len(self.scales)
        rows = np.minimum(stages, len(proof.reach))
        lower = np.concatenate([proof.tube_low, proof.low[-1:, :n]])
        upper = np.concatenate([proof.tube_high, proof.high[-1:, :n]])
        return lower[rows], upper[rows]

    @cached_property
    def tube(self) -> BoxTube:
        end = self.age + len(self.checked.trajectory.inputs)
        if self.runs_on:
            end = min(end, len(self.checked.proof.reach))
        return BoxTube(*self.bounds(np.arange(self.age, end)), self.scales)
