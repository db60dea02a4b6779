"""Why a step is as it is: codes and values for programs, and the words that are made from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum


class Word(str, Enum):
    """An enumeration whose members print as their values, and equal them."""

    __str__ = str.__str__
    __format__ = str.__format__  # type: ignore[assignment]


class Reason(Word):
    """Why a step is not optimal or not guaranteed. Each member equals its lower-case name.

    Where several apply, a step lists them in this order.
    """

    #: The controller node has stopped, and has sent the safe input.
    STOPPED = "stopped"
    #: The data contradict the model, now or since the last reset.
    CONTRADICTED = "contradicted"
    #: The state breaks a limit, or may do so within its noise.
    LIMIT_BROKEN = "limit_broken"
    #: No plan was found that passes the check.
    NO_PLAN = "no_plan"
    #: An angle's turn is a guess, and it matters to the model or to a limit.
    TURN_UNKNOWN = "turn_unknown"
    #: Something else sends commands to the robot too.
    SECOND_CONTROLLER = "second_controller"
    #: Simulated time moves in steps too long to show whether a command was in time.
    COARSE_CLOCK = "coarse_clock"
    #: A sample was missing, or a measurement or a command did not keep to the latency.
    TIMING = "timing"
    #: An input outside its limits still acts.
    INPUT_OUTSIDE_LIMITS = "input_outside_limits"
    #: The plan keeps the problem's limits, but is not shown to clear the obstacles.
    OBSTACLE = "obstacle"
    #: The obstacles are not known, as when the scans have stopped.
    OBSTACLES_UNKNOWN = "obstacles_unknown"
    #: The estimator has not yet said whether the data contradicted the model earlier.
    ESTIMATOR_UNHEARD = "estimator_unheard"
    #: The design, or the bounds on the parameters, carry no proof.
    UNPROVED = "unproved"
    #: The plant is brought to rest, although nobody asked it to stop.
    RESTING = "resting"
    #: The task makes no progress.
    BLOCKED = "blocked"
    #: The previous plan goes on.
    PREVIOUS_PLAN = "previous_plan"
    #: The step is optimal and guaranteed.
    NONE = "none"

    @property
    def voids_guarantee(self) -> bool:
        """Whether a step with this reason carries no guarantee."""
        return self not in (Reason.RESTING, Reason.BLOCKED, Reason.PREVIOUS_PLAN, Reason.NONE)


@dataclass(frozen=True)
class Cause:
    """One way in which a reason can arise. Calling it with values gives an `Objection`.

    Attributes:
        reason: The reason that it falls under.
        code: Its own name, for programs.
        template: Its sentences, with a ``str.format`` field for each value.
    """

    reason: Reason
    code: str
    template: str

    def __call__(self, **values: object) -> Objection:
        return Objection(self, values)


@dataclass(frozen=True)
class Objection:
    """A cause with its values. ``str`` gives the words for a person."""

    cause: Cause
    values: Mapping[str, object]

    @property
    def reason(self) -> Reason:
        return self.cause.reason

    @property
    def code(self) -> str:
        return self.cause.code

    def __str__(self) -> str:
        return self.cause.template.format_map(self.values).rstrip()


def timing_cause(code: str, clause: str) -> Cause:
    """Return a cause of the reason ``timing``, given the clause that says what went wrong."""
    return Cause(Reason.TIMING, code, f"The timing was not kept: {clause}.")
