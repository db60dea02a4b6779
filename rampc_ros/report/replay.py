"""The report on a replayed log."""

from __future__ import annotations

import os
from collections.abc import Sequence

from rampc_ros.logs.curves import Curve
from rampc_ros.logs.replay.result import METHODS, ReplayResult
from rampc_ros.logs.replay.slabs import equation_names
from rampc_ros.problem.types import Variables
from rampc_ros.report import charts
from rampc_ros.report.charts import Chart, Style
from rampc_ros.report.page import Page
from rampc_ros.simulation.summary import parameter_rows

_CONTRADICTION = Style("contradiction", "#b0179b", width=1)
_BOUND = Style("bound", charts.LIMIT.colour, "dash", 1.2)
_RESIDUALS = (
    "What each equation leaves unexplained in each interval, with the parameters that fit the "
    "whole log best. Beyond ±1, it is more than the disturbances, noise and latency allow."
)


def write_replay_report(path: str | os.PathLike[str], result: ReplayResult) -> None:
    """Write whether the log fits the model, then the bounds, the residuals and the signals."""
    problem = result.problem
    verdict = [result.verdict, result.scale_verdict, *result.notes, *result.warnings]
    page = Page(
        problem.name, "replay", result.consistent, verdict, doubtful=bool(result.broken_limits)
    )
    page.facts(
        [
            ("Log", result.log),
            ("Samples", str(result.samples)),
            ("Intervals learned from", str(result.intervals)),
            *((f"Skipped: {reason}", str(count)) for reason, count in result.skipped.items()),
            ("Contradictions", str(result.contradictions)),
            ("Method", METHODS[result.method]),
        ]
    )
    add_replay(page, result)
    page.write(path)


def add_replay(page: Page, result: ReplayResult) -> None:
    """Add the sections on a replay's bounds, residuals and signals."""
    problem = result.problem

    def section(heading: str, figures: list[Chart], note: str = "") -> None:
        for chart in figures:
            chart.moments(result.contradiction_times, _CONTRADICTION)
        if figures:
            page.heading(heading)
            page.paragraphs(*filter(None, [note]))
            page.charts(figures)

    bounds = charts.parameter_charts(problem.parameters, result)
    for chart, entry, row in zip(bounds, problem.parameters, result.parameter_min.T, strict=True):
        chart.limits(entry, row, charts.PRIOR)
    section("Parameter bounds", bounds)
    if bounds:
        page.table(parameter_rows(problem.parameters, result.parameters()))
    section("Residuals", _residual_charts(result), _RESIDUALS)
    section("Logged states", _signal_charts(problem.measured, result.logged_states, held=False))
    section("Logged inputs", _signal_charts(problem.inputs, result.logged_inputs, held=True))


def _residual_charts(result: ReplayResult) -> list[Chart]:
    figures = []
    for name, curve in zip(equation_names(result.problem), result.residuals, strict=True):
        chart = Chart(f"Equation for {name}: residual / bound")
        chart.line(*curve, charts.SIGNAL)
        chart.levels((-1, 1), _BOUND)
        figures.append(chart)
    return figures


def _signal_charts(variables: Variables, curves: Sequence[Curve], held: bool) -> list[Chart]:
    figures = [Chart(entry) for entry in variables]
    for chart, entry, curve in zip(figures, variables, curves, strict=True):
        chart.line(*curve, charts.SIGNAL, held=held)
        chart.limits(entry, curve.values)
    return figures
