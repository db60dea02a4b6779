"""A run as a CSV file. Its only words are names and statuses, so no cell can be a formula."""

from __future__ import annotations

import csv
import os
from collections import Counter

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.core.files import atomic_text
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.trace import Trace


def _noisy(problem: Problem) -> list[int]:
    """The states whose measurement can differ from the truth. A replay needs those."""
    states = problem.states
    return [i for i in problem.measured_indices if states[i].noise or states[i].angle]


def columns(problem: Problem) -> list[str]:
    """Return the header, refusing one in which two columns would share a name."""
    ends = ("min", "max", "estimate")
    bounds = [f"{name}_{end}" for name in problem.parameters.names for end in ends]
    names = ["time", *problem.states.names, *problem.inputs.names, *bounds]
    names += ["status", "tick_seconds"]
    names += [f"{problem.states[index].name}_measured" for index in _noisy(problem)]
    names += problem.forecast_errors
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"The CSV file would have two columns named '{name}'. Rename that variable."
        )
    return names


def common_columns(problem: Problem) -> list[str]:
    """Return the header up to ``tick_seconds``, for files whose states are the measured ones."""
    names = columns(problem)
    return names[: names.index("tick_seconds") + 1]


def write_csv(path: str | os.PathLike[str], trace: Trace) -> None:
    """Write one row for each sample, with numbers that read back exactly."""
    bounds = np.stack([trace.parameter_min, trace.parameter_max, trace.parameter_estimate], axis=2)
    bounds = bounds.reshape(len(trace), 3 * len(trace.problem.parameters))
    numbers = np.column_stack([trace.time, trace.states, trace.inputs, bounds])
    further = np.column_stack([trace.tick_seconds, trace.measurements[:, _noisy(trace.problem)]])
    further = np.hstack([further, trace.disturbances[:, list(trace.problem.forecast_indices)]])
    with atomic_text(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns(trace.problem))
        for before, status, after in zip(numbers, trace.status, further, strict=True):
            writer.writerow([*before.tolist(), status, *after.tolist()])
