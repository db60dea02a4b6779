"""Which method suits a log and a model."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.logs.events import EventKind, change_spacing, state_spacing
from rampc_ros.logs.opening import Run
from rampc_ros.logs.replay.enclosed_intervals import EnclosedIntervals
from rampc_ros.logs.replay.integrated_intervals import LONGEST_PIECE, IntegratedIntervals
from rampc_ros.logs.replay.method import Method
from rampc_ros.logs.replay.result import METHODS
from rampc_ros.logs.replay.sampled_intervals import SampledIntervals
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE


def choose_method(problem: Problem, run: Run, name: str) -> tuple[str, Method]:
    """Return the method of that name, or for ``auto`` the one that the run's head calls for."""
    if name not in ("auto", *METHODS):
        raise InputError(f"The method must be auto, {', '.join(METHODS)}, but is '{name}'.")
    if name == "auto":
        name = _suitable(problem, run)
    if name == "sampled":
        return name, SampledIntervals(problem, run)
    if problem.kind != "continuous":
        raise InputError(f"Only a model with 'derivatives' can be {name} along a log.")
    if name == "enclosed":
        return name, EnclosedIntervals(problem, run)
    if not _has_integral_form(problem):
        raise InputError(
            "The integrated method needs every state measured, and equations that are affine in "
            "the parameters and disturbances. Use --method enclosed."
        )
    return name, IntegratedIntervals(problem, run)


def _has_integral_form(problem: Problem) -> bool:
    return not problem.nonaffine and len(problem.measured) == len(problem.states)


def _suitable(problem: Problem, run: Run) -> str:
    spacing, period = state_spacing(run.head), problem.sample_time
    if problem.kind != "continuous" or not spacing or spacing > 1.25 * period:
        return "sampled"
    if spacing > LONGEST_PIECE * period:
        stamps = [stamp for kind, stamp, _ in run.head if kind is EventKind.STATE]
        slack = problem.latency + 2 * TOLERANCE / SECOND
        even = [abs((b - a) / SECOND - period) <= slack for a, b in pairwise(stamps)]
        return "sampled" if np.mean(even) > 0.2 else "enclosed"
    # A fast sensor beside a controller that keeps this problem's timing is a recorded live run.
    changes = change_spacing(run.head)
    if problem.latency and changes and abs(changes - period) <= min(problem.latency, period):
        return "sampled"
    return "integrated" if _has_integral_form(problem) else "enclosed"
