"""Many closed loops over true parameters, starts and disturbances, each one audited.

A run's seed alone decides what it tries, so it can be repeated anywhere.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from rampc_ros.control.adaptive import AdaptiveController
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.planners.design import Design
from rampc_ros.problem.loader import ProblemSource
from rampc_ros.problem.types import Problem, Variables
from rampc_ros.simulation.audit import Audit, audit, target_errors
from rampc_ros.simulation.faults import starts_within_limits
from rampc_ros.simulation.loop import as_design, simulate
from rampc_ros.simulation.options import MAX_RUNS
from rampc_ros.simulation.plant import Plant
from rampc_ros.simulation.scenario import scenario_start, scenario_steps
from rampc_ros.simulation.workers import map_locally, map_on_cluster, usable_cores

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


@dataclass(frozen=True)
class Campaign:
    """The outcomes of a campaign, in the order of their seeds."""

    cases: Cases
    outcomes: tuple[CaseOutcome, ...]

    @property
    def bad_runs(self) -> tuple[CaseOutcome, ...]:
        return tuple(outcome for outcome in self.outcomes if not outcome.audit.ok)

    @property
    def ok(self) -> bool:
        return not self.bad_runs

    def total(self, count: str) -> int:
        """Sum one count of the audits, such as ``violations``, over all runs."""
        return sum(getattr(outcome.audit, count) for outcome in self.outcomes)


def run_campaign(
    design: Design | ProblemSource,
    runs: int,
    *,
    seed: int = 0,
    steps: int | None = None,
    disturbance: str | None = None,
    disturbance_scale: float = 1.0,
    outages: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Campaign:
    """Make the runs with seeds ``seed`` to ``seed + runs - 1``. Where they run changes nothing.

    Args:
        design: A design, or a problem, a file or an example's name to take the design of.
        runs: How many closed loops to run.
        seed: The first run's seed.
        steps: The number of samples in each run, in place of the scenario's.
        disturbance: One kind for all runs. By default they take turns.
        disturbance_scale: Above 1, the plant breaks the declared disturbance bounds.
        outages: Switch the planner off for long stretches of each run, as ``simulate`` does.
        workers: Processes on this machine. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        progress: Called after each run with the number done and the total.
    """
    if not isinstance(runs, int) or not 1 <= runs <= MAX_RUNS:
        raise InputError(f"runs must be a whole number from 1 to {MAX_RUNS}, but is {runs!r}.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number of at least 1, but is {workers!r}.")
    if not isinstance(outages, bool):
        raise InputError(f"outages must be True or False, but is {outages!r}.")
    design = as_design(design)
    # Bad options are refused here, and not once in every worker.
    Plant(
        design.problem,
        seed=seed,
        disturbance=disturbance or "none",
        disturbance_scale=disturbance_scale,
    )
    steps = scenario_steps(design.problem, steps)
    cases = Cases(design, steps, disturbance, disturbance_scale, outages)
    seeds = range(seed, seed + runs)
    if scheduler is None:
        AdaptiveController(design)  # Compiles the solver once, for all workers to find.
        results = map_locally(cases, seeds, workers or usable_cores())
    else:
        results = map_on_cluster(cases, seeds, scheduler)
    outcomes = []
    with closing(results):
        for outcome in results:
            outcomes.append(outcome)
            if progress is not None:
                progress(len(outcomes), runs)
    return Campaign(cases, tuple(sorted(outcomes, key=lambda outcome: outcome.seed)))
