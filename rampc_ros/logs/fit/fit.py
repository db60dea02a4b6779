"""Find disturbance bounds, parameter bounds and the latency from logs.

Over short intervals, noise and vibration hide the parameters. Over long ones they average out, but
few intervals remain, and bounds fit them too well. So each length is tried, and checked on data
that it has not seen. The best length bounds the parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.fit import outliers
from rampc_ros.logs.fit.bounding import Bounding, Smallest
from rampc_ros.logs.fit.latency import Delay, find_delay, find_lag, find_rates, timing_for_control
from rampc_ros.logs.fit.mismatch import require_matching_motion
from rampc_ros.logs.fit.outliers import LeftOut
from rampc_ros.logs.fit.result import (
    Fit,
    IntervalTrial,
    disturbance_entries,
    noise_entries,
    parameter_entries,
)
from rampc_ros.logs.fit.smoothing import completed
from rampc_ros.logs.fit.step_model import LeastSquares, StepModel
from rampc_ros.logs.fit.transitions import (
    Transitions,
    Windows,
    input_shift,
    make_transitions,
    read_stretches,
    spread_over,
)
from rampc_ros.logs.opening import Run
from rampc_ros.logs.ramps import with_ramped_inputs
from rampc_ros.logs.replay.replay import has_integral_form
from rampc_ros.logs.timeline import Stretch
from rampc_ros.problem.types import Problem

MARGIN = 2.0
#: The lengths that are tried, in sample times.
LENGTHS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256)
#: A length needs this many intervals side by side, and this many for each parameter.
FEWEST_INTERVALS, INTERVALS_PER_PARAMETER = 12, 4
#: The first estimate and the latency come from ``SEARCHED`` states, and the bounds from
#: ``BOUNDED``. The rest of a longer log can only widen the disturbance bounds.
SEARCHED, BOUNDED = 3000, 20_000


def fit(
    problem: Problem,
    runs: Sequence[Run],
    purpose: str = "auto",
    margin: float = MARGIN,
    keep_outliers: bool = False,
    parameters: Mapping[str, Any] = {},
    stage: Callable[[str], None] = lambda _: None,
    rates: Array | None = None,
) -> Fit:
    """Fit a problem to some runs.

    Args:
        purpose: ``control``, ``replay``, or ``auto`` for the first if the problem has a horizon.
        margin: The factor on the smallest disturbance bounds that explain the runs.
        keep_outliers: Whether the bounds must also cover crashes, jumps and absurd inputs.
        parameters: The nodes' parameters, for the actuators' timing.
        stage: Called with a sentence as each part of the work begins.
        rates: The ``rates`` of an earlier fit to these runs, so that they need no search.

    Raises:
        InputError: if the runs have too little to learn from.
    """
    if not 1 <= margin < math.inf:
        raise InputError(f"The margin must be a factor of 1 or more, but is {margin:g}.")
    stretches = [stretch for run in runs for stretch in read_stretches(problem, run)]
    warnings = [f"{run.name}: {text}" for run in runs for text in run.remarks.sentences()]
    model, period = StepModel(problem), problem.sample_time
    _enough_steps(problem, runs, spread_over(stretches, SEARCHED))
    sent = next((input_shift(problem, run) for run in runs if run.input_delay is not None), None)

    stage("Estimating the parameters and the latency")
    usable, delay, rates, left_out = _usable(
        model, stretches, sent is not None, keep_outliers, rates, warnings
    )
    steps = make_transitions(problem, spread_over(usable, BOUNDED), delay.latency)
    theta = LeastSquares(model, steps, period).improve(delay.theta)
    gaps = (gap for stretch in stretches for gap in outliers.gaps(problem, stretch, delay.latency))

    stage("Explaining the errors, and trying interval lengths")
    terms, explained = Bounding(model, steps, theta).explanation()
    bounding = Bounding(model, steps, theta, terms)
    tried = [_try(bounding, windows, margin) for windows in _lengths(problem, steps)]
    trial, found = min(tried, key=lambda pair: _size(problem, pair[0], margin))
    theta = np.clip(LeastSquares(model, steps, trial.length).improve(theta), *trial.box.T)

    if purpose == "auto":
        purpose = "control" if problem.horizon else "replay"
    # Only the integral form of an affine model replays long intervals well.
    integrable = problem.kind == "continuous" and has_integral_form(problem)
    used = trial if purpose == "replay" and integrable else tried[0][0]
    least = explained * [bool(t.noise) for t in terms] if used is tried[0][0] else found.bounds
    found = bounding.smallest(bounding.spans(used.length), least, trial.box)
    bounds = found.bounds
    if sum(len(stretch.times) for stretch in usable) > BOUNDED:
        stage("Checking the rest of the logs")
        # With the parameters fixed, each stretch can only widen the bounds of those before it.
        point = np.column_stack([found.theta, found.theta])
        for stretch in usable:
            some = make_transitions(problem, [stretch], delay.latency)
            if len(some) and len(Windows(some, used.length)):
                part = Bounding(model, some, found.theta, terms)
                bounds = part.smallest(part.spans(used.length), bounds, point).bounds
    warnings += _doubts(problem, theta, used, trial)
    latency, actuation = timing_for_control(problem, delay.latency, sent, parameters)
    stated = float(parameters.get("actuation_delay") or 0)
    if actuation is not None and purpose == "control":
        warnings.append(
            f"Commands take effect {actuation[0]:.3g} to {actuation[1]:.3g} s after they are sent. "
            f"The latency holds only with the node parameters actuation_delay: {actuation[1]:.3g} "
            f"and actuation_jitter: {actuation[1] - actuation[0]:.3g}."
        )
    elif sent is None and purpose == "control" and (delay.estimate or 0) > stated + period / 2:
        warnings.append(
            "The logs do not show when commands were sent, so the nodes' actuation_delay was not "
            f"checked. If that was at their logged times, it must cover {delay.estimate:.3g} s."
        )
    shift = sent if sent and delay.latency != (problem.latency_min, problem.latency) else 0
    first_log = [stretch for stretch in usable if stretch.log == usable[0].log]
    return Fit(
        problem=problem,
        logs=tuple(run.name for run in runs),
        purpose=purpose,
        sample_time=period if used is tried[0][0] else trial.length,
        margin=used.margin,
        trials=tuple(trial for trial, _ in tried),
        chosen=trial,
        parameters=parameter_entries(problem, trial.box, theta),
        disturbances=disturbance_entries(problem, bounding, bounds, used.margin),
        noise=noise_entries(problem, bounding.noise(bounds), used.margin),
        latency=latency,
        delay=None if delay.estimate is None else delay.estimate + shift,
        actuation=actuation,
        lag=find_lag(model, spread_over(usable, SEARCHED), delay),
        rates=rates,
        left_out=tuple(outliers.joined([*left_out, *gaps], period / 2)),
        motion=make_transitions(problem, spread_over(first_log, BOUNDED), delay.latency),
        warnings=tuple(warnings),
    )


def _usable(
    model: StepModel,
    stretches: list[Stretch],
    sent: bool,
    keep_outliers: bool,
    known_rates: Array | None,
    warnings: list[str],
) -> tuple[list[Stretch], Delay, Array, list[LeftOut]]:
    """Return the stretches with all states and no outliers, and with the inputs as they ramp.

    Their delay, the ramps' rates and the parts that were left out follow.
    """
    problem, period = model.problem, model.problem.sample_time
    latency, within = (problem.latency_min, problem.latency), outliers.SAME_EVENT * period

    def estimated(parts: list[LeftOut], rates: Array | None) -> tuple[list[Stretch], Delay, Array]:
        usable = outliers.without(stretches, parts, period)
        if rates is not None:
            # Every proof allows for the ramps, so the bounds need not cover them again.
            usable = [with_ramped_inputs(problem, stretch, rates) for stretch in usable]
        if len(problem.measured) < len(problem.states):
            pairs = [completed(model, stretch, latency) for stretch in usable]
            usable = [stretch for stretch, _ in pairs]
            model.noise = np.max([noise, *(doubt for _, doubt in pairs)], axis=0)
        few = spread_over(usable, SEARCHED)
        steps = _enough_steps(problem, [], few)
        theta = LeastSquares(model, steps, period).search()
        model.refine(steps, theta)
        theta = LeastSquares(model, steps, period).improve(theta)
        delay = find_delay(model, few, theta, sent)
        if rates is None:
            require_matching_motion(
                model, make_transitions(problem, few, delay.latency), delay.theta
            )
            if np.isfinite(rates := find_rates(model, few, delay)).any():
                return estimated(parts, rates)
        return usable, delay, rates

    noise = model.noise
    absurd = (part for stretch in stretches for part in outliers.absurd_inputs(problem, stretch))
    parts = outliers.joined(absurd, within)
    parts = parts if not keep_outliers and outliers.are_rare(parts, stretches, period) else []
    usable, delay, rates = estimated(parts, known_rates)
    if not keep_outliers:
        usual = make_transitions(problem, spread_over(usable, BOUNDED), delay.latency)
        found = list(outliers.mishaps(model, usable, usual, delay.theta, delay.latency))
        if found and outliers.are_rare(parts + found, stretches, period):
            parts, latency = parts + found, delay.latency
            usable, delay, rates = estimated(parts, known_rates)
        elif found:
            warnings.append(
                f"Errors stand out in {len(found)} places, first at {found[0].start:.6g} s of "
                f"{found[0].log}. That is too much to leave out, so the bounds cover them."
            )
    return usable, delay, rates, parts


def _enough_steps(
    problem: Problem, runs: Sequence[Run], stretches: Sequence[Stretch]
) -> Transitions:
    count = 0.0
    if stretches:
        steps = make_transitions(problem, stretches, (problem.latency_min, problem.latency))
        count = Windows(steps, problem.sample_time).disjoint
        if count >= FEWEST_INTERVALS:
            return steps
    lines = [
        f"A fit needs {FEWEST_INTERVALS} intervals of sample_time, {problem.sample_time:g} s, with "
        f"states at least that often and a known input. The logs have {count:.0f}."
    ]
    for run in runs:
        lines += [f"{run.name}: {text}" for text in run.faults() + run.remarks.sentences()[:3]]
    raise InputError("\n".join(lines))


def _lengths(problem: Problem, steps: Transitions) -> Iterator[Windows]:
    fewest = max(FEWEST_INTERVALS, INTERVALS_PER_PARAMETER * len(problem.parameters))
    for samples in LENGTHS:
        windows = Windows(steps, float(f"{samples * problem.sample_time:.12g}"))
        if samples > 1 and (windows.disjoint < fewest or not len(problem.parameters)):
            return
        yield windows


def _try(bounding: Bounding, windows: Windows, margin: float) -> tuple[IntervalTrial, Smallest]:
    found, held_out = bounding.smallest(windows, narrowest=True), bounding.held_out_factor(windows)
    margin = max(margin, math.ceil(10 * min(held_out, 2 * margin)) / 10)
    box = bounding.parameter_box(windows, margin * found.bounds, found.theta)
    return IntervalTrial(windows.length, held_out, margin, box), found


def _size(problem: Problem, trial: IntervalTrial, margin: float) -> tuple[bool, float]:
    """Rank the lengths: those that passed their check first, and then by their box's volume."""
    widths = (trial.box[:, 1] - trial.box[:, 0]) / problem.parameters.half_width
    return trial.held_out > 2 * margin, float(np.log(widths + 1e-12).sum())


def _doubts(problem: Problem, theta: Array, *trials: IntervalTrial) -> Iterator[str]:
    worst = max(trials, key=lambda trial: trial.held_out / trial.margin)
    if worst.held_out > worst.margin:
        yield (
            f"A quarter of the data needs bounds {worst.held_out:.3g} times as wide as the rest, "
            "which is more than the margin. Other logs may need wider ones still."
        )
    for entry, value in zip(problem.parameters, theta, strict=True):
        edge = min((entry.min, entry.max), key=lambda end: abs(end - value))
        if edge != 0 and abs(edge - value) < 1e-4 * abs(edge):
            yield f"The estimate of {entry.name} is at its prior's edge, {edge:g}. Widen the prior."
        if entry.drift:
            yield f"{entry.name} may drift, so it keeps its prior. The fit took it to be constant."
