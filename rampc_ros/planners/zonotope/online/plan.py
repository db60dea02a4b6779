"""A verified policy, at one of the samples for which it is in force."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.sets import sealed
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.online.policies import Hold
from rampc_ros.planners.zonotope.optimiser import Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.running import RunningPolicy
from rampc_ros.reachability.verifier import Proof, Start, Verifier

# After this many samples without a new plan, the robot has stopped following its course.
_COURSE_LASTS = 3


class BoxTube:
    """A tube of boxes. Each radius is that of the ball, in units of ``scales``, around its box."""

    def __init__(
        self, lower: Array, upper: Array, scales: Array, course: Array | None = None
    ) -> None:
        self.lower, self.upper, self._scales = sealed(lower), sealed(upper), scales
        self.centres = sealed((lower + upper) / 2)
        self.course = self.centres if course is None else course

    @cached_property
    def radii(self) -> Array:
        halves = np.maximum(self.upper - self.centres, self.centres - self.lower) / self._scales
        return sealed(np.sqrt((halves * halves).sum(axis=1)) * (1 + 1e-12))


@dataclass(frozen=True, eq=False)
class Checked:
    """A trajectory, and what the verifier found for its policy.

    Attributes:
        hold: The policy's last law, if it ends in a cycle.
        short: Whether the policy only begins as the trajectory does, and then stops.
    """

    trajectory: Trajectory
    hold: Hold | None
    proof: Proof
    short: bool = False


@dataclass(eq=False)
class ZonotopePlan:
    """A `Plan`: a running policy, with the trajectory that it came from.

    Attributes:
        running: The policy in force. The command and every verdict are its own.
        scales: The typical size of each state.
    """

    checked: Checked
    running: RunningPolicy
    scales: Array

    def __post_init__(self) -> None:
        running = self.running
        self.age, self.first_input, self.escaped = running.age, running.command, running.escaped
        self.passed, self.clears_obstacles = running.passed, running.clears_obstacles

    @classmethod
    def new(
        cls, checked: Checked, verifier: Verifier, seen: Seen, settings: Settings
    ) -> ZonotopePlan:
        """Return a checked policy as the plan of the tick for which it was made."""
        running = RunningPolicy.begin(verifier, checked.proof, seen.known)
        return cls(checked, running, settings.scales[: len(seen.state)])

    @property
    def cost(self) -> float:
        return self.checked.trajectory.cost

    def caught_up(self, verifier: Verifier, seen: Seen) -> ZonotopePlan | None:
        """Return this plan at a later tick, if the plant has had its inputs until then."""
        running = self.running.caught_up(verifier, seen.recent)
        return ZonotopePlan(self.checked, running, self.scales) if running else None

    def narrowed_start(self, seen: Seen) -> Start | None:
        """Return the start for a new plan, cut to this tube if the reading reaches past a limit.

        Noise could otherwise keep every new plan from passing while the plant is near a limit.
        """
        states = seen.nominal.problem.states
        inside = (seen.state - seen.error > states.lower) & (seen.state + seen.error < states.upper)
        return seen.start if inside.all() else self.running.narrowed_start(seen.known)

    @cached_property
    def tube(self) -> BoxTube:
        vectors, short = self.checked.trajectory.vectors, self.checked.short
        recent = short and self.age < min(_COURSE_LASTS, len(vectors))
        course = sealed(vectors[self.age :, : len(self.scales)].copy()) if recent else None
        return BoxTube(*self.running.tube(len(vectors)), self.scales, course)
