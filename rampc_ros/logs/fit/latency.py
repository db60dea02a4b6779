"""The delay, the ramp and the lag between a logged input and its effect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rampc_ros.control.runtime.timing import Timing
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.fit.bounding import Bounding
from rampc_ros.logs.fit.step_model import LeastSquares, StepModel
from rampc_ros.logs.fit.transitions import Windows, make_transitions, with_lagged_inputs
from rampc_ros.logs.ramps import jumping_inputs, with_ramped_inputs
from rampc_ros.logs.timeline import Latency, Stretch
from rampc_ros.model.ramps import least_rates
from rampc_ros.problem.types import Problem

#: The delays that are tried first, in sample times.
DELAYS = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20)
#: A delay is believed if it lowers the logarithm of the residuals' product by ``CLEAR_GAIN``. If
#: the problem declares a latency, a delay is no surprise, and a fifth of that is enough. To rule
#: out chance, the gain times the number of windows must also reach ``CLEAR_TOTAL``.
CLEAR_GAIN, CLEAR_TOTAL = 0.1, 10.0
#: The half-widths of the latency's range that are tried, in sample times.
JITTERS = (0.025, 0.1, 0.2, 0.3, 0.4, 0.5)
#: The best of them is stretched by this factor, since rare delays hardly count in that choice.
JITTER_MARGIN = 1.5
#: Jitter is the likelier cause of an error that follows a change of the input, so it counts less.
LATE_WEIGHT = 0.3
#: The jitter in seconds of a controller's sending, and of the actuators if no parameter file gives
#: theirs. The latter is that of ros2_control at 100 Hz.
COMPUTER_JITTER, USUAL_JITTER = 0.011, 0.015
#: When the actuators' delay is corrected, this share of the latency's range is the computer's.
COMPUTER_SHARE = 0.3
#: The time constants that are tried, as shares of the delay. The first stands for no lag.
LAG_SHARES = (0.01, 0.3, 0.6, 0.9, 1.2)
#: The rates of a drive's ramps that are tried, as multiples of ``max_rate``.
RATE_FACTORS = (0.3, 0.45, 0.65, 1.0, 1.25, 1.6, 2.2, 3.5, np.inf)
#: A ramp that is slower than ``max_rate`` refutes that rate if it fits better by this much.
REFUTING_GAIN = 0.3
#: A ramp or a lag is tried only if it leaves the input known for this share of the log, and for
#: this many samples.
KNOWN_SHARE, KNOWN_SAMPLES = 0.25, 20


class Delay(NamedTuple):
    """What the log says about the latency.

    Attributes:
        estimate: The delay in that range that fits best, in seconds. None if no input changes.
        latency: The range of the logs' delays: the declared one, unless the log refutes it.
        theta: The parameters that go with that range.
    """

    estimate: float | None
    latency: Latency
    theta: Array


def find_delay(model: StepModel, stretches: Sequence[Stretch], theta: Array, sent: bool) -> Delay:
    """Try delays, starting each search for the parameters from ``theta``.

    Args:
        sent: Whether commands are dated by their sending. The node then needs the whole declared
            range, so that range moves if the best delay is clearly off its middle.
    """
    problem = model.problem
    period, declared = problem.sample_time, (problem.latency_min, problem.latency)
    if problem.kind == "implicit" or all(len(s.change_times) < 2 for s in stretches):
        return Delay(None, declared, theta)
    count = Windows(make_transitions(problem, stretches, declared), period).disjoint
    found: dict[float, tuple[float, Array]] = {}

    def cost(delay: float) -> float:
        if delay not in found:
            steps = make_transitions(problem, stretches, (delay, delay))
            found[delay] = np.inf, theta
            if len(steps) and Windows(steps, period).disjoint > 0.7 * count:
                search = LeastSquares(model, steps, period)
                point = search.improve(theta, rounds=1, evaluations=5)
                found[delay] = search.cost(point), point
        return found[delay][0]

    continuous = problem.kind == "continuous"
    delays = period * np.array(DELAYS if continuous else range(DELAYS[-1] + 1))
    best = min([*delays, *(declared if continuous else ())], key=cost)
    for step in period * 0.5 ** np.arange(1, 7) if continuous else ():
        best = min((best, max(best - step, 0), best + step), key=cost)
    allowed = float(np.clip(best, *declared))
    clear = max(CLEAR_GAIN / (5 if problem.latency else 1), CLEAR_TOTAL / count)
    refuted = cost(allowed) - cost(best) > clear
    if not continuous:
        whole = Delay(float(best), (_tidy(best),) * 2, found[best][1])
        return whole if refuted else Delay(allowed, declared, theta)
    if not refuted and not cost(sum(declared) / 2) - cost(best) > clear:
        return Delay(allowed, declared, theta)
    # The best delay is off the declared range's middle. Another range may give tighter bounds.
    theta, ranges = found[best][1], _ranges(problem, stretches, float(best))

    def width(latency: Latency) -> float:
        steps = make_transitions(problem, stretches, latency)
        return Bounding(model, steps, theta).tightness(LATE_WEIGHT)

    widths = {latency: width(latency) for latency in ranges}
    tightest = min(widths, key=widths.__getitem__)
    if not (refuted or sent) and width(declared) < widths[tightest] + CLEAR_GAIN:
        return Delay(allowed, declared, theta)
    return Delay(float(best), ranges[tightest], theta)


def _ranges(problem: Problem, stretches: Sequence[Stretch], delay: float) -> dict[Latency, Latency]:
    """Return the ranges to try round ``delay``, and for each the same with a margin.

    None is narrower than the declared range, which may allow for jitter that the logs lack.
    """
    period, declared = problem.sample_time, problem.latency - problem.latency_min

    def around(share: float) -> Latency:
        reach = max(min(share, 0.5) * period, declared / 2)
        low = _rounded(delay - reach, period)
        return _tidy(low), _tidy(low + max(min(2 * reach, delay + reach, period), declared))

    # An input that changes faster than the samples is a measured signal, and has no jitter to find.
    spacings = np.concatenate([np.diff(stretch.change_times) for stretch in stretches])
    shares = JITTERS if np.median(spacings) > 0.75 * period else JITTERS[:1]
    return {around(share): around(JITTER_MARGIN * share) for share in reversed(shares)}


def timing_for_control(
    problem: Problem, logged: Latency, sent: float | None, parameters: Mapping[str, Any]
) -> tuple[Latency, Latency | None]:
    """Return the range for the problem file, and the seconds from sending a command to its effect.

    The second is None unless the logs show that the nodes' parameters must change.

    Args:
        logged: The range that explains the logs.
        sent: What to add to a delay in that range to count it from the sending of the command.
            None if the logs date each command by the state that it answers.
        parameters: The nodes' parameters.
    """
    period, declared = problem.sample_time, (problem.latency_min, problem.latency)
    delay = float(parameters.get("actuation_delay") or 0)
    jitter = float(parameters.get("actuation_jitter") or 0) if parameters else USUAL_JITTER
    low, high = min(declared[0], logged[0]), max(declared[1], logged[1])
    if not problem.latency or high - low > period:
        low, high = logged
    moved = sent is not None and logged != declared
    timing = Timing.of(problem, delay, jitter if parameters else 0.0)
    can_send = timing.release < timing.deadline
    if (low, high) == declared and not moved and (can_send or not (high or delay)):
        return declared, None
    room = min(COMPUTER_JITTER, period / 2)
    width = min(max(high - low, jitter + room), period)
    middle, actuation = (low + high) / 2, None
    if sent is not None and moved:
        # The node picks the time to send, so the range must follow the delay that comes after that.
        room, after = max(room, COMPUTER_SHARE * width), sum(logged) / 2 + sent
        reach = (width - room) / 2
        actuation = _rounded(after - reach, period), _rounded(after + reach, period)
        if can_send and delay - jitter - room <= actuation[0] and actuation[1] <= delay + room / 2:
            return declared, None
        middle, delay = max(sum(declared) / 2, after + room), actuation[1]
    if problem.kind == "discrete":
        # A discrete model counts only the whole samples of a delay.
        return (low, _tidy(max(low + min(width, 0.9 * period), high, delay + room))), actuation
    low = _tidy(max(middle - width / 2, delay + room - width, 0))
    return (low, _tidy(low + width)), actuation


def find_rates(model: StepModel, stretches: Sequence[Stretch], delay: Delay) -> Array:
    """Return the drive's rates, as `with_ramped_inputs` takes them. Infinity means at once.

    Raises:
        InputError: if the drive is clearly slower than an input's ``max_rate``.
    """
    problem, period = model.problem, model.problem.sample_time
    jumps = sum(jumping_inputs(problem, stretch) for stretch in stretches) > np.zeros(1)
    declared = least_rates(problem)[:, None]
    best = at_once = np.full((len(declared), 2), np.inf)
    if not jumps.any() or delay.estimate is None:
        return at_once

    def cost(rates: Array, dead_times: Sequence[float]) -> tuple[float, float]:
        ramped = [with_ramped_inputs(problem, stretch, rates) for stretch in stretches]
        return min((_cost(model, ramped, time, delay.theta), time) for time in dead_times)

    # The rates are tried all together, then for each direction, and then one by one.
    every, sides = np.outer(jumps, (True, True)), np.eye(2, dtype=bool)
    singles = np.eye(every.size, dtype=bool)[every.ravel()].reshape(-1, *every.shape)
    least, dead_time = cost(at_once, [delay.estimate])
    # A ramp passes for a delay, so the true delay is shorter than the one that was found.
    dead_times = wide = np.linspace(0, max(delay.estimate, problem.latency), 6).tolist()
    for group in (every, *(every & side for side in sides), *singles):
        for rates in [np.where(group, factor * declared, best) for factor in RATE_FACTORS]:
            if (found := cost(rates, dead_times))[0] < least:
                best, (least, dead_time) = rates, found
        dead_times = [max(dead_time + share * period, 0) for share in (-0.3, 0, 0.3)]
    # A lag slows small steps too, so it must not be mistaken for a ramp.
    rival = min(_lag_cost(model, stretches, delay, share) for share in LAG_SHARES)
    allowed = np.maximum(best, declared)
    kept = cost(allowed, [*dead_times, *wide])[0]
    if least < min(rival, kept) - REFUTING_GAIN:
        # The input to blame is the one that fits worst when it alone keeps its max_rate.
        rows = np.eye(len(best), dtype=bool)[:, :, None]
        slowest = int(np.argmax([cost(np.where(r, allowed, best), dead_times)[0] for r in rows]))
        entry, rate = problem.inputs[slowest], float(best[slowest].min())
        raise InputError(
            f"In the logs, the drive changes '{entry.name}' by only about {rate:.2g} per second, "
            f"but its max_rate is {entry.max_rate:g}. Lower that, and fit again.",
            code="max_rate_untrue",
            name=entry.name,
            rate=rate,
        )
    return allowed if kept < rival - CLEAR_GAIN else at_once


def _cost(model: StepModel, stretches: Sequence[Stretch], dead_time: float, theta: Array) -> float:
    steps = make_transitions(model.problem, stretches, (dead_time, dead_time))
    few = len(steps) < KNOWN_SHARE * sum(len(stretch.times) for stretch in stretches)
    if few or Windows(steps, model.problem.sample_time).disjoint < KNOWN_SAMPLES:
        return np.inf
    search = LeastSquares(model, steps, model.problem.sample_time)
    return search.cost(search.improve(theta, rounds=1, evaluations=5))


def _lag_cost(model: StepModel, stretches: Sequence[Stretch], delay: Delay, share: float) -> float:
    """Return the cost of a lag whose time constant is a share of the delay that fits best."""
    period = model.problem.sample_time
    seconds, spacing = max(delay.estimate or 0.0, period), period / 4
    lagged = [with_lagged_inputs(stretch, share * seconds, spacing) for stretch in stretches]
    # That delay is the dead time and some four fifths of the time constant.
    return _cost(model, lagged, (1 - 0.8 * share) * seconds, delay.theta)


def find_lag(model: StepModel, stretches: Sequence[Stretch], delay: Delay) -> float:
    """Return the actuators' time constant in seconds, or 0 if the latency can cover it."""
    problem, period = model.problem, model.problem.sample_time
    if problem.kind != "continuous" or not delay.estimate or delay.estimate < period:
        return 0.0
    costs = {s * delay.estimate: _lag_cost(model, stretches, delay, s) for s in LAG_SHARES}
    best = min(costs, key=costs.__getitem__)
    return best if best > 1.5 * period and costs[best] < costs[min(costs)] - CLEAR_GAIN else 0.0


def _rounded(seconds: float, period: float) -> float:
    """Round a delay in the third digit of the sample time. None is negative."""
    return round(max(float(seconds), 0.0), 2 - int(np.floor(np.log10(period))))


def _tidy(seconds: float) -> float:
    return float(f"{seconds:.6g}")
