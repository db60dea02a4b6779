"""A campaign in words and figures, alike for the terminal, for JSON and for reports."""

from __future__ import annotations

import math
import shlex
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Variables
from rampc_ros.simulation.audit import FAULTS, Audit
from rampc_ros.simulation.campaign import Campaign
from rampc_ros.simulation.cases import CaseOutcome, Cases
from rampc_ros.simulation.options import BEYOND_BOUNDS
from rampc_ros.simulation.summary import (
    Rows,
    Summary,
    common_facts,
    counted,
    fault_counts,
    reservations,
)
from rampc_ros.simulation.tracking import target_entries


def _named(vector: Variables, values: Array) -> dict[str, float]:
    return dict(zip(vector.names, values.tolist(), strict=True))


def final_errors(result: Audit) -> dict[str, float]:
    """Return the size of each target's error: at the run's end, or the rms from a reference."""
    found = {end.state: abs(end.error) for end in result.setpoint_errors}
    return {error.state: error.rms for error in result.tracking_errors} | found


def rerun_command(cases: Cases, outcome: CaseOutcome, source: str) -> str:
    """Return the shell command that repeats one run of a campaign exactly."""
    problem = cases.design.problem
    words = ["rampc", "simulate", f"./{source}" if source.startswith("-") else source]
    words += ["--seed", str(outcome.seed), "--steps", str(cases.steps)]
    words += ["--disturbance", outcome.disturbance]
    if cases.disturbance_scale != 1:
        words += ["--disturbance-scale", str(cases.disturbance_scale)]
    if cases.outages:
        words += ["--outages"]
    if problem.parameters.drift.any() or problem.simulation.parameter_changes:
        words += ["--drift"]
    for flag, values in (
        ("--parameter", _named(problem.parameters, outcome.true_parameters)),
        ("--start", _named(problem.states, outcome.initial_state) if outcome.random_start else {}),
    ):
        if values:
            words += [flag, *(f"{name}={value!r}" for name, value in values.items())]
    return shlex.join(words)


def campaign_summary(campaign: Campaign, source: str) -> Summary:
    """Describe a campaign. ``source`` names its problem in the commands that repeat bad runs."""
    design, outcomes = campaign.cases.design, campaign.outcomes
    problem = design.problem
    counts = ("steps", *FAULTS, "fallback_steps", "guaranteed_steps", "outage_steps")
    between = [o.audit.between_samples for o in outcomes if o.audit.between_samples is not None]
    gaps = [o.audit.obstacle_distance for o in outcomes if o.audit.obstacle_distance is not None]
    data: dict[str, Any] = {
        "name": problem.name,
        "tube": design.tube_name,
        "variant": design.variant,
        "certificate": design.certificate.level,
        "ok": campaign.ok,
        "runs": len(outcomes),
        "seed": outcomes[0].seed,
        "disturbance_scale": campaign.cases.disturbance_scale,
        **{count: campaign.total(count) for count in counts},
        "closest_approach": min(outcome.audit.closest_approach for outcome in outcomes),
        "between_samples": sum(between) if between else None,
        "obstacle_distance": min(gaps, default=None),
        "errors": _errors(campaign),
        "mean_cost": math.fsum(outcome.audit.cost for outcome in outcomes) / len(outcomes),
        "corners_visited": len({tuple(o.true_parameters) for o in outcomes if o.corner}),
        "corners": 2 ** len(problem.parameters),
        "random_starts": sum(outcome.random_start for outcome in outcomes),
        "redrawn_starts": sum(outcome.redrawn_starts for outcome in outcomes),
        "bad_runs": [
            {
                "seed": outcome.seed,
                "disturbance": outcome.disturbance,
                "true_parameters": _named(problem.parameters, outcome.true_parameters),
                "initial_state": _named(problem.states, outcome.initial_state),
                "findings": outcome.audit.findings,
                "rerun": rerun_command(campaign.cases, outcome, source),
            }
            for outcome in campaign.bad_runs
        ],
    }
    facts = [
        *common_facts(design, data),
        ["Corners of the prior", f"{data['corners_visited']} of {data['corners']}"],
        ["Random starts", f"{data['random_starts']} of {counted(len(outcomes), 'run')}"],
        ["Starts redrawn (no first plan)", str(data["redrawn_starts"])],
        ["Disturbance scale", f"{data['disturbance_scale']:g}"],
    ]
    size = f"{counted(len(outcomes), 'run')} ({counted(data['steps'], 'step')})"
    verdict = f"No broken limit, lost step, excluded parameter or tube escape in {size}."
    if design.tube_name == "none":
        verdict = f"No broken limit, lost step or excluded parameter in {size}."
    if not campaign.ok:
        verdict = f"Trouble in {len(campaign.bad_runs)} of {size}: {fault_counts(data)}."
    doubts = reservations(design, data, BEYOND_BOUNDS if data["disturbance_scale"] > 1 else "")
    tables = {"Errors": _error_rows(campaign, data["errors"])} if data["errors"] else {}
    return Summary(verdict, facts, tables, data, tuple(doubts))


def _errors(campaign: Campaign) -> dict[str, dict[str, float]]:
    """Return each target's median and worst of ``final_errors``, and the seed of the worst."""
    by_target: dict[str, dict[int, float]] = {}
    for outcome in campaign.outcomes:
        for name, error in final_errors(outcome.audit).items():
            by_target.setdefault(name, {})[outcome.seed] = error
    return {
        name: {
            "median": float(np.median(list(errors.values()))),
            "worst": max(errors.values()),
            "worst_seed": max(errors, key=errors.__getitem__),
        }
        for name, errors in by_target.items()
    }


def _error_rows(campaign: Campaign, errors: dict[str, dict[str, float]]) -> Rows:
    problem = campaign.cases.design.problem
    units = {entry.name: entry.unit for entry in target_entries(problem)}
    kind = "RMS error, second half" if problem.reference else "Error at the end"
    return [[kind, "Median", "Worst", "Its seed", "Unit"]] + [
        [name, f"{e['median']:.3g}", f"{e['worst']:.3g}", str(e["worst_seed"]), units[name]]
        for name, e in errors.items()
    ]
