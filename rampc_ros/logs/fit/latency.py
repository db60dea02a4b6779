"""The delay from a logged input to its effect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.bounding import Bounding
from rampc_ros.logs.fit.disturbances import candidate_terms
from rampc_ros.logs.fit.step_model import LeastSquares, StepModel
from rampc_ros.logs.fit.transitions import Windows, make_transitions
from rampc_ros.logs.timeline import Latency, Stretch
from rampc_ros.problem.types import Problem

#: The delays that are tried first, in sample times.
DELAYS = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20)
#: A delay is believed if it shrinks the product of the residuals by this much, as a logarithm,
#: and by so much in all windows together that chance does not explain it.
CLEAR_GAIN, CLEAR_TOTAL = 0.1, 10.0
#: The half-widths of the latency's range that are tried, in sample times.
JITTERS = (0.025, 0.1, 0.2, 0.3, 0.4, 0.5)
#: The best of them is stretched by this factor, since rare delays hardly count in that choice.
JITTER_MARGIN = 1.5
#: Jitter is the likelier cause of an error that follows a change of the input, so it counts less.
LATE_WEIGHT = 0.3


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


def find_delay(model: StepModel, stretches: Sequence[Stretch], theta: Array) -> Delay:
    """Try delays, starting each search for the parameters from ``theta``."""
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
    if not cost(allowed) - cost(best) > max(CLEAR_GAIN, CLEAR_TOTAL / count):
        return Delay(allowed, declared, theta)
    theta = found[best][1]
    latency = _with_jitter(model, stretches, theta, best) if continuous else (_tidy(best),) * 2
    return Delay(float(best), latency, theta)


def latency_for_control(problem: Problem, logged: Latency) -> Latency:
    """Return the range for the problem file.

    A declared latency is never shortened, since the log may date an input by its effect.
    """
    both = min(problem.latency_min, logged[0]), max(problem.latency, logged[1])
    if problem.latency and both[1] - both[0] <= problem.sample_time:
        return both
    return logged if logged[1] > problem.latency else (problem.latency_min, problem.latency)


def _with_jitter(
    model: StepModel, stretches: Sequence[Stretch], theta: Array, delay: float
) -> Latency:
    """Return the range around ``delay`` that explains the log most tightly, with a margin."""
    problem, period = model.problem, model.problem.sample_time

    def around(share: float) -> Latency:
        reach = min(share, 0.5) * period
        low = round(max(delay - reach, 0.0), 2 - int(np.floor(np.log10(period))))
        return _tidy(low), _tidy(low + min(2 * reach, delay + reach, period))

    def width(latency: Latency) -> float:
        steps = make_transitions(problem, stretches, latency)
        bounding = Bounding(model, steps, theta, candidate_terms(problem, steps, theta))
        return bounding.tightness(Windows(steps, period), LATE_WEIGHT)

    # An input that changes faster than the samples is a measured signal, and has no jitter to find.
    spacings = np.concatenate([np.diff(stretch.change_times) for stretch in stretches])
    commands = np.median(spacings) > 0.75 * period
    share = min(JITTERS if commands else JITTERS[:1], key=lambda share: width(around(share)))
    return around(JITTER_MARGIN * share)


def _tidy(seconds: float) -> float:
    return float(f"{seconds:.6g}")
