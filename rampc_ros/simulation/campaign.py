"""Many closed loops over true parameters, starts and disturbances, each one audited."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from rampc_ros.control.adaptive import AdaptiveController
from rampc_ros.core.errors import InputError
from rampc_ros.planners.design import Design
from rampc_ros.problem.loader import ProblemSource
from rampc_ros.simulation.cases import CaseOutcome, Cases
from rampc_ros.simulation.loop import as_design
from rampc_ros.simulation.options import MAX_RUNS
from rampc_ros.simulation.plant import Plant
from rampc_ros.simulation.scenario import scenario_steps
from rampc_ros.simulation.workers import map_locally, map_on_cluster, usable_cores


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
