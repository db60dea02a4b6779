"""Recompute the manual's tables for the examples that have one of the paper's tubes.

Usage: python benchmarks/examples.py designs|corners|joint|edges|campaigns|drivers|circle
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import rampc_ros as rampc
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.problem.loader import example_names
from rampc_ros.simulation.audit import FAULTS, Audit, audit
from rampc_ros.simulation.campaign import run_campaign
from rampc_ros.simulation.loop import Driver, simulate

Rows = Iterator[list[Any]]
SEEDS = {"paper": 20, "paper_constant_gain": 20}
QUADROTOR_MASS = 0.486


def controlled_examples() -> list[str]:
    problems = {name: rampc.load_problem(name) for name in example_names()}
    return [name for name, p in problems.items() if p.horizon and not p.beyond_ellipsoid]


def document(name: str, **changes: Any) -> dict[str, Any]:
    return {**rampc.load_problem(name).document, **changes}


def ratio(design: rampc.Design) -> str:
    if not isinstance(design, EllipsoidDesign):
        return ""
    return f"{design.tube.ratios(design.terminal.point[None])[0]:.2f}"


def worst_error(result: Audit) -> str:
    return f"{100 * max(error.share_of_range for error in result.setpoint_errors):.2f} %"


def counts(results: list[Audit]) -> list[Any]:
    """Return the runs, the steps, the faults of all kinds, and the share of fallback steps."""
    steps = sum(result.steps for result in results)
    faults = sum(getattr(result, fault) for result in results for fault in FAULTS)
    fallback = sum(result.fallback_steps for result in results)
    return [len(results), steps, faults, f"{100 * fallback / steps:.2f} %"]


def at_corners(design: rampc.Design, seeds: int) -> list[Any]:
    """Run every corner of the prior with extreme disturbances, and then the scenario."""
    prior = design.problem.parameters
    cases = itertools.product(*zip(prior.lower, prior.upper, strict=True), range(seeds))
    results = [
        audit(simulate(design, seed=seed, disturbance="extreme", true_parameters=corner))
        for *corner, seed in cases
    ]
    follows = design.fixed_state is None
    return [*counts(results), worst_error(audit(simulate(design))) if follows else ""]


def designs() -> Rows:
    yield ["Example", "Tube", "Terminal set", "Gain", "ρ", "Ratio", "Certificate", "Seconds"]
    with tempfile.TemporaryDirectory() as os.environ["RAMPC_CACHE"]:
        for name in controlled_examples():
            started = time.process_time()
            design = rampc.synthesize(name)
            facts, seconds = design.summary(), f"{time.process_time() - started:.1f}"
            choices = [facts[key] for key in ("variant", "terminal", "feedback")]
            yield [
                name,
                *choices,
                f"{design.rho:.4f}",
                ratio(design),
                facts["certificate"],
                seconds,
            ]


def corners() -> Rows:
    yield ["Example", "Runs", "Steps", "Faults", "Fallback", "Setpoint error"]
    for name in controlled_examples():
        design = rampc.synthesize(name)
        if design.certificate.guaranteed:
            yield [name, *at_corners(design, SEEDS.get(name, 3))]


def joint() -> Rows:
    noisy, jumping, drifting = (document("joint") for _ in range(3))
    noisy["states"]["q"]["noise"], noisy["states"]["dq"]["noise"] = 2e-4, 5e-3
    jumping["parameters"]["gravity_torque"]["drift"] = math.inf
    jumping["simulation"]["parameter_changes"] = {"10": {"gravity_torque": 4.5}}
    drifting["parameters"]["gravity_torque"]["drift"] = 0.02
    variants = {
        "noise": noisy,
        "plan_ahead": document("joint", plan_ahead=True),
        "jump": jumping,
        "drift": drifting,
        **{f"latency {ms} ms": document("joint", latency=ms / 1000) for ms in (1, 2, 3)},
    }
    yield ["Variant", "Certificate", "Ratio", "Runs", "Steps", "Faults", "Fallback", "Error"]
    for name, variant in variants.items():
        design = rampc.synthesize(variant)
        yield [name, design.certificate.level, ratio(design), *at_corners(design, 3)]


def edges() -> Rows:
    """Raise one uncertainty in steps of 0.1 until the design is refused, and fly the last."""

    def mass(percent: float) -> dict[str, Any]:
        changed = document("quadrotor")
        low, high = (1 / (QUADROTOR_MASS * (1 + sign * percent / 100)) for sign in (1, -1))
        changed["parameters"]["inverse_mass"].update(min=low, max=high)
        return changed

    def latency(milliseconds: float) -> dict[str, Any]:
        return document("joint", latency=milliseconds / 1000)

    yield ["Uncertainty", "Largest proved", "Ratio", "Runs", "Steps", "Faults", "Fallback", "Error"]
    for name, variant in (("quadrotor mass, ± %", mass), ("joint latency, ms", latency)):
        value, design = 5.0, rampc.synthesize(variant(5.0))
        try:
            while (wider := rampc.synthesize(variant(value + 0.1))).certificate.guaranteed:
                value, design = value + 0.1, wider
        except rampc.DesignError:
            pass
        yield [name, f"{value:.1f}", ratio(design), *at_corners(design, 2)]


def campaigns() -> Rows:
    yield ["Example", "Runs", "Steps", "Faults", "Fallback"]
    for name in controlled_examples():
        design = rampc.synthesize(name)
        if design.certificate.guaranteed:
            outcomes = run_campaign(design, 40, steps=250, workers=1).outcomes
            yield [name, *counts([outcome.audit for outcome in outcomes])]


def drivers() -> Rows:
    """Filter 50,000 commands for the joint, at each corner of its prior."""
    random, design = np.random.default_rng(0), rampc.synthesize("joint")
    kinds: dict[str, Driver] = {
        "rams each limit for 5 s": lambda t, x: [12 if t % 10 < 5 else -12],
        "pushes gently": lambda t, x: [8.5 if t % 10 < 5 else -4.5],
        "thrashes": lambda t, x: [random.choice([-12, 12])],
        "asks for anything": lambda t, x: [random.uniform(-30, 30)],
        "harmless": lambda t, x: [
            6 * np.sin(x[0]) + 10 * (0.7 - 0.6 * np.cos(t) - x[0]) - 2 * x[1]
        ],
    }
    prior = design.problem.parameters
    corners = list(itertools.product(*zip(prior.lower, prior.upper, strict=True)))
    yield ["Driver", "Runs", "Steps", "Faults", "Fallback", "Changed commands"]
    for name, driver in kinds.items():
        results = [
            audit(
                simulate(
                    design, steps=2500, driver=driver, disturbance="extreme", true_parameters=c
                )
            )
            for c in corners
        ]
        yield [name, *counts(results), sum(result.changed_commands or 0 for result in results)]


def circle() -> Rows:
    """Fly the drone twice round a circle of 0.5 m radius, in 4 s each time."""
    times = 0.05 * np.arange(200)
    path = 0.5 * np.column_stack(
        [np.cos(np.pi / 2 * times), np.sin(np.pi / 2 * times), 2 + 0 * times]
    )
    reference = times, dict(zip(("px", "py", "pz"), path.T, strict=True))
    yield ["Start", "First lap, mm rms", "Second lap, mm rms"]
    for name, speed in (("at speed", np.pi / 4), ("at rest", 0.0)):
        start = {"px": 0.5, "py": 0, "pz": 1, "vy": speed}
        trace = simulate(
            "drone", steps=160, reference=reference, initial_state=start, disturbance="extreme"
        )
        squares = ((trace.states[:160, :3] - path[:160]) ** 2).sum(axis=1)
        yield [name, *(f"{1e3 * math.sqrt(lap.mean()):.1f}" for lap in np.split(squares, 2))]


def main() -> None:
    tables = {
        table.__name__: table
        for table in (designs, corners, joint, edges, campaigns, drivers, circle)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    for row in tables[parser.parse_args().table]():
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
