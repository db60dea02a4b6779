"""The steps from each logged state to the next, with the inputs that acted on the way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.logs.events import INPUT_LIFETIME
from rampc_ros.logs.fit.stretches import LogStretch
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE

#: A step is cut where its input changes, into at most this many parts.
MOST_PARTS = 4
_SAME_TIME = TOLERANCE / SECOND

#: The least and the largest delay of an input, in seconds.
Latency = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Steps:
    """One row for each step.

    Attributes:
        start, end: The states.
        parts: The seconds that each part of the step lasts.
        inputs: Each part's input: the mean of those at the least and at the largest delay.
        spread: Half the difference between those two.
        time: The seconds since the run's start, at the step's end.
        stretch: The index of the step's stretch.
        follows: Whether the step starts where the one before it ended.
    """

    start: Array
    end: Array
    parts: Array
    inputs: Array
    spread: Array
    time: Array
    stretch: NDArray[np.intp]
    follows: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.time)

    @property
    def seconds(self) -> Array:
        return self.parts.sum(axis=1)


def make_steps(problem: Problem, stretches: Sequence[LogStretch], latency: Latency) -> Steps:
    """Return the steps that are short enough, and whose inputs are known throughout."""
    cuts = [_cuts(stretch, latency) for stretch in stretches]
    most = max(int(count.max()) for _, _, count in cuts)
    size = min(most + 1, MOST_PARTS) if problem.kind == "continuous" else 1
    columns = []
    for index, (stretch, (changes, first, count)) in enumerate(zip(stretches, cuts, strict=True)):
        begin, end = stretch.times[:-1, None], stretch.times[1:, None]
        inner = np.arange(size - 1)
        exact = np.where(
            inner < count[:, None], changes.take(first[:, None] + inner, mode="clip"), end
        )
        even = begin + (end - begin) * (inner + 1) / size
        edges = np.hstack([begin, np.where(count[:, None] < size, exact, even), end])
        (early, known), (late, also) = (_mean_inputs(problem, stretch, edges - d) for d in latency)
        samples = np.diff(stretch.times) / problem.sample_time
        short = samples <= 2 if problem.kind == "continuous" else np.abs(samples - 1) <= 0.25
        kept = short & known & also
        row = (
            *(stretch.states[:-1], stretch.states[1:], np.diff(edges)),
            *((early + late) / 2, np.abs(early - late) / 2, stretch.times[1:]),
            *(np.full(len(kept), index), np.append(False, kept[:-1])),
        )
        columns.append([column[kept] for column in row])
    return Steps(*(np.concatenate(column) for column in zip(*columns, strict=True)))


def _cuts(
    stretch: LogStretch, latency: Latency
) -> tuple[Array, NDArray[np.intp], NDArray[np.intp]]:
    """Return the times at which the input may change, and each step's first one and count."""
    changed = stretch.input_times[1:][(stretch.inputs[1:] != stretch.inputs[:-1]).any(axis=1)]
    changes = np.sort(np.concatenate([*(changed + delay for delay in set(latency)), [np.inf]]))
    changes = changes[np.diff(changes, prepend=-np.inf) > _SAME_TIME]
    first = changes.searchsorted(stretch.times[:-1] + _SAME_TIME)
    return (
        changes,
        first,
        np.maximum(changes.searchsorted(stretch.times[1:] - _SAME_TIME) - first, 0),
    )


def _mean_inputs(
    problem: Problem, stretch: LogStretch, edges: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """Return the logged input's mean between each row's edges, and whether it is known there."""
    times, values = stretch.input_times, np.nan_to_num(stretch.inputs)
    lifetime = INPUT_LIFETIME * problem.sample_time + problem.latency - problem.latency_min
    expiry = np.where(np.isnan(stretch.inputs).any(axis=1), -np.inf, times + lifetime)
    first = times.searchsorted(edges[:, :-1] + _SAME_TIME, "right") - 1
    last = np.maximum(times.searchsorted(edges[:, 1:] - _SAME_TIME, "right") - 1, first)
    lapses = np.append(0, np.cumsum(expiry[:-1] < times[1:]))
    opening, closing = first[:, 0], last.max(axis=1)
    known = (
        (opening >= 0) & (lapses[opening] == lapses[closing]) & (expiry[closing] >= edges[:, -1])
    )

    areas = np.cumsum(np.vstack([0 * values[:1], values[:-1] * np.diff(times)[:, None]]), axis=0)
    before = areas[first] + values[first] * (edges[:, :-1] - times[first])[..., None]
    after = areas[last] + values[last] * (edges[:, 1:] - times[last])[..., None]
    mean = (after - before) / np.maximum(np.diff(edges), _SAME_TIME)[..., None]
    return np.where((first == last)[..., None], values[first], mean), known
