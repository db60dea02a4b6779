"""A whole closed-loop run, as arrays with one row per sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.extremes import Extremes

if TYPE_CHECKING:
    from rampc_ros.control.step import Step
    from rampc_ros.planners.design import Design


@dataclass(frozen=True, eq=False)
class Trace:
    """Row k holds sample k: its state, and the controller's answer to it.

    Attributes:
        states: The true states, or the controller's own where the truth is unknown.
        measurements: What the controller was given. A state that is not measured has NaN.
        inputs: Each is the command sent at its row's state.
        setpoints: One column for each state and then for each output, NaN without a target.
        true_parameters: Those that act from the row's state on, NaN where unknown.
        tube_centres, tube_radii: Each step's predicted tube, empty where it was ``lost``.
        plan_costs: The objective of each step's plan.
        final_state: The state after the last input, if known.
        stopped: Why the run ended early, or empty.
        tube_min, tube_max: The same tubes as bounds on each state. If they are not given, they
            are the boxes around those ellipsoids.
        reason_codes: Each step's ``Reason``, or None where it is unknown.
        extremes: How far the plant went from each row's sample to the next, or None if unknown.
        obstacles: One row for each: the coordinates of its centre, then its radius.
        desired_inputs: What a safety filter was asked for. None if the run was no filter's.
        reference_steps: The rows whose ``setpoints`` are a moving reference's values.
        outage_steps: The rows at which the planner was switched off.
        broken_assumption: How the plant was made to differ from its problem, or empty.
        state_errors: How far the true states may be from ``states``. None if those are the truth.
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
    tube_min: tuple[Array, ...] = ()
    tube_max: tuple[Array, ...] = ()
    reason_codes: tuple[str | None, ...] = ()
    extremes: tuple[Extremes | None, ...] = ()
    obstacles: Array | None = None
    desired_inputs: Array | None = None
    reference_steps: tuple[int, ...] = ()
    outage_steps: tuple[int, ...] = ()
    broken_assumption: str = ""
    state_errors: Array | None = None

    def __post_init__(self) -> None:
        for name in ("reason_codes", "extremes"):
            if len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, (None,) * len(self))
        if len(self.tube_min) != len(self):
            tubes = zip(self.tube_centres, self.tube_radii, strict=True)
            boxes = [_box_around(self.design, *tube) for tube in tubes]
            object.__setattr__(self, "tube_min", tuple(lower for lower, _ in boxes))
            object.__setattr__(self, "tube_max", tuple(upper for _, upper in boxes))

    @property
    def problem(self) -> Problem:
        return self.design.problem

    @property
    def has_tube(self) -> bool:
        """Whether the design claims that its predictions hold the state."""
        return self.design.tube_name != "none"

    def __len__(self) -> int:
        return len(self.time)


def _box_around(design: Design, centres: Array, radii: Array) -> tuple[Array, Array]:
    """The ellipsoid ||e||_P <= 1 reaches sqrt((P^-1)_ii) along state i."""
    if not len(radii):
        return (frozen(np.empty((0, len(design.problem.states)))),) * 2
    reach = np.outer(radii, np.sqrt(np.diag(np.linalg.inv(design.P))))
    middle = np.reshape(centres, reach.shape)
    return frozen(middle - reach), frozen(middle + reach)


class _Row(NamedTuple):
    """One sample of each of these attributes of a trace. A step itself holds far more memory."""

    time: float
    states: Array
    measurements: Array
    inputs: Array
    setpoints: Array
    true_parameters: Array
    parameter_min: Array
    parameter_max: Array
    parameter_estimate: Array
    status: str
    reasons: str
    guaranteed: bool
    tube_centres: Array
    tube_radii: Array
    plan_costs: float
    tick_seconds: float
    tube_min: Array
    tube_max: Array
    reason_codes: str | None
    extremes: Extremes | None
    desired_inputs: Array


class TraceRecorder:
    """Collects a run sample by sample.

    Args:
        obstacles, broken_assumption: As in ``Trace``.
    """

    def __init__(
        self, design: Design, obstacles: ArrayLike | None = None, broken_assumption: str = ""
    ) -> None:
        self._broken_assumption = broken_assumption
        self._design = design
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
        centres = frozen(step.tube_centres).reshape(-1, len(state))
        radii = frozen(step.tube_radii).reshape(-1)
        lower, upper = self._tube_bounds(step, centres, radii)
        self._rows.append(
            _Row(
                time=time,
                states=state,
                measurements=measured,
                inputs=frozen(step.input),
                setpoints=targets,
                true_parameters=_or_unknown(true_parameters, len(problem.parameters)),
                parameter_min=frozen(step.parameter_min),
                parameter_max=frozen(step.parameter_max),
                parameter_estimate=frozen(step.parameter_estimate),
                status=str(getattr(step.status, "value", step.status)),
                reasons=step.reason or "",
                guaranteed=bool(step.guaranteed),
                tube_centres=centres,
                tube_radii=radii,
                plan_costs=np.nan if step.cost is None else step.cost,
                tick_seconds=tick_seconds,
                tube_min=lower,
                tube_max=upper,
                reason_codes=getattr(step, "reason_code", None),
                extremes=extremes,
                desired_inputs=_or_unknown(desired_input, len(problem.inputs)),
            )
        )

    def _tube_bounds(self, step: Step, centres: Array, radii: Array) -> tuple[Array, Array]:
        """Return the step's own bounds. One that a program built may have only the ellipsoids."""
        if not centres.size or np.size(getattr(step, "tube_min", ())) != centres.size:
            return _box_around(self._design, centres, radii)
        lower, upper = (
            frozen(end).reshape(centres.shape) for end in (step.tube_min, step.tube_max)
        )
        return lower, upper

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
            inputs=table("inputs", m),
            setpoints=table("setpoints", len(problem.target_names)),
            true_parameters=table("true_parameters", p),
            parameter_min=table("parameter_min", p),
            parameter_max=table("parameter_max", p),
            parameter_estimate=table("parameter_estimate", p),
            status=columns["status"],
            reasons=columns["reasons"],
            guaranteed=np.array(columns["guaranteed"], dtype=bool),
            tube_centres=columns["tube_centres"],
            tube_radii=columns["tube_radii"],
            plan_costs=table("plan_costs"),
            tick_seconds=table("tick_seconds"),
            final_state=None if final_state is None else frozen(final_state),
            stopped=stopped,
            tube_min=columns["tube_min"],
            tube_max=columns["tube_max"],
            reason_codes=columns["reason_codes"],
            extremes=columns["extremes"],
            obstacles=self._obstacles,
            desired_inputs=None if np.isnan(desired).all() else desired,
            reference_steps=tuple(self._reference_steps),
            outage_steps=tuple(self._outage_steps),
            broken_assumption=self._broken_assumption,
        )


def _or_unknown(values: ArrayLike | None, size: int) -> Array:
    return frozen(np.full(size, np.nan) if values is None else values)
