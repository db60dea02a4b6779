"""The report on a campaign."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem, Variable
from rampc_ros.report import charts
from rampc_ros.report.charts import Chart, Style
from rampc_ros.report.page import Page, add_certificate
from rampc_ros.report.plane import plane_chart, plane_of
from rampc_ros.simulation.audit import target_entries, target_values
from rampc_ros.simulation.campaign import Campaign, CaseOutcome
from rampc_ros.simulation.scenario import scenario_obstacles
from rampc_ros.simulation.summary import campaign_summary, final_errors

_STYLES = {True: Style("good run", "#1565c0", width=1), False: Style("bad run", "#b0179b", width=1)}
_DRAWN_RUNS = 60
_LISTED_RUNS = 10


def write_campaign_report(path: str | os.PathLike[str], campaign: Campaign, source: str) -> None:
    """Write the verdict, then all runs together, the bad ones, and the certificate.

    Args:
        source: Names the problem in the commands that repeat bad runs.
    """
    design, outcomes = campaign.cases.design, campaign.outcomes
    problem = design.problem
    summary = campaign_summary(campaign, source)
    verdict = [summary.outcome, *summary.reservations]
    page = Page(problem.name, "campaign", campaign.ok, verdict, bool(summary.reservations))
    page.facts(summary.facts)

    drawn = sorted(outcomes, key=lambda o: (o.audit.ok, o.audit.closest_approach))[:_DRAWN_RUNS]
    page.heading("States and inputs")
    if len(drawn) < len(outcomes):
        page.note(f"Shown are {len(drawn)} runs: bad ones first, then those closest to a limit.")
    drawn.reverse()  # The runs that matter most come last, and so lie on top.
    page.charts([*_plane_charts(problem, drawn), *_signal_charts(problem, drawn)])
    if summary.tables:
        page.heading("Errors from the reference" if problem.reference else "Setpoint errors")
        page.charts(_error_charts(problem, drawn))
        page.table(summary.tables["Errors"])

    page.heading("Each run")
    errors = [final_errors(outcome.audit) for outcome in outcomes]
    measures = {
        **{
            f"{charts.label(entry)}: {'rms' if problem.reference else 'final'} error": [
                found.get(entry.name, np.nan) for found in errors
            ]
            for entry in target_entries(problem)
            if entry.name in summary.data["errors"]
        },
        "Closest to a state limit [% of range]": [100 * o.audit.closest_approach for o in outcomes],
        "Cost": [o.audit.cost for o in outcomes],
        "Fallback steps [%]": [100 * o.audit.fallback_share for o in outcomes],
        **{
            f"{name}: final range [% of prior]": [100 * o.final_widths[index] for o in outcomes]
            for index, name in enumerate(problem.parameters.names)
        },
    }
    page.charts([_by_seed(title, outcomes, np.array(row)) for title, row in measures.items()])

    bad_runs = summary.data["bad_runs"]
    for bad in bad_runs[:_LISTED_RUNS]:
        page.heading(f"Bad run: seed {bad['seed']}")
        page.paragraphs(*bad["findings"])
        page.command(bad["rerun"])
    if len(bad_runs) > _LISTED_RUNS:
        page.heading("Further bad seeds")
        page.paragraphs(", ".join(str(bad["seed"]) for bad in bad_runs[_LISTED_RUNS:]))
    add_certificate(page, design)
    page.write(path)


def _hover(outcome: CaseOutcome) -> dict[str, Any]:
    return {"name": f"seed {outcome.seed}", "hoverinfo": "x+y+name", "opacity": 0.55}


def _plane_charts(problem: Problem, outcomes: Sequence[CaseOutcome]) -> list[Chart]:
    axes = plane_of(problem)
    if axes is None:
        return []
    paths = [target_values(problem, outcome.states)[:, list(axes)] for outcome in outcomes]
    # All runs have the same targets, as long as they last.
    targets = paths[0] - outcomes[0].target_errors[:, list(axes)]
    states = np.vstack([outcome.states for outcome in outcomes])
    points = np.vstack([*paths, targets])
    chart = plane_chart(problem, axes, states, points, scenario_obstacles(problem))
    for outcome, path in zip(outcomes, paths, strict=True):
        chart.path(path, _STYLES[outcome.audit.ok], **_hover(outcome))
    chart.marks(np.array([path[0] for path in paths]), charts.SIGNAL, "circle-open")
    if problem.reference:
        chart.path(targets, charts.TARGET)
    else:
        chart.marks(targets, charts.TARGET, "x")
    return [chart]


def _runs_chart(
    title: str | Variable, outcomes: Sequence[CaseOutcome], curves: Sequence[Array]
) -> Chart:
    chart = Chart(title)
    for outcome, curve in zip(outcomes, curves, strict=True):
        chart.line(outcome.time, curve, _STYLES[outcome.audit.ok], **_hover(outcome))
    if isinstance(title, Variable):
        chart.limits(title, np.concatenate(curves))
    return chart


def _signal_charts(problem: Problem, outcomes: Sequence[CaseOutcome]) -> list[Chart]:
    tables = [np.hstack([outcome.states, outcome.inputs]) for outcome in outcomes]
    return [
        _runs_chart(entry, outcomes, [table[:, index] for table in tables])
        for index, entry in enumerate([*problem.states, *problem.inputs])
    ]


def _error_charts(problem: Problem, outcomes: Sequence[CaseOutcome]) -> list[Chart]:
    made = []
    for index, entry in enumerate(target_entries(problem)):
        curves = [outcome.target_errors[:, index] for outcome in outcomes]
        if not np.isnan(np.concatenate(curves)).all():
            made.append(_runs_chart(f"Error of {charts.label(entry)}", outcomes, curves))
    return made


def _by_seed(title: str, outcomes: Sequence[CaseOutcome], values: Array) -> Chart:
    chart = Chart(title, "seed")
    seeds = np.array([outcome.seed for outcome in outcomes])
    good = np.array([outcome.audit.ok for outcome in outcomes])
    for ok, style in _STYLES.items():
        rows = np.flatnonzero(good == ok)
        if len(rows):
            rows = rows[charts.thinned(values[rows])]
            marker = {"color": style.colour, "size": 6, "symbol": "circle" if ok else "x"}
            points = seeds[rows], values[rows]
            chart.add(*points, style, mode="markers", marker=marker, cliponaxis=False)
    chart.y_axis["rangemode"] = "tozero" if values.any() else "nonnegative"
    return chart
