"""A log as the transitions from each state to the next, and as windows of several of those.

Here a step is one such transition, with the inputs that acted on the way.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from rampc_ros.core.arrays import Array
from rampc_ros.logs.opening import Run
from rampc_ros.logs.timeline import SAME_TIME, Latency, Stretch, stretches
from rampc_ros.problem.types import Problem

#: A step is cut where its input changes, into at most this many parts.
MOST_PARTS = 4


@dataclass(frozen=True, eq=False)
class Transitions:
    """One row for each step.

    Attributes:
        start, end: The states.
        parts: The seconds that each part of the step lasts.
        inputs: Each part's input: the mean of those at the least and at the largest delay.
        spread: Half the difference between those two.
        time: The seconds since the run's start, at the step's end.
        row: The row of its first state in its stretch.
        follows: Whether the step starts where the one before it ended.
        disturbances: Their logged values at its start, with NaN for those that are not logged.
    """

    start: Array
    end: Array
    parts: Array
    inputs: Array
    spread: Array
    time: Array
    row: NDArray[np.intp]
    follows: NDArray[np.bool_]
    disturbances: Array

    def __len__(self) -> int:
        return len(self.time)

    @property
    def seconds(self) -> Array:
        return self.parts.sum(axis=1)


def make_transitions(
    problem: Problem, stretches: Sequence[Stretch], latency: Latency
) -> Transitions:
    """Return the steps that are short enough, and whose inputs are known throughout."""
    if problem.kind == "discrete":
        low, high = (d + SAME_TIME - (d + SAME_TIME) % problem.sample_time for d in latency)
        latency = low, high
    cuts = [_cuts(stretch, latency) for stretch in stretches]
    most = max(int(count.max()) for _, _, count in cuts)
    size = min(most + 1, MOST_PARTS) if problem.kind == "continuous" else 1
    columns = []
    for stretch, (changes, first, count) in zip(stretches, cuts, strict=True):
        begin, end = stretch.times[:-1, None], stretch.times[1:, None]
        inner = np.arange(size - 1)
        exact = np.where(
            inner < count[:, None], changes.take(first[:, None] + inner, mode="clip"), end
        )
        even = begin + (end - begin) * (inner + 1) / size
        edges = np.hstack([begin, np.where(count[:, None] < size, exact, even), end])
        early, late = (_mean_inputs(stretch, edges - delay) for delay in latency)
        samples = np.diff(stretch.times) / problem.sample_time
        short = samples <= 2 if problem.kind == "continuous" else np.abs(samples - 1) <= 0.25
        kept = short & stretch.legs(latency).known
        logged = np.full((len(kept), len(problem.disturbances)), np.nan)
        row = (
            *(stretch.states[:-1], stretch.states[1:], np.diff(edges)),
            *((early + late) / 2, np.abs(early - late) / 2, stretch.times[1:]),
            *(np.arange(len(kept)), np.append(False, kept[:-1])),
            stretch.disturbances(stretch.times[:-1]) if stretch.disturbances else logged,
        )
        columns.append([column[kept] for column in row])
    return Transitions(*(np.concatenate(column) for column in zip(*columns, strict=True)))


def _cuts(stretch: Stretch, latency: Latency) -> tuple[Array, NDArray[np.intp], NDArray[np.intp]]:
    """Return the times at which the input may change, and which of them each step holds.

    A step's changes are given by the index of the first, and by their number.
    """
    changed = stretch.change_times
    changes = np.sort(np.concatenate([*(changed + delay for delay in set(latency)), [np.inf]]))
    changes = changes[np.diff(changes, prepend=-np.inf) > SAME_TIME]
    first = changes.searchsorted(stretch.times[:-1] + SAME_TIME)
    count = np.maximum(changes.searchsorted(stretch.times[1:] - SAME_TIME) - first, 0)
    return changes, first, count


def _mean_inputs(stretch: Stretch, edges: Array) -> Array:
    """Return the logged input's mean between each row's edges."""
    times, values = stretch.input_times, np.nan_to_num(stretch.inputs)
    first, last, _ = stretch.acting(edges[:, :-1], edges[:, 1:], (0, 0))
    areas = np.cumsum(np.vstack([0 * values[:1], values[:-1] * np.diff(times)[:, None]]), axis=0)
    before = areas[first] + values[first] * (edges[:, :-1] - times[first])[..., None]
    after = areas[last] + values[last] * (edges[:, 1:] - times[last])[..., None]
    mean = (after - before) / np.maximum(np.diff(edges), SAME_TIME)[..., None]
    return np.where((first == last)[..., None], values[first], mean)


def read_stretches(problem: Problem, run: Run) -> Iterator[Stretch]:
    """Yield a run's stretches with their angles unwrapped."""
    angles = [state.angle for state in problem.measured]
    signal = None if run.forecasts.empty else run.forecasts.as_signal(run.origin)
    for stretch in stretches(problem, run, run):
        times, states = stretch.times, stretch.states
        states[:, angles] = np.unwrap(states[:, angles], axis=0)
        if problem.kind != "continuous":
            rows = _on_the_grid(times, problem.sample_time)
            times, states = times[rows], states[rows]
        if len(times) > 1:
            input_times = stretch.input_times + input_shift(problem, run)
            yield replace(
                stretch, times=times, states=states, input_times=input_times, disturbances=signal
            )


def input_shift(problem: Problem, run: Run) -> float:
    """Return the seconds to add to an input's stamp, so that the latency counts from it.

    A robot's command is stamped when it is sent, and by then most of the latency has passed. Its
    effect is put in the middle of the declared range, or that part would be counted twice.
    """
    if run.input_delay is None or not problem.latency or problem.kind != "continuous":
        return 0.0
    return run.input_delay - (problem.latency_min + problem.latency) / 2


def with_lagged_inputs(stretch: Stretch, lag: float, spacing: float) -> Stretch:
    """Return a stretch whose inputs have passed a first-order lag. Both times are in seconds."""
    edges = np.arange(stretch.times[0] - 5 * lag, stretch.times[-1] + 2 * spacing, spacing)
    kept = np.exp(-spacing / lag)
    inputs = _mean_inputs(stretch, edges[None])[0]
    lagged = lfilter([1 - kept], [1, -kept], inputs, axis=0)
    lagged = (lagged + np.vstack([lagged[:1], lagged[:-1]])) / 2
    lagged[~stretch.acting(edges[:-1], edges[1:], (0, 0)).known] = lagged[0] = np.nan
    return replace(stretch, input_times=edges[:-1], inputs=lagged)


def spread_over(stretches: Sequence[Stretch], states: int) -> list[Stretch]:
    """Return evenly spaced stretches that have about this many states in all, or all of them."""
    total = sum(len(stretch.times) for stretch in stretches)
    if total <= states:
        return list(stretches)
    count = max(len(stretches) * states // total, min(len(stretches), 4))
    chosen = [stretches[k] for k in np.linspace(0, len(stretches) - 1, count).round().astype(int)]
    most = max(states // count, 2)
    return [replace(s, times=s.times[:most], states=s.states[:most]) for s in chosen]


def _on_the_grid(times: Array, sample_time: float) -> list[int]:
    """Return the rows that follow each other most nearly one sample time apart."""
    halfway = np.append((times[1:] + times[:-1]) / 2, np.inf)
    following = halfway.searchsorted(times + sample_time).tolist()
    rows = [0]
    while rows[-1] < len(times) - 1:
        rows.append(max(following[rows[-1]], rows[-1] + 1))
    return rows


class Windows:
    """Every run of steps that lasts most nearly ``length`` seconds, and at least one step.

    Args:
        longest: If given, windows of twice the length, four times and so on are added, up to this
            many seconds. Only a few of those that nearly coincide are kept.

    Attributes:
        first, last: The indices of each window's first and last step.
    """

    def __init__(self, steps: Transitions, length: float, longest: float = 0.0) -> None:
        self.length = length
        seconds = steps.seconds
        ends = np.cumsum(seconds)
        first = np.arange(len(steps))
        last = np.maximum((ends - seconds / 2).searchsorted(ends - seconds + length) - 1, first)
        breaks = np.cumsum(~steps.follows)
        whole = (breaks[first] == breaks[last]) & (ends[last] - ends + seconds > 0.5 * length)
        whole &= (last < len(steps) - 1) | (ends[last] - ends + seconds > 0.9 * length)
        self.first: NDArray[np.intp] = first[whole]
        self.last: NDArray[np.intp] = last[whole]
        if 2 * length <= longest and len(self):
            longer = Windows(steps, 2 * length, longest)
            stride = 2 if length >= 4 * np.median(seconds) else 1
            self.first = np.r_[self.first, longer.first[::stride]]
            self.last = np.r_[self.last, longer.last[::stride]]

    def __len__(self) -> int:
        return len(self.first)

    def sums(self, values: Array) -> Array:
        """Add up one value or array per step, over each window."""
        totals = np.cumsum(values, axis=0)
        return totals[self.last] - totals[self.first] + values[self.first]

    @property
    def disjoint(self) -> float:
        """About how many of the windows fit side by side."""
        return float(np.sum(1 / (self.last - self.first + 1)))
