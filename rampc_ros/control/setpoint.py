"""Check a change of setpoint."""

from __future__ import annotations

import math
from collections.abc import Mapping

from rampc_ros.arrays import as_vector
from rampc_ros.errors import InputError
from rampc_ros.planning.design import Design
from rampc_ros.problem.types import Variable


def changed_setpoint(
    design: Design, current: Mapping[str, float], changes: Mapping[str, float]
) -> dict[str, float]:
    """Return the setpoint after ``changes``. States that they leave out keep their targets."""
    states = design.problem.states
    if not isinstance(changes, Mapping):
        raise InputError(
            f"A setpoint maps states to targets, such as {{'{states.names[0]}': 0.5}}."
        )
    for name in changes:
        if name not in states.names:
            raise InputError(
                f"The setpoint names {name!r}, which is not a state ({', '.join(states.names)})."
            )
    values = as_vector(list(changes.values()), list(changes), "The setpoint").tolist()
    if not design.terminal.follows_setpoint:
        rest = states.centre + states.half_width * design.terminal.point[: len(states)]
        for name, value in zip(changes, values, strict=True):
            i = states.names.index(name)
            if abs(value - rest[i]) > 1e-4 * states.half_width[i]:
                raise InputError(
                    f"The '{design.terminal.name}' terminal set holds '{name}' at {rest[i]:g}, so "
                    f"the setpoint cannot move to {value:g}. Use design: {{terminal: tracking}}."
                )
    return {**current, **dict(zip(changes, values, strict=True))}


def within_limits(state: Variable, target: float) -> float:
    """Return the nearest value to ``target`` inside the limits, turning an angle if that helps."""
    if state.angle and not state.min <= target <= state.max:
        target += math.tau * round(((state.min + state.max) / 2 - target) / math.tau)
    return min(max(target, state.min), state.max)
