"""The reports on logs: that of a replay, and that of a fit, which ends with a replay."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from rampc_ros.logs.fit.effects import clearances, predicted, reaction_time
from rampc_ros.logs.fit.result import EVIDENCE, Fit
from rampc_ros.logs.fit.step_model import StepModel
from rampc_ros.logs.replay.result import METHODS, ReplayResult
from rampc_ros.logs.replay.slabs import equation_names
from rampc_ros.report import charts
from rampc_ros.report.charts import Chart, Style, signal_chart
from rampc_ros.report.page import Page
from rampc_ros.report.plane import plane_chart, plane_of
from rampc_ros.simulation.summary import parameter_rows

_MEASURED = Style("measured", charts.SIGNAL.colour)
_ESTIMATED = Style("estimated, since the log lacks it", "#5a6672")
_PREDICTED = Style("predicted", charts.TUBE.colour, width=1.4)
_LEFT_OUT = Style("left out from or to here", "#b0179b", "dot", 1.2)
_CONTRADICTION = Style("contradiction", "#b0179b", width=1)
_BOUND = Style("bound", charts.LIMIT.colour, "dash", 1.2)
_RESIDUALS = (
    "What each equation leaves unexplained in each interval, with the parameters that fit the "
    "whole log best. Beyond ±1, it is more than the disturbances, noise and latency allow."
)


def write_replay_report(path: str | os.PathLike[str], result: ReplayResult) -> None:
    """Write whether the log fits the model, then the bounds, the residuals and the signals."""
    verdict = [result.verdict, result.scale_verdict, *result.notes, *result.warnings]
    doubtful = bool(result.broken_limits)
    page = Page(result.problem.name, "replay", result.consistent, verdict, doubtful)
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
    _add_replay(page, result)
    page.write(path)


def _add_replay(page: Page, result: ReplayResult) -> None:
    """Add the sections on a replay's bounds, residuals and signals."""
    problem, bounds, residuals = result.problem, charts.parameter_charts(result), []
    for name, curve in zip(equation_names(problem), result.residuals, strict=True):
        residuals.append(signal_chart(f"Equation for {name}: residual / bound", *curve))
        residuals[-1].levels((-1, 1), _BOUND)
    curves = zip(problem.measured, result.logged_states, strict=True)
    states = [signal_chart(entry, *curve) for entry, curve in curves]
    curves = zip(problem.inputs, result.logged_inputs, strict=True)
    inputs = [signal_chart(entry, *curve, held=True) for entry, curve in curves]
    for chart in (*bounds, *residuals, *states, *inputs):
        chart.moments(result.contradiction_times, _CONTRADICTION)
    page.section("Parameter bounds", bounds)
    if bounds:
        page.table(parameter_rows(problem.parameters, result.parameters()))
    page.section("Residuals", residuals, _RESIDUALS)
    page.section("Logged states", states)
    page.section("Logged inputs", inputs)


def write_fit_report(
    path: str | os.PathLike[str], fit: Fit, replays: Sequence[ReplayResult]
) -> None:
    """Write the verdict, the motion beside its prediction, the bounds' costs, and a replay."""
    verdict = [fit.verdict, *map(str, fit.failures), fit.use, *fit.warnings]
    page = Page(fit.problem.name, "fit", not fit.failures, verdict, doubtful=bool(fit.warnings))
    page.paragraphs(fit.latency_verdict, EVIDENCE)
    if fit.left_out:
        page.heading("Left out")
        page.table(fit.left_out_rows())
    if fit.problem.kind != "implicit":
        page.section(
            "Measured and predicted motion",
            _motion_charts(fit),
            f"This is {fit.logs[0]}. Each prediction starts from a measurement, and then has only "
            "the commands and the estimated parameters for one horizon.",
        )
    if fit.effects:
        _add_costs(page, fit)
    for replay in replays[:1]:
        _add_replay(page, replay)
    page.write(path)


def _motion_charts(fit: Fit) -> list[Chart]:
    problem, steps = fit.problem, fit.motion
    states, fresh = predicted(StepModel(problem), steps, fit.theta)
    # A row of NaN breaks a curve.
    rows, gaps = np.flatnonzero(fresh), np.flatnonzero(~steps.follows)
    ahead = np.insert(np.c_[steps.time, states], rows, np.nan, axis=0)
    logged = np.insert(np.c_[steps.time, steps.end], gaps, np.nan, axis=0)
    made, axes = [], plane_of(problem)
    if axes is not None and max(axes) < len(problem.states):
        made.append(plane_chart(problem, axes, steps.end, steps.end[:, list(axes)], None))
        made[0].path(logged[:, 1:][:, list(axes)], _MEASURED)
        made[0].path(ahead[:, 1:][:, list(axes)], _PREDICTED)
    edges = [t for part in fit.left_out if part.log == fit.logs[0] for t in (part.start, part.end)]
    for column, entry in enumerate(problem.states, 1):
        made.append(Chart(entry))
        made[-1].line(logged[:, 0], logged[:, column], _MEASURED if entry.measured else _ESTIMATED)
        made[-1].line(ahead[:, 0], ahead[:, column], _PREDICTED)
        made[-1].moments(edges[:100], _LEFT_OUT)
    return made


def _add_costs(page: Page, fit: Fit) -> None:
    problem = fit.problem
    seconds, costs = reaction_time(problem, fit.latency[1]), clearances(problem, fit.effects)
    page.heading("What each bound costs")
    page.paragraphs(
        f"The controller needs up to {seconds:.2g} s to bring the inputs to zero. The table says "
        "how far each bound lets the states stray in that time, at the logged speeds and with no "
        "feedback. It is an estimate, which shows the bound that is most worth narrowing."
    )
    rows = [["Bound", *map(charts.label, problem.states)]]
    if problem.obstacles is not None:
        unit = problem.states[problem.obstacles.position[0]].unit or "m"
        rows[0][1:1] = f"Clearance [{unit}]", f"Or speed [{unit}/s]"
        page.paragraphs("The robot pays with more clearance, or with less speed near an obstacle.")
    for name in sorted(fit.effects, key=lambda name: -costs.get(name, 0)):
        paid = [costs[name], costs[name] / seconds] if costs else []
        numbers = *paid, *fit.effects[name].max(axis=0)
        rows.append([name, *(f"{round(value, 12):.2g}" for value in numbers)])
    page.table(rows)
