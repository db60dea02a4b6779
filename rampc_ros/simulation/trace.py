"""A whole closed-loop run, as arrays with one row per sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.extremes import Extremes
from rampc_ros.simulation.signals import Signals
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


class _Row(NamedTuple):
    """One sample of each of these attributes of a trace."""

    time: float
    steps: Step
    states: Array
    measurements: Array
    setpoints: Array
    true_parameters: Array
    tick_seconds: float
    extremes: Extremes | None
    desired_inputs: Array


class TraceRecorder:
    """Collects a run sample by sample.

    Args:
        obstacles, broken_assumption, signals: As in ``Trace``.
    """

    def __init__(
        self,
        design: Design,
        obstacles: ArrayLike | None = None,
        broken_assumption: str = "",
        signals: Signals | None = None,
    ) -> None:
        self._broken_assumption, self._signals = broken_assumption, signals
        self._design = design
        self.survey: Survey | None = None
        self._obstacles = None if obstacles is None else frozen(obstacles)
        self._rows: list[_Row] = []
        self._reference_steps: list[int] = []
        self._outage_steps: list[int] = []
        self._setpoint = dict(design.problem.setpoint)

    def __len__(self) -> int:
        return len(self._rows)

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
        moving: bool = False,
        desired_input: ArrayLike | None = None,
        extremes: Extremes | None = None,
        outage: bool = False,
    ) -> None:
        """Record one sample.

        Args:
            time, tick_seconds: When the sample was taken, and how long its tick took, in seconds.
            setpoint: Targets that changed. States and outputs that it leaves out keep theirs.
            measurement: The measured states. By default they equal the true ones.
            moving: Whether ``setpoint`` is the value now of a reference, and so names all targets.
                With no ``setpoint``, the problem's own ``reference`` is recorded.
            desired_input: What the safety filter was asked for. No target counts then.
            extremes: The plant's, from this sample to the next.
            outage: Whether the planner was switched off.
        """
        problem = self._design.problem
        self._setpoint = {**({} if moving else self._setpoint), **(setpoint or {})}
        targets = frozen([self._setpoint.get(name, np.nan) for name in problem.target_names])
        if problem.reference and not self._setpoint:
            targets, moving = problem.reference_values([time])[0], True
        if desired_input is not None:
            targets = targets * np.nan
        elif moving:
            self._reference_steps.append(len(self))
        if outage:
            self._outage_steps.append(len(self))
        state, indices = frozen(true_state), list(problem.measured_indices)
        measured = np.full(len(state), np.nan)
        measured[indices] = state[indices] if measurement is None else measurement
        truth = _or_unknown(true_parameters, len(problem.parameters))
        desired = _or_unknown(desired_input, len(problem.inputs))
        self._rows.append(
            _Row(time, step, state, measured, targets, truth, tick_seconds, extremes, desired)
        )

    def finish(self, final_state: ArrayLike | None = None, stopped: str = "") -> Trace:
        """Return what has been recorded."""
        problem = self._design.problem
        n, m, p = len(problem.states), len(problem.inputs), len(problem.parameters)
        columns = {name: tuple(getattr(row, name) for row in self._rows) for name in _Row._fields}

        def table(name: str, *width: int) -> Array:
            return frozen(columns[name]).reshape(len(self), *width)

        desired = table("desired_inputs", m)
        return Trace(
            design=self._design,
            time=table("time"),
            states=table("states", n),
            measurements=table("measurements", n),
            steps=columns["steps"],
            setpoints=table("setpoints", len(problem.target_names)),
            true_parameters=table("true_parameters", p),
            tick_seconds=table("tick_seconds"),
            final_state=None if final_state is None else frozen(final_state),
            stopped=stopped,
            extremes=columns["extremes"],
            obstacles=self._obstacles,
            survey=self.survey,
            desired_inputs=None if np.isnan(desired).all() else desired,
            reference_steps=tuple(self._reference_steps),
            outage_steps=tuple(self._outage_steps),
            broken_assumption=self._broken_assumption,
            signals=self._signals,
        )


def _or_unknown(values: ArrayLike | None, size: int) -> Array:
    return frozen(np.full(size, np.nan) if values is None else values)
