"""The one place that decides whether a step is guaranteed, for programs and nodes alike."""

from __future__ import annotations

from collections.abc import Mapping

from rampc_ros.control.step import Reason, Status
from rampc_ros.planners.design import Design

NO_PLAN = (
    "No plan was found that keeps the limits from this state and ends safely within the horizon."
)
_CONTRADICT = "The data contradict"
_GUESSED = "The turn is a guess"
_SENTENCES = {
    Reason.CONTRADICTED: (
        f"{_CONTRADICT}ed the model earlier, so there is no guarantee until a reset."
    ),
    Reason.INPUT_OUTSIDE_LIMITS: (
        "An earlier input lay outside its limits and acts on during the latency, so this step "
        "carries no guarantee."
    ),
    Reason.OBSTACLE: (
        "The plan keeps the limits, but it is not shown to clear the obstacles, so this step "
        "carries no guarantee."
    ),
    Reason.UNPROVED: (
        "The design is not both proved and recursively feasible, so it carries no guarantee."
    ),
    Reason.PREVIOUS_PLAN: "No better plan passed the check in time, so the previous plan goes on.",
}


def contradiction(evidence: str) -> str:
    """Return the words for a contradiction that ``evidence`` shows."""
    return (
        f"{_CONTRADICT} the model: {evidence}. A disturbance, noise or latency bound is too "
        "small, or the prior or an equation is wrong. Learning starts again from the prior."
    )


def tells_of_contradiction(reason: str) -> bool:
    """Whether a step with these words knows of a contradiction."""
    return reason.startswith(_CONTRADICT)


def guessed_turn(name: str) -> str:
    """Return the words for an angle whose turn is not certain."""
    return (
        f"{_GUESSED} for '{name}', which may have moved by half a turn or more unseen. "
        "Check it in this step's state, and reset to confirm it, or start afresh."
    )


def tells_of_guessed_turn(reason: str) -> bool:
    """Whether a step with these words may have an angle on the wrong turn."""
    return _GUESSED in reason


def timing_fault(cause: str) -> str:
    """Return the words for a step whose timing was not kept."""
    return f"The timing was not kept: {cause}."


class Guarantee:
    """Collects the objections to the guarantee. A step is guaranteed only if there is none.

    Attributes:
        standing: The objections to every step, with their words. It is replaced, never changed.
    """

    def __init__(self, design: Design) -> None:
        self._unproved = {} if design.certificate.guaranteed else {Reason.UNPROVED: ""}
        self.standing: Mapping[Reason, str] = self._unproved

    def withhold(self, reason: Reason, words: str = "") -> None:
        """Object to every step from now on, until ``restore``."""
        self.standing = {**self.standing, reason: words}

    def restore(self, reason: Reason) -> None:
        """Drop a standing objection, unless it is the design's own."""
        if reason in self.standing:
            others = {r: words for r, words in self.standing.items() if r is not reason}
            self.standing = {**self._unproved, **others}

    def verdict(
        self, status: Status, earlier: Mapping[Reason, str], own: Mapping[Reason, str]
    ) -> tuple[bool, Reason, str]:
        """Return whether a step is guaranteed, its reason's code, and the words of all reasons.

        Args:
            earlier: What was standing when the step began.
            own: The objections to this step alone. An empty text stands for the usual words.
        """
        if not (own or earlier or self.standing):
            if status is Status.OPTIMAL:
                return True, Reason.NONE, ""
            return True, Reason.PREVIOUS_PLAN, _SENTENCES[Reason.PREVIOUS_PLAN]
        found = {**earlier, **self.standing, **own}
        reasons = [reason for reason in Reason if reason in found]
        return False, reasons[0], " ".join(found[r] or _SENTENCES[r] for r in reasons)
