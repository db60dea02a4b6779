"""Writing a run as a standard ROS 2 bag."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.logs.storage import known_types
from rampc_ros.model.angles import Unwrapper
from rampc_ros.signals.clock import SECOND

if TYPE_CHECKING:
    from rampc_ros.simulation.trace import Trace

TOPICS = {
    "/state": "State",
    "/parameter_bounds": "ParameterBounds",
    "/command": "Command",
    "/plan": "Plan",
    "/tube": "Tube",
    "/truth": "Truth",
}


def bag_writer(folder: Path) -> Any:
    """Return the writer of an mcap bag, not yet open."""
    from rosbags.rosbag2 import StoragePlugin, Writer

    return Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)


def write_bag(folder: str | os.PathLike[str], trace: Trace, *, replace: bool = False) -> None:
    """Write a run that kept its timing, with the topics that the nodes publish.

    The bag appears whole or not at all.

    Args:
        replace: Whether ``folder`` is this run's own live recording, which then gives way.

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
        topic: writer.add_connection(topic, f"rampc_ros/msg/{name}", typestore=store)
        for topic, name in TOPICS.items()
    }
    for stamp, values in _samples(trace):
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
    return store.types[type_name](header=store.types["std_msgs/msg/Header"](time, ""), **values)


def _samples(trace: Trace) -> Iterator[tuple[int, dict[str, dict[str, object]]]]:
    """Yield each sample's stamp, and the fields of its messages by topic."""
    problem = trace.problem
    states, inputs, parameters = (
        list(vector.names) for vector in (problem.states, problem.inputs, problem.parameters)
    )
    sensed = list(problem.measured_indices)
    # A trace does not keep which samples contradicted the model, so they are found again.
    estimator, unwrap, before = Estimator(problem), Unwrapper(problem), None
    for k, time in enumerate(trace.time.tolist()):
        measured = trace.measurements[k][sensed]
        if before is not None:
            samples = round((time - trace.time[k - 1]) / problem.sample_time)
            if samples == 1:
                estimator.update(before, trace.inputs[k - 1], measured)
            else:
                estimator.skip(max(samples, 0))
        before, ball = measured, estimator.bounds.ball
        low, high = (
            tube[k][0] if len(tube[k]) else np.full(len(states), np.nan)
            for tube in (trace.tube_min, trace.tube_max)
        )
        state = (low + high) / 2
        state[sensed] = unwrap(trace.measurements[k])[sensed]
        learned = {
            "step": k,
            "model_hash": problem.model_hash,
            "epoch": 0,
            "parameter_min": trace.parameter_min[k],
            "parameter_max": trace.parameter_max[k],
            "parameter_estimate": trace.parameter_estimate[k],
        }
        targeted = ~np.isnan(trace.setpoints[k])
        yield (
            round(time * SECOND),
            {
                "/state": {"step": k, "names": list(problem.measured.names), "values": measured},
                "/command": {"step": k, "names": inputs, "values": trace.inputs[k]},
                "/truth": {
                    "step": k,
                    "state_names": states,
                    "state": trace.states[k],
                    "parameter_names": parameters,
                    "parameters": trace.true_parameters[k],
                },
                "/tube": {
                    "step": k,
                    "model_hash": problem.model_hash,
                    "guaranteed": bool(trace.guaranteed[k]),
                    "reason_code": str(trace.reason_codes[k] or "") if trace.reason_codes else "",
                    "state_names": states,
                    "state_estimate": state,
                    "state_min": low,
                    "state_max": high,
                    "tube_min": trace.tube_min[k].ravel(),
                    "tube_max": trace.tube_max[k].ravel(),
                },
                "/parameter_bounds": {
                    **learned,
                    "names": parameters,
                    "ball": np.empty(0) if ball is None else ball,
                    "consistent": estimator.bounds.consistent,
                    "unproved": not estimator.proved,
                    "contradictions": estimator.contradictions,
                },
                "/plan": {
                    **learned,
                    "status": trace.status[k],
                    "reason": trace.reasons[k],
                    "guaranteed": bool(trace.guaranteed[k]),
                    "on_time": True,
                    "stopped": False,
                    "state_names": states,
                    "state": state,
                    "setpoint_names": [problem.target_names[i] for i in np.flatnonzero(targeted)],
                    "setpoint": trace.setpoints[k][targeted],
                    "input_names": inputs,
                    "input": trace.inputs[k],
                    "parameter_names": parameters,
                    "tube_centres": trace.tube_centres[k].ravel(),
                    "tube_radii": trace.tube_radii[k],
                    "cost": float(trace.plan_costs[k]),
                    "tick_seconds": float(trace.tick_seconds[k]),
                    "command_delay": 0.0,
                    "missed_deadlines": 0,
                    "missed_samples": 0,
                },
            },
        )
