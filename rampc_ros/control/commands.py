"""The commands that have gone out and may still act."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.model.ramps import Ramps
from rampc_ros.problem.types import Problem


class CommandHistory:
    """Bounds the input that really acts on the plant for each of the latest commands.

    Row i stands for the command of i + 1 samples ago. There is one row more than there are
    commands in flight, so the rows cover the whole of the last sample. Arrays are replaced, and
    never changed.

    Attributes:
        lower, upper: The bounds. They are one array while every row is known exactly.
        last: The command that ``max_rate`` counts from; NaN where there is none.
        lagging: Whether an input that ramps may need more than a sample to reach the last command.
        uncommanded: Bounds on what acts on a plant that gets no commands: ``initial``, or the safe
            input after its own time-out.
        overreach: Whether a row that is still in flight may lie outside the input limits.
    """

    def __init__(self, problem: Problem) -> None:
        self._inputs, self._depth = problem.inputs, problem.commands_in_flight + 1
        initial = [entry.initial or (entry.min, entry.max) for entry in problem.inputs]
        self._initial = least, most = frozen(initial).T
        safe = np.array([np.nan if u.safe is None else u.safe for u in problem.inputs])
        self.uncommanded = np.fmin(least, safe), np.fmax(most, safe)
        self._before_start = frozen(np.where(least == most, least, np.nan))
        self.lower, self.upper = (np.tile(side, (self._depth, 1)) for side in self._initial)
        self.last = self._before_start
        # What each command was meant to be, without the doubts about when it took effect.
        self._meant = self.lower, self.upper
        self._sent = 0
        # By how many samples the last command may take effect after the latency.
        self._lateness = 0.0
        self._exact_in = self._depth
        self.overreach = self.lagging = False
        self._ramps, self._period = Ramps(problem), problem.sample_time
        # Where the ramp towards a first command starts.
        self._first_ramp = least, most

    @property
    def exact(self) -> bool:
        """Whether every command in flight is known exactly, and is not just the ``initial``."""
        if self.upper is self.lower:
            return True
        return bool(self._sent and (self.lower[:-1] == self.upper[:-1]).all())

    def since_start(self) -> tuple[Array, Array]:
        """Return the bounds, with the input limits in the rows from before the first command.

        The estimator node hears only the commands, and so knows only the limits before the first.
        An estimator in this process must learn the same bounds as that node.
        """
        if self._sent >= self._depth:
            return self.lower, self.upper
        lower, upper, earlier = self.lower.copy(), self.upper.copy(), slice(self._sent, None)
        lower[earlier] = np.minimum(lower[earlier], self._inputs.lower)
        upper[earlier] = np.maximum(upper[earlier], self._inputs.upper)
        return lower, upper

    def add(self, command: Array) -> None:
        """Take the command that answers the newest sample. It lies within the input limits."""
        self.last, self._lateness = command, 0.0
        self._sent += 1
        if self._exact_in:
            self._exact_in -= 1
            low, high = self._reached(command, 0)
            self.lagging = low.tolist() != high.tolist()
            meant = _pushed(low, self._meant[0]), _pushed(high, self._meant[1])
            self._set(_pushed(low, self.lower), _pushed(high, self.upper), meant, not self.lagging)
        else:
            self.lower = self.upper = rows = _pushed(command[None], self.lower)
            self._meant = rows, rows

    def hold(self, samples: int) -> None:
        """Let samples go by with no command, so that the last one stays in force."""
        for _ in range(min(samples, self._depth)):
            lower, upper = _pushed(self.lower[:1], self.lower), _pushed(self.upper[:1], self.upper)
            self._set(lower, upper, (lower, upper))

    def replace_last(self, applied: Array) -> None:
        """Record that ``applied`` was sent instead of the last command, with the same lateness."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[:1], upper[:1] = self._reached(applied, 1) if self._sent else (applied, applied)
        self.last, self._sent = applied, max(self._sent, 1)
        self._set(lower, upper, (lower, upper))
        if self._lateness:
            self.mark_late(self._lateness)

    def mark_late(self, samples: float) -> None:
        """Note that the last command takes effect up to this many samples after the latency."""
        self._lateness = samples
        if samples > 1:
            self.blur()
            return
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[0] = np.minimum(lower[0], self._meant[0][1])
        upper[0] = np.maximum(upper[0], self._meant[1][1])
        self._set(lower, upper, self._meant)

    def blur(self, *others: Array) -> None:
        """Note that any of the latest commands may act at any time, and so may ``others``."""
        least = np.vstack([self.lower, *others]).min(axis=0)
        most = np.vstack([self.upper, *others]).max(axis=0)
        lower, upper = np.tile(least, (self._depth, 1)), np.tile(most, (self._depth, 1))
        self._set(lower, upper, (lower, upper))
        starts = np.vstack([*self._first_ramp, *others])
        self._first_ramp = starts.min(axis=0), starts.max(axis=0)

    def restart(self) -> None:
        """Note that the next command may be a first one, with ``initial`` acting until then."""
        drive = (self.lower[0], self.upper[0]) if self._sent else self._first_ramp
        self.blur(*self._initial)
        self._sent, self._first_ramp = 0, drive

    def count_from(self, command: Array | None = None) -> None:
        """Let ``max_rate`` count from a command that the caller sent, or else from ``initial``."""
        self.last = self._before_start if command is None else command
        if command is None:
            self._first_ramp = self._initial[0], self._initial[1]
        else:
            self.blur(command)
            self._first_ramp = self.lower[0], self.upper[0]

    def wait(self, seconds: float) -> None:
        """Let the drive ramp towards the input given to `count_from`, before any new command."""
        self._first_ramp = self._ramps.reached(self.last, *self._first_ramp, seconds)

    def _reached(self, command: Array, before: int) -> tuple[Array, Array]:
        """Bound the drive after it has ramped for a sample from row ``before`` to ``command``."""
        drive = (self.lower[before], self.upper[before]) if self._sent > 1 else self._first_ramp
        low, high = self._ramps.reached(command, *drive, self._period)
        return low[None], high[None]

    def _set(
        self, lower: Array, upper: Array, meant: tuple[Array, Array], settled: bool = False
    ) -> None:
        if not settled:
            self._exact_in = self._depth
        self.lower, self.upper, self._meant = lower, upper if self._exact_in else lower, meant
        inputs = self._inputs
        self.overreach = bool(
            (lower[:-1] < inputs.lower).any() or (upper[:-1] > inputs.upper).any()
        )


def _pushed(row: Array, rows: Array) -> Array:
    return np.concatenate((row, rows[:-1])) if len(rows) > 1 else row
