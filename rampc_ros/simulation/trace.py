"""A whole closed-loop run, as arrays with one row per sample."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.disturbances import Signals
from rampc_ros.simulation.extremes import Extremes
from rampc_ros.simulation.survey import Survey

if TYPE_CHECKING:
    from rampc_ros.control.step import Step
    from rampc_ros.planners.design import Design


def _of_each_step(attribute: str) -> cached_property[tuple[Any, ...]]:
    return cached_property(lambda trace: tuple(getattr(step, attribute) for step in trace.steps))


def _table_of_steps(attribute: str, columns: str) -> cached_property[Array]:
    """Stack a vector of each step. ``columns`` names the problem's variables that it is for."""

    def stack(trace: Trace) -> Array:
        rows = frozen([getattr(step, attribute) for step in trace.steps])
        return rows.reshape(len(trace), len(getattr(trace.problem, columns)))

    return cached_property(stack)


class Row(NamedTuple):
    """One sample of a run. What is not known is None.

    Attributes:
        time, tick_seconds: When the sample was taken, and how long its tick took, in seconds.
        setpoint: Targets that changed. States and outputs that it leaves out keep theirs.
        moving: Whether ``setpoint`` is the value now of a reference, and so names all targets.
            With no ``setpoint``, the problem's own ``reference`` is recorded.
        measurement: The measured states. By default they equal the true ones.
        desired_input: What the safety filter was asked for. No target counts then.
        extremes: The plant's, from this sample to the next.
    """

    time: float
    state: ArrayLike
    step: Step
    tick_seconds: float
    setpoint: Mapping[str, float] = {}
    moving: bool = False
    true_parameters: ArrayLike | None = None
    measurement: ArrayLike | None = None
    desired_input: ArrayLike | None = None
    extremes: Extremes | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """Row k holds sample k: its state, and the controller's answer to it.

    Attributes:
        steps: The answers. ``inputs``, ``status``, ``guaranteed``, ``reasons``, ``reason_codes``,
            ``parameter_*`` and ``tube_*`` each list one attribute of them.
        states: The true states, or the controller's own where the truth is unknown.
        measurements: What the controller was given. A state that is not measured has NaN.
        setpoints: One column for each state and then for each output, NaN without a target.
        true_parameters: Those that act from the row's state on, NaN where unknown.
        final_state: The state after the last input, if known.
        stopped: Why the run ended early, or empty.
        extremes: How far the plant went from each row's sample to the next, or None if unknown.
        obstacles: One row for each: the coordinates of its centre, then its radius.
        survey: The space that the scenario's lidar showed to be free, if it has one.
        desired_inputs: What a safety filter was asked for. None if the run was no filter's.
        reference_steps: The rows whose ``setpoints`` are a moving reference's values.
        outage_steps: The rows at which the planner was switched off.
        broken_assumption: How the plant was made to differ from its problem, or empty.
        state_errors: How far the true states may be from ``states``. None if those are the truth.
        earlier: The ``Audit`` of the steps before the first row, if a long run has dropped those.
        signals: The simulated disturbances and their forecasts, if they are known.
    """

    design: Design
    time: Array
    steps: tuple[Step, ...]
    states: Array
    measurements: Array
    setpoints: Array
    true_parameters: Array
    tick_seconds: Array
    extremes: tuple[Extremes | None, ...]
    final_state: Array | None = None
    stopped: str = ""
    obstacles: Array | None = None
    survey: Survey | None = None
    desired_inputs: Array | None = None
    reference_steps: tuple[int, ...] = ()
    outage_steps: tuple[int, ...] = ()
    broken_assumption: str = ""
    state_errors: Array | None = None
    earlier: Any = None
    signals: Signals | None = None

    inputs = _table_of_steps("input", "inputs")
    parameter_min = _table_of_steps("parameter_min", "parameters")
    parameter_max = _table_of_steps("parameter_max", "parameters")
    parameter_estimate = _table_of_steps("parameter_estimate", "parameters")
    status, reasons = _of_each_step("status"), _of_each_step("reason")
    reason_codes = _of_each_step("reason_code")
    tube_centres, tube_radii = _of_each_step("tube_centres"), _of_each_step("tube_radii")
    tube_min, tube_max = _of_each_step("tube_min"), _of_each_step("tube_max")

    @classmethod
    def of(cls, design: Design, rows: Sequence[Row], **others: Any) -> Trace:
        """Return the trace of these samples. ``others`` are attributes of the run as a whole."""
        problem, measured = design.problem, list(design.problem.measured_indices)

        def table(vectors: Iterable[ArrayLike | None], width: int) -> Array:
            known = [np.full(width, np.nan) if v is None else np.ravel(v) for v in vectors]
            return frozen(known).reshape(len(rows), width)

        states = table((row.state for row in rows), len(problem.states))
        measurements = np.full(states.shape, np.nan)
        for row, state, values in zip(rows, states, measurements, strict=True):
            values[measured] = state[measured] if row.measurement is None else row.measurement
        desired = table((row.desired_input for row in rows), len(problem.inputs))
        targets = list(_targets(problem, rows))
        return cls(
            design,
            time=frozen([row.time for row in rows]),
            steps=tuple(row.step for row in rows),
            states=states,
            measurements=frozen(measurements),
            setpoints=table((values for values, _ in targets), len(problem.target_names)),
            true_parameters=table((row.true_parameters for row in rows), len(problem.parameters)),
            tick_seconds=frozen([row.tick_seconds for row in rows]),
            extremes=tuple(row.extremes for row in rows),
            desired_inputs=None if np.isnan(desired).all() else desired,
            reference_steps=tuple(index for index, (_, moving) in enumerate(targets) if moving),
            **others,
        )

    @cached_property
    def guaranteed(self) -> NDArray[np.bool_]:
        return np.array([step.guaranteed for step in self.steps], dtype=bool)

    @cached_property
    def disturbances(self) -> Array:
        """The true disturbances at each row. One that is unknown, or follows no signal, is NaN."""
        unknown = np.full((len(self), len(self.problem.disturbances)), np.nan)
        return unknown if self.signals is None else self.signals.true(self.time)

    @cached_property
    def stage_costs(self) -> Array:
        """The value of the problem's ``cost`` at each row. It is NaN if that needs an unknown."""
        return self.evaluate(self.problem.cost_function, self.states)[:, 0]

    def evaluate(self, function: ca.Function, states: Array) -> Array:
        """Return a function of (x, u, theta, d) for each row of ``states``, one row a sample.

        An unknown parameter is taken at its estimate. A final state shares the last row's values.
        """
        if not len(self):
            return np.full((len(states), function.numel_out(0)), np.nan)
        unknown = np.isnan(self.true_parameters)
        theta = np.where(unknown, self.parameter_estimate, self.true_parameters)
        rows = np.minimum(np.arange(len(states)), len(self) - 1)
        others = (table[rows].T for table in (self.inputs, theta, self.disturbances))
        return function.map(len(states))(states.T, *others).full().T

    @property
    def problem(self) -> Problem:
        return self.design.problem

    @property
    def has_tube(self) -> bool:
        """Whether the design claims that its predictions hold the state."""
        return self.design.tube_name != "none"

    def __len__(self) -> int:
        return len(self.time)


def _targets(problem: Problem, rows: Iterable[Row]) -> Iterator[tuple[ArrayLike | None, bool]]:
    """Yield the targets in force at each row, and whether they are those of a reference."""
    setpoint = problem.setpoint
    for row in rows:
        setpoint = row.setpoint if row.moving else {**setpoint, **row.setpoint}
        if row.desired_input is not None:
            yield None, False
        elif problem.reference and not setpoint:
            yield problem.reference_values([row.time])[0], True
        else:
            yield [setpoint.get(name, np.nan) for name in problem.target_names], row.moving
