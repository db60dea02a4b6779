"""Learning from a log whose states or inputs keep to no sample grid, for any continuous model.

Take an interval of length s·T in which the input stays within c ± r. With time divided by s, it is
one sample of ẋ = s·f(x, c + r·w, θ, d), where (c, r, s) are inputs and w is a further disturbance
in [−1, 1]. The estimator of that model covers disturbances that vary within a sample, so it covers
whatever the input did, and whenever a late command took effect.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.logs.events import EventKind, change_spacing, input_lifetime, state_spacing
from rampc_ros.logs.opening import Run
from rampc_ros.logs.replay.method import GAP, JUMP, UNCOVERED, Row, Slabs
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP
from rampc_ros.signals.transitions import UNKNOWN_INPUT

#: The lengths of an interval, in sample times. A bound that was fitted to intervals of one sample
#: time need not hold over much shorter ones.
SHORTEST, LONGEST = 0.6, 1.6
SHORT = "it is a short rest, as around a change of the command"
_BACKLOG = 1000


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
    document = problem.document
    parameters = document.get("parameters") or {}
    return load_problem(
        {
            "sample_time": problem.sample_time,
            "constants": document.get("constants"),
            "states": document["states"],
            "inputs": section(
                "logged_input", [*widened, *((0, b - a) for a, b in widened), (0, 2)]
            ),
            "parameters": {
                v.name: {**parameters[v.name], "drift": min(LONGEST * v.drift, v.max - v.min)}
                for v in problem.parameters
            },
            "disturbances": section(
                "logged_error", [(v.min, v.max) for v in disturbances] + [(-1, 1)] * len(inputs)
            ),
            "derivatives": ca.Function("rate", [x, given, theta, ca.vertcat(d, w)], [rate]),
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
        self._remarks, self._period = run.remarks, problem.sample_time * SECOND
        self._earliest, self._latest = run.least_delay * SECOND, problem.latency * SECOND
        self._lifetime = input_lifetime(problem)
        steady = ((change_spacing(run.head) or 0) - (state_spacing(run.head) or 0)) * SECOND
        room = steady - (self._latest - self._earliest) > SHORTEST * self._period
        # A skipped piece would lose all that is known of an unmeasured state.
        self._cuts_at_changes = room and len(problem.measured) == len(problem.states)
        self._states: deque[tuple[int, Array]] = deque()
        self._inputs: deque[tuple[int, Array | None]] = deque()
        #: The interval so far: its first and last state, and the range of the input.
        self._start: tuple[int, Array] | None = None
        self._end: tuple[int, Array] | None = None
        self._range: Array | None = None
        self._slabs: Slabs | None = None

    def add(self, kind: EventKind, stamp: int, values: Array | None) -> Iterator[Row]:
        states, inputs = self._states, self._inputs
        if kind is EventKind.INPUT:
            if inputs and stamp < inputs[-1][0]:
                yield from self.flush()
                inputs.clear()
            inputs.append((stamp, values))
        elif kind is EventKind.STATE and values is not None:
            states.append((stamp, values))
        # The two topics are not ordered among themselves, so a state waits for the inputs.
        while states and (len(states) > _BACKLOG or (inputs and inputs[-1][0] >= states[0][0])):
            yield from self._advance(states.popleft())

    def flush(self) -> Iterator[Row]:
        while self._states:
            yield from self._advance(self._states.popleft())
        yield from self._close()

    def _advance(self, state: tuple[int, Array]) -> Iterator[Row]:
        start, end, stamp = self._start, self._end, state[0]
        if end is not None and stamp == end[0]:
            self._remarks.add("A state was left out, since its time did not advance.")
            return
        piece = None if end is None else self._input_range(end[0], stamp)
        samples = 0.0 if end is None else (stamp - end[0]) / self._period
        if start is None or piece is None or not 0 < samples <= LONGEST:
            yield from self._close()
            if end is not None:
                self.skipped[
                    JUMP if samples < 0 else GAP if samples > LONGEST else UNKNOWN_INPUT
                ] += 1
                self._estimator.skip(UNKNOWN_GAP if samples < 0 else int(samples) + 1)
            self._start = self._end = state
            yield Row(*state, None, self._estimator.bounds)
            return
        changed = self._cuts_at_changes and not np.array_equal(piece, self._range)  # type: ignore[arg-type]
        length = (stamp - start[0]) / self._period
        if changed or length - samples / 2 > 1 or length > LONGEST:
            yield from self._close()
        self._end = state
        self._range = piece if self._range is None else _hull([*self._range, *piece])

    def _input_range(self, start: int, end: int) -> Array | None:
        """Return the least and the largest input that may act between two stamps, if known."""
        inputs, opens, closes = self._inputs, start - self._latest, end - self._earliest
        while len(inputs) > 1 and inputs[1][0] <= opens + TOLERANCE:
            inputs.popleft()
        if not inputs or inputs[0][0] > opens + TOLERANCE:
            return None
        acting: list[Array] = []
        known_until = inputs[0][0] + self._lifetime
        for stamp, values in inputs:
            if stamp >= closes - TOLERANCE and acting:
                break
            if values is None or stamp > known_until:
                return None
            acting.append(values)
            known_until = stamp + self._lifetime
        return _hull(acting) if known_until >= end else None

    def _close(self) -> Iterator[Row]:
        if self._start is None or self._end is None or self._range is None:
            return
        (start, x), (end, x_next), (low, high) = self._start, self._end, self._range
        self._start, self._range, self._slabs = self._end, None, None
        given = np.r_[(low + high) / 2, (high - low) / 2, (end - start) / self._period]
        short = given[-1] < SHORTEST
        bounds = self._estimator.skip() if short else self._estimator.update(x, given, x_next)
        if self._slabs is None:
            self.skipped[SHORT if short else UNCOVERED] += 1
        yield Row(end, x_next, (low + high) / 2, bounds, self._slabs)

    def _observe(self, rows: Array, disturbed: Array, sample: int) -> None:
        self._slabs = Slabs(rows.copy(), disturbed.copy(), sample)


def _hull(rows: list[Array]) -> Array:
    return np.array([np.min(rows, axis=0), np.max(rows, axis=0)])
