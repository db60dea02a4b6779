"""A user's own cost, with what it returns checked and copied."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array, as_vector, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.costs.setpoint import require_target_names
from rampc_ros.costs.targets import Cost, Targets
from rampc_ros.problem.types import Problem

# Beyond this size, the square of a target overflows.
_LARGEST = 1e150


class CheckedCost:
    """Stands between a cost and the planners, which rely on targets that are well formed.

    Raises:
        InputError: if ``cost`` has no method ``targets``, and from `targets` if what that method
            returns is malformed.
    """

    def __init__(self, problem: Problem, cost: Cost) -> None:
        if not callable(getattr(cost, "targets", None)):
            kind = type(cost).__name__
            message = f"A cost needs a method named targets, which a {kind} lacks."
            raise InputError(message, code="not_a_cost")
        self._problem, self._cost = problem, cost
        self._last: Targets | None = None

    def targets(self, time: float, state: Array, predicted: Array | None) -> Targets:
        given = self._cost.targets(
            time, state.copy(), None if predicted is None else predicted.copy()
        )
        if not isinstance(given, Targets):
            raise self._refusal(f"it returned a {type(given).__name__}")
        values, desired = self._values(given.values), given.desired_input
        if desired is not None:
            desired = frozen(as_vector(desired, self._problem.inputs.names, "The desired input"))
        last = self._last
        # A planner converts targets anew only when it gets another object.
        if not (
            last is not None
            and desired is last.desired_input is None
            and np.array_equal(values, last.values, equal_nan=True)
        ):
            last = self._last = replace(given, values=values, desired_input=desired)
        return last

    def _values(self, given: Array) -> Array:
        problem, names = self._problem, self._problem.target_names
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise self._refusal("its values are not an array of numbers") from None
        if values.shape not in ((1, len(names)), ((problem.horizon or 0) + 1, len(names))):
            raise self._refusal(f"its array has the shape {values.shape}")
        absent = np.isnan(values)
        if (mixed := (absent != absent[0]).any(axis=0)).any():
            raise self._refusal(f"'{names[mixed.argmax()]}' is NaN in only some rows")
        if (huge := (np.abs(values) > _LARGEST).any(axis=0)).any():
            raise self._refusal(f"'{names[huge.argmax()]}' is not finite")
        aimed = {name: 0 for name, none in zip(names, absent[0], strict=True) if not none}
        require_target_names(problem, aimed, "cost", "0.5")
        states = values[:, : len(problem.states)]
        np.clip(states, problem.states.lower, problem.states.upper, out=states)
        return frozen(values)

    def _refusal(self, fault: str) -> InputError:
        names, rows = self._problem.target_names, (self._problem.horizon or 0) + 1
        return InputError(
            f"A cost must return Targets whose array has 1 or {rows} rows, and a column for each "
            f"of {', '.join(names)}. A column is finite, or NaN throughout for no target. "
            f"But {fault}.",
            code="bad_targets",
            rows=rows,
            columns=len(names),
        )
