"""The report on a replayed log."""

from __future__ import annotations

import os

from rampc_ros.replay.result import METHODS, ReplayResult
from rampc_ros.report import charts
from rampc_ros.report.charts import Chart, Style
from rampc_ros.report.page import Page
from rampc_ros.simulation.summary import parameter_rows

_CONTRADICTION = Style("contradiction", "#b0179b", width=1)


def write_replay_report(path: str | os.PathLike[str], result: ReplayResult) -> None:
    """Write whether the log fits the model, then the bounds over time and the logged states."""
    problem = result.problem
    verdict = [result.verdict, result.scale_verdict, *result.warnings]
    page = Page(problem.name, "replay", result.consistent, verdict)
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
    bounds = charts.parameter_charts(problem.parameters, result)
    for chart, entry, row in zip(bounds, problem.parameters, result.parameter_min.T, strict=True):
        chart.limits(entry, row, charts.PRIOR)
    states = [Chart(state) for state in problem.states]
    for chart, state, values in zip(states, problem.states, result.states.T, strict=True):
        chart.line(result.time, values, charts.SIGNAL)
        chart.limits(state, values)
    for chart in (*bounds, *states):
        chart.moments(result.contradiction_times, _CONTRADICTION)
    if bounds:
        page.heading("Parameter bounds")
        page.charts(bounds)
        page.table(parameter_rows(problem.parameters, result.parameters()))
    page.heading("Logged states")
    page.charts(states)
    page.write(path)
