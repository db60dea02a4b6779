"""Word a refusal, with advice that has been tried."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rampc_ros.core.errors import RampcError
from rampc_ros.planners.design import Progress
from rampc_ros.planners.zonotope.nominal import NominalModel, nominal_model
from rampc_ros.planners.zonotope.offline.first_guess import first_settings
from rampc_ros.planners.zonotope.offline.procedure import find_settings, with_a_home
from rampc_ros.planners.zonotope.offline.uncertainty import scaled
from rampc_ros.planners.zonotope.optimiser import Optimiser
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import step_and_slopes
from rampc_ros.problem.types import Problem, Variable, Variables

# The shares of its present size to which a source of uncertainty is cut, the mildest first.
_SHARES = (0.7, 0.5, 0.3, 0.1, 0.03)
# How many pieces of advice are tried with a whole design.
_TRIALS = 2


class Advice(NamedTuple):
    """A change of the problem, and the sentence that asks for it."""

    sentence: str
    problem: Problem


def refusal(nominal: NominalModel, settings: Settings, obstacle: str, progress: Progress) -> str:
    """Say why there is no design and, if a change was found to give one, which.

    Args:
        settings: The best that the search found.
        obstacle: What stopped their first plan.
    """
    progress("No design was found. Trying changes to the problem")
    cause = (
        _unsteady(nominal, settings) or f"No plan holds the plant for the whole prior. {obstacle}"
    )
    promising = (advice for advice in _changes(nominal.problem) if _helps(advice, settings))
    for _, advice in zip(range(_TRIALS), promising, strict=False):
        if not find_settings(nominal_model(advice.problem), lambda _: None)[1]:
            return f"{cause}\nThere is a design if you {advice.sentence}."
    return f"{cause}\nLess uncertainty, less latency and wider input limits did not help."


def _unsteady(nominal: NominalModel, settings: Settings) -> str:
    """Name a state that keeps moving at the best steady state that was found."""
    optimiser, problem = Optimiser(nominal, settings.scales), nominal.problem
    change = step_and_slopes(optimiser, settings.home, problem.parameters.centre)[0]
    excess = np.nan_to_num(np.abs(change) * settings.steadiness) * ~nominal.reach.ignored
    if excess.max() < 1e-3:
        return ""
    return (
        "Every plan must end at a steady state, and none was found within the limits: "
        f"'{problem.states[int(excess.argmax())].name}' keeps moving."
    )


def _helps(advice: Advice, settings: Settings) -> bool:
    """Tell quickly whether tuned or untuned weights give the changed problem a first plan."""
    nominal = nominal_model(advice.problem)
    first = first_settings(nominal, settings.ending)
    columns = min(settings.resolution.columns, nominal.reach.most_columns)
    resolution = settings.resolution._replace(columns=max(columns, first.resolution.columns))
    return any(
        not with_a_home(nominal, replace(first, weights=weights, resolution=resolution))[1]
        for weights in (settings.weights, first.weights)
    )


def _changes(problem: Problem) -> Iterator[Advice]:
    """Yield changes of one thing, the mildest first, and then changes of all the uncertainty."""
    makers: list[Callable[[float], Advice]] = []
    if problem.latency > problem.latency_min:
        makers.append(lambda share: _steadier(problem, share))
    if problem.latency:
        makers.append(lambda share: _quicker(problem, share))
    if any(state.noise for state in problem.states):
        makers.append(
            lambda share: _shrunk(problem, share, "every noise bound", problem.states.names)
        )
    for vector in (problem.parameters, problem.disturbances):
        makers += [
            lambda share, entry=entry: _narrower(problem, share, entry)
            for entry in vector.entries[:8]
        ]
    makers.append(lambda share: _stronger(problem, share))
    everything = "the noise, the priors and the disturbances together"
    for batch in (makers, [lambda share: _shrunk(problem, share, everything, None)]):
        for share in _SHARES:
            for make in batch:
                try:
                    yield make(share)
                except RampcError:
                    continue


def _steadier(problem: Problem, share: float) -> Advice:
    least = float(f"{problem.latency - share * (problem.latency - problem.latency_min):.3g}")
    return Advice(
        f"make the latency steadier: latency: {{min: {least:g}, max: {problem.latency:g}}}",
        replace(problem, latency_min=least),
    )


def _quicker(problem: Problem, share: float) -> Advice:
    least, most = (float(f"{share * end:.3g}") for end in (problem.latency_min, problem.latency))
    return Advice(
        f"shorten the latency: latency: {{min: {least:g}, max: {most:g}}}",
        replace(problem, latency_min=least, latency=most),
    )


def _shrunk(problem: Problem, share: float, what: str, names: tuple[str, ...] | None) -> Advice:
    return Advice(f"shrink {what} to {100 * share:g} %", scaled(problem, share, names))


def _narrower(problem: Problem, share: float, entry: Variable) -> Advice:
    low, high = entry.centre - share * entry.half_width, entry.centre + share * entry.half_width
    drift = f", with a drift of {share * entry.drift:g}" if 0 < entry.drift < np.inf else ""
    return Advice(
        f"narrow '{entry.name}' to [{low:.6g}, {high:.6g}]{drift}",
        scaled(problem, share, (entry.name,)),
    )


def _stronger(problem: Problem, share: float) -> Advice:
    factor = float(f"{1 / share:.2g}")
    # An input that cannot be negative, such as a heater's power, stays so.
    pivots = [min(max(0.0, entry.min), entry.max) for entry in problem.inputs]
    inputs = tuple(
        replace(
            entry,
            min=pivot + factor * (entry.min - pivot),
            max=pivot + factor * (entry.max - pivot),
            max_rate=factor * entry.max_rate,
        )
        for entry, pivot in zip(problem.inputs, pivots, strict=True)
    )
    limits = ", ".join(
        f"{v.name} to [{v.min:g}, {v.max:g}]"
        + f" with max_rate {v.max_rate:g}" * (v.max_rate < np.inf)
        for v in inputs
    )
    return Advice(f"widen {limits}", replace(problem, inputs=Variables(inputs)))
