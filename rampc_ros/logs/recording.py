"""Writing a run as a standard ROS 2 bag."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rampc_ros.control.runtime.records import (
    Fields,
    Report,
    bounds_fields,
    tick_fields,
    truth_fields,
)
from rampc_ros.control.step import Status
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.reasons import Reason
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.logs.storage import known_types
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.trajectory import FORECAST_TOPIC, FORECAST_TYPE

if TYPE_CHECKING:
    from rampc_ros.simulation.trace import Trace

TOPICS = {
    "state": "State",
    "parameter_bounds": "ParameterBounds",
    "command": "Command",
    "plan": "Plan",
    "tube": "Tube",
    "controller_status": "ControllerStatus",
    "truth": "Truth",
}


def bag_writer(folder: Path) -> Any:
    """Return the writer of an mcap bag, not yet open."""
    from rosbags.rosbag2 import StoragePlugin, Writer

    return Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)


def write_bag(folder: str | os.PathLike[str], trace: Trace, *, replace: bool = False) -> None:
    """Write a run that kept its timing, with the topics that the nodes publish.

    The bag appears whole or not at all.

    Args:
        replace: Whether ``folder`` is this run's own live recording, which is then replaced.

    Raises:
        InputError: if ``folder`` exists already, or cannot be written.
    """
    if not replace:
        check_bag_folder(folder)
    target = Path(os.path.abspath(folder))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=target.parent) as scratch:
            draft = Path(scratch, "new", target.name)
            with bag_writer(draft) as writer:
                _write_messages(writer, trace)
            if replace and target.exists():
                target.rename(Path(scratch, "old"))
            check_bag_folder(folder)
            draft.rename(target)
    except OSError as error:
        raise InputError(f"Cannot record the bag {folder}: {error.strerror or error}.") from None


def _write_messages(writer: Any, trace: Trace) -> None:
    store = known_types()
    connections = {
        topic: writer.add_connection(f"/{topic}", f"rampc_ros/msg/{name}", typestore=store)
        for topic, name in TOPICS.items()
    }
    signals = trace.signals if trace.problem.forecast_errors else None
    if signals:
        forecasts = writer.add_connection(f"/{FORECAST_TOPIC}", FORECAST_TYPE, typestore=store)
    for stamp, values in _samples(trace):
        if signals:
            step = round(stamp / SECOND / trace.problem.sample_time)
            message = _forecast(store, stamp, *signals.forecast(step))
            writer.write(forecasts, stamp, store.serialize_cdr(message, FORECAST_TYPE))
        for order, (topic, connection) in enumerate(connections.items()):
            message = _message(store, connection.msgtype, stamp, values[topic])
            data = store.serialize_cdr(message, connection.msgtype)
            # A nanosecond between the topics keeps their order in any player.
            writer.write(connection, stamp + order, data)


def check_bag_folder(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that exists already, or that could not be created."""
    target = Path(os.path.abspath(folder))
    if os.path.lexists(target):
        raise InputError(f"Cannot record the bag {folder}: it exists already. Name a new folder.")
    parent = next(parent for parent in target.parents if os.path.exists(parent))
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"Cannot record the bag {folder}: {parent} is not a writable folder.")


def _message(store: Any, type_name: str, stamp: int, values: dict[str, Any]) -> Any:
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, SECOND))
    # rosbags cannot write an array that is a column of another.
    packed = {name: v.ravel() if isinstance(v, np.ndarray) else v for name, v in values.items()}
    return store.types[type_name](header=store.types["std_msgs/msg/Header"](time, ""), **packed)


def _forecast(store: Any, stamp: int, times: Array, series: dict[str, Array]) -> Any:
    point, nothing = store.types[f"{FORECAST_TYPE}Point"], np.empty(0)
    duration = store.types["builtin_interfaces/msg/Duration"]
    points = [
        point(np.array(values), *[nothing] * 3, duration(*divmod(round(time * SECOND), SECOND)))
        for time, *values in zip(times.tolist(), *series.values(), strict=True)
    ]
    # A stamp of 0 would stand for the time of receipt.
    return _message(store, FORECAST_TYPE, stamp or 1, {"joint_names": [*series], "points": points})


def _samples(trace: Trace) -> Iterator[tuple[int, dict[str, Fields]]]:
    """Yield each sample's stamp, and the fields of its messages by topic."""
    problem, contradictions = trace.problem, 0
    for k, step in enumerate(trace.steps):
        stamp = round(float(trace.time[k]) * SECOND)
        targets = zip(problem.target_names, trace.setpoints[k].tolist(), strict=True)
        setpoint = {name: value for name, value in targets if not math.isnan(value)}
        report = Report(stamp, k, step.state_estimate, setpoint, step, trace.tick_seconds[k])
        # Only the step that finds a contradiction is lost. Later steps just repeat the reason.
        consistent = not (step.status is Status.LOST and step.reason_code is Reason.CONTRADICTED)
        contradictions += not consistent
        proved = all(objection.code != "unproved_bounds" for objection in step.reasons)
        learned = step.parameter_min, step.parameter_max, step.parameter_estimate
        bounds = Bounds(*learned, consistent, proved=proved)
        measured = trace.measurements[k][list(problem.measured_indices)]
        fields = {
            "state": {"step": k, "names": list(problem.measured.names), "values": measured},
            "command": {"step": k, "names": list(problem.inputs.names), "values": step.input},
            "parameter_bounds": bounds_fields(problem, bounds, k, 0, contradictions),
            "truth": truth_fields(problem, k, trace.states[k], trace.true_parameters[k]),
        }
        yield stamp, fields | tick_fields(problem, report)
