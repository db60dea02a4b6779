"""A verified policy, at one of the samples for which it is in force."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.sets.base import sealed
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.online.policies import Hold
from rampc_ros.planners.zonotope.optimiser import Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Proof, Start, Verifier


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

    @classmethod
    def new(
        cls, checked: Checked, verifier: Verifier, seen: Seen, settings: Settings
    ) -> ZonotopePlan:
        """Return a checked policy as the plan of the tick for which it was made."""
        model, policy, proof, n = verifier.model, checked.policy, checked.proof, len(seen.state)
        command, memory = policy.act(model, 0, seen.reading, np.zeros(model.rows - n))
        clears = proof.passed and verifier.clears(policy, proof, seen.data.obstacles)
        runs_on = policy.ending is Ending.CYCLE and True in model.ignored.tolist()
        return cls(checked, 0, command, memory, proof.passed, clears, settings.scales[:n], runs_on)

    @property
    def cost(self) -> float:
        return self.checked.trajectory.cost

    def bounds(self) -> Interval:
        """Return the bounds on the states at this sample."""
        proof, n = self.checked.proof, len(self.scales)
        if self.age < len(proof.reach):
            return proof.tube_low[self.age], proof.tube_high[self.age]
        return proof.low[-1, :n], proof.high[-1, :n]

    def narrowed_start(self, seen: Seen) -> Start | None:
        """Return what is known, cut to this plan's tube if the measurement reaches past a limit."""
        start, model = seen.start, seen.nominal.reach
        states = model.problem.states
        inside = (seen.state - seen.error > states.lower) & (seen.state + seen.error < states.upper)
        if start is None or inside.all():
            return start
        (low, high), (tube_low, tube_high) = seen.state_bounds, self.bounds()
        low = np.where(model.ignored, low, np.maximum(low, tube_low))
        high = np.where(model.ignored, high, np.minimum(high, tube_high))
        if not (low <= high).all():
            return start
        return start._replace(states=StateSet.between(low, high, start.states.origin))

    @cached_property
    def tube(self) -> BoxTube:
        proof, n, stages = self.checked.proof, len(self.scales), len(self.checked.trajectory.inputs)
        lower, upper = proof.tube_low[self.age :], proof.tube_high[self.age :]
        if len(lower) < stages and not self.runs_on:
            later = np.ones((stages - len(lower), 1))
            lower = np.concatenate([lower, later * proof.low[-1, :n]])
            upper = np.concatenate([upper, later * proof.high[-1, :n]])
        return BoxTube(lower, upper, self.scales)
