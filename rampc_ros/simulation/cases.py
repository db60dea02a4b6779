"""One run of a campaign. Its seed alone decides what is tried, so it can be repeated anywhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem, Variables
from rampc_ros.simulation.audit import Audit, audit
from rampc_ros.simulation.limits import starts_within_limits
from rampc_ros.simulation.loop import simulate
from rampc_ros.simulation.scenario import scenario_start
from rampc_ros.simulation.tracking import target_errors

if TYPE_CHECKING:
    from rampc_ros.planners.design import Design

# The cycles of disturbances (3), parameters (4) and starts (5) share no factor, so that
# consecutive seeds work through all their combinations.
_DISTURBANCE_CYCLE = ("extreme", "adversarial", "uniform")
_START_DRAWS = 20
_KEPT_SAMPLES = 100


@dataclass(frozen=True, eq=False)
class CaseOutcome:
    """What one run tried, and how it went.

    Attributes:
        corner: The true parameters began at a corner of the prior.
        random_start: The start was drawn, and is not the scenario's.
        redrawn_starts: Starts that were drawn and dropped, because no first plan was found.
        final_widths: Each parameter's last bounds, as a share of its prior's width.
        time, states, inputs, target_errors: At most a hundred samples of the run, for plots.
    """

    seed: int
    disturbance: str
    true_parameters: Array
    initial_state: Array
    corner: bool
    random_start: bool
    redrawn_starts: int
    audit: Audit
    final_widths: Array
    time: Array
    states: Array
    inputs: Array
    target_errors: Array


def draw_parameters(prior: Variables, seed: int) -> tuple[Array, bool]:
    """Three seeds in four take the next corner of the prior, and the fourth an inner point."""
    block, place = divmod(seed, 4)
    if place == 3:
        return np.random.default_rng([seed, 1]).uniform(prior.lower, prior.upper), False
    # An odd multiplier visits every corner once, and moves all parameters from the start.
    corner = (3 * block + place) * 0x9E3779B1
    at_top = [bool(corner >> bit & 1) for bit in range(len(prior))]
    return np.where(at_top, prior.upper, prior.lower), True


@dataclass(frozen=True)
class Cases:
    """The settings that all runs of a campaign share. Calling it with a seed makes that run."""

    design: Design
    steps: int
    disturbance: str | None
    disturbance_scale: float
    outages: bool = False

    def __call__(self, seed: int) -> CaseOutcome:
        prior = self.design.problem.parameters
        parameters, corner = draw_parameters(prior, seed)
        options: dict[str, Any] = {
            "seed": seed,
            "disturbance": self.disturbance or _DISTURBANCE_CYCLE[seed % 3],
            "disturbance_scale": self.disturbance_scale,
            "true_parameters": parameters,
            "drift": True,
        }
        start, redrawn = self._random_start(seed, options) if seed % 5 in (1, 2, 4) else (None, 0)
        trace = simulate(
            self.design, steps=self.steps, initial_state=start, outages=self.outages, **options
        )
        kept = np.unique(np.linspace(0, len(trace) - 1, _KEPT_SAMPLES).round().astype(int))
        widths = trace.parameter_max[-1] - trace.parameter_min[-1]
        return CaseOutcome(
            seed=seed,
            disturbance=options["disturbance"],
            true_parameters=parameters,
            initial_state=trace.states[0].copy(),
            corner=corner,
            random_start=start is not None,
            redrawn_starts=redrawn,
            audit=audit(trace),
            final_widths=widths / (prior.upper - prior.lower),
            time=trace.time[kept],
            states=trace.states[kept],
            inputs=trace.inputs[kept],
            target_errors=target_errors(trace)[kept],
        )

    def _random_start(self, seed: int, options: dict[str, Any]) -> tuple[Array | None, int]:
        """Return a start that has a first plan, and how many were dropped before it.

        The guarantee begins with a first plan. Each further draw lies nearer to the scenario's
        start, which serves if all fail.
        """
        home = scenario_start(self.design.problem)
        lower, upper = _start_range(self.design.problem, home)
        rng = np.random.default_rng([seed, 2])
        for draw in range(_START_DRAWS):
            start = home + 0.9**draw * (rng.uniform(lower, upper) - home)
            first = simulate(self.design, steps=1, initial_state=start, **options)
            planned = first.guaranteed[0] or not self.design.certificate.guaranteed
            if planned and first.status[0] != "lost" and starts_within_limits(first):
                return start, draw
        return None, _START_DRAWS


def _start_range(problem: Problem, home: Array) -> tuple[Array, Array]:
    """Return each state's limits, or its ``initial``. A missing limit is a typical size away."""
    lower, upper = np.array([state.initial or (state.min, state.max) for state in problem.states]).T
    return (
        np.where(np.isfinite(lower), lower, home - problem.states.half_width),
        np.where(np.isfinite(upper), upper, home + problem.states.half_width),
    )
