"""Whether the commands really acted in time, judged by the topic that reports the applied input."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Objection, timing_cause
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE

# Of each input's range: enough for a value that has passed through single precision.
_SAME = 1e-6

_EARLY = timing_cause("applied_early", "a command was applied sooner than the latency allows")
_DIFFERENT = timing_cause("applied_differs", "the applied input differs from the last command")
_UNHEARD = timing_cause("applied_unheard", "no applied input was heard since the last command")
_LATE = timing_cause("applied_late", "the last command was applied later than the latency allows")


@dataclass(eq=False)
class _Command:
    """A command that is to take effect between ``opens`` and ``closes``."""

    values: Array
    opens: int
    closes: int
    in_time: bool
    heard: bool = False


class AppliedInput:
    """Compares the applied input with the commands. Times are integer nanoseconds."""

    def __init__(self, problem: Problem) -> None:
        self._earliest = round(problem.latency_min * SECOND) - TOLERANCE
        self._latest = round(problem.latency * SECOND) + TOLERANCE
        self._slack = _SAME * (problem.inputs.upper - problem.inputs.lower)
        self._commands: deque[_Command] = deque(maxlen=problem.commands_in_flight + 3)
        self._applied: Array | None = None
        self._strays: list[Array] = []
        self._fault: Objection | None = None

    def expect(self, values: Array, instant: int) -> None:
        """Note the command that answers the sample of ``instant``."""
        window = instant + self._earliest, instant + self._latest
        self._commands.append(_Command(values, *window, in_time=self._acts(values)))

    def forget(self) -> None:
        """Stop expecting the commands that were sent so far."""
        self._commands.clear()
        self._fault = None

    def hear(self, stamp: int, values: Array | None) -> None:
        """Take the input that acts from ``stamp`` on, or None if it could not be read."""
        self._applied = values
        commands = list(self._commands)
        # Until the first command is due, anything may act.
        allowed, early = not commands or stamp <= commands[0].closes, False
        for command, following in zip(commands, [*commands[1:], None], strict=False):
            acts = self._acts(command.values)
            if stamp < command.opens:
                early |= acts and not command.in_time
                continue
            command.heard = True
            if stamp <= command.closes:
                replaced = following is not None and stamp >= following.opens
                command.in_time = acts or (command.in_time and replaced)
            allowed |= acts and (following is None or stamp <= following.closes)
        if early and not any(self._acts(c.values) for c in commands if stamp >= c.opens):
            self._fault = _EARLY()
        elif not allowed:
            self._fault = self._fault or _DIFFERENT()
        if values is not None and (self._fault or not commands):
            # Keep the hull of the unplanned inputs. Before the first command, keep the newest.
            strays = [values, *self._strays] if commands else [values]
            self._strays = [np.min(strays, axis=0), np.max(strays, axis=0)]

    def review(self, instant: int) -> tuple[Objection | None, list[Array]]:
        """Judge the time up to a sample's instant, and begin anew.

        Returns:
            The objection if the commands may not have acted as planned, or else None. And a list of
            inputs whose bounding box holds whatever acted instead.
        """
        fault, strays = self._fault, self._strays
        self._fault, self._strays = None, []
        due = [command for command in self._commands if command.closes <= instant + 2 * TOLERANCE]
        if due and not fault:
            if not due[-1].heard:
                fault = _UNHEARD()
            elif not any(self._acts(c.values) for c in self._commands if c.opens >= due[-1].opens):
                fault = _DIFFERENT()
            elif not due[-1].in_time:
                fault = _LATE()
        if fault and self._applied is not None:
            strays = [*strays, self._applied]
        return fault, strays

    def _acts(self, values: Array) -> bool:
        return self._applied is not None and bool(
            (abs(self._applied - values) <= self._slack).all()
        )
