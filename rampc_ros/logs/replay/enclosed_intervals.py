"""Learning from a log whose states or inputs keep to no sample grid, for any continuous model.

Take an interval of length s·T in which the input stays within c ± r. With time divided by s, it is
one sample of ẋ = s·f(x, c + r·w, θ, d), where (c, r, s) are inputs and w is a further disturbance
in [−1, 1]. The estimator of that model covers disturbances that vary within a sample, so it covers
whatever the input did, and whenever a late command took effect.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.logs.events import Event
from rampc_ros.logs.opening import Run
from rampc_ros.logs.ramps import still_ramping
from rampc_ros.logs.replay.method import GAP, JUMP, UNCOVERED, Row, Slabs
from rampc_ros.logs.timeline import stretches
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP
from rampc_ros.signals.transitions import UNKNOWN_INPUT

#: The lengths of an interval, in sample times. A bound that was fitted to intervals of one sample
#: time need not hold over much shorter ones.
SHORTEST, LONGEST = 0.6, 1.6
SHORT = "it is a short rest, as around a change of the command"


def stretched(problem: Problem) -> Problem:
    """Return the problem whose inputs are (c, r, s), as the module's description says."""
    states, inputs, disturbances = problem.states, problem.inputs, problem.disturbances
    sizes = (len(states), 2 * len(inputs) + 1, len(problem.parameters), len(disturbances))
    x, given, theta, d = (ca.SX.sym("a", size) for size in sizes)
    w = ca.SX.sym("w", len(inputs))
    centre, radius, stretch = ca.vertsplit(given, [0, len(inputs), 2 * len(inputs), sizes[1]])
    rate = stretch * problem.equations(x, centre + radius * w, theta, d)

    def section(prefix: str, ranges: list[tuple[float, float]]) -> dict[str, dict[str, float]]:
        return {f"{prefix}_{k}": {"min": a, "max": b} for k, (a, b) in enumerate(ranges)}

    # A logged input may lie beyond the limits that a controller would keep.
    widened = [(v.centre - 10 * v.half_width, v.centre + 10 * v.half_width) for v in inputs]
    given_ranges = [*widened, *((0, b - a) for a, b in widened), (0, 2)]
    error_ranges = [(v.min, v.max) for v in disturbances] + [(-1, 1)] * len(inputs)
    document = problem.document
    for v in problem.parameters:
        document["parameters"][v.name]["drift"] = min(LONGEST * v.drift, v.max - v.min)
    return load_problem(
        {
            **{key: document.get(key) for key in ("constants", "states", "parameters")},
            "sample_time": problem.sample_time,
            "inputs": section("logged_input", given_ranges),
            "disturbances": section("logged_error", error_ranges),
            "derivatives": ca.Function("rate", [x, given, theta, ca.vertcat(d, w)], [rate]),
            # Only the zonotope's estimator takes disturbance bounds for each sample.
            "design": {"tube": "zonotope" if problem.forecast_errors else "auto"},
            "estimator": {"set": "box", "window": problem.estimator.window},
        }
    )


class EnclosedIntervals:
    """Ends an interval after a sample time, and also where a held command changes."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.skipped: Counter[str] = Counter()
        self._estimator = Estimator(stretched(problem))
        self._estimator.observer = self._observe
        self.proved = self._estimator.proved
        self._problem, self._run, self._period = problem, run, problem.sample_time * SECOND
        steady = run.change_spacing - run.state_spacing
        room = steady - (problem.latency - run.least_delay) > SHORTEST * problem.sample_time
        # Cutting at each change of the input leaves short pieces, which are skipped. That would
        # lose all that is known of an unmeasured state.
        self._cuts_at_changes = room and len(problem.measured) == len(problem.states)
        #: The interval so far: its first and last state, and the range of the commands.
        self._start: tuple[int, Array] | None = None
        self._end: tuple[int, Array] | None = None
        self._range: Array | None = None
        #: The same range, widened to hold a drive that ramps.
        self._drive: Array = np.empty((0, len(problem.inputs)))
        self._slabs: Slabs | None = None

    def rows(self, events: Iterable[Event]) -> Iterator[Row]:
        for stretch in stretches(self._problem, self._run, events):
            states = zip(stretch.stamps(), stretch.states, strict=True)
            start = next(states)
            if self._end is None or stretch.jumped:
                yield from self._advance(start, None)
            legs = stretch.legs((self._run.least_delay, self._problem.latency))
            drives = still_ramping(self._problem, stretch)
            for state, first, last, known, drive in zip(states, *legs, drives, strict=True):
                acting = _hull(stretch.inputs[first : last + 1]) if known else None
                yield from self._advance(state, acting)
                if self._range is not None:
                    self._drive = _hull(np.vstack([self._drive, self._range, drive]))
        yield from self._close()

    def _advance(self, state: tuple[int, Array], piece: Array | None) -> Iterator[Row]:
        """Take a state, with the least and the largest input since the last one, if known."""
        start, end, stamp = self._start, self._end, state[0]
        samples = 0.0 if end is None else (stamp - end[0]) / self._period
        if start is None or piece is None or not 0 < samples <= LONGEST:
            yield from self._close()
            if end is not None:
                reason = JUMP if samples < 0 else GAP if samples > LONGEST else UNKNOWN_INPUT
                self.skipped[reason] += 1
                self._estimator.skip(UNKNOWN_GAP if samples < 0 else int(samples) + 1)
            self._start = self._end = state
            yield Row(*state, None, self._estimator.bounds)
            return
        changed = self._cuts_at_changes and not np.array_equal(piece, self._range)  # type: ignore[arg-type]
        length = (stamp - start[0]) / self._period
        if changed or length - samples / 2 > 1 or length > LONGEST:
            yield from self._close()
        self._end = state
        self._range = piece if self._range is None else _hull(np.vstack([self._range, piece]))

    def _close(self) -> Iterator[Row]:
        if self._start is None or self._end is None or self._range is None:
            return
        (start, x), (end, x_next), (low, high) = self._start, self._end, self._drive
        self._start, self._range, self._slabs = self._end, None, None
        self._drive = self._drive[:0]
        given = np.r_[(low + high) / 2, (high - low) / 2, (end - start) / self._period]
        short = given[-1] < SHORTEST
        if short:
            bounds = self._estimator.skip()
        else:
            known = self._disturbances(start, end)
            bounds = self._estimator.update(x, given, x_next, disturbance_bounds=known)
        if self._slabs is None:
            self.skipped[SHORT if short else UNCOVERED] += 1
        yield Row(end, x_next, (low + high) / 2, bounds, self._slabs)

    def _disturbances(self, start: int, end: int) -> tuple[Array, Array] | None:
        """Bound the stretched model's disturbances between two stamps, if the log has any."""
        if (outlook := self._run.forecasts.outlook(start / SECOND)) is None:
            return None
        rows = math.ceil((end - start - TOLERANCE) / self._period)
        ones = np.ones(len(self._problem.inputs))
        lower, upper = outlook.lower[:rows].min(axis=0), outlook.upper[:rows].max(axis=0)
        return np.append(lower, -ones), np.append(upper, ones)

    def _observe(self, rows: Array, disturbed: Array, sample: int) -> None:
        self._slabs = Slabs(rows.copy(), disturbed.copy(), sample)


def _hull(rows: Array) -> Array:
    return np.array([np.min(rows, axis=0), np.max(rows, axis=0)])
