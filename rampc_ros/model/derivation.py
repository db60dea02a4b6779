"""Derive a sampled model: choose the bounds, and collect them as terms."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import frozen
from rampc_ros.core.errors import ProblemError
from rampc_ros.model.continuous import proved_effects
from rampc_ros.model.discrete import discrete_effects
from rampc_ros.model.domain import require_defined
from rampc_ros.model.effects import Effects, axis_aligned, magnitude
from rampc_ros.model.empirical import sampled_effects
from rampc_ros.model.graphs import Symbols, declared_noise, limits, widened
from rampc_ros.model.noise import measurement_errors
from rampc_ros.model.types import ErrorTerm, SampledModel
from rampc_ros.problem.types import Problem


def derive(problem: Problem, *, for_control: bool, may_shift: bool) -> SampledModel:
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
    effects = _flow_effects(s) if continuous else discrete_effects(s, states)
    noise_error, jitter_error, proved = measurement_errors(s, effects)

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
            raise ProblemError(f"{label}: the effect of '{term.name}' has no finite bound.")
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
