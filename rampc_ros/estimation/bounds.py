"""What the estimator knows about the parameters."""

from __future__ import annotations

from dataclasses import dataclass

from rampc_ros.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Bounds:
    """Bounds on the parameters that act from the newest state on, and a point estimate.

    Attributes:
        parameter_min, parameter_max: The bounds, in the order and units of the problem file.
        parameter_estimate: The point estimate, likewise.
        consistent: False on the update that found the data to contradict the model. The
            bounds are then back at the prior.
        ball: With ``set: ball`` only: the ball's centre, followed by its radius in units of
            the prior's half-widths. The bounds are its bounding box, clipped to the prior.
        proved: False if the bounds rest on samples or on an assumption that nothing checks. They
            may then miss the true parameters, although the model holds.
    """

    parameter_min: Array
    parameter_max: Array
    parameter_estimate: Array
    consistent: bool = True
    ball: Array | None = None
    proved: bool = True
