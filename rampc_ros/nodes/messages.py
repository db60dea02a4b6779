"""Between this package's values and its own messages."""

from __future__ import annotations

import math
from array import array
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.reasons import Reason
from rampc_ros.msg import ParameterBounds, Plan, Tube
from rampc_ros.signals.clock import SECOND

if TYPE_CHECKING:
    from rampc_ros.control.runtime.outlet import Report
    from rampc_ros.estimation.bounds import Bounds
    from rampc_ros.problem.types import Problem

_TUBE_ARRAYS = ("state_estimate", "state_min", "state_max", "tube_min", "tube_max")


def doubles(values: ArrayLike) -> array:
    """Return ``values``, flattened, in the form that a message takes without converting it."""
    return array("d", np.asarray(values, dtype=float).tobytes())


def stamp_of(message: Any) -> int:
    """Return the header's stamp in nanoseconds."""
    return int(message.header.stamp.sec * SECOND + message.header.stamp.nanosec)


def set_stamp(message: Any, nanoseconds: int) -> None:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, SECOND)


def blank_bounds(problem: Problem) -> Any:
    return ParameterBounds(model_hash=problem.model_hash, names=list(problem.parameters.names))


def fill_bounds(message: Any, bounds: Bounds) -> None:
    _fill_parameters(message, bounds)
    message.ball = doubles(() if bounds.ball is None else bounds.ball)
    message.consistent = bool(bounds.consistent)


def blank_plan(problem: Problem) -> Any:
    return Plan(
        model_hash=problem.model_hash,
        state_names=list(problem.states.names),
        input_names=list(problem.inputs.names),
        parameter_names=list(problem.parameters.names),
    )


def blank_tube(problem: Problem) -> Any:
    return Tube(model_hash=problem.model_hash, state_names=list(problem.states.names))


def fill_plan(message: Any, tube: Any, report: Report) -> None:
    """Describe one tick in a ``Plan`` and a ``Tube``."""
    step = report.step
    set_stamp(message, report.sample.instant)
    message.step = tube.step = report.number
    message.status = step.status.value
    message.reason = step.reason
    message.guaranteed = tube.guaranteed = step.guaranteed
    message.on_time, message.stopped = report.on_time, False
    message.state = doubles(report.state)
    message.setpoint_names = list(report.setpoint)
    message.setpoint = array("d", report.setpoint.values())
    message.input = doubles(step.input)
    _fill_parameters(message, step)
    message.tube_centres = doubles(step.tube_centres)
    message.tube_radii = doubles(step.tube_radii)
    message.cost = float(step.cost)
    message.tick_seconds, message.command_delay = report.seconds, report.command_delay
    set_stamp(tube, report.sample.instant)
    tube.reason_code = step.reason_code.value
    for field in _TUBE_ARRAYS:
        setattr(tube, field, doubles(getattr(step, field)))


def fill_stop(
    message: Any, tube: Any, stamp: int, reason: str, safe_input: ArrayLike | None
) -> None:
    """Turn the last tick's messages into the notice that control has stopped."""
    set_stamp(message, stamp)
    message.status, message.reason = Plan.LOST, reason
    message.guaranteed, message.on_time, message.stopped = False, False, True
    if safe_input is not None:
        message.input = doubles(safe_input)
    message.tube_centres = message.tube_radii = doubles(())
    message.cost = message.tick_seconds = message.command_delay = math.nan
    set_stamp(tube, stamp)
    tube.guaranteed, tube.reason_code = False, Reason.STOPPED.value
    tube.tube_min = tube.tube_max = doubles(())


def _fill_parameters(message: Any, source: Any) -> None:
    message.parameter_min = doubles(source.parameter_min)
    message.parameter_max = doubles(source.parameter_max)
    message.parameter_estimate = doubles(source.parameter_estimate)
