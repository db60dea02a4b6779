"""Derive a problem's sampled model: choose the bounds on its error, and collect them as terms."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core import cache
from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.errors import ProblemError
from rampc_ros.core.files import source_hash
from rampc_ros.model.continuous import proved_effects
from rampc_ros.model.empirical import MARGIN, sampled_effects
from rampc_ros.model.graphs import Box, Symbols, declared_noise, limits, step_function, widened
from rampc_ros.model.intervals.points import evaluate, scattered
from rampc_ros.model.intervals.ranges import RANGE_BUDGET, enclose
from rampc_ros.model.reach import require_defined
from rampc_ros.model.types import Effects, ErrorTerm, SampledModel, axis_aligned, magnitude
from rampc_ros.problem.types import Problem


def sampled_model(problem: Problem, *, use_cache: bool = True) -> SampledModel:
    """Return the plant from sample to sample, with bounds on everything that it leaves out.

    Without ``use_cache``, the cache is neither read nor written.

    Raises:
        ProblemError: for an implicit model, for anything in ``problem.beyond_sampled_model``, and
            for a model that is undefined or too fast somewhere in its limits.
    """
    if problem.kind == "implicit":
        raise ProblemError(
            "An 'implicit' model has no explicit next state, so it can only be estimated. "
            "Write it with 'next_state' or 'derivatives' to control it.",
            code="unsupported",
        )
    if problem.beyond_sampled_model:
        raise ProblemError(
            f"{problem.beyond_sampled_model[0]}\n"
            "The paper's sampled model cannot describe that. 'design: {tube: zonotope}' can.",
            code="unsupported",
        )
    design = problem.design
    options = {
        "for_control": problem.horizon is not None,
        # The paper's tubes and terminal sets need an exact equilibrium, which a shift would move.
        "may_shift": design.terminal in ("auto", "tracking")
        and design.tube in ("auto", "ellipsoid", "sum", "free"),
    }
    if not use_cache:
        return _derive(problem, **options)
    key = [problem.model_hash, options, source_hash("model", "problem")]
    if (numbers := cache.load_json("models", key)) is None:
        cache.store_json("models", key, numbers := _derive(problem, **options).to_json())
    return SampledModel.from_json(problem, numbers)


def _derive(problem: Problem, *, for_control: bool, may_shift: bool) -> SampledModel:
    """Return the problem's sampled model.

    Args:
        for_control: Require bounded slopes, which a tube needs even if the error bound does not.
        may_shift: Whether the middle of a lopsided remainder may be moved into f.
    """
    s, noise = Symbols(problem), declared_noise(problem)
    states = widened(limits(problem), noise)
    continuous = problem.kind == "continuous"
    slopes = not problem.nonsmooth and bool(continuous or for_control or noise.any())
    place = "in the limits, widened by the noise" if noise.any() else "in the limits"
    require_defined(s, states, place, slopes=slopes)
    effects = _flow_effects(s) if continuous else _discrete_effects(s, states)
    noise_error, jitter_error, proved = _measurement_errors(s, effects)

    lower, upper = effects.remainder
    middle = (lower + upper) / 2
    lopsided = np.abs(middle) > np.maximum((upper - lower) / 4, 0.01 * effects.total)
    offset = np.where(lopsided & may_shift, middle, 0.0)
    boxes = (
        ("discretisation", "parameter remainder", magnitude((lower - offset, upper - offset))),
        ("discretisation", "integration", effects.integration),
        ("noise", "noise", noise_error),
        ("latency", "latency", effects.latency_gain @ (2 * problem.inputs.half_width)),
        ("jitter", "jitter", jitter_error),
        ("round-off", "round-off", 1e-9 * problem.states.half_width + 1e-13 * magnitude(states)),
    )
    names = problem.disturbances.names
    terms = [
        ErrorTerm("disturbance", name, frozen(generators))
        for name, generators in zip(names, effects.disturbances, strict=True)
    ] + [
        ErrorTerm(kind, name, frozen(axis_aligned(size)))
        for kind, name, size in boxes
        if size.any()
    ]
    for term in terms:
        if not np.isfinite(term.generators).all():
            label = problem.equation_labels[int(np.isfinite(term.half_widths).argmin())]
            raise ProblemError(
                f"{label}: the effect of '{term.name}' has no finite bound.",
                code="undefined",
                equation=label,
            )
    return SampledModel(
        problem=problem,
        terms=tuple(terms),
        latency_gain=frozen(effects.latency_gain),
        jitter_error=frozen(jitter_error),
        noise=frozen(noise + effects.rewinding),
        proved=effects.proved and proved,
        substeps=effects.substeps,
        offset=frozen(offset),
    )


def _flow_effects(s: Symbols) -> Effects:
    """Return proved bounds, or sampled ones if the proof fails or is too loose to be of use."""
    proved = None if s.problem.nonsmooth else proved_effects(s)
    if proved is None:
        return sampled_effects(s)
    large = proved.total > 0.05 * s.problem.states.half_width
    if not large.any():
        return proved
    sampled = sampled_effects(s)
    return sampled if (large & (proved.total > 10 * sampled.total)).any() else proved


def _discrete_effects(s: Symbols, states: Box) -> Effects:
    """Return E · D. A column of E that varies is its middle, plus a box for the variation.

    Latency has no effect: the equations say nothing of what happens within a sample.
    """
    generators = []
    for j, half_width in enumerate(s.problem.disturbances.half_width):
        column = ca.densify(ca.jacobian(s.equations, s.d[j]))
        if column.is_constant():
            generators.append(ca.evalf(column).full() * half_width)
            continue
        lower, upper = enclose(column, s.all, *s.box(states), relative=0.005)
        middle, variation = (lower + upper) / 2 * half_width, (upper - lower) / 2 * half_width
        generators.append(np.column_stack([middle, axis_aligned(variation)]))
    zero, no_gain = np.zeros(s.x.numel()), np.zeros((s.x.numel(), s.u.numel()))
    return Effects(0, tuple(generators), (zero, zero), zero, no_gain, zero, proved=True)


def _measurement_errors(s: Symbols, effects: Effects) -> tuple[Array, Array, bool]:
    """Return the terms for noise and for jitter, and whether they are proved.

    An error within n̄ at each end gives n̄ + max |∂(f + G θ)/∂x| · n̄.
    """
    problem, n = s.problem, s.x.numel()
    noise, jitter = declared_noise(problem), effects.rewinding
    total = noise + jitter
    noisy = np.flatnonzero(total).tolist()
    if not noisy:
        return noise, jitter, True
    f, gain = step_function(problem, effects.substeps, np.zeros(n))(s.x, s.u)
    following = f + gain @ s.theta
    tolerance = 0.002 * (total + effects.total)
    if problem.nonsmooth:
        # Across a jump the change does not shrink with the error, so all of it counts as noise.
        error = ca.SX.sym("error", n)
        change = ca.substitute(following, s.x, s.x + error) - following
        lower, upper = s.box(limits(problem))
        box = np.append(lower, -total), np.append(upper, total)
        carried, proved = _largest(change, ca.vertcat(s.all, error), box, tolerance)
        return noise + carried, jitter, proved
    slopes = ca.vec(ca.jacobian(following, s.x[noisy]).T)
    box = s.box(widened(limits(problem), total))
    bound, proved = _largest(slopes, s.all, box, np.outer(tolerance, 1 / total[noisy]).ravel())
    spread = bound.reshape(n, -1)
    return noise + spread @ noise[noisy], jitter + spread @ jitter[noisy], proved


def _largest(entries: ca.SX, variables: ca.SX, box: Box, tolerance: Array) -> tuple[Array, bool]:
    """Bound each entry's magnitude: by proof, or from samples if the proof is far too loose."""
    bound = magnitude(
        enclose(
            entries, variables, *box, relative=0.005, absolute=tolerance, budget=RANGE_BUDGET / 2
        )
    )
    points = scattered(*box, 4000, np.random.default_rng(0))
    values = np.abs(evaluate(entries, variables, points))[:, :, 0]
    seen = MARGIN * np.where(np.isfinite(values), values, 0.0).max(axis=0)
    # Samples easily miss a narrow feature, so they replace only a bound that is far larger.
    useful = bound <= 100 * seen + 1e4 * tolerance
    return np.where(useful, bound, seen), bool(useful.all())
