"""Learning from a log that has several states in each interval."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.learner import Learner
from rampc_ros.logs.events import EventKind, input_lifetime
from rampc_ros.logs.opening import Run
from rampc_ros.logs.replay.integral_form import IntegralForm
from rampc_ros.logs.replay.method import GAP, JUMP, Row, Slabs
from rampc_ros.model.angles import Unwrapper
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP
from rampc_ros.signals.transitions import UNKNOWN_INPUT

#: No trapezoid spans more than this share of a sample time.
LONGEST_PIECE = 0.75
LEAPT = "an angle wrapped from one of its limits to the other"
UNDEFINED = "the model is undefined on the way"
_BACKLOG = 100_000
_LONGEST_WAIT = 20


class IntegratedIntervals:
    """Integrates the model from one sample instant's first state to the next one's.

    The two topics are not ordered among themselves, so a state waits until the inputs have
    passed it. If they never do, its input counts as unknown.
    """

    proved = False

    def __init__(self, problem: Problem, run: Run) -> None:
        self.skipped: Counter[str] = Counter()
        self._remarks = run.remarks
        form = IntegralForm(problem, problem.latency - run.least_delay)
        self._piece, self._close = form.piece, form.close
        self._learner = Learner(problem, len(self._close.results[0]))
        self._unwrap = Unwrapper(problem) if any(v.angle for v in problem.states) else None
        self._period = problem.sample_time * SECOND
        # Inputs are delayed by the least latency. The rest of it is an error of each change.
        self._delay = round(run.least_delay * SECOND)
        self._jitter = (problem.latency - run.least_delay) * SECOND
        self._lifetime = input_lifetime(problem) - self._delay
        self._terms, self._late = (result[0] for result in self._piece.results)
        self._sums = np.zeros_like(self._terms)

        self._states: deque[tuple[int, Array]] = deque()
        self._inputs: deque[tuple[int, list[float] | None]] = deque(maxlen=_BACKLOG)
        self._newest: dict[EventKind, int] = {}
        self._suspect: int | None = None
        #: The input in force and its stamp, and the input of the last piece.
        self._held: tuple[int, list[float] | None] = 0, None
        self._applied: list[float] | None = None
        #: Recent changes of the input, with the error that they can still cause.
        self._changes: deque[tuple[int, Array]] = deque()
        self._last: tuple[int, list[float]] | None = None
        self._anchor = self._index = self._known_since = 0
        self._open([], 0)

    def add(self, kind: EventKind, stamp: int, values: Array | None) -> Iterator[Row]:
        """Take one event, and yield the samples that it completes."""
        stamp += self._delay * (kind is EventKind.INPUT)
        newest = self._newest.get(kind, stamp - 1)
        if kind is EventKind.INPUT:
            if stamp < newest:
                # Whether time jumped or this one is out of order, what acts now is not known.
                self._forget_inputs()
                values = None
            self._inputs.append((stamp, None if values is None else values.tolist()))
        elif kind is EventKind.STATE and values is not None:
            suspect, self._suspect = self._suspect, None
            if stamp <= newest:
                # A second state in a row that is older, and moves on, shows a jump in time.
                if suspect is None or not suspect < stamp < newest:
                    self._suspect = stamp if stamp < newest else suspect
                    self._remarks.add("A state was left out, since its time did not advance.")
                    return
                yield from self.flush()
                self._forget_inputs()
            self._states.append((stamp, values))
        self._newest[kind] = stamp
        states = self._states
        while states and (
            self._passed(states[0][0])
            or states[-1][0] - states[0][0] > _LONGEST_WAIT * self._period
            or len(states) > _BACKLOG
        ):
            if row := self._advance(*states.popleft()):
                yield row

    def flush(self) -> Iterator[Row]:
        """Use the states that are waiting."""
        while self._states:
            if row := self._advance(*self._states.popleft()):
                yield row

    def _passed(self, stamp: int) -> bool:
        return self._newest.get(EventKind.INPUT, -math.inf) >= stamp - TOLERANCE

    def _forget_inputs(self) -> None:
        self._inputs.clear()
        self._changes.clear()
        self._newest.pop(EventKind.INPUT, None)
        self._held, self._applied = (0, None), None

    def _advance(self, stamp: int, state: Array) -> Row | None:
        """Integrate up to this state, and close the interval if it is a sample."""
        last = self._last
        jumped = last is not None and stamp < last[0]
        if self._unwrap is not None:
            if jumped:
                self._unwrap.reset()
            state = self._unwrap(state)
        x = state.tolist()
        self._last = stamp, x
        if last is None or jumped:
            if jumped:
                self.skipped[JUMP] += 1
                self._learner.skip(UNKNOWN_GAP)
            self._anchor, self._index = stamp, 0
            self._open(x, stamp)
            return Row(stamp, state, None, self._learner.bounds)
        if stamp - last[0] > LONGEST_PIECE * self._period + TOLERANCE:
            self._fault = GAP
        elif self._unwrap is not None and self._unwrap.leapt:
            self._fault = LEAPT
        elif not self._passed(stamp):
            self._fault = self._fault or UNKNOWN_INPUT
        self._integrate(*last, stamp, x)
        index = int((stamp - self._anchor + TOLERANCE) // self._period)
        if index == self._index:
            return None
        slabs = self._learn(x, min(index - self._index, UNKNOWN_GAP))
        row = Row(stamp, state, self._first_input, self._learner.bounds, slabs)
        self._index = index
        self._open(x, stamp)
        return row

    def _open(self, x: list[float], stamp: int) -> None:
        self._start, self._fault = x, ""
        self._first_input: Array | None = None
        self._pieces = self._steps = 0
        self._sums[:] = 0.0
        while self._changes and stamp - self._changes[0][0] > self._jitter:
            self._changes.popleft()
        self._carried = sum((error for _, error in self._changes), np.zeros_like(self._late))

    def _integrate(self, start: int, x0: list[float], end: int, x1: list[float]) -> None:
        """Add the pieces between two logged states. Within them the state is interpolated."""
        inputs, time, x = self._inputs, start, x0
        while time < end:
            while inputs and inputs[0][0] <= time + TOLERANCE:
                self._held = inputs.popleft()
            until, x_until = end, x1
            if inputs and inputs[0][0] < end - TOLERANCE:
                until, share = inputs[0][0], (inputs[0][0] - start) / (end - start)
                x_until = [a + share * (b - a) for a, b in zip(x0, x1, strict=True)]
            self._add_piece(time, x, until, x_until, end - start)
            time, x = until, x_until

    def _add_piece(self, start: int, x0: list[float], end: int, x1: list[float], span: int) -> None:
        (since, u), before = self._held, self._applied
        if u is not None and end - since > self._lifetime:
            u = None
        self._applied = u
        if before is None:
            self._known_since = start
        # With a latency, an unknown input goes on acting after a known one is stamped.
        if u is None or start - self._known_since < self._jitter:
            self._fault = self._fault or UNKNOWN_INPUT
        if u is None:
            return
        if self._pieces == 0:
            self._first_input = np.array(u)
        kernel = self._piece
        kernel.argument[:] = [*x0, *x1, *u, *(before or u), (end - start) / SECOND, span / SECOND]
        kernel.evaluate()
        if not kernel.finite.item():
            self._fault = self._fault or UNDEFINED
            return
        self._sums += self._terms
        self._pieces += 1
        if before is not None and before != u:
            self._steps += 1
            if self._jitter:
                self._changes.append((start, self._late.copy()))

    def _learn(self, x: list[float], elapsed: int) -> Slabs | None:
        learner, kernel = self._learner, self._close
        if not self._fault:
            smooth = self._steps >= max(2, self._pieces / 2)
            change = np.subtract(x, self._start)
            estimate = learner.bounds.parameter_estimate
            kernel.argument[:] = np.concatenate(
                [self._sums, change, self._carried, [smooth, self._pieces], estimate]
            )
            kernel.evaluate()
            if kernel.finite.item():
                slabs, disturbed, estimates = kernel.results
                found = Slabs(slabs.copy(), disturbed.copy(), learner.elapsed)
                learner.learn(slabs, estimates[0])
                return found
        self.skipped[self._fault or UNDEFINED] += 1
        learner.skip(elapsed)
        return None
