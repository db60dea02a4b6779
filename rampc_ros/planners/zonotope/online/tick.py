"""The state of one tick's search for a plan."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.online.plan import Checked, ZonotopePlan
from rampc_ros.planners.zonotope.optimiser import Trajectory
from rampc_ros.reachability.verifier import Outcome, Start

_cause = partial(Cause, Reason.NO_PLAN)
_TOO_LATE = _cause(
    "too_late", "The measurement was too late to be taken back to its sample instant."
)
_NO_FEEDBACK = _cause("no_feedback", "No feedback was found that holds the plant steady.")
_UNDEFINED = _cause(
    "undefined", "The tube reaches values at which the model is undefined: {expression}."
)
_CROSSES = _cause("crosses_limit", "The tube crosses the limit {limit}.")
_UNSETTLED = _cause("unsettled", "The tube does not settle at the end of the plan.")
_UNBOUNDED = _cause("unbounded", "The tube grows without bound.")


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
        refuge: The state and command to centre the last law on, if plans need only end near it.
        shared: How many of its first stages a new policy must share with the one in force, so that
            its proof may take as many ticks. None if the proof cannot wait.
        waits: Whether a proof is left for the next tick to go on with.
        course: Where the optimiser means to go, if plans prove only how it begins.
        leaving: Whether ``found`` takes the robot away from an obstacle that is too near to clear.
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
    refuge: Array | None = None
    shared: int | None = None
    waits: bool = False
    course: Trajectory | None = None
    leaving: bool = False

    @property
    def has_fallback(self) -> bool:
        """Whether the plan in force would do, if no new one passed."""
        return self.kept is not None and self.kept.clears_obstacles

    @property
    def done(self) -> bool:
        """Whether a new plan keeps the limits and clears the obstacles."""
        return self.found is not None and self.found.clears_obstacles

    @property
    def last_command(self) -> Array:
        """The command before the first one that is free to choose."""
        return self.seen.data.last_command if self.first_input is None else self.first_input

    def within_limits(self, command: Array) -> Array:
        """Return the nearest command that keeps the input limits, and may follow `last_command`."""
        return self.seen.nominal.reach.within_limits(command, self.last_command)

    @property
    def failure(self) -> Objection:
        """What stopped the last attempt."""
        if self.start is None:
            return _TOO_LATE()
        if self.tried is None:
            return _NO_FEEDBACK()
        model, proof = self.seen.nominal.reach, self.tried.proof
        if proof.undefined:
            return _UNDEFINED(expression=proof.undefined)
        crossed = np.stack([proof.low < model.lower, proof.high > model.upper], axis=1)
        if crossed.any():
            _, upper, quantity = np.argwhere(crossed)[0]
            return _CROSSES(limit=model.limit_name(int(quantity), bool(upper)))
        return _UNSETTLED() if proof.outcome is Outcome.NO_ENDING else _UNBOUNDED()
