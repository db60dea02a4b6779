"""Slabs for any explicit model, from enclosures of its trajectories.

The verifier predicts each measurement as a linear function of the parameters with a proved
remainder. The prediction is made anew over the present bounds, so it sharpens as they shrink.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.evidence import Finding, Transition
from rampc_ros.estimation.sets.base import drifted
from rampc_ros.estimation.state_reader import StateReader
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.library import ROUND_OFF
from rampc_ros.reachability.plant import reach_model
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet

#: Beside the prediction over one sample, others run for so many samples before they start anew.
#: Over a long span, a parameter's effect outgrows the measurement noise.
SPANS = (4, 16)
#: The LMS estimate takes half of a full step where the bounds are this many slabs wide, squared.
_LMS_DAMPING = 10.0
_LONGEST_PAUSE = 32
_HALVINGS = 4


class _Sample(NamedTuple):
    """One transition, with its end as `EnclosureEvidence._reading` gives it."""

    start: StateSet
    box: Interval
    commands: Interval
    seen: tuple[Array, Array]


class EnclosureEvidence:
    """An `Evidence` for models of any form, with or without unmeasured states.

    Its slabs are those of the measured states over one sample, then over each of ``SPANS``, and
    then one for each parameter. It assumes that an unmeasured state starts within its limits.
    """

    proved = True

    def __init__(self, problem: Problem) -> None:
        self._prior = problem.parameters
        self._reader = StateReader(reach_model(problem))
        self._predictor, self._rows = self._reader.predictor, len(problem.measured)
        self._measured = slice(None) if self._reader.complete else self._reader.measured
        self._drifts = bool(self._prior.drift.any())
        self._drift = np.minimum(self._prior.drift, self._prior.upper - self._prior.lower)
        magnitude = np.abs(self._prior.lower) + np.abs(self._prior.upper)
        self._rounding = ROUND_OFF * np.append(magnitude, 1.0)
        self.slabs_per_sample = self._rows * (1 + len(SPANS)) + len(self._prior)
        self.reset()

    def reset(self) -> None:
        """Forget all earlier transitions."""
        self._states: StateSet | None = None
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
            self._chains: list[tuple[StateSet, int, Array] | None] = [None] * len(SPANS)
        if start is None:
            return None
        predictions = self._predictions(start, box, commands)
        later, expected = box, predictions[0] and predictions[0][0]
        if self._drifts:
            later = drifted(*box, self._prior, 1)
            expected = expected and self._predictor.drifted(expected, later)
        end = self._reader.read(transition.end, transition.end_delay, later, commands, expected)
        if end is None:
            return None
        self._states = self._reader.combined(expected, end, later)

        rows, size = self._rows, len(self._prior)
        slabs, disturbed = (
            np.zeros((self.slabs_per_sample, size + 2)),
            np.zeros(self.slabs_per_sample),
        )
        slabs[:, -1] = 1.0
        seen = self._reading(end)
        for index, prediction in enumerate(predictions):
            if prediction is not None:
                self._write(slabs[index * rows : (index + 1) * rows], prediction[0], seen)
                disturbed[index * rows : (index + 1) * rows] = prediction[1][self._measured]
        estimate, sample = _lms_step(slabs, bounds), _Sample(start, box, commands, seen)
        if not self._shave(slabs[len(slabs) - size :], sample) and not expected:
            return None
        return Finding(slabs, disturbed, estimate)

    def _predictions(
        self, start: StateSet, box: Interval, commands: Interval
    ) -> list[tuple[StateSet, Array] | None]:
        """Return each prediction of the next state, with about what the disturbances add to it."""
        predictor, first = self._predictor, self._predictor.next_sample(start, box, commands)
        step = predictor.disturbed.copy()
        predictions = [first and (first, step)]
        for index, (span, chain) in enumerate(zip(SPANS, self._chains, strict=True)):
            later = None
            if chain is not None and chain[1] < span:
                later = predictor.next_sample(chain[0], box, commands, int(self._drifts))
            if later is None or chain is None:
                self._chains[index] = first and (first, 1, step)
                predictions.append(None)
            else:
                self._chains[index] = later, chain[1] + 1, chain[2] + step
                predictions.append((later, chain[2] + step))
        return predictions

    def _reading(self, end: StateSet) -> tuple[Array, Array]:
        """Return the measured rows of [c, S], and the radius that the rest of the set adds."""
        table, first = end.table[self._measured], 1 + len(self._prior)
        radius = np.abs(table[:, first:]).sum(axis=1) + ROUND_OFF * np.abs(table[:, 0])
        if self._drifts:
            # A late measurement was taken back under the next sample's parameters.
            radius += np.abs(table[:, 1:first]).dot(self._drift)
        return table[:, :first], radius

    def _write(self, slabs: Array, predicted: StateSet, seen: tuple[Array, Array]) -> None:
        """Write the slabs that say that a prediction and a reading describe the same state."""
        table, first = predicted.table[self._measured], 1 + len(self._prior)
        difference = table[:, :first] - seen[0]
        slabs[:, :-2] = difference[:, 1:]
        slabs[:, -2] = difference[:, 1:].dot(predicted.origin) - difference[:, 0]
        width = np.abs(table[:, first:]).sum(axis=1) + seen[1]
        slabs[:, -1] = width * (1 + ROUND_OFF) + np.abs(slabs[:, :-1]).dot(self._rounding)

    def _shave(self, slabs: Array, sample: _Sample) -> bool:
        """Narrow each parameter by predicting for each half of its bounds. Tell whether it did.

        Over wide bounds the remainder can hide all that the data say. This is dear, so it pauses
        for longer each time that it gains little.
        """
        self._wait -= 1
        if self._wait > 0:
            return False
        gained = False
        for j, (low, high) in enumerate(zip(*sample.box, strict=True)):
            if high - low < 0.1 * (self._prior.upper[j] - self._prior.lower[j]) and high - low < (
                0.1 * min(abs(low), abs(high))
            ):
                continue
            ends = self._halves(j, (low, high), sample, _HALVINGS)
            if not ends:
                slabs[j, -2] = 2.0
                return True
            least, most = min(ends), max(ends)
            slabs[j, j], slabs[j, -2] = 1.0, (least + most) / 2
            slabs[j, -1] = (most - least) / 2 + self._rounding[j]
            gained |= most - least < 0.8 * (high - low)
        self._wait = self._pause = 1 if gained else min(2 * self._pause + 2, _LONGEST_PAUSE)
        return gained

    def _halves(
        self, j: int, ends: tuple[float, float], sample: _Sample, depth: int
    ) -> list[float]:
        """Return the ends of what the sample leaves of each half of an interval of parameter j."""
        middle = (ends[0] + ends[1]) / 2
        halves = (ends[0], middle), (middle, ends[1])
        return [end for half in halves for end in self._narrowed(j, half, sample, depth - 1)]

    def _narrowed(
        self, j: int, ends: tuple[float, float], sample: _Sample, depth: int
    ) -> list[float]:
        """Do the same for the whole interval, which is halved where it has no prediction."""
        start, box, commands, seen = sample
        lower, upper = box[0].copy(), box[1].copy()
        least, most = lower[j], upper[j] = ends
        predicted = self._predictor.next_sample(start, (lower, upper), commands)
        if predicted is None:
            return self._halves(j, ends, sample, depth) if depth else list(ends)
        slabs = np.empty((self._rows, len(lower) + 2))
        self._write(slabs, predicted, seen)
        lower[j] = upper[j] = 0.0
        middles = slabs[:, -2] - slabs[:, :-2].dot((lower + upper) / 2)
        widths = slabs[:, -1] + np.abs(slabs[:, :-2]).dot((upper - lower) / 2 + self._rounding[:-1])
        for slope, middle, width in zip(slabs[:, j].tolist(), middles, widths, strict=True):
            reach = width * (1 + ROUND_OFF) + ROUND_OFF * abs(middle)
            if abs(slope) > 1e-200:
                first, last = sorted(((middle - reach) / slope, (middle + reach) / slope))
                least, most = max(least, first), min(most, last)
        return [least, most] if least <= most else []


def _lms_step(slabs: Array, bounds: Bounds) -> Array:
    """Take a normalised LMS step, with errors in slab widths and parameters in bound widths."""
    half, estimate = (bounds.parameter_max - bounds.parameter_min) / 2, bounds.parameter_estimate
    rows = slabs[:, :-1] / slabs[:, -1:]
    regressors, errors = rows[:, :-1] * half, rows[:, -1] - rows[:, :-1].dot(estimate)
    return estimate + half * errors.dot(regressors) / (
        _LMS_DAMPING + np.vdot(regressors, regressors)
    )
