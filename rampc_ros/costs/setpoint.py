"""Go to a setpoint and stay there."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from rampc_ros.core.arrays import Array, as_vector, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.costs.targets import Targets
from rampc_ros.model.angles import nearest_turn, turn_in_limits, turn_is_free
from rampc_ros.problem.types import Problem


class Setpoint:
    """Targets that stand still. An angle whose turn does not matter goes the short way round.

    Args:
        values: A target for some of the states and outputs, by name, in their own units.

    Raises:
        InputError: for an unknown name, or a value that is not a finite number.
    """

    def __init__(self, problem: Problem, values: Mapping[str, float]) -> None:
        require_target_names(problem, values, "setpoint", "0.5")
        numbers = as_vector(list(values.values()), list(values), "The setpoint").tolist()
        self.values = dict(zip(values, numbers, strict=True))
        row = [self.values.get(name, math.nan) for name in problem.target_names]
        for i, state in enumerate(problem.states):
            if state.name in values:
                target = turn_in_limits(state, row[i]) if state.angle else row[i]
                row[i] = min(max(target, state.min), state.max)
        self._free = [i for i in free_angles(problem) if problem.states[i].name in values]
        self._targets = Targets(frozen([row]))

    def targets(self, time: float, state: Array, predicted: Array | None = None) -> Targets:
        for i in self._free:
            target = self._targets.values.item(0, i)
            if abs(target - state.item(i)) > math.pi:
                values = np.array(self._targets.values)
                values[0, i] = nearest_turn(state.item(i), target)
                self._targets = Targets(frozen(values))
        return self._targets


def require_target_names(problem: Problem, targets: object, what: str, example: str) -> None:
    """Raise an InputError unless ``targets`` is a mapping whose keys are states and outputs."""
    names = problem.target_names
    if not isinstance(targets, Mapping):
        raise InputError(f"A {what} maps states to targets, such as {{'{names[0]}': {example}}}.")
    for name in targets:
        if name not in names:
            kind = "a state or an output" if problem.outputs else "a state"
            raise InputError(
                f"The {what} names {name!r}, which is not {kind} ({', '.join(names)})."
            )
    # A problem's own cost would draw a state with no weight away from its target.
    for entry in (*problem.outputs, *(problem.states if problem.cost else ())):
        if entry.name in targets and not entry.weight:
            raise InputError(f"'{entry.name}' needs a weight to be a target.", code="no_weight")


def free_angles(problem: Problem) -> list[int]:
    """Return the indices of the states whose targets may be moved by whole turns."""
    return [i for i in range(len(problem.states)) if turn_is_free(problem, i)]
