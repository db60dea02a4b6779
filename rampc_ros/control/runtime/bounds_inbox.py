"""The controller's check of the bounds that arrive over a topic. Needs no ROS."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

from rampc_ros.core.arrays import as_vector
from rampc_ros.core.errors import InputError
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP, Sample
from rampc_ros.signals.readers import nanoseconds

#: An epoch is a time in nanoseconds. No node sends a later epoch than this, which could overflow.
LAST_EPOCH = 2**63


def next_epoch(epoch: int) -> int:
    """Return an epoch later than ``epoch``, and than those that this node may have missed."""
    return max(epoch + 1, time.time_ns())


class BoundsInbox:
    """Holds the newest acceptable bounds until a tick takes them.

    Args:
        proved_only: Whether to put the prior in the place of bounds that are not proved.

    Attributes:
        ignored: Whether the last bounds were not proved, so that the prior took their place.
        epoch: The epoch of the last reset. Bounds from an earlier epoch are refused.
        contradicted: The estimator has reported a contradiction in this epoch.
        informed: Whether an estimator has been heard, or a reset has made that needless.
        refused: How many messages were refused.
    """

    def __init__(self, problem: Problem, *, proved_only: bool = True) -> None:
        self._problem, self._proved_only = problem, proved_only
        self.refused, self.ignored = 0, False
        self.reset(0)

    def reset(self, epoch: int) -> None:
        self.epoch, self.informed = epoch, epoch > 0
        self.contradicted = False
        self._held: tuple[int, Bounds] | None = None
        self._count: int | None = None
        self._unanswered = False

    def receive(self, message: Any) -> bool:
        """Take a ``ParameterBounds``. Return whether it tells of a reset not known before.

        Raises:
            InputError: with the reason for refusing it.
        """
        self.informed = True
        try:
            bounds = self._checked(message)
        except InputError:
            self.refused += 1
            raise
        self.ignored = self._proved_only and not bounds.proved
        if self.ignored:
            prior = self._problem.parameters
            bounds = Bounds(prior.lower, prior.upper, bounds.parameter_estimate)
        was_reset = bool(message.epoch > self.epoch)
        if was_reset:
            self.reset(message.epoch)
        # The count reveals a contradiction whose own message was overtaken by the next.
        overtaken = self._count is not None and message.contradictions > self._count
        self._unanswered |= overtaken or not message.consistent
        self.contradicted |= self._unanswered or message.contradictions > 0
        self._count = message.contradictions or min(self._count or 0, 1)
        self._held = nanoseconds(message.header.stamp), bounds
        return was_reset

    def expect_contradiction(self) -> None:
        """Note that the estimator will count the contradiction that this controller reports."""
        self._count = self._count or 1

    def take(self, sample: Sample) -> tuple[Bounds | None, int]:
        """Return the bounds not yet used, if any, and their age at ``sample``, rounded up."""
        if self._held is None:
            return None, 0
        stamp, bounds = self._held
        problem = self._problem
        # Grids that differ by less than the latency count the same samples.
        behind = (sample.instant - stamp - TOLERANCE) / SECOND
        slack = min(problem.latency, problem.sample_time / 2)
        age = math.ceil((behind - slack) / problem.sample_time)
        self._held = None
        if self._unanswered:
            self._unanswered = False
            return replace(bounds, consistent=False), 0
        if age < 0 or sample.elapsed == UNKNOWN_GAP:
            return bounds, UNKNOWN_GAP
        return bounds, min(age, UNKNOWN_GAP)

    def _checked(self, message: Any) -> Bounds:
        names = self._problem.parameters.names
        if message.model_hash != self._problem.model_hash or tuple(message.names) != names:
            raise InputError("they are for another model, or another latency")
        if message.epoch < self.epoch:
            raise InputError("they are from before the last reset")
        if message.epoch > LAST_EPOCH:
            raise InputError("their epoch leaves no room for a reset")
        lower, upper, estimate = (
            as_vector(getattr(message, field), names, field)
            for field in ("parameter_min", "parameter_max", "parameter_estimate")
        )
        if (lower > upper).any():
            raise InputError("a minimum exceeds its maximum")
        ball = as_vector(message.ball, (*names, "radius"), "ball") if len(message.ball) else None
        return Bounds(lower, upper, estimate, True, ball, proved=not message.unproved)
