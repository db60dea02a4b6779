"""The parts of a log that a fit leaves out: gaps, absurd commands, crashes and jumps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.bounding import Bounding
from rampc_ros.logs.fit.step_model import StepModel
from rampc_ros.logs.fit.transitions import Transitions, Windows, make_transitions
from rampc_ros.logs.replay.slabs import equation_names
from rampc_ros.logs.timeline import Latency, Stretch
from rampc_ros.problem.types import Problem

#: A residual stands out if it is this many times the 90th percentile of the residuals.
STANDS_OUT = 3
#: Residuals that stand out for this many samples are a crash. Briefer errors are normal behaviour.
CRASH_SAMPLES = 2.5
#: A single residual is a jump if it is this many times that percentile, and also ``STANDS_OUT``
#: times as much as the plant moves in a sample.
JUMP = 30
#: Errors within ``SAME_EVENT`` samples are one event. ``PADDING`` more go on each side of it.
SAME_EVENT, PADDING = 5, 2
#: An input is absurd if it lies this many half-ranges from the middle of its limits.
ABSURD = 3
#: Such errors are part of how the plant behaves, and none is left out, if they take over this share
#: of the time, or if there are more than ``MOST_EVENTS`` and one for each ``SAMPLES_PER_EVENT``.
MOST_SHARE, MOST_EVENTS, SAMPLES_PER_EVENT = 0.1, 3, 3000

CAUSES = {
    "no_states": "states are missing",
    "no_input": "the input is unknown",
    "absurd_input": "{name} is far outside its limits",
    "jump": "{name} jumps",
    "crash": "{name} does not follow the model, as in a crash or with a lifted wheel",
}


@dataclass(frozen=True, order=True)
class LeftOut:
    """A part of a log that the fitted bounds do not cover.

    Attributes:
        log: The run's name.
        start, end: In seconds since the run's first state.
        cause: A key of ``CAUSES``.
        name: The input or the equation concerned, if any.
    """

    log: str
    start: float
    end: float
    cause: str
    name: str = ""

    @property
    def words(self) -> str:
        return CAUSES[self.cause].format(name=self.name)


def gaps(problem: Problem, stretch: Stretch, latency: Latency) -> Iterator[LeftOut]:
    """Yield the parts of a stretch that lack states or inputs."""
    times, unused = stretch.times, np.ones(len(stretch.times) - 1, bool)
    unused[make_transitions(problem, [stretch], latency).row] = False
    # What acted before the log's first input is never known, and is no gap.
    unused &= times[:-1] >= min(stretch.input_times[:2].max(), problem.sample_time) + latency[1]
    for first, last in np.flatnonzero(np.diff(np.r_[0, unused, 0])).reshape(-1, 2):
        far = np.diff(times[first : last + 1]).max() > 1.25 * problem.sample_time
        yield LeftOut(stretch.log, times[first], times[last], "no_states" if far else "no_input")


def absurd_inputs(problem: Problem, stretch: Stretch) -> Iterator[LeftOut]:
    """Yield the times at which an input was far beyond anything that the plant could follow."""
    inputs, times = problem.inputs, stretch.input_times
    absurd = np.abs(stretch.inputs - inputs.centre) > ABSURD * inputs.half_width
    ends = np.minimum(np.append(times[1:], np.inf), times + stretch.lifetime) + problem.latency
    for row, column in np.argwhere(absurd):
        yield LeftOut(stretch.log, times[row], ends[row], "absurd_input", inputs.names[column])


def mishaps(
    model: StepModel, stretches: Sequence[Stretch], usual: Transitions, theta: Array, delay: Latency
) -> Iterator[LeftOut]:
    """Yield the crashes and jumps, whose residuals stand out from those of the ``usual`` steps."""
    problem, period = model.problem, model.problem.sample_time
    windows, residuals = Windows(usual, period), model.residuals(usual, theta)[0]
    errors = np.abs(windows.sums(residuals))
    moves = errors if problem.kind == "implicit" else usual.end - usual.start - residuals
    moves = moves if problem.kind == "implicit" else np.abs(windows.sums(moves))
    # A plant that mostly rests is judged by the errors that it makes while it moves.
    moving = np.where(moves >= np.quantile(moves, 0.95, axis=0) / 2, errors, np.nan)
    large = np.maximum(np.quantile(errors, 0.9, axis=0), np.nanquantile(moving, 0.75, axis=0))
    if problem.obstacles is not None:
        # A robot that drove mostly along x makes errors as large along y once it turns.
        position = list(problem.obstacles.position)
        large[position] = large[position].max()
    impossible = np.maximum(JUMP * large, STANDS_OUT * np.quantile(moves, 0.99, axis=0))
    names = equation_names(problem) if problem.kind == "implicit" else problem.states.names
    for stretch in stretches:
        steps = make_transitions(problem, [stretch], delay)
        if not len(steps) or not len(windows := Windows(steps, period)):
            continue
        errors = np.abs(windows.sums(model.residuals(steps, theta)[0]))
        rows = np.flatnonzero((errors > STANDS_OUT * large).any(axis=1))
        if not len(rows):
            continue
        # An error that a somewhat longer or shorter delay would explain is jitter, and no crash.
        wide = max(delay[0] - PADDING * period, 0), delay[1] + PADDING * period
        loose = make_transitions(problem, [stretch], wide)
        if not len(loose) or not len(longer := Windows(loose, SAME_EVENT * period)):
            continue
        unexplained = loose.time[longer.last[Bounding(model, loose, theta).beyond_noise(longer)]]
        ends = steps.time[windows.last]
        for event in np.split(rows, np.flatnonzero(np.diff(ends[rows]) > SAME_EVENT * period) + 1):
            first, last = windows.first[event[0]], windows.last[event[-1]]
            span = steps.time[first] - steps.seconds[first], steps.time[last]
            lasts = steps.seconds[windows.last[event]].sum() >= CRASH_SAMPLES * period
            lasts &= ((unexplained > span[0]) & (unexplained < span[1] + longer.length)).any()
            if lasts or (errors[event] > impossible).any():
                name = names[int((errors[event] / (large + 1e-300)).max(axis=0).argmax())]
                yield LeftOut(stretch.log, *span, "crash" if lasts else "jump", name)


def joined(parts: Iterable[LeftOut], within: float) -> list[LeftOut]:
    """Return the parts in order, with those of one cause joined if ``within`` seconds apart."""
    result: list[LeftOut] = []
    for part in sorted(parts):
        alike = result and (result[-1].log, result[-1].cause) == (part.log, part.cause)
        if alike and part.start <= result[-1].end + within:
            result[-1] = replace(result[-1], end=max(result[-1].end, part.end))
        else:
            result.append(part)
    return result


def are_rare(parts: Sequence[LeftOut], stretches: Sequence[Stretch], period: float) -> bool:
    """Whether bounds that leave these parts out still describe the plant."""
    seconds = sum(stretch.times[-1] - stretch.times[0] for stretch in stretches)
    events = sum(part.cause != "absurd_input" for part in parts)
    few = events <= MOST_EVENTS + seconds / period / SAMPLES_PER_EVENT
    return few and sum(part.end - part.start for part in parts) <= MOST_SHARE * seconds


def spans(parts: Iterable[LeftOut], log: str, period: float) -> list[tuple[float, float]]:
    """Return from when to when, in seconds, a log's states are dropped for these parts."""
    padding = PADDING * period
    return [
        (part.start - padding, part.end + padding)
        for part in parts
        if part.log == log and not part.cause.startswith("no_")
    ]


def without(stretches: Iterable[Stretch], parts: Sequence[LeftOut], period: float) -> list[Stretch]:
    """Return the stretches without the states of these parts."""
    result = []
    for stretch in stretches:
        kept = np.ones(len(stretch.times), bool)
        for start, end in spans(parts, stretch.log, period):
            kept &= (stretch.times < start) | (stretch.times > end)
        if kept.sum() > 1:
            result.append(replace(stretch, times=stretch.times[kept], states=stretch.states[kept]))
    return result
