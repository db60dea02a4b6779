"""The one place that decides whether a step is guaranteed, for programs and nodes alike."""

from __future__ import annotations

from collections.abc import Mapping

from rampc_ros.core.reasons import Cause, Objection, Reason
from rampc_ros.planners.certificate import GUESSED
from rampc_ros.planners.design import Design

#: A step has at most one objection for each reason.
Objections = Mapping[Reason, Objection]

_UNPROVED_DESIGN = Cause(
    Reason.UNPROVED,
    "unproved_design",
    "The design is not both proved and recursively feasible, so it carries no guarantee.",
)
_GUESSED_RANGE = Cause(Reason.UNPROVED, "guessed_range", GUESSED)
_ORDER = {reason: place for place, reason in enumerate(Reason)}


class Guarantee:
    """Collects the objections to the guarantee. A step is guaranteed only if there is none.

    Attributes:
        standing: The objections to every step. The mapping is replaced, and never changed.
    """

    def __init__(self, design: Design) -> None:
        proved, guessed = design.certificate.guaranteed, design.certificate.guessed
        objection = _GUESSED_RANGE(state=guessed[0]) if guessed else _UNPROVED_DESIGN()
        self._unproved = {} if proved else {Reason.UNPROVED: objection}
        self.standing: Objections = self._unproved

    def withhold(self, objection: Objection) -> None:
        """Object to every step from now on, until `restore` is called with that reason."""
        self.standing = {**self.standing, objection.reason: objection, **self._unproved}

    def restore(self, reason: Reason) -> None:
        """Drop a standing objection, unless it is the design's own."""
        if reason in self.standing:
            others = {key: kept for key, kept in self.standing.items() if key is not reason}
            self.standing = {**others, **self._unproved}

    def verdict(self, earlier: Objections, own: Objections) -> tuple[bool, tuple[Objection, ...]]:
        """Return whether a step is guaranteed, and all its reasons in their order.

        Args:
            earlier: The objections that were standing when the step began.
            own: The reasons of this step alone.
        """
        if not (own or earlier or self.standing):
            return True, ()
        found = {**earlier, **self.standing, **own}
        reasons = tuple(found[reason] for reason in sorted(found, key=_ORDER.__getitem__))
        if guaranteed := not reasons[0].reason.voids_guarantee:
            return guaranteed, reasons
        # Programs take `previous_plan` to mean that the step is guaranteed, so it is left out.
        return guaranteed, tuple(r for r in reasons if r.reason is not Reason.PREVIOUS_PLAN)
