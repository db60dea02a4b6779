"""Drive the estimator from stamped states and inputs, live and in a replay alike."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.evidence import Transition
from rampc_ros.model.forecast import Forecasts
from rampc_ros.model.turn_tracker import TurnTracker
from rampc_ros.signals.clock import SECOND, TOLERANCE, UNKNOWN_GAP, Sample
from rampc_ros.signals.transitions import Interval, Pairing

if TYPE_CHECKING:
    from rampc_ros.estimation.bounds import Bounds
    from rampc_ros.estimation.estimator import Estimator
    from rampc_ros.problem.types import Problem

UNKNOWN_TURN = "an angle's turn is not certain"


@dataclass(frozen=True)
class Update:
    """The bounds that hold from one sample on. ``fault`` says why nothing was learned, if so."""

    interval: Interval
    bounds: Bounds
    fault: str = ""

    @property
    def sample(self) -> Sample:
        return self.interval.end.sample


class EstimatorFeed:
    """Feeds an estimator. Times are integer nanoseconds; each call returns one update per sample.

    Args:
        lock_step, input_delay: As for ``Pairing``.

    Attributes:
        forecasts: The disturbances' forecasts, on the clock of the stamps but in seconds.
        pairing: Chooses the samples; tell it the controller's grid with ``pairing.align``.
        used: How many intervals were given to the estimator.
        skipped: How many were not, by reason.
    """

    def __init__(
        self,
        problem: Problem,
        estimator: Estimator,
        *,
        lock_step: bool = False,
        input_delay: float | None = None,
    ) -> None:
        self.estimator, self._problem = estimator, problem
        self.pairing = Pairing(problem, lock_step=lock_step, input_delay=input_delay)
        self.forecasts = Forecasts(problem)
        self.used = 0
        self.skipped: Counter[str] = Counter()
        self._turns = TurnTracker.of(problem)
        self._known_turns: deque[tuple[int, list[float]]] = deque(maxlen=64)
        self._last: tuple[Sample, Array] | None = None
        self._continues = False

    def add_state(self, stamp: int, state: Array, step: int = 0) -> list[Update]:
        """Take the measured states, finite and as they were measured."""
        return self._learn(self.pairing.add_state(stamp, state, step))

    def add_input(self, stamp: int, values: Array | None) -> list[Update]:
        """Take the input with this stamp, or None if it could not be read."""
        return self._learn(self.pairing.add_input(stamp, values))

    def add_known_turns(self, instant: int, state: Sequence[float]) -> None:
        """Take every state at a sample instant, with its angles on the controller's turns."""
        if self._turns is not None:
            self._known_turns.append((instant, [state[i] for i in self._problem.measured_indices]))

    def flush(self) -> list[Update]:
        """Use what is left at the end of a log."""
        return self._learn(self.pairing.flush())

    def reset(self) -> None:
        """Go back to the prior, and learn nothing from what came before."""
        self.estimator.reset()
        self.pairing.forget()
        self.forecasts.forget()

    def _learn(self, intervals: list[Interval]) -> list[Update]:
        return [self._update(interval) for interval in intervals]

    def _update(self, interval: Interval) -> Update:
        end, fault, turns = interval.end, interval.fault, self._turns
        state = end.state if turns is None else self._unwrapped(turns, interval)
        last, self._last = self._last, (end.sample, state)
        continues, self._continues = self._continues, False
        if interval.start is None or last is None:
            return Update(interval, self.estimator.bounds)
        if not fault and turns is not None and (turns.model_in_doubt or not turns.continuous):
            fault = UNKNOWN_TURN
        if fault or interval.reached is None:
            self.skipped[fault] += 1
            return Update(interval, self.estimator.skip(end.sample.elapsed), fault)
        self.used, self._continues = self.used + 1, True
        delays = last[0].delay, end.sample.delay
        transition = Transition(last[1], state, *delays, *interval.reached, continues)
        if outlook := self.forecasts.outlook(last[0].instant / SECOND):
            transition.disturbances = outlook[:2]
        if not (bounds := self.estimator.learn(transition)).consistent:
            self.forecasts.forget()
        return Update(interval, bounds)

    def _unwrapped(self, turns: TurnTracker, interval: Interval) -> Array:
        end = interval.end
        inputs, samples, time_error = self._problem.inputs, 0, 0.0
        if self._last is not None and end.sample.elapsed != UNKNOWN_GAP:
            sample = self._last[0]
            for instant, known in self._known_turns:
                if abs(instant - sample.instant) <= TOLERANCE:
                    state = turns.adopt(known)
                    self._continues &= state.tolist() == self._last[1].tolist()
                    self._last = sample, state
            samples, seconds = end.sample.elapsed, (end.sample.instant - sample.instant) / SECOND
            time_error = seconds - samples * self._problem.sample_time
        commands = interval.reached or (inputs.lower[None], inputs.upper[None])
        return turns.place(end.state, samples, end.sample.delay, commands, None, time_error)
