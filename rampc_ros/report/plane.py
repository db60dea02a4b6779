"""The x-y plot: where the plant went among its limits, constraints, obstacles and targets."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Constraint, Problem
from rampc_ros.report import charts
from rampc_ros.report.charts import Chart, Style
from rampc_ros.simulation.audit import target_entries
from rampc_ros.simulation.extremes import involves_inputs
from rampc_ros.simulation.trace import Trace

_FORBIDDEN = Style("ruled out by a constraint", "#c0271d", width=1, fill="rgba(192, 39, 29, 0.16)")
_OBSTACLE = Style("obstacle", "#5a6672", width=1, fill="rgba(90, 102, 114, 0.6)")
_CLEARANCE = Style("clearance", "#5a6672", "dot", 1)
_WALL = Style("wall", "#5a6672", width=3)
_BODY = Style("footprint", "#1f4e8c", width=1)
_SEEN = Style("seen to be free", "#a9cdf0", width=1, fill="rgba(169, 205, 240, 0.35)")
_FENCE = Style("the last fence", "#c0271d")
# The most outlines of the body along its way, and the most dots of the fence.
_FOOTPRINTS, _FENCE_DOTS = 40, 2500
_GRID_POINTS = 101
# The plot is about this many times as wide as it is high.
_ASPECT = 2.4


def plane_of(problem: Problem) -> tuple[int, int] | None:
    """Return the two of ``problem.target_names`` that are worth plotting against each other.

    The first pair that exists is taken: the position among obstacles, two targets that are named
    like x and y, two targets in metres, the two states of a constraint, or any two like x and y.
    """
    if problem.obstacles is not None:
        return problem.obstacles.position[0], problem.obstacles.position[1]
    names, entries = problem.target_names, target_entries(problem)
    targeted = [
        i for i, name in enumerate(names) if name in {*problem.setpoint, *problem.reference}
    ]
    named = list(_named_pairs(names))
    lengths = [index for index in targeted if entries[index].unit == "m"]
    pairs = [
        *(pair for pair in named if set(pair) <= set(targeted)),
        *([lengths] if len(lengths) == 2 else []),
        *(states for states in map(_states_of, problem.constraints) if len(states) == 2),
        *named,
    ]
    return (pairs[0][0], pairs[0][1]) if pairs else None


def _named_pairs(names: tuple[str, ...]) -> Iterator[list[int]]:
    for first, second in ("xy", "XY", "xz", ("east", "north")):
        for index, name in enumerate(names):
            others = [name.removesuffix(first) + second] if name.endswith(first) else []
            others += [second + name.removeprefix(first)] if name.startswith(first) else []
            yield from ([index, names.index(other)] for other in others if other in names)


def _states_of(constraint: Constraint) -> list[int]:
    """Return the states that a constraint depends on, or none if it involves an input."""
    if involves_inputs(constraint):
        return []
    return sorted(constraint.function.jac_sparsity(0, 0).get_col())


def plane_chart(
    problem: Problem, axes: tuple[int, int], states: Array, points: Array, obstacles: Array | None
) -> Chart:
    """Return the plane with all that the plant must keep clear of, for paths to be drawn on.

    Args:
        axes: The result of ``plane_of``.
        states: Those that the plant went through. A constraint on further states is drawn with
            those held at the values with which the plant came nearest to breaking it.
        points: Rows of x and y that must be in view. NaN is ignored.
    """
    x, y = (target_entries(problem)[axis] for axis in axes)
    chart = Chart(f"{charts.label(y)} against {charts.label(x)}", "")
    chart.wide = True
    to_scale = x.unit == y.unit
    lower, upper = _view(np.array([[x.min, y.min], [x.max, y.max]]), points, to_scale)
    chart.x_axis["range"], chart.y_axis["range"] = np.column_stack([lower, upper]).tolist()
    if to_scale:
        chart.y_axis["scaleanchor"] = "x"
    # The window's shape decides how much more than the view is seen.
    margin = (upper - lower) / 3
    grid = np.linspace(lower - margin, upper + margin, _GRID_POINTS).T
    for constraint in problem.constraints:
        if set(_states_of(constraint)) & set(axes) and max(axes) < len(problem.states):
            values = _slice(problem, constraint, axes, grid, states)
            chart.region(grid[0], grid[1], values, _FORBIDDEN)
    if problem.obstacles is not None and obstacles is not None:
        for centre_x, centre_y, *_, radius in obstacles.tolist():
            if problem.obstacles.clearance:
                chart.disc(centre_x, centre_y, radius + problem.obstacles.clearance, _CLEARANCE)
            chart.disc(centre_x, centre_y, radius, _OBSTACLE)
        for x1, y1, x2, y2 in problem.simulation.walls:
            chart.add([x1, x2], [y1, y2], _WALL, hoverinfo="skip")
    chart.moments(filter(np.isfinite, (x.min, x.max)), charts.LIMIT)
    chart.levels(filter(np.isfinite, (y.min, y.max)), charts.LIMIT)
    return chart


def add_body(chart: Chart, trace: Trace) -> None:
    """Draw the space that a run's lidar saw, the last fence, and the footprint along the way."""
    options, survey = trace.problem.obstacles, trace.survey
    if survey is not None:
        chart.region(*survey.free(), _SEEN)
        dots = survey.fence[:: 1 + len(survey.fence) // _FENCE_DOTS]
        look = {"color": _FENCE.colour, "size": 2}
        chart.add(dots[:, 0], dots[:, 1], _FENCE, mode="markers", marker=look, hoverinfo="skip")
    if options is not None and options.footprint:
        places = trace.states[:, list(options.position)].dot((1, 1j))
        way = np.cumsum(np.abs(np.diff(places, prepend=places[0])))
        spacing = max(2 * options.body.radius, way[-1] / _FOOTPRINTS)
        rows = np.append(np.unique(way // spacing, return_index=True)[1], len(way) - 1)
        corners = np.dot([*options.footprint, options.footprint[0], (np.nan, np.nan)], (1, 1j))
        turns = np.exp(1j * trace.states[rows, options.heading])
        points = (places[rows, None] + turns[:, None] * corners).ravel()
        chart.add(points.real, points.imag, _BODY, hoverinfo="skip")


def _view(limits: Array, points: Array, to_scale: bool) -> tuple[Array, Array]:
    """Return the corners of a view of the points, and of those limits that are near them."""
    lower, upper = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    span = np.full(2, (upper - lower).max()) if to_scale else upper - lower
    span[span == 0] = 1.0
    lower = np.where(lower - limits[0] < span / 2, np.minimum(lower, limits[0]), lower) - span / 12
    upper = np.where(limits[1] - upper < span / 2, np.maximum(upper, limits[1]), upper) + span / 12
    if to_scale:
        width, height = upper - lower
        growth = np.maximum([height * _ASPECT - width, width / _ASPECT - height], 0) / 2
        return lower - growth, upper + growth
    return lower, upper


def _slice(
    problem: Problem, constraint: Constraint, axes: tuple[int, int], grid: Array, states: Array
) -> Array:
    """Return the constraint's value at each point of the grid, with a row for each y."""
    inputs = problem.inputs.centre
    along = np.nan_to_num(constraint.function(states.T, inputs).full()[0], nan=-np.inf)
    points = np.tile(states[along.argmax()], (_GRID_POINTS**2, 1))
    points[:, list(axes)] = np.reshape(np.meshgrid(*grid), (2, -1)).T
    return np.reshape(constraint.function(points.T, inputs).full(), (_GRID_POINTS, -1))
