"""Design many plants from an empty cache, and try each one against its own equations.

Each plant runs its scenario with uniform and with extreme noise, which gives its errors. Campaigns
over the corners of its prior and over random starts follow, half of them with planner outages.
The exit status is 1 if a plant misses a target.

Usage: python -m benchmarks.robots [PROBLEM_OR_FOLDER ...] [--steps 300000]
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

import rampc_ros as rampc
from rampc_ros.problem.loader import example_names
from rampc_ros.simulation.audit import FAULTS, Audit, target_entries
from rampc_ros.simulation.scenario import scenario_steps
from rampc_ros.simulation.summary import final_errors, rerun_command
from rampc_ros.simulation.workers import usable_cores

DESIGN_SECONDS = 60
DESIGN_MEGABYTES = 1000
FALLBACK_SHARE = 0.05
RANGE = "of range"
# The largest error at the end, or rms over a reference's second half. It is the distance over
# all targets that have this unit. For other plants it is the worst target's share of its range.
DEFAULT_GOAL = (0.03, RANGE)
GOALS = {
    "turtlebot_eight": (0.02, "m"),
    **dict.fromkeys(("turtlebot", "turtlebot_lag", "turtlebot_lidar"), (0.03, "m")),
    **dict.fromkeys(("quadrotor_payload", "crazyflie"), (0.03, "m")),
    **dict.fromkeys(("car", "car_tyres", "crazyflie_rates"), (0.05, "m")),
    "quadrotor_mocap": (0.08, "m"),
    "joint_latency": (0.015, "rad"),
    **dict.fromkeys(("swing_up", "joint_encoder"), (0.02, "rad")),
    "joint_coulomb": (0.03, "rad"),
    "reactor": (0.3, "K"),
}
COLUMNS = {
    "Plant": 19,
    "Tube": 8,
    "Design s": 8,
    "MB": 4,
    "Tick ms": 7,
    "First ms": 8,
    "Later ms": 8,
    "Sample ms": 9,
    "Uniform": 8,
    "Extreme": 8,
    "Goal": 13,
    "Campaign": 8,
    "Corners": 7,
    "Steps": 6,
    "Planner off": 11,
    "Guaranteed": 10,
    "Fallback": 8,
    "Faults": 6,
    "Missed": 6,
}


@dataclass
class Result:
    """One plant's row of the table, the targets that it missed, and what went wrong in words."""

    cells: list[str]
    missed: list[str]
    notes: list[str] = field(default_factory=list)
    steps: int = 0
    faults: int = 0


def error_of(problem: rampc.Problem, result: Audit) -> float:
    """Return a run's error in the terms of its plant's goal."""
    unit, errors = GOALS.get(problem.name, DEFAULT_GOAL)[1], final_errors(result)
    entries = [entry for entry in target_entries(problem) if entry.name in errors]
    if unit == RANGE:
        return max((errors[e.name] / (2 * e.half_width) for e in entries), default=math.nan)
    return math.hypot(*[errors[e.name] for e in entries if e.unit == unit] or [math.nan])


def peak_megabytes() -> float:
    """Return the peak of this process plus that of its largest child, such as a compiler."""
    whom = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    return sum(resource.getrusage(who).ru_maxrss for who in whom) * 1024 / 1e6


def try_plant(source: str, steps: int, seeds: int, cached: bool) -> Result:
    """Design and run one plant, in a process that does nothing else."""
    with tempfile.TemporaryDirectory() as cache:
        if not cached:
            os.environ["RAMPC_CACHE"] = cache
        started = time.perf_counter()
        try:
            design = rampc.AdaptiveController(rampc.synthesize(source)).design
            return run_plant(design, source, steps, seeds, time.perf_counter() - started)
        except rampc.RampcError as error:
            return Result([Path(source).stem, "refused"], ["design"], [str(error)])


def run_plant(design: rampc.Design, source: str, steps: int, seeds: int, seconds: float) -> Result:
    """Run the scenario for each seed and kind of noise, then campaigns of about ``steps``."""
    problem, megabytes = design.problem, peak_megabytes()
    planned, ticks, errors, notes = [], [], [], []
    for noise in ("uniform", "extreme"):
        for seed in range(seeds):
            trace = rampc.simulate(design, seed=seed, disturbance=noise)
            planned.append(rampc.audit(trace))
            ticks.append(1e3 * trace.tick_seconds)
            notes += [f"{noise}, seed {seed}: {finding}" for finding in planned[-1].findings]
        errors.append(max(error_of(problem, result) for result in planned[-seeds:]))
    runs = math.ceil(steps / (2 * scenario_steps(problem)))
    steady = rampc.run_campaign(design, runs, workers=1)
    interrupted = rampc.run_campaign(design, runs, seed=runs, outages=True, workers=1)
    for campaign in (steady, interrupted):
        for bad in campaign.bad_runs:
            notes.append(f"{bad.audit.findings[0]} {rerun_command(campaign.cases, bad, source)}")
    outcomes = (*steady.outcomes, *interrupted.outcomes)
    planned += [outcome.audit for outcome in steady.outcomes]
    everything = planned + [outcome.audit for outcome in interrupted.outcomes]
    total, guaranteed = _sum(everything, "steps"), _sum(everything, "guaranteed_steps")
    faults = sum(_sum(everything, fault) for fault in FAULTS)
    fallback = _sum(planned, "fallback_steps") / _sum(planned, "steps")
    corners = {tuple(outcome.true_parameters) for outcome in outcomes if outcome.corner}
    goal, unit = GOALS.get(problem.name, DEFAULT_GOAL)
    met = {
        "time": seconds <= DESIGN_SECONDS,
        "memory": megabytes <= DESIGN_MEGABYTES,
        "error": all(error <= goal for error in errors),
        "guarantee": guaranteed == total,
        "fallback": fallback < FALLBACK_SHARE,
        "faults": all(result.ok for result in everything),
    }
    missed = [target for target, ok in met.items() if not ok]
    cells = [
        *(Path(source).stem, design.tube_name, f"{seconds:.1f}", f"{megabytes:.0f}"),
        f"{np.median(np.concatenate(ticks)):.2f}",
        f"{max(run[0] for run in ticks):.3g}",
        f"{max(run[1:].max() for run in ticks):.3g}",
        f"{1e3 * problem.sample_time:g}",
        *(f"{error:.3g}" for error in errors),
        f"{goal:g} {unit}",
        f"{max(error_of(problem, outcome.audit) for outcome in steady.outcomes):.3g}",
        f"{len(corners)}/{2 ** len(problem.parameters)}",
        *(str(total), str(interrupted.total("outage_steps"))),
        # Rounding down keeps a single step without the guarantee in sight.
        f"{10_000 * guaranteed // total / 100:g} %",
        *(f"{100 * fallback:.2f} %", str(faults), ", ".join(missed)),
    ]
    return Result(cells, missed, notes, total, faults)


def _sum(results: Sequence[Audit], count: str) -> int:
    return sum(getattr(result, count) for result in results)


def sources(given: Sequence[str]) -> list[str]:
    """Return the problems in each folder, at any depth, or else the bundled robots."""
    if not given:
        problems = {name: rampc.load_problem(name) for name in example_names()}
        # benchmarks.barn drives the robot that has a lidar.
        robots = {n: p for n, p in problems.items() if p.horizon and not p.simulation.lidar}
        return [n for n, p in robots.items() if p.beyond_ellipsoid or n in GOALS]
    found = [sorted(map(str, Path(name).rglob("*.yaml"))) or [name] for name in given]
    return [source for names in found for source in names]


def _print_row(cells: Sequence[str]) -> None:
    padded = (f"{cell:<{width}}" for cell, width in zip(cells, COLUMNS.values(), strict=False))
    print("| " + " | ".join(padded) + " |", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.robots", description=__doc__)
    parser.add_argument("problems", nargs="*", help="default: the bundled robots")
    parser.add_argument("--steps", type=int, default=300_000, help="of all campaigns together")
    parser.add_argument("--seeds", type=int, default=3, help="scenario runs for each kind of noise")
    parser.add_argument("--jobs", type=int, default=usable_cores(), help="plants at a time")
    parser.add_argument("--cached", action="store_true", help="take designs from the usual cache")
    options = parser.parse_args(arguments)
    plants = sources(options.problems)
    if not plants or min(options.steps, options.seeds, options.jobs) < 1:
        parser.error("there must be at least one plant, step, seed and job")
    steps = math.ceil(options.steps / len(plants))
    work = partial(try_plant, steps=steps, seeds=options.seeds, cached=options.cached)
    _print_row(list(COLUMNS))
    _print_row(["-" * width for width in COLUMNS.values()])
    results = []
    with multiprocessing.get_context("spawn").Pool(options.jobs, maxtasksperchild=1) as pool:
        for result in pool.imap(work, plants):
            _print_row(result.cells)
            results.append(result)
    print(
        "\nUniform and Extreme are the scenario's worst errors. Campaign is the worst error from "
        "any corner and start,\nand has no goal. Fallback counts only runs without outages."
    )
    for result in results:
        for note in result.notes[:3]:
            print(f"\n{result.cells[0]}: {note}")
    missed = [result.cells[0] for result in results if result.missed]
    print(f"\n{sum(r.faults for r in results)} faults in {sum(r.steps for r in results)} steps.")
    print(f"A target was missed by: {', '.join(missed)}." if missed else "All targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
