"""The state of one tick's search for a plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.online.plan import Checked, ZonotopePlan
from rampc_ros.planners.zonotope.optimiser import Trajectory
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.verifier import Outcome, Proof, Start


@dataclass(eq=False, slots=True)
class PlanningTick:
    """What the attempts of one tick share.

    Attributes:
        start: What is known for certain, if anything.
        noise: The measurement error that a new policy must allow for.
        kept: The plan in force, if it passes and starts as it must.
        first_input: The command that a plan must start with, if there is one.
        previous: The last plan, shifted to this sample.
        guess: That plan's feedback, run from the present state.
        found: The last new plan that keeps the problem's limits.
        tried: The last policy that was verified.
    """

    seen: Seen
    start: Start | None
    noise: Array
    kept: ZonotopePlan | None
    first_input: Array | None
    previous: Trajectory
    guess: Trajectory
    found: ZonotopePlan | None = None
    tried: Checked | None = None

    @property
    def done(self) -> bool:
        """Whether a new plan keeps the limits and clears the obstacles."""
        return self.found is not None and self.found.clears_obstacles

    @property
    def hindrance(self) -> str:
        """Say in a sentence what stopped the last attempt."""
        if self.start is None:
            return "The measurement was too late to be taken back to its sample instant."
        if self.tried is None:
            return "No feedback was found that holds the plant steady."
        return describe_failure(self.seen.nominal.reach, self.tried.proof)


def describe_failure(model: ReachModel, proof: Proof) -> str:
    """Say in a sentence why a policy did not pass."""
    if proof.outcome is Outcome.UNDEFINED:
        return f"The tube reaches values at which the model is undefined: {proof.undefined}."
    crossed = np.array([proof.low < model.lower, proof.high > model.upper])
    if crossed.any():
        _, upper, quantity = np.argwhere(crossed.transpose(1, 0, 2))[0]
        return f"The tube crosses the limit {model.limit_name(int(quantity), bool(upper))}."
    if proof.outcome is Outcome.NO_ENDING:
        return "The tube does not settle at the end of the plan."
    return "The tube grows without bound."
