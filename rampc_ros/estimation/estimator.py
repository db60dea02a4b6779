"""The estimator: transitions in, guaranteed bounds and a point estimate out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector
from rampc_ros.core.errors import InputError, MissingDependencyError, ProblemError
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.evidence import Evidence, Transition
from rampc_ros.estimation.learner import Learner
from rampc_ros.estimation.regression_evidence import STAMP_RESOLUTION, RegressionEvidence
from rampc_ros.model.angles import spans_a_turn
from rampc_ros.model.ramps import Ramps
from rampc_ros.model.sampled import sampled_model
from rampc_ros.model.turn_tracker import TurnTracker
from rampc_ros.problem.loader import ProblemSource, load_problem
from rampc_ros.problem.types import Problem

SlabObserver = Callable[[Array, Array, int], None]


def evidence_for(problem: Problem) -> Evidence:
    """Choose how transitions become slabs. The choice rests on the problem alone."""
    if problem.kind == "implicit" or _suits_sampled_model(problem):
        return RegressionEvidence(problem)
    # Imported here because it brings in the compiled verifier.
    from rampc_ros.estimation.enclosure import EnclosureEvidence

    try:
        return EnclosureEvidence(problem)
    except MissingDependencyError:
        if problem.beyond_sampled_model:
            raise
        # The regression needs no compiler, and says so itself if it is not proved.
        return RegressionEvidence(problem)


def _suits_sampled_model(problem: Problem) -> bool:
    try:
        return problem.suits_sampled_model and sampled_model(problem).proved
    except ProblemError:
        return False


def as_delay(delay: object) -> float:
    """Return a measurement's delay in seconds, or raise an InputError."""
    if not (isinstance(delay, float | Real) and 0 <= float(delay) < math.inf):
        raise InputError(f"The delay must be 0 or more seconds, but is {delay!r}.")
    return float(delay)


class Estimator:
    """Set-membership estimation over a moving window, with a projected LMS estimate.

    It depends on the problem alone. While the model holds, the bounds contain the true
    parameters; without drift they never widen.

    Args:
        problem: A problem, or anything that ``load_problem`` takes.

    Attributes:
        proved: False if the bounds rest on samples, or on an angle of an implicit model moving by
            less than π in a sample. Each ``Bounds`` says so too.
        skipped: How many transitions since the last reset the model's error bound did not cover.
        observer: If set, it is called with the slabs ``[a, m, w]`` of each transition that is
            used, the part of each w that is due to disturbances, and the sample's number. The
            arrays are reused.
    """

    def __init__(self, problem: ProblemSource) -> None:
        self.problem = problem = load_problem(problem)
        self.observer: SlabObserver | None = None
        self._evidence = evidence_for(problem)
        self._learner = Learner(problem, self._evidence.slabs_per_sample)
        turning = any(state.angle and spans_a_turn(state) for state in problem.states)
        self.proved = self._evidence.proved and not (turning and problem.kind == "implicit")
        self._last: tuple[list[float], Transition] | None = None
        self._gap = self.skipped = 0
        self._ramps = Ramps(problem)

    @property
    def bounds(self) -> Bounds:
        """The newest bounds."""
        bounds = self._learner.bounds
        return bounds if self.proved else replace(bounds, proved=False)

    @property
    def contradictions(self) -> int:
        """How often the data contradicted the model since the last reset."""
        return self._learner.contradictions

    def reset(self) -> None:
        """Go back to the prior, and forget all data."""
        self._learner.reset()
        self._evidence.reset()
        self.skipped = 0
        if self._last is not None and self._turns is not None:
            self._turns.confirm()

    def skip(self, samples: int = 1) -> Bounds:
        """Let samples go by without data. Only the drift acts.

        Args:
            samples: How many sample times go by.
        """
        if not isinstance(samples, Integral) or samples < 0:
            raise InputError(f"samples must be a whole number, 0 or more, but is {samples!r}.")
        self._gap += int(samples)
        self._learner.skip(int(samples))
        return self.bounds

    def update(
        self,
        x: ArrayLike,
        u: ArrayLike,
        x_next: ArrayLike,
        *,
        previous_input: ArrayLike | None = None,
        delay: float = 0.0,
        disturbance_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Bounds:
        """Learn from one sample, in which the command ``u`` answered ``x`` and ``x_next`` followed.

        A transition that the model's error bound does not cover counts as a gap. So does one in
        which an angle's turn is not certain.

        Args:
            x, x_next: The measured states, as they were measured, in the file's order and units.
            u: The inputs, likewise.
            previous_input: The command before ``u``, which acts for up to ``latency`` longer. The
                default is the last call's ``u`` if that call ended in ``x``, and else the worst.
                Unless this call goes on from the last, a drive that ramps must have reached it.
            delay: How many seconds after its sample instant ``x_next`` was measured. ``x`` has the
                last call's delay if that call ended in it, and otherwise none.
            disturbance_bounds: The least and the greatest value of each disturbance during the
                sample, if more than their limits is known. Only disturbances with a
                ``forecast_error`` are narrowed.

        Raises:
            InputError: for a wrong size or a number that is not finite. Nothing changes then.
        """
        problem, inputs = self.problem, self.problem.inputs
        start = as_vector(x, problem.measured.names, "The state")
        applied = as_vector(u, inputs.names, "The input")
        end = as_vector(x_next, problem.measured.names, "The next state")
        if previous_input is not None:
            previous_input = as_vector(previous_input, inputs.names, "The last input")
        delay, earlier = as_delay(delay), problem.commands_in_flight
        least = np.array([applied, *[inputs.lower] * earlier])
        most = np.array([applied, *[inputs.upper] * earlier])
        transition = Transition(start, end, 0.0, delay, least, most, continues=False)
        if disturbance_bounds is not None:
            names = problem.disturbances.names
            low, high = (as_vector(side, names, "The disturbance") for side in disturbance_bounds)
            if (low > high).any():
                raise InputError("A disturbance's bounds are in the wrong order.", code="order")
            transition.disturbances = low[None], high[None]
        if self._last is not None and not self._gap and self._last[0] == start.tolist():
            before = self._last[1]
            least[1:], most[1:] = before.commands_min[:-1], before.commands_max[:-1]
            transition.start, transition.start_delay = before.end, before.end_delay
            transition.continues = True
        if previous_input is not None and transition.continues and problem.ramps:
            drive, seconds = (before.commands_min[1], before.commands_max[1]), problem.sample_time
            least[1], most[1] = self._ramps.reached(previous_input, *drive, seconds)
        elif previous_input is not None:
            least[1] = most[1] = previous_input
        if problem.ramps:
            least[0], most[0] = self._ramps.reached(applied, least[1], most[1], problem.sample_time)
        if transition.start_delay > problem.latency + STAMP_RESOLUTION:
            # A command cannot act before the state that it answers, so earlier ones acted on.
            least[0], most[0] = least.min(axis=0), most.max(axis=0)
        certain = self._turns is None or self._unwrap(self._turns, transition)
        self._last, self._gap = (end.tolist(), transition), 0
        return self.learn(transition if certain else None)

    def learn(self, transition: Transition | None) -> Bounds:
        """Learn from a transition whose angles are unwrapped.

        Args:
            transition: One sample's measurements and commands, in the problem's units. None stands
                for an unusable transition.
        """
        learner, finding = self._learner, None
        if transition is None:
            self._evidence.reset()
        else:
            finding = self._evidence.examine(transition, learner.bounds)
        if finding is None:
            self.skipped += 1
            learner.skip()
        else:
            if self.observer is not None:
                self.observer(finding.slabs, finding.disturbed, learner.elapsed)
            if not learner.learn(finding.slabs, finding.estimate).consistent:
                self._evidence.reset()
        return self.bounds

    @cached_property
    def _turns(self) -> TurnTracker | None:
        return TurnTracker.of(self.problem)

    def _unwrap(self, turns: TurnTracker, transition: Transition) -> bool:
        """Put a transition's angles on their turns, and tell whether those are certain."""
        commands = transition.commands_min, transition.commands_max
        if not transition.continues:
            pairs = zip(self.problem.measured, transition.start, strict=True)
            unwrapped = any(state.angle and abs(value) > math.pi for state, value in pairs)
            if unwrapped or not (self._gap or turns.moved):
                turns.restart()
            earlier = commands[0][1:], commands[1][1:]
            transition.start = turns.place(transition.start, self._gap, 0.0, earlier)
        transition.end = turns.place(transition.end, 1, transition.end_delay, commands)
        return turns.continuous and not turns.model_in_doubt
