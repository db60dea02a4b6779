"""Recompute the tables of docs/examples.md and docs/campaigns.md.

Usage: python benchmarks/examples.py designs|corners|joint|edges|campaigns
"""

from __future__ import annotations

import argparse
import copy
import itertools
import math
import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import rampc_ros as rampc
from rampc_ros.ellipsoid.design import EllipsoidDesign
from rampc_ros.ellipsoid.steady import ratios
from rampc_ros.problem.loader import example_names
from rampc_ros.simulation.audit import FAULTS, Audit, audit
from rampc_ros.simulation.campaign import run_campaign
from rampc_ros.simulation.loop import simulate

Rows = Iterator[list[Any]]
SEEDS = {"paper": 20, "paper_constant_gain": 20}
QUADROTOR_MASS = 0.486


def controlled_examples() -> list[str]:
    return [name for name in example_names() if rampc.load_problem(name).horizon]


def document(name: str, **changes: Any) -> dict[str, Any]:
    return {**copy.deepcopy(dict(rampc.load_problem(name).document)), **changes}


def ratio(design: EllipsoidDesign) -> str:
    return f"{ratios(design.tube, design.limits, design.terminal.point[None])[0]:.2f}"


def worst_error(result: Audit) -> str:
    return f"{100 * max(error.share_of_range for error in result.setpoint_errors):.2f} %"


def counts(results: list[Audit]) -> list[Any]:
    """Return the runs, the steps, the faults of all kinds, and the share of fallback steps."""
    steps = sum(result.steps for result in results)
    faults = sum(getattr(result, fault) for result in results for fault in FAULTS)
    fallback = sum(result.fallback_steps for result in results)
    return [len(results), steps, faults, f"{100 * fallback / steps:.2f} %"]


def at_corners(design: EllipsoidDesign, seeds: int) -> list[Any]:
    """Run every corner of the prior with extreme disturbances, and then the scenario."""
    prior = design.problem.parameters
    cases = itertools.product(*zip(prior.lower, prior.upper, strict=True), range(seeds))
    results = [
        audit(simulate(design, seed=seed, disturbance="extreme", true_parameters=corner))
        for *corner, seed in cases
    ]
    follows = design.terminal.follows_setpoint
    return [*counts(results), worst_error(audit(simulate(design))) if follows else ""]


def designs() -> Rows:
    yield ["Example", "Tube", "Terminal set", "Gain", "ρ", "Ratio", "Certificate", "Seconds"]
    with tempfile.TemporaryDirectory() as os.environ["RAMPC_CACHE"]:
        for name in controlled_examples():
            started = time.process_time()
            design = rampc.synthesize(name)
            facts, seconds = design.summary(), f"{time.process_time() - started:.1f}"
            choices = [facts[key] for key in ("tube", "terminal", "feedback")]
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


def main() -> None:
    tables = {table.__name__: table for table in (designs, corners, joint, edges, campaigns)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    for row in tables[parser.parse_args().table]():
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
