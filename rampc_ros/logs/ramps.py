"""Drives that ramp, in logs whose commands jump further than ``max_rate`` allows in a sample.

Such a drive reaches each command at least as fast as ``max_rate``. A replay allows for every rate
from that one up, and a fit looks for the rate that the log shows.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.timeline import SAME_TIME, Stretch
from rampc_ros.model.ramps import least_rates
from rampc_ros.problem.types import Problem

# A ramp is drawn as a staircase with this many steps in each sample.
_STEPS_PER_SAMPLE = 4


def still_ramping(problem: Problem, stretch: Stretch) -> Array:
    """Bound each input at each state but the last, if every command acts as late as it can.

    A drive that is above a command falls at ``max_rate`` or faster, and so it lies below each
    earlier command less that rate times the time since that command was replaced. It may be
    anywhere in its limits after a command that is unknown or has expired.

    Returns:
        For each of those states, a row of least values and a row of largest ones.
    """
    stamps, commands, rates = stretch.input_times, stretch.inputs, least_rates(problem)
    times = stretch.times[:-1] - problem.latency
    rows = np.maximum(stamps.searchsorted(times + SAME_TIME, "right") - 1, 0)
    lapsed = (np.diff(stamps) > stretch.lifetime + SAME_TIME)[:, None] | np.isnan(commands[:-1])
    ramped, sides = np.isfinite(rates), []
    for sign, limit in ((-1, problem.inputs.lower), (1, problem.inputs.upper)):
        earlier = np.fmax(sign * commands[:-1], np.where(lapsed, sign * limit, -np.inf))
        peaks = np.full(commands.shape, -np.inf)
        peaks[1:, ramped] = earlier[:, ramped] + np.outer(stamps[1:], rates[ramped])
        tails = np.maximum.accumulate(peaks)[rows] - np.outer(times, np.where(ramped, rates, 0))
        sides.append(sign * np.maximum(sign * commands[rows], tails))
    return np.stack(sides, axis=1)


def jumping_inputs(problem: Problem, stretch: Stretch) -> Array:
    """Count, for each input, the changes that its drive may need over a sample to follow."""
    reach = least_rates(problem) * problem.sample_time
    return (np.abs(np.diff(stretch.inputs, axis=0)) > 1.5 * reach).sum(axis=0)


def with_ramped_inputs(problem: Problem, stretch: Stretch, rates: Array) -> Stretch:
    """Return a stretch whose inputs follow their commands at ``rates``, in units per second.

    After an unknown command, the inputs stay unknown for the time of a ramp across their limits.

    Args:
        rates: A row for each input, with its rate away from zero and its rate towards zero.
    """
    if not np.isfinite(rates).any():
        return stretch
    spacing, speeds = problem.sample_time / _STEPS_PER_SAMPLE, rates.tolist()
    stamps, times, inputs = stretch.input_times.tolist(), [], []
    drive, unknown_until = [math.nan] * len(speeds), -math.inf
    longest = float(((problem.inputs.upper - problem.inputs.lower) / rates.min(axis=1)).max())
    ends = [*stamps[1:], max(stamps[-1], stretch.times[-1])]
    for time, end, command in zip(stamps, ends, stretch.inputs.tolist(), strict=True):
        until = min(end, time + stretch.lifetime)
        if math.isnan(drive[0]):
            unknown_until = time + longest
        while True:
            seconds = min(spacing, until - time)
            moved = [_towards(*each, seconds) for each in zip(drive, command, speeds, strict=True)]
            times.append(time)
            known = time >= unknown_until
            inputs.append([(a + b) / 2 if known else math.nan for a, b in moved])
            drive, time = [b for _, b in moved], time + seconds
            if time >= until - SAME_TIME or inputs[-1] == command or math.isnan(drive[0]):
                break
        # The staircase must expire when the logged command does.
        if until < end - SAME_TIME:
            times.append(until)
            inputs.append(drive := [math.nan] * len(speeds))
    return replace(stretch, input_times=np.array(times), inputs=np.array(inputs))


def _towards(
    value: float, command: float, rates: list[float], seconds: float
) -> tuple[float, float]:
    """Return a drive's value before and after some seconds. One that is unknown follows at once."""
    if math.isnan(value + command):
        return command, command
    brakes = (command - value) * value < 0
    if math.isinf(rate := rates[brakes]):
        value = 0.0 if brakes and command * value < 0 else command
        return (value, value) if value == command else _towards(value, command, rates, seconds)
    return value, min(max(command, value - rate * seconds), value + rate * seconds)
