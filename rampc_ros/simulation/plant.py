"""The simulated plant: true state and parameters, disturbances, sensor noise and latency."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.problem.loader import ProblemSource, load_problem
from rampc_ros.problem.types import TIME_ROUND_OFF, Problem
from rampc_ros.simulation.disturbances import Adversary, Signals
from rampc_ros.simulation.dynamics import Flow, Recurrence, require_explicit
from rampc_ros.simulation.extremes import Extremes, watched
from rampc_ros.simulation.options import BEYOND_BOUNDS, DISTURBANCES
from rampc_ros.simulation.scenario import (
    Values,
    overlay,
    scenario_obstacles,
    scenario_parameters,
    scenario_start,
)

# A disturbance signal over one sample: each piece's end in seconds, and its value.
_Signal = list[tuple[float, Array]]


class _Arrival(NamedTuple):
    """A command takes effect so many seconds after the sample instant with this number."""

    sample: int
    seconds: float
    command: Array


class Plant:
    """A problem's equations in simulation. The same seed and inputs give the same run.

    Args:
        disturbance: How disturbances, noise and latency are drawn within their bounds.
            ``uniform``: anywhere, with the disturbance changing twice in each sample.
            ``extreme``: at corners, now held over several samples and now switched within one.
            ``adversarial``: as ``extreme``, but pushing towards the nearest limit.
            ``none``: no noise, the disturbance nearest to zero, and the full latency.
        true_parameters, initial_state: In place of the scenario's, by name or as a vector.
        disturbance_scale: Stretches the disturbance bounds about their centre. Above 1, the
            plant breaks what the problem declares.
        drift: Let each parameter with a declared ``drift`` wander by up to that much, in
            place of the scenario's ``parameter_changes``.
        obstacles: In place of the scenario's. Each row is a centre and a radius. They do not
            stop the plant; ``extremes`` tells how near it came.

    Attributes:
        state, parameters: The truth, now.
        signals: The disturbances that the scenario gives or that can be forecast. They are not
            drawn at random, but their forecasts' errors are.
        extremes: Those of the last whole sample, or None before the first.
        broken_assumption: How these options make the plant differ from its problem, or empty.
    """

    def __init__(
        self,
        problem: ProblemSource,
        *,
        seed: int = 0,
        disturbance: str = "uniform",
        true_parameters: Values | None = None,
        initial_state: Values | None = None,
        disturbance_scale: float = 1.0,
        drift: bool = False,
        obstacles: ArrayLike | None = None,
    ) -> None:
        problem = load_problem(problem)
        require_explicit(problem)
        if disturbance not in DISTURBANCES:
            choices = ", ".join(DISTURBANCES)
            raise InputError(f"disturbance must be one of {choices}, but is {disturbance!r}.")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed must be a whole number of at least 0, but is {seed!r}.")
        if as_vector(disturbance_scale, ["factor"], "disturbance_scale")[0] < 0:
            raise InputError(f"disturbance_scale must be 0 or more, but is {disturbance_scale}.")
        self.problem = problem
        self.step_index = 0
        self.state = frozen(scenario_start(problem, initial_state))
        self.parameters = frozen(scenario_parameters(problem, true_parameters))
        self.obstacles = scenario_obstacles(problem, obstacles)
        self.extremes: Extremes | None = None
        self.broken_assumption = _broken_assumption(problem, self.state, disturbance_scale)
        self.signals = Signals(problem, seed, disturbance, disturbance_scale)
        self._mode = disturbance
        self._drift = drift
        self._continuous = problem.kind == "continuous"
        dynamics = Flow if self._continuous else Recurrence
        self._dynamics = dynamics(problem, watched(problem, self.obstacles))
        adversarial = disturbance == "adversarial"
        self._adversary = Adversary(problem, self.obstacles) if adversarial else None
        stretch = (disturbance_scale - 1) * problem.disturbances.half_width
        self._lower = problem.disturbances.lower - stretch
        self._upper = np.maximum(problem.disturbances.upper + stretch, self._lower)
        self._noise = np.array([state.noise for state in problem.measured])
        self._angles = np.array([state.angle for state in problem.measured], dtype=bool)
        self._measured = list(problem.measured_indices)
        # Separate streams: declaring noise or latency leaves a seed's disturbances as they were.
        self._disturbance_rng, self._noise_rng, self._latency_rng, self._drift_rng, input_rng = (
            np.random.default_rng(stream) for stream in np.random.SeedSequence(seed).spawn(5)
        )
        initial = np.array([u.initial or (u.min, u.max) for u in problem.inputs]).reshape(-1, 2)
        self._acting = self._draw(input_rng, *initial.T)
        self._in_flight: deque[_Arrival] = deque()
        self._seen: list[Array] = []
        self._measurement: Array | None = None
        self._held: Array | None = None
        self._signal: _Signal = []
        self._elapsed = 0.0
        self._change_parameters()

    @property
    def setpoint_change(self) -> Mapping[str, float] | None:
        """The scenario's change of setpoint that is due at the current step."""
        return self.problem.simulation.setpoint_changes.get(self.step_index)

    def measure(self) -> Array:
        """Return the measured states as sensors give them: noisy, with angles wrapped at ±π."""
        if self._measurement is None:
            noise = self._draw(self._noise_rng, -self._noise, self._noise)
            value = self.state[self._measured] + noise
            wraps = self._angles & (np.abs(value) > math.pi)
            value[wraps] = (value[wraps] + math.pi) % math.tau - math.pi
            self._measurement = value
        return self._measurement.copy()

    def advance(self, u: ArrayLike) -> None:
        """Send the command ``u``, and move to the next sample instant.

        The command takes effect after a delay within the problem's latency, which may be several
        samples. Until then earlier commands act, and before those each input's ``initial``. A
        discrete model counts only the whole samples of a delay.
        """
        command = as_vector(u, self.problem.inputs.names, "The input")
        self.send(command, self._delay())
        self._run(self.problem.sample_time)

    def flow(self, u: ArrayLike, seconds: float) -> None:
        """Run freely for ``seconds`` with ``u`` held, and no simulated latency.

        ``step_index`` counts the sample instants that pass. A discrete model moves only at those.
        """
        _require_duration(seconds, "seconds")
        self.send(u)
        self.wait(seconds)

    def send(self, u: ArrayLike, delay: float = 0.0) -> None:
        """Let ``u`` take effect ``delay`` seconds from now. Commands that it overtakes are lost."""
        command = as_vector(u, self.problem.inputs.names, "The input")
        _require_duration(delay, "delay")
        period, due = self.problem.sample_time, self._elapsed + delay
        samples = math.floor(due / period + TIME_ROUND_OFF)
        arrival = _Arrival(self.step_index + samples, max(due - samples * period, 0.0), command)
        while self._in_flight and self._in_flight[-1][:2] >= arrival[:2]:
            self._in_flight.pop()
        self._in_flight.append(arrival)

    def wait(self, seconds: float) -> None:
        """Run freely for ``seconds``, while the commands that were sent take effect."""
        _require_duration(seconds, "seconds")
        period = self.problem.sample_time
        until = self._elapsed + seconds
        while until >= period * (1 - 1e-12):
            self._run(period)
            until -= period
        if until > self._elapsed:
            self._run(until)

    def _run(self, until: float) -> None:
        """Move on to ``until`` seconds after the last sample instant."""
        arrivals = []
        while self._in_flight and self._in_flight[0][:2] <= (self.step_index, until):
            arrivals.append(self._in_flight.popleft())
        if not self._signal:
            self._signal = self._new_signal(arrivals[-1].command if arrivals else self._acting)
        for arrival in arrivals:
            self._hold(arrival.seconds)
            self._acting = arrival.command
        self._hold(until)

    def _hold(self, until: float) -> None:
        """Hold the acting input until that many seconds after the last sample instant."""
        complete = until >= self.problem.sample_time
        state, now = self.state, self._elapsed
        for end, d in self._signal:
            stop = min(end, until)
            if (stop > now) if self._continuous else complete:
                held = np.concatenate((self._acting, self.parameters, d))
                state, now = self._dynamics.advance(state, held, stop - now, self._seen), stop
        self.state, self._elapsed = frozen(state), max(until, self._elapsed)
        self._measurement = None
        if complete:
            self.step_index += 1
            self.extremes = Extremes.of(self.problem, self._seen)
            self._signal, self._seen, self._elapsed = [], [], 0.0
            self._change_parameters()

    def _draw(self, rng: np.random.Generator, lower: Array, upper: Array) -> Array:
        if self._mode == "none":
            return np.clip(0.0, lower, upper)
        shares = rng.random(len(lower))
        if self._mode == "uniform":
            return np.minimum(lower + shares * (upper - lower), upper)
        return np.where(shares < 0.5, lower, upper)

    def _delay(self) -> float:
        problem = self.problem
        if not self.step_index and _starts_at_once(problem):
            return 0.0
        share = float(self._latency_rng.random())
        if self._mode != "uniform":
            share = float(self._mode == "none" or share < 0.75)
        return (1 - share) * problem.latency_min + share * problem.latency

    def _new_signal(self, u: Array) -> _Signal:
        period, rng = self.problem.sample_time, self._disturbance_rng
        given = self.signals.true(np.array([self.step_index * period]))[0]
        lower, upper = np.where(np.isnan(given), [self._lower, self._upper], given)
        if self._adversary is not None:

            def predict(d: Array) -> Array:
                held = np.concatenate((u, self.parameters, d))
                return self._dynamics.advance(self.state, held, period)

            return [(period, self._adversary.choose(predict, u, lower, upper))]
        switches = 0
        if self._continuous and self._mode != "none":
            switches = 2 if self._mode == "uniform" else int(rng.random() < 0.25)
        ends = [*sorted(period * rng.random(switches)), period]
        signal = [(end, self._draw(rng, lower, upper)) for end in ends]
        if self._mode == "extreme" and self._held is not None and rng.random() < 0.5:
            signal[0] = (ends[0], np.clip(self._held, lower, upper))
        self._held = signal[-1][1]
        return signal

    def _change_parameters(self) -> None:
        prior, values = self.problem.parameters, self.parameters
        if self._drift and self.step_index and prior.drift.any():
            # A parameter that may jump does so every 20 samples or so, to leave time to learn.
            moves = np.isfinite(prior.drift) | (self._drift_rng.random(len(prior)) < 0.05)
            # Rounding towards the old value keeps each change within the declared drift.
            lowest = np.nextafter(values - prior.drift, values)
            highest = np.nextafter(values + prior.drift, values)
            lower = np.minimum(np.maximum(lowest, prior.lower), values)
            upper = np.maximum(np.minimum(highest, prior.upper), values)
            values = np.where(moves, self._draw(self._drift_rng, lower, upper), values)
        elif not self._drift:
            change = self.problem.simulation.parameter_changes.get(self.step_index)
            values = overlay(values, change, prior, "parameter_changes")
        self.parameters = frozen(values)


def _require_duration(seconds: float, name: str) -> None:
    if not 0 <= seconds < math.inf:
        raise InputError(f"{name} must be finite and not negative, but is {seconds}.")


def _broken_assumption(problem: Problem, start: Array, disturbance_scale: float) -> str:
    for state, value in zip(problem.states, start, strict=True):
        if state.initial is not None and not state.initial[0] <= value <= state.initial[1]:
            return f"{state.name} starts outside its 'initial', so no guarantee applies."
    return BEYOND_BOUNDS if disturbance_scale > 1 else ""


def _starts_at_once(problem: Problem) -> bool:
    """Tell whether the first command has no delay.

    It has none if the latency allows that, is under a sample, and no input has an ``initial`` of
    its own. The run of such a problem then does not depend on what acted before it.
    """
    unstated = all(u.initial in (None, (u.safe, u.safe)) for u in problem.inputs)
    return unstated and problem.latency_min == 0 and problem.latency < problem.sample_time
