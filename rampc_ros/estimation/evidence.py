"""The interface between the estimator and each way of turning a sample into slabs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds


@dataclass(eq=False, slots=True)
class Transition:
    """Two measurements one sample apart, and the commands that acted between them.

    Attributes:
        start, end: The measured states, with angles unwrapped, as they were measured.
        start_delay, end_delay: How many seconds after its sample instant each was measured.
        commands_min, commands_max: Row 0 bounds the command computed from ``start``, and row i
            the one i samples earlier. There are ``problem.commands_in_flight + 1`` rows.
        continues: Whether ``start`` is the end of the transition before this one.
        disturbances: Two tables, whose first rows bound the disturbances during the sample. None
            stands for their limits.
    """

    start: Array
    end: Array
    start_delay: float
    end_delay: float
    commands_min: Array
    commands_max: Array
    continues: bool
    disturbances: tuple[Array, Array] | None = None


class Finding(NamedTuple):
    """What one transition says about the parameters.

    Attributes:
        slabs: ``slabs_per_sample`` rows ``[a, m, w]``. The true θ has |aᵀθ − m| ≤ w for each.
        disturbed: The part of each w that is due to the disturbances.
        estimate: The next point estimate, before its projection onto the bounds.
    """

    slabs: Array
    disturbed: Array
    estimate: Array


class Evidence(Protocol):
    """Turns transitions into slabs.

    Attributes:
        proved: False if the slabs' widths rest on samples.
    """

    slabs_per_sample: int
    proved: bool

    def examine(self, transition: Transition, bounds: Bounds) -> Finding | None:
        """Return what a transition says, given the bounds before it. None if it is not covered."""

    def reset(self) -> None:
        """Forget all earlier transitions."""
