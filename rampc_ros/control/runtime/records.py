"""The report of a tick, the interface that receives it, and the fields of its messages.

The nodes publish these fields, and a simulation writes the same ones to its bag.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from rampc_ros.control.step import Status, Step
from rampc_ros.control.task import TaskState
from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Objection
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.problem.types import Problem

Fields = dict[str, object]

_NOTHING = np.empty(0)


@dataclass(frozen=True)
class Report:
    """One finished tick, or the notice that control has stopped.

    Attributes:
        instant: The sample instant, in nanoseconds.
        number: The sample's number.
        state: Every state at the sample instant: as measured, or else as estimated.
        seconds: How long it took from the state to the plan.
        command_delay: Seconds from the sample instant to the command having been sent.
        remark: What was wrong with its timing, if anything.
        epoch: The epoch in which the tick began.
        missed_deadlines, missed_samples: The totals so far.
    """

    instant: int
    number: int
    state: Array
    setpoint: Mapping[str, float]
    step: Step
    seconds: float = math.nan
    command_delay: float = 0.0
    on_time: bool = True
    remark: Objection | None = None
    epoch: int = 0
    missed_deadlines: int = 0
    missed_samples: int = 0
    stopped: bool = False

    def stop_notice(self, instant: int, why: Objection, safe_input: Array | None) -> Report:
        """Return the notice that control stopped at ``instant``, after this tick."""
        step = replace(self.step, status=Status.LOST, guaranteed=False, reasons=(why,))
        step.task, step.cost, step.remaining = TaskState.IDLE, math.nan, math.nan
        step.input = step.input if safe_input is None else safe_input
        step.tube_centres = step.tube_radii = step.tube_min = step.tube_max = _NOTHING
        notice = replace(self, instant=instant, step=step, on_time=False, stopped=True)
        return replace(notice, seconds=math.nan, command_delay=math.nan, remark=None)


#: Stands for the last tick until there has been one.
NO_TICK = Report(0, 0, _NOTHING, {}, Step(_NOTHING, Status.LOST, False, *(_NOTHING,) * 3))


class Outlet(Protocol):
    """What the deadline loop needs of its node. Several threads call it, but never at once."""

    @property
    def sim_time(self) -> bool: ...
    def now(self) -> int: ...
    def clock_step(self) -> int:
        """Return how many nanoseconds the true time may be ahead of ``now``."""

    def send(self, values: Array, stamp: int, number: int) -> None: ...
    def sent_by(self) -> int:
        """Return a time by which the command that ``send`` has just sent had left."""

    def delivered(self) -> bool:
        """Tell whether the commands sent so far can be taken to have arrived."""

    def report(self, report: Report) -> None: ...
    def warn(self, subject: str, text: str) -> None: ...


def tick_fields(problem: Problem, report: Report) -> dict[str, Fields]:
    """Return each topic's fields for a tick, without headers, in the order of sending."""
    step = report.step
    shared = {
        "step": report.number,
        "model_hash": problem.model_hash,
        "guaranteed": bool(step.guaranteed),
        "state_names": list(problem.states.names),
    }
    dated = {**shared, "epoch": report.epoch, "state": report.state}
    return {
        "tube": {
            **shared,
            "reason_code": step.reason_code.value,
            "state_estimate": step.state_estimate,
            "state_min": step.state_min,
            "state_max": step.state_max,
            "tube_min": step.tube_min.ravel(),
            "tube_max": step.tube_max.ravel(),
        },
        "controller_status": {
            **dated,
            "reason_codes": [objection.reason.value for objection in step.reasons],
            "task": step.task.value,
            "remaining": float(step.remaining),
        },
        "plan": {
            **dated,
            **_parameter_fields(step),
            "status": step.status.value,
            "reason": step.reason,
            "on_time": report.on_time,
            "stopped": report.stopped,
            "setpoint_names": list(report.setpoint),
            "setpoint": np.array(list(report.setpoint.values()), dtype=float),
            "input_names": list(problem.inputs.names),
            "input": step.input,
            "parameter_names": list(problem.parameters.names),
            "tube_centres": step.tube_centres.ravel(),
            "tube_radii": step.tube_radii,
            "cost": float(step.cost),
            "tick_seconds": report.seconds,
            "command_delay": report.command_delay,
            "missed_deadlines": report.missed_deadlines,
            "missed_samples": report.missed_samples,
        },
    }


def bounds_fields(
    problem: Problem, bounds: Bounds, number: int, epoch: int, contradictions: int
) -> Fields:
    """Return the fields of a ``ParameterBounds``, without its header, for sample ``number``."""
    return {
        **_parameter_fields(bounds),
        "step": number,
        "model_hash": problem.model_hash,
        "epoch": epoch,
        "names": list(problem.parameters.names),
        "ball": _NOTHING if bounds.ball is None else bounds.ball,
        "consistent": bool(bounds.consistent),
        "unproved": not bounds.proved,
        "contradictions": contradictions,
    }


def truth_fields(problem: Problem, number: int, state: Array, parameters: Array) -> Fields:
    """Return the fields of a simulated plant's ``Truth``, without its header."""
    return {
        "step": number,
        "state_names": list(problem.states.names),
        "state": state,
        "parameter_names": list(problem.parameters.names),
        "parameters": parameters,
    }


def _parameter_fields(source: Step | Bounds) -> Fields:
    names = ("parameter_min", "parameter_max", "parameter_estimate")
    return {name: getattr(source, name) for name in names}
