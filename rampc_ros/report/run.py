"""The report on one closed-loop run."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.core.text import shorten
from rampc_ros.report import charts
from rampc_ros.report.charts import Chart, Style, label, signal_chart
from rampc_ros.report.page import Page, add_certificate
from rampc_ros.report.plane import add_body, plane_chart, plane_of
from rampc_ros.simulation.audit import audit, target_entries, target_errors, true_values
from rampc_ros.simulation.faults import constraint_values, obstacle_distances
from rampc_ros.simulation.summary import run_summary
from rampc_ros.simulation.trace import Trace

_MAX_TUBES, _MAX_FORECASTS = 500, 30
_MAX_TUBE_NUMBERS = 100_000
_STATUSES = ("lost", "fallback", "optimal")
_PERIOD = Style("sample time", "#8a949e", "dash", 1.2)
_FORECAST = Style("forecast", charts.TUBE.colour, width=1)
_KNOWN = Style(
    "bounds on an unmeasured state", charts.BOUNDS.colour, width=1, fill=charts.BOUNDS.fill
)


def write_run_report(path: str | os.PathLike[str], trace: Trace) -> None:
    """Write the verdict, then the run against its limits, the learning, and the certificate."""
    result = audit(trace)
    summary = run_summary(trace, result)
    verdict = [summary.outcome, *summary.reservations, *result.findings]
    page = Page(trace.problem.name, "closed loop", result.ok, verdict, bool(summary.reservations))
    page.facts(summary.facts)
    if len(trace):
        page.heading("States and inputs")
        shown = [*_plane_charts(trace), *_signal_charts(trace)]
        if trace.has_tube:
            page.charts_with_tubes(shown, _tubes(trace))
            page.note(
                "A tube holds while its plan is followed. Each optimal step starts a new plan. "
                "The charts show the tube's bounds on each state, which enclose it."
            )
        else:
            page.charts(shown)
        page.section("Forecasts and cost", [*_forecast_charts(trace), *_cost_charts(trace)])
        page.section("Parameter bounds", charts.parameter_charts(trace, trace.true_parameters))
        page.section("Status and tick time", _status_charts(trace))
    for title, rows in summary.tables.items():
        page.heading(title)
        page.table(rows)
    add_certificate(page, trace.design)
    page.write(path)


def _show_tube(chart: Chart, trace: Trace, axes: tuple[int, ...]) -> None:
    """A tube bounds the states, and not the outputs."""
    if trace.has_tube and max(axes) < len(trace.problem.states):
        chart.show_tube(axes)


def _plane_charts(trace: Trace) -> list[Chart]:
    problem, axes = trace.problem, plane_of(trace.problem)
    if axes is None:
        return []
    path = true_values(trace)[:, list(axes)]
    targets = trace.setpoints[:, list(axes)]
    chart = plane_chart(problem, axes, trace.states, np.vstack([path, targets]), trace.obstacles)
    moving = np.isin(np.arange(len(trace)), trace.reference_steps)
    aimed = ~np.isnan(targets).any(axis=1)
    add_body(chart, trace)
    chart.path(path, charts.SIGNAL)
    if (aimed & moving).any():
        chart.path(targets[aimed & moving], charts.TARGET)
    if (aimed & ~moving).any():
        chart.marks(np.unique(targets[aimed & ~moving], axis=0), charts.TARGET, "x")
    chart.marks(path[:1], charts.SIGNAL, "circle-open", name="start", hoverinfo="x+y+name")
    _show_tube(chart, trace, axes)
    return [chart]


def _signal_charts(trace: Trace) -> list[Chart]:
    made = [*_state_charts(trace), *_input_charts(trace), *_margin_charts(trace)]
    ahead = max(map(len, trace.tube_radii)) * trace.problem.sample_time
    for chart in made:
        chart.x_axis["range"] = [trace.time[0], trace.time[-1] + ahead]
    return made


def _state_charts(trace: Trace) -> list[Chart]:
    """Chart each state and each output, and then each error from a moving reference."""
    problem, time = trace.problem, trace.time
    values, errors = true_values(trace), target_errors(trace)
    # An angle's target is moved by whole turns, so that it lies its error away from the angle.
    on_turn = np.abs(values - trace.setpoints - errors) > np.pi
    targets = np.where(on_turn, values - errors, trace.setpoints)
    made, error_charts = [], []
    for index, entry in enumerate(target_entries(problem)):
        chart = Chart(entry)
        chart.line(time, targets[:, index], charts.TARGET, held=not trace.reference_steps)
        chart.line(time, values[:, index], charts.SIGNAL)
        if not entry.measured:
            lower, upper = _first_rows(trace.tube_min, index), _first_rows(trace.tube_max, index)
            chart.band(time, lower, upper, _KNOWN)
        chart.limits(entry, np.append(values[:, index], targets[:, index]))
        _show_tube(chart, trace, (index,))
        made.append(chart)
        if trace.reference_steps and not np.isnan(errors[:, index]).all():
            error_charts.append(signal_chart(f"Error of {label(entry)}", time, errors[:, index]))
    return made + error_charts


def _first_rows(tubes: tuple[Array, ...], state: int) -> Array:
    return np.array([tube[0, state] if len(tube) else np.nan for tube in tubes])


def _input_charts(trace: Trace) -> list[Chart]:
    made = []
    for index, entry in enumerate(trace.problem.inputs):
        chart, values = Chart(entry), trace.inputs[:, index]
        chart.line(trace.time, values, charts.SIGNAL, held=True)
        if trace.desired_inputs is not None:
            chart.line(trace.time, trace.desired_inputs[:, index], charts.DESIRED, held=True)
            values = np.append(values, trace.desired_inputs[:, index])
        chart.limits(entry, values)
        made.append(chart)
    return made


def _margin_charts(trace: Trace) -> list[Chart]:
    problem, time = trace.problem, trace.time
    excess = constraint_values(trace, trace.states)
    made = [
        signal_chart(f"Margin of {constraint.text}", time, -values, 0.0)
        for constraint, values in zip(problem.constraints, excess.T, strict=True)
    ]
    distances, options = obstacle_distances(trace, trace.states), problem.obstacles
    if options is not None and np.isfinite(distances).any():
        title = "Distance to the nearest obstacle"
        made.append(signal_chart(title, time, distances, options.clearance))
    return made


def _forecast_charts(trace: Trace) -> list[Chart]:
    """Chart each forecast disturbance, with forecasts from evenly spread steps."""
    problem, made = trace.problem, []
    if trace.signals is None or not problem.forecast_errors:
        return []
    spacing = max(problem.horizon or 1, len(trace) // _MAX_FORECASTS)
    steps = np.round(trace.time[::spacing] / problem.sample_time).astype(int).tolist()
    forecasts = [trace.signals.forecast(step) for step in steps]
    for index in problem.forecast_indices:
        entry, truth = problem.disturbances[index], trace.disturbances[:, index]
        made.append(Chart(entry))
        for step, (ahead, values) in zip(steps, forecasts, strict=True):
            made[-1].line(step * problem.sample_time + ahead, values[entry.name], _FORECAST)
        made[-1].line(trace.time, truth, charts.TRUTH, held=True)
        made[-1].limits(entry, truth)
    return made


def _cost_charts(trace: Trace) -> list[Chart]:
    if not trace.problem.cost or np.isnan(trace.stage_costs).all():
        return []
    title = f"Sum of {shorten(trace.problem.cost, 60)}"
    return [signal_chart(title, trace.time, np.cumsum(trace.stage_costs))]


def _tubes(trace: Trace) -> list[dict[str, Any]]:
    """Return every step's tube, or evenly spread ones for a long run."""
    size = max(1, *(centres.size for centres in trace.tube_centres))
    count = min(len(trace), _MAX_TUBES, max(2, _MAX_TUBE_NUMBERS // size))
    tubes = []
    for row in np.linspace(0, len(trace) - 1, count).round().astype(int):
        centres = trace.tube_centres[row]
        tubes.append(
            {
                "label": f"step {row}, {trace.time[row]:.6g} s, {trace.status[row]}",
                "time": trace.time[row] + trace.problem.sample_time * np.arange(len(centres)),
                "centres": centres,
                "min": trace.tube_min[row],
                "max": trace.tube_max[row],
            }
        )
    return tubes


def _status_charts(trace: Trace) -> list[Chart]:
    def stepped(title: str, codes: ArrayLike, words: tuple[str, ...]) -> Chart:
        chart = signal_chart(title, trace.time, np.asarray(codes, float), held=True)
        levels = list(range(len(words)))
        chart.y_axis.update(tickvals=levels, ticktext=words, range=[-0.3, levels[-1] + 0.3])
        return chart

    made = [
        stepped("Status", [_STATUSES.index(word) for word in trace.status], _STATUSES),
        stepped("Guaranteed", trace.guaranteed, ("no", "yes")),
    ]
    if trace.outage_steps:
        planning = ~np.isin(np.arange(len(trace)), trace.outage_steps)
        made.append(stepped("Planner", planning, ("off", "on")))
    ticks = signal_chart("Tick time [ms]", trace.time, 1e3 * trace.tick_seconds)
    ticks.line(trace.time[[0, -1]], np.full(2, 1e3 * trace.problem.sample_time), _PERIOD)
    ticks.y_axis.update(type="log", dtick="D2", minorloglabels="complete")
    return [*made, ticks]
