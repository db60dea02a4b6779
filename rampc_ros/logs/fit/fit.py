"""Find disturbance bounds, parameter bounds and the latency from logs.

Over short intervals, noise and vibration hide the parameters. Over long ones they average out, but
few intervals remain, and bounds fit them too well. So each length is tried, and checked on data
that it has not seen. The best length bounds the parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.fit.bounding import Bounding, Smallest
from rampc_ros.logs.fit.disturbances import DisturbanceTerm, candidate_terms
from rampc_ros.logs.fit.latency import find_delay, latency_for_control
from rampc_ros.logs.fit.result import Fit, IntervalTrial, disturbance_entries, parameter_entries
from rampc_ros.logs.fit.step_model import LeastSquares, StepModel
from rampc_ros.logs.fit.transitions import (
    Transitions,
    Windows,
    make_transitions,
    read_stretches,
    spread_over,
)
from rampc_ros.logs.opening import Run
from rampc_ros.logs.timeline import Latency, Stretch
from rampc_ros.problem.types import Problem

MARGIN = 2.0
#: The lengths that are tried, in sample times.
LENGTHS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256)
#: A length needs this many intervals side by side, and this many for each parameter.
FEWEST_INTERVALS, INTERVALS_PER_PARAMETER = 12, 4
#: The first estimate and the latency come from so many states, and the bounds from so many.
#: The rest of a longer log can only widen the disturbance bounds.
SEARCHED, BOUNDED = 3000, 20_000


def fit(
    problem: Problem,
    runs: Sequence[Run],
    *,
    purpose: str = "auto",
    margin: float = MARGIN,
    stage: Callable[[str], None] = lambda _: None,
    progress: Callable[[int], None] | None = None,
) -> Fit:
    """Fit a problem to some runs, which must have every state.

    Args:
        purpose: ``control``, ``replay``, or ``auto`` for the first if the problem has a horizon or
            is not affine.
        margin: The factor on the smallest disturbance bounds that explain the runs.
        stage: Called with a sentence as each part of the work begins.
        progress: Called now and then with the number of states read.

    Raises:
        InputError: if the runs have too little to learn from.
    """
    if not 1 <= margin < math.inf:
        raise InputError(f"The margin must be a factor of 1 or more, but is {margin:g}.")
    stretches = [stretch for run in runs for stretch in read_stretches(problem, run, progress)]
    warnings = [f"{run.name}: {text}" for run in runs for text in run.remarks.sentences()]
    model, period, few = StepModel(problem), problem.sample_time, spread_over(stretches, SEARCHED)
    steps = _enough_steps(problem, runs, few)

    stage("Estimating the parameters and the latency")
    theta = LeastSquares(model, steps, period).search()
    model.refine(steps, theta)
    delay = find_delay(model, few, LeastSquares(model, steps, period).improve(theta))
    steps = make_transitions(problem, spread_over(stretches, BOUNDED), delay.latency)
    theta = LeastSquares(model, steps, period).improve(delay.theta)

    stage("Trying interval lengths")
    bounding = Bounding(model, steps, theta, candidate_terms(problem, steps, theta))
    bounding = Bounding(model, steps, theta, _needed_terms(bounding, Windows(steps, period)))
    tried = [_try(bounding, windows, margin) for windows in _lengths(problem, steps)]
    trial, found = min(tried, key=lambda pair: _size(problem, pair[0], margin))
    theta = np.clip(LeastSquares(model, steps, trial.length).improve(theta), *trial.box.T)

    if purpose == "auto":
        # Only the integral form of an affine model replays long intervals well.
        purpose = "control" if problem.horizon or problem.nonaffine else "replay"
    if problem.kind != "continuous" or trial is tried[0][0]:
        purpose = "control"
    used = tried[0][0] if purpose == "control" else trial
    # No bound at an instant is smaller than one on the mean.
    found = bounding.smallest(Windows(steps, used.length), found.bounds, trial.box)
    bounds = found.bounds
    if sum(len(stretch.times) for stretch in stretches) > BOUNDED:
        stage("Checking the rest of the logs")
        rest = _rest(model, stretches, delay.latency, bounding.terms, found, used.length)
        bounds = np.max(list(rest), axis=0)
    warnings += _doubts(problem, theta, used, trial)
    return Fit(
        problem=problem,
        logs=tuple(run.name for run in runs),
        purpose=purpose,
        sample_time=period if purpose == "control" else trial.length,
        margin=used.margin,
        trials=tuple(trial for trial, _ in tried),
        chosen=trial,
        parameters=parameter_entries(problem, trial.box, theta),
        disturbances=disturbance_entries(problem, bounding.terms, bounds, used.margin),
        latency=latency_for_control(problem, delay.latency),
        delay=delay.estimate,
        warnings=tuple(warnings),
    )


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
        lines += [
            f"{run.name}: {text}" for text in run.faults(problem) + run.remarks.sentences()[:3]
        ]
    raise InputError("\n".join(lines))


def _needed_terms(bounding: Bounding, windows: Windows) -> list[DisturbanceTerm]:
    """Where an equation needs its constant disturbance, that replaces the proportional ones."""
    terms, bounds = bounding.terms, bounding.smallest(windows).bounds
    constant = {
        t.equation for t, bound in zip(terms, bounds, strict=True) if t.reserve and bound > 0
    }
    needed = [t for t in terms if t.factor is None or t.equation not in constant]
    return [replace(t, reserve=t.reserve and t.equation not in constant) for t in needed]


def _lengths(problem: Problem, steps: Transitions) -> Iterator[Windows]:
    fewest = max(FEWEST_INTERVALS, INTERVALS_PER_PARAMETER * len(problem.parameters))
    for samples in LENGTHS:
        windows = Windows(steps, float(f"{samples * problem.sample_time:.12g}"))
        if samples > 1 and (windows.disjoint < fewest or not len(problem.parameters)):
            return
        yield windows


def _try(bounding: Bounding, windows: Windows, margin: float) -> tuple[IntervalTrial, Smallest]:
    found, held_out = bounding.smallest(windows), bounding.held_out_factor(windows)
    margin = max(margin, math.ceil(10 * min(held_out, 2 * margin)) / 10)
    box = bounding.parameter_box(windows, margin * found.bounds, found.theta)
    return IntervalTrial(windows.length, held_out, margin, box), found


def _size(problem: Problem, trial: IntervalTrial, margin: float) -> tuple[bool, float]:
    """Rank the lengths: those that passed their check first, and then by their box's volume."""
    widths = (trial.box[:, 1] - trial.box[:, 0]) / problem.parameters.half_width
    return trial.held_out > 2 * margin, float(np.log(widths + 1e-12).sum())


def _rest(
    model: StepModel,
    stretches: Sequence[Stretch],
    latency: Latency,
    terms: list[DisturbanceTerm],
    found: Smallest,
    length: float,
) -> Iterator[Array]:
    """Yield the bounds that each stretch needs, with the parameters that were found."""
    bounds, point = found.bounds, np.column_stack([found.theta, found.theta])
    yield bounds
    for stretch in stretches:
        steps = make_transitions(model.problem, [stretch], latency)
        if len(steps) and len(windows := Windows(steps, length)):
            bounds = (
                Bounding(model, steps, found.theta, terms).smallest(windows, bounds, point).bounds
            )
            yield bounds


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
