"""Slabs for any explicit model, from enclosures of its trajectories.

The verifier predicts each measurement as a linear function of the parameters with a proved
remainder. The prediction is made anew over the present bounds, so it sharpens as they shrink.
"""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.evidence import Finding, Transition
from rampc_ros.estimation.sets import drifted
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.library import ROUND_OFF, Memory, Native, build, declared, doubles
from rampc_ros.reachability.plant import reach_model
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.state_reader import StateReader
from rampc_ros.reachability.unmeasured import unmeasured_ranges

#: Beside the prediction over one sample, others run for so many samples before they start anew.
#: Over a long span, a parameter's effect outgrows the measurement noise.
SPANS = (4, 16)
_LONGEST_PAUSE = 32
#: The most parts of the box that are tried, to narrow one parameter.
_MOST_PARTS = 24
#: A part is halved while a slab is this many times as wide as for one value of the parameter.
_WORTH_HALVING = 2.0

_FOLDER = Path(__file__).parent
_ffi = declared(_FOLDER)


@cache
def _library() -> Native:
    return _ffi.dlopen(build(_FOLDER / "enclosure.h"))


class _Sample(NamedTuple):
    """One transition, with its two measurements as sets."""

    start: StateSet
    commands: Interval
    end: StateSet
    disturbances: Interval | None


class _Chain(NamedTuple):
    """A prediction over some samples, and an estimate of the width that disturbances added."""

    states: StateSet
    samples: int
    disturbed: Array


class EnclosureEvidence:
    """An `Evidence` for models of any form, with or without unmeasured states.

    Its slabs are those of the measured states over one sample, then over each of ``SPANS``, and
    then one for each parameter. It assumes that an unmeasured state starts within its limits.
    """

    def __init__(self, problem: Problem) -> None:
        self._prior = prior = problem.parameters
        self.proved = not unmeasured_ranges(problem).guessed
        self._reader, self._library = StateReader(reach_model(problem)), _library()
        self._predictor, self._rows = self._reader.predictor, len(problem.measured)
        self._measured = slice(None) if self._reader.complete else self._reader.measured
        self._drifts, self._widths = bool(prior.drift.any()), prior.upper - prior.lower
        self._magnitude, self._memory = np.abs(prior.lower) + np.abs(prior.upper), Memory()
        numbers = prior.centre, np.minimum(prior.drift, self._widths), self._magnitude
        arrays = [self._memory.array("double", values) for values in numbers]
        states = self._memory.array("int", self._reader.measured)
        self._sensors = _ffi.new("Sensors *", [self._rows, len(prior), states, *arrays])
        self.slabs_per_sample = self._rows * (1 + len(SPANS)) + len(prior)
        self._blank = np.zeros((self.slabs_per_sample, len(prior) + 2))
        self._blank[:, -1] = 1.0
        self.reset()

    def reset(self) -> None:
        """Forget all earlier transitions."""
        self._states: StateSet | None = None
        self._chains: list[_Chain | None] = [None] * len(SPANS)
        self._pause = self._wait = 0

    def examine(self, transition: Transition, bounds: Bounds) -> Finding | None:
        """Return what a transition says, given the bounds before it. None if it has no bound."""
        box = bounds.parameter_min, bounds.parameter_max
        commands = transition.commands_min, transition.commands_max
        start = self._states if transition.continues else None
        self._states = None
        if start is None:
            earlier = commands[0][1:], commands[1][1:]
            start = self._reader.read(transition.start, transition.start_delay, box, earlier, None)
            self._chains = [None] * len(SPANS)
        if start is None:
            return None
        predictions = self._predictions(start, box, commands, transition.disturbances)
        later, expected = box, predictions[0] and predictions[0].states
        if self._drifts:
            later = drifted(*box, self._prior, 1)
            expected = expected and self._predictor.drifted(expected, later)
        end = self._reader.read(transition.end, transition.end_delay, later, commands, expected)
        if end is None:
            return None
        self._states = self._reader.combined(expected, end, later)

        rows, size = self._rows, len(self._prior)
        slabs, disturbed = self._blank.copy(), np.zeros(self.slabs_per_sample)
        pointer, estimate = doubles(slabs), np.empty(size)
        for index, prediction in enumerate(predictions):
            if prediction is not None:
                self._write(pointer + index * rows * (size + 2), prediction.states, end)
                disturbed[index * rows : (index + 1) * rows] = prediction.disturbed[self._measured]
        vectors = map(doubles, (*box, bounds.parameter_estimate, estimate))
        self._library.lms_step(size, pointer, len(slabs), *vectors)
        self._wait -= 1
        shaved = self._wait <= 0 and self._shave(
            slabs[len(slabs) - size :], box, _Sample(start, commands, end, transition.disturbances)
        )
        return Finding(slabs, disturbed, estimate) if shaved or expected else None

    def _predictions(
        self, start: StateSet, box: Interval, commands: Interval, disturbances: Interval | None
    ) -> list[_Chain | None]:
        """Return the prediction over one sample, and over each span that does not start anew."""
        predictor = self._predictor
        states = predictor.next_sample(start, box, commands, 0, disturbances)
        step = predictor.disturbed.copy()
        predictions = [None if states is None else _Chain(states, 1, step)]
        for index, chain in enumerate(self._chains):
            longer = None
            if chain is not None and chain.samples < SPANS[index]:
                states = predictor.next_sample(
                    chain.states, box, commands, int(self._drifts), disturbances
                )
                if states is not None:
                    longer = _Chain(states, chain.samples + 1, chain.disturbed + step)
            self._chains[index] = longer or predictions[0]
            predictions.append(longer)
        return predictions

    def _write(self, slabs: Native, predicted: StateSet, read: StateSet) -> None:
        one, other = predicted.table, read.table
        self._library.write_slabs(
            self._sensors, doubles(one), one.shape[1], doubles(other), other.shape[1], slabs
        )

    def _shave(self, slabs: Array, box: Interval, sample: _Sample) -> bool:
        """Narrow each wide parameter by predicting for parts of its bounds. Tell whether it did.

        Over wide bounds, the remainder can be so large that the slabs exclude nothing. Predicting
        for parts is costly, so each attempt that gains little lengthens the pause before the next.
        """
        gained = False
        for j, (low, high) in enumerate(zip(box[0].tolist(), box[1].tolist(), strict=True)):
            if high - low <= 0.1 * min(self._widths[j], abs(low), abs(high)):
                continue
            ends = self._ends(j, box, sample)
            if ends is None:
                slabs[j, -2] = 2.0  # No parameters agree with this slab.
                return True
            least, most = ends
            slabs[j, j], slabs[j, -2] = 1.0, (least + most) / 2
            slabs[j, -1] = (most - least) / 2 + ROUND_OFF * self._magnitude[j]
            gained |= most - least < 0.8 * (high - low)
        self._wait = self._pause = 1 if gained else min(2 * self._pause + 2, _LONGEST_PAUSE)
        return gained

    def _ends(self, j: int, box: Interval, sample: _Sample) -> tuple[float, float] | None:
        """Return the least and the greatest value that the sample leaves to parameter j, if any.

        Parts of the box are halved while that sharpens their slabs, the outermost ones first.
        """
        lower, upper = box[0].copy(), box[1].copy()
        lower[j] = upper[j] = (lower[j] + upper[j]) / 2
        sharpest = self._slabs((lower, upper), sample)
        sharp_enough = 0.0 if sharpest is None else _WORTH_HALVING * sharpest[:, -1]
        waiting, least, most = [(box[0].copy(), box[1].copy())], math.inf, -math.inf
        for turn in range(_MOST_PARTS):
            waiting = [part for part in waiting if part[0][j] < least or part[1][j] > most]
            if not waiting:
                break
            waiting.sort(key=lambda part: part[1][j] if turn % 2 else -part[0][j])
            lower, upper = part = waiting.pop()
            if (slabs := self._slabs(part, sample)) is None:
                # Any of the parameters may be to blame, so the widest is halved.
                shares = (upper - lower) / np.maximum(self._widths, 1e-300)
                waiting += _halves(part, int(shares.argmax()))
            elif not self._library.narrow(self._sensors, *map(doubles, (slabs, lower, upper))):
                continue
            elif (slabs[:, -1] > sharp_enough).any():
                waiting += _halves(part, j)
            else:
                least, most = min(least, lower[j]), max(most, upper[j])
        for lower, upper in waiting:
            least, most = min(least, lower[j]), max(most, upper[j])
        return (least, most) if least <= most else None

    def _slabs(self, box: Interval, sample: _Sample) -> Array | None:
        """Return the slabs over one sample that hold if the parameters are in this box."""
        predicted = self._predictor.next_sample(
            sample.start, box, sample.commands, 0, sample.disturbances
        )
        if predicted is None:
            return None
        slabs = np.empty((self._rows, len(self._prior) + 2))
        self._write(doubles(slabs), predicted, sample.end)
        return slabs


def _halves(box: Interval, j: int) -> list[Interval]:
    below, above = box[1].copy(), box[0].copy()
    below[j] = above[j] = (box[0][j] + box[1][j]) / 2
    return [(box[0], below), (above, box[1])]
