"""Runs and campaigns in words and figures, alike for the terminal, for JSON and for reports."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.text import shorten
from rampc_ros.planners.certificate import GUESSED
from rampc_ros.planners.design import Design
from rampc_ros.problem.types import Problem, Variables
from rampc_ros.simulation.audit import FAULTS, Audit, target_entries
from rampc_ros.simulation.options import BEYOND_BOUNDS
from rampc_ros.simulation.trace import Trace

if TYPE_CHECKING:
    from rampc_ros.simulation.campaign import Campaign, CaseOutcome, Cases

Rows = list[list[str]]


@dataclass(frozen=True)
class Summary:
    """The outcome in a sentence, facts as pairs, tables with a header row, and all as data.

    Attributes:
        reservations: What stands between a run with no fault and a plain success.
    """

    outcome: str
    facts: Rows
    tables: Mapping[str, Rows]
    data: Mapping[str, Any]
    reservations: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """The outcome, and then the reservations."""
        return " ".join([self.outcome, *self.reservations])


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _fault_counts(counts: Mapping[str, Any]) -> str:
    """List the faults in words. ``counts`` has the entries of an ``Audit``, here and below."""
    found = [_counted(counts[key], noun) for key, noun in FAULTS.items() if counts[key]]
    return ", ".join(found) or "the plant or the run stopped early"


def _reservations(design: Design, counts: Mapping[str, Any], broken_assumption: str) -> list[str]:
    """Say where the guarantee did not reach."""
    certificate, found = design.certificate, []
    if design.tube_name == "none":
        found.append(
            "There is no guarantee: the design has no tube, and its state limits are soft."
        )
    elif certificate.sampled:
        found.append("There is no guarantee: the certificate is sampled, not proved.")
    elif certificate.guessed:
        found.append(GUESSED.format(state=certificate.guessed[0]))
    elif not certificate.guaranteed:
        found.append("There is no guarantee: the design does not prove that a plan always exists.")
    elif counts["guaranteed_steps"] < counts["steps"] or not counts["steps"]:
        steps = _counted(counts["steps"], "step")
        found.append(f"The guarantee covered {counts['guaranteed_steps']} of the {steps}.")
    if counts["between_samples"] and not certificate.between_samples:
        times = _counted(counts["between_samples"], "time")
        found.append(f"Between samples, which the design does not cover, a limit broke {times}.")
    return [*found, broken_assumption] if broken_assumption else found


def _design_data(design: Design) -> dict[str, object]:
    name, level = design.problem.name, design.certificate.level
    return {"name": name, "tube": design.tube_name, "variant": design.variant, "certificate": level}


def _common_facts(design: Design, counts: Mapping[str, Any], truth_known: bool = True) -> Rows:
    """Return the facts that runs and campaigns share."""
    problem, steps = design.problem, counts["steps"]
    shown = {key: str(counts[key]) for key in FAULTS}
    if not truth_known:
        shown["parameters_excluded"] = "not checked: the truth is unknown"
    if design.tube_name == "none":
        shown["tube_escapes"] = "not checked: there is no tube"
    facts = [
        ["Tube", design.tube_name + f" ({design.variant})" * bool(design.variant)],
        ["Certificate", design.certificate.level],
        ["Guaranteed steps", f"{counts['guaranteed_steps']} of {steps}"],
        *([f"{noun.capitalize()}s", shown[key]] for key, noun in FAULTS.items()),
    ]
    if counts["between_samples"] is not None:
        cover = "covered" if design.certificate.between_samples else "not covered"
        facts.append(["Broken only between samples", f"{counts['between_samples']} ({cover})"])
    facts.append(["Fallback steps", f"{counts['fallback_steps']} of {steps}"])
    if counts["outage_steps"]:
        facts.append(["Steps with the planner off", f"{counts['outage_steps']} of {steps}"])
    if np.isfinite([problem.states.lower, problem.states.upper]).any():
        share = 100 * counts["closest_approach"]
        facts.append(["Closest to a state limit", f"{share:.3g} % of its range"])
    if problem.obstacles is not None and counts["obstacle_distance"] is not None:
        distance, clearance = counts["obstacle_distance"], problem.obstacles.clearance
        facts.append(["Closest to an obstacle", f"{distance:.4g} (clearance {clearance:g})"])
    return facts


def run_summary(trace: Trace, result: Audit) -> Summary:
    """Describe one run."""
    design, problem = trace.design, trace.problem
    ticks = trace.tick_seconds[np.isfinite(trace.tick_seconds)]
    median, worst = (np.median(ticks), ticks.max()) if len(ticks) else (math.nan, math.nan)
    parameters = {
        name: {
            "min": float(trace.parameter_min[-1, index]),
            "max": float(trace.parameter_max[-1, index]),
            "estimate": float(trace.parameter_estimate[-1, index]),
            "true": float(trace.true_parameters[-1, index]),
        }
        for index, name in enumerate(problem.parameters.names if len(trace) else ())
    }
    data = {
        **_design_data(design),
        **result.to_json(),
        "parameters": parameters,
        "tick_seconds": {"median": float(median), "max": float(worst)},
    }
    facts = _common_facts(design, data, truth_known=not np.isnan(trace.true_parameters).any())
    if result.changed_commands is not None:
        facts += [["Changed by the filter", f"{result.changed_commands} of {len(trace)} commands"]]
    else:
        facts += [["Cost", f"{result.cost:.6g}"]]
    if result.economic_cost is not None:
        facts += [[f"Sum of {shorten(problem.cost, 40)}", f"{result.economic_cost:.6g}"]]
    if trace.earlier:
        facts += [["Steps kept for what follows", f"the last {len(trace)}"]]
    facts += [["Median and longest tick", f"{1e3 * median:.2f} and {1e3 * worst:.2f} ms"]]
    tables = {
        "Parameters at the end": parameter_rows(problem.parameters, parameters),
        **_error_tables(problem, result),
    }
    steps = _counted(result.steps, "step")
    verdict = f"All {steps} kept the limits"
    verdict += " and stayed in the predicted tube." if trace.has_tube else "."
    if not result.ok:
        verdict = f"Trouble in {steps}: {_fault_counts(data)}."
    doubts = _reservations(design, data, trace.broken_assumption)
    if result.ok and design.certificate.guaranteed and not trace.guaranteed.all():
        row = int(trace.guaranteed.argmin())
        which = "one" if trace.earlier else "the first"
        number = result.steps - len(trace) + row
        doubts.append(f"Step {number} is {which} without it. {trace.reasons[row]}".strip())
    if len(trace) and trace.steps[-1].task == "blocked" and result.ok:
        doubts.append(f"The run ends blocked. {trace.reasons[-1]}".strip())
    filled = {title: rows for title, rows in tables.items() if len(rows) > 1}
    return Summary(verdict, facts, filled, data, tuple(doubts))


def printed_bounds(low: float, high: float) -> tuple[str, str]:
    """Round two bounds outwards, so that they still hold as printed."""
    low = float(Context(prec=6, rounding=ROUND_FLOOR).create_decimal(repr(low)))
    high = float(Context(prec=6, rounding=ROUND_CEILING).create_decimal(repr(high)))
    return f"{low:.6g}", f"{high:.6g}"


def parameter_rows(prior: Variables, parameters: Mapping[str, Mapping[str, float]]) -> Rows:
    """Tabulate ``{name: {min, max, estimate, true}}``, with the truth only where it is known."""
    known = any(not math.isnan(found.get("true", math.nan)) for found in parameters.values())
    keys = ("estimate", "true") if known else ("estimate",)
    rows = [["Parameter", "Prior", "Bounds", *map(str.capitalize, keys), "Unit"]]
    for entry, found in zip(prior, parameters.values(), strict=False):
        low, high = printed_bounds(found["min"], found["max"])
        spans = f"[{entry.min:g}, {entry.max:g}]", f"[{low}, {high}]"
        rows.append([entry.name, *spans, *(f"{found[key]:.6g}" for key in keys), entry.unit])
    return rows


def _error_tables(problem: Problem, result: Audit) -> dict[str, Rows]:
    units = {entry.name: entry.unit for entry in target_entries(problem)}
    setpoints = [
        [end.state, f"{end.target:g}", str(end.step), f"{end.error:.3g}", units[end.state]]
        for end in result.setpoint_errors[-30:]
    ]
    reference = [
        [e.state, str(e.first_step), f"{e.rms:.3g}", f"{e.largest:.3g}", units[e.state]]
        for e in result.tracking_errors
    ]
    return {
        "Setpoints": [["State", "Target", "Until step", "Error then", "Unit"], *setpoints],
        "Reference": [["State", "From step", "RMS error", "Largest error", "Unit"], *reference],
    }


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
        **_design_data(design),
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
        *_common_facts(design, data),
        ["Corners of the prior", f"{data['corners_visited']} of {data['corners']}"],
        ["Random starts", f"{data['random_starts']} of {_counted(len(outcomes), 'run')}"],
        ["Starts redrawn (no first plan)", str(data["redrawn_starts"])],
        ["Disturbance scale", f"{data['disturbance_scale']:g}"],
    ]
    size = f"{_counted(len(outcomes), 'run')} ({_counted(data['steps'], 'step')})"
    verdict = f"No broken limit, lost step, excluded parameter or tube escape in {size}."
    if design.tube_name == "none":
        verdict = f"No broken limit, lost step or excluded parameter in {size}."
    if not campaign.ok:
        verdict = f"Trouble in {len(campaign.bad_runs)} of {size}: {_fault_counts(data)}."
    doubts = _reservations(design, data, BEYOND_BOUNDS if data["disturbance_scale"] > 1 else "")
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
