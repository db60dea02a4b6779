"""What was measured and commanded. Gaps, late samples, overrides and angles are handled here."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rampc_ros.control.commands import CommandHistory
from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Cause, Objection, Reason, timing_cause
from rampc_ros.estimation.evidence import Transition
from rampc_ros.model.turn_tracker import TurnTracker
from rampc_ros.planners.planner import Tube
from rampc_ros.problem.types import Problem

#: A plant counts as moved by hand if it is found this share of a state's range beyond its tube.
_MOVED = 0.05

_GUESSED_TURN = Cause(
    Reason.TURN_UNKNOWN,
    "guessed_turn",
    "The turn is a guess for '{name}', which may have moved by half a turn or more unseen. "
    "Check it in this step's state, and reset to confirm it, or start afresh.",
)
_INPUT_OUTSIDE_LIMITS = Cause(
    Reason.INPUT_OUTSIDE_LIMITS,
    "input_outside_limits",
    "An earlier input lay outside its limits and acts on during the latency, so this step "
    "carries no guarantee.",
)
_LATE_STATE = timing_cause("late_state", "the state was measured later than the latency allows")
_SAMPLE_LATE = timing_cause("sample_late", "the state was measured a whole sample late, or more")
_INPUT_UNKNOWN = timing_cause(
    "input_unknown", "the state was measured late, and the input until then is not known exactly"
)
_BEYOND_DESIGN = timing_cause(
    "beyond_design", "the state was measured late by more than the design's {seconds:.3g} s"
)


class History:
    """Turns each measurement into what a planner and an estimator may rely on.

    Args:
        longest_delay: The planner's method of that name.

    Attributes:
        measurement: The newest measurement, with its angles unwrapped.
        delay: How many seconds after its sample instant it was made, up to the sample time.
        samples: How many samples lie between the last two measurements; 0 if that is unknown.
        seconds: The time between their instants; 0 if that time or its inputs are unknown.
        objections: What speaks against a guarantee for the newest sample.
        followed: Whether the last command is known to have acted as planned.
        tube: The tube of the last command's plan.
    """

    def __init__(self, problem: Problem, longest_delay: Callable[[bool], float]) -> None:
        self._longest_delay = longest_delay
        self._problem, self.commands = problem, CommandHistory(problem)
        self._turns = TurnTracker.of(problem)
        self.measurement = self._previous = problem.measured.centre
        self.delay = self._previous_delay = 0.0
        self.samples, self.seconds = 0, 0.0
        self.objections: dict[Reason, Objection] = {}
        self.followed = False
        self.tube: Tube | None = None
        # Samples from the newest measurement to the next. None if that is unknown.
        self._elapsed: int | None = None
        self._perhaps_moved = self._interrupted = self._chained = False

    def skip(self, samples: int) -> None:
        """Let samples go by with no measurement and no command."""
        self.followed = False
        self.commands.hold(samples)
        if self._elapsed is not None:
            self._elapsed += samples

    def lose_time(self) -> None:
        """Note that it is unknown how long after the last sample the next one comes."""
        self._elapsed = None
        self.lose_commands()

    def lose_commands(self, *others: Array) -> None:
        """Note that any of the latest commands, or ``others``, may have acted at any time."""
        self.followed, self._interrupted = False, True
        self.commands.blur(*others)

    def override(self, applied: Array) -> None:
        """Record the input that the plant really got instead of the last command."""
        # max_rate counts from this input, even if the plant turns out to have been moved.
        self._perhaps_moved = False
        if not (self.commands.exact and applied.tolist() == self.commands.last.tolist()):
            self.followed = False
            self.commands.replace_last(applied)

    def confirm_turns(self) -> None:
        """Take each angle's present turn as right."""
        if self._turns is not None:
            self._turns.confirm()

    def restart(self, *, certainly_moved: bool) -> None:
        """Note that the plant was, or may have been, put elsewhere since the last sample."""
        self.followed, self._interrupted, self._perhaps_moved = False, True, True
        self.commands.restart()
        if certainly_moved:
            self._elapsed, self.tube = None, None
            self.commands.count_from()
        if self._turns is not None:
            (self._turns.restart if certainly_moved else self._turns.suspect_move)()

    def read(self, measurement: Array, delay: float, time_error: float = 0.0) -> None:
        """Take the measured states of the next sample.

        Args:
            delay: How many seconds after its sample instant they were measured.
            time_error: How many seconds that instant lies off the grid of the earlier samples.
        """
        problem, commands, turns = self._problem, self.commands, self._turns
        samples, objections = self._elapsed or 0, {}
        accounted = not self._interrupted
        if time_error:
            self.lose_commands()
        if turns is not None:
            acted, tube = (commands.lower, commands.upper), self.tube if self.followed else None
            measurement = turns.place(measurement, samples, delay, acted, tube, time_error)
            if not turns.continuous:
                samples = 0
            if guessed := turns.guessed:
                objections[Reason.TURN_UNKNOWN] = _GUESSED_TURN(name=guessed[0])
        self.seconds = samples * problem.sample_time + time_error if samples and accounted else 0.0
        if self._interrupted:
            self._find_move(measurement)
            samples, self._interrupted = 0, False
        if commands.overreach and problem.latency:
            objections[Reason.INPUT_OUTSIDE_LIMITS] = _INPUT_OUTSIDE_LIMITS()
        self._elapsed = 1
        if delay:
            if objection := self._lateness(delay):
                self.followed, objections[Reason.TIMING] = False, objection
            if delay > problem.sample_time:
                delay, samples, self.seconds, self._elapsed = problem.sample_time, 0, 0.0, None
        self._previous, self._previous_delay = self.measurement, self.delay
        self.measurement, self.delay = measurement, delay
        self.samples, self.objections = samples, objections

    def transition(self) -> Transition | None:
        """Return the last sample for an estimator, if it is fit to learn from.

        Call this once after each ``read``, before the next command is added.
        """
        usable = self.samples == 1 and not (self._turns is not None and self._turns.model_in_doubt)
        continues, self._chained = self._chained, usable
        if not usable:
            return None
        lower, upper = self.commands.since_start()
        start, end = self._previous, self.measurement
        return Transition(start, end, self._previous_delay, self.delay, lower, upper, continues)

    def _lateness(self, delay: float) -> Objection | None:
        if delay > self._problem.latency:
            return _LATE_STATE()
        if delay >= self._problem.sample_time:
            return _SAMPLE_LATE()
        if delay > (longest := self._longest_delay(True)):
            return _BEYOND_DESIGN(seconds=longest)
        known = np.array_equal(self.commands.lower[:-1], self.commands.upper[:-1])
        return _INPUT_UNKNOWN() if delay > self._longest_delay(known) else None

    def _find_move(self, measurement: Array) -> None:
        """Let ``max_rate`` count from ``initial`` if the plant is far from its last plan's tube."""
        tube, moved, self._perhaps_moved = self.tube, self._perhaps_moved, False
        if moved and tube is not None and len(tube.lower) > 1:
            measured = list(self._problem.measured_indices)
            beyond = np.maximum(
                tube.lower[1, measured] - measurement, measurement - tube.upper[1, measured]
            )
            if (beyond > _MOVED * 2 * self._problem.measured.half_width).any():
                self.commands.count_from()
