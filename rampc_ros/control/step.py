"""What the controller answers at each sample."""

from __future__ import annotations

from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.planners.planner import Observation, Tube


class _Word(str, Enum):
    __str__ = str.__str__
    __format__ = str.__format__  # type: ignore[assignment]


class Status(_Word):
    """Where a step's input comes from. Each member equals its lower-case name."""

    #: A new plan passed the feasibility check.
    OPTIMAL = "optimal"
    #: The shifted previous plan passed it, and nothing better did.
    FALLBACK = "fallback"
    #: No plan passes, or the data contradict the model.
    LOST = "lost"


class Reason(_Word):
    """Why a step is not optimal or not guaranteed. Each member equals its lower-case name.

    Where several apply, a step has the first of them in this order, and the words of all.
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
    #: The previous plan goes on. The step is guaranteed.
    PREVIOUS_PLAN = "previous_plan"
    #: The step is optimal and guaranteed.
    NONE = "none"


class _Fields(NamedTuple):
    input: Array
    status: Status
    reason: str
    guaranteed: bool
    parameter_min: Array
    parameter_max: Array
    parameter_estimate: Array
    tube_centres: Array
    tube_radii: Array
    cost: float


_DETAILS = (
    "reason_code",
    "targets",
    "tube_min",
    "tube_max",
    "state_estimate",
    "state_min",
    "state_max",
)
_NOTHING = frozen([])


class Step(_Fields):
    """One answer of the controller: a tuple of the ten fields from ``input`` to ``cost``.

    The attributes after those are no part of the tuple. They are empty in a step that a program
    builds, until it assigns them.

    Attributes:
        input: What to apply now. It is always inside the input limits.
        status: Where that input comes from.
        reason: Why the step is not ``optimal`` or not guaranteed; otherwise empty.
        guaranteed: The design is proved and recursively feasible, the plan passed the check, the
            timing was kept, and no data have contradicted the model since the last reset.
        parameter_min, parameter_max, parameter_estimate: What the plan was made for.
        tube_centres, tube_radii: While this plan is followed, the state ``k`` samples on lies
            within ``tube_radii[k]`` of ``tube_centres[k]`` in the P-norm. Empty when ``lost``.
        cost: The plan's predicted cost; infinite when ``lost``.
        reason_code: The first of the reasons, for programs.
        targets: What the plan aims at: a column for each state and output, with NaN where there
            is no target. It has one row, or a row for each stage if the targets move.
        tube_min, tube_max: Row ``k`` bounds every state ``k`` samples on, as the tube does.
        state_estimate: Every state at the sample instant, measured or not.
        state_min, state_max: The bounds that hold the true state then.
    """

    reason_code: Reason = Reason.NONE
    targets: Array = _NOTHING
    # Most programs never read the bounds, so these two are asked for them only on demand.
    _tube: Tube | None = None
    _seen: Observation | None = None

    @cached_property
    def tube_min(self) -> Array:
        return self._no_tube() if self._tube is None else self._tube.lower

    @cached_property
    def tube_max(self) -> Array:
        return self._no_tube() if self._tube is None else self._tube.upper

    @cached_property
    def state_estimate(self) -> Array:
        return _NOTHING if self._seen is None else frozen(self._seen.state)

    @cached_property
    def state_min(self) -> Array:
        return _NOTHING if self._seen is None else self._seen.state_bounds[0]

    @cached_property
    def state_max(self) -> Array:
        return _NOTHING if self._seen is None else self._seen.state_bounds[1]

    def _no_tube(self) -> Array:
        return np.empty((0, *np.shape(self.tube_centres)[1:]))

    def _replace(self, /, **changes: Any) -> Step:  # type: ignore[override]
        """Return a copy with other values for some of the fields or the further attributes."""
        details = {name: changes.pop(name) for name in _DETAILS if name in changes}
        step = super()._replace(**changes)
        vars(step).update(vars(self), **details)
        return step

    __replace__ = _replace

    def __reduce__(self) -> tuple[Any, ...]:
        return Step, tuple(self), {name: getattr(self, name) for name in _DETAILS}
