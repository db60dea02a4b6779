"""A whole closed-loop run, as arrays with one row per sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rampc_ros.arrays import Array, frozen
from rampc_ros.problem.types import Problem

if TYPE_CHECKING:
    from rampc_ros.control.step import Step
    from rampc_ros.planning.design import Design


@dataclass(frozen=True, eq=False)
class Trace:
    """Row k holds sample k: its state, and the controller's answer to it.

    Attributes:
        states: The true states, or the measured ones where the truth is unknown.
        measurements: What the controller was given.
        inputs: Each is applied from its row's state on.
        setpoints: One column per state, NaN where that state has no target.
        true_parameters: Those that act from the row's state on, NaN where unknown.
        tube_centres, tube_radii: Each step's predicted tube, empty where it was ``lost``.
        plan_costs: The objective of each step's plan.
        final_state: The state after the last input, if known.
        stopped: Why the run ended early, or empty.
    """

    design: Design
    time: Array
    states: Array
    measurements: Array
    inputs: Array
    setpoints: Array
    true_parameters: Array
    parameter_min: Array
    parameter_max: Array
    parameter_estimate: Array
    status: tuple[str, ...]
    reasons: tuple[str, ...]
    guaranteed: NDArray[np.bool_]
    tube_centres: tuple[Array, ...]
    tube_radii: tuple[Array, ...]
    plan_costs: Array
    tick_seconds: Array
    final_state: Array | None = None
    stopped: str = ""

    @property
    def problem(self) -> Problem:
        return self.design.problem

    def __len__(self) -> int:
        return len(self.time)


class TraceRecorder:
    """Collects a run sample by sample."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._steps: list[Step] = []
        self._rows: list[tuple[Any, ...]] = []
        self._setpoint = dict(design.problem.setpoint)

    def __len__(self) -> int:
        return len(self._steps)

    def add(
        self,
        time: float,
        true_state: ArrayLike,
        step: Step,
        tick_seconds: float,
        *,
        setpoint: Mapping[str, float] | None = None,
        true_parameters: ArrayLike | None = None,
        measurement: ArrayLike | None = None,
    ) -> None:
        """Record one sample. States left out of ``setpoint`` keep their targets."""
        problem = self._design.problem
        self._setpoint.update(setpoint or {})
        targets = [self._setpoint.get(name, np.nan) for name in problem.states.names]
        state = frozen(true_state)
        measured = state if measurement is None else frozen(measurement)
        truth = [np.nan] * len(problem.parameters) if true_parameters is None else true_parameters
        self._steps.append(step)
        self._rows.append((time, tick_seconds, state, measured, targets, frozen(truth)))

    def finish(self, final_state: ArrayLike | None = None, stopped: str = "") -> Trace:
        """Return what has been recorded."""
        problem, steps = self._design.problem, self._steps
        n, p = len(problem.states), len(problem.parameters)

        def table(rows: Sequence[Any], width: int) -> Array:
            return frozen(rows).reshape(len(steps), width)

        time, ticks, states, measured, targets, truth = (
            [row[column] for row in self._rows] for column in range(6)
        )
        return Trace(
            design=self._design,
            time=frozen(time),
            states=table(states, n),
            measurements=table(measured, n),
            inputs=table([step.input for step in steps], len(problem.inputs)),
            setpoints=table(targets, n),
            true_parameters=table(truth, p),
            parameter_min=table([step.parameter_min for step in steps], p),
            parameter_max=table([step.parameter_max for step in steps], p),
            parameter_estimate=table([step.parameter_estimate for step in steps], p),
            status=tuple(str(getattr(step.status, "value", step.status)) for step in steps),
            reasons=tuple(step.reason or "" for step in steps),
            guaranteed=np.array([step.guaranteed for step in steps], dtype=bool),
            tube_centres=tuple(frozen(step.tube_centres).reshape(-1, n) for step in steps),
            tube_radii=tuple(frozen(step.tube_radii).reshape(-1) for step in steps),
            plan_costs=frozen([np.nan if step.cost is None else step.cost for step in steps]),
            tick_seconds=frozen(ticks),
            final_state=None if final_state is None else frozen(final_state),
            stopped=stopped,
        )
