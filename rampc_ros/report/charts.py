"""Charts as Plotly figures. Titles stay outside them, since Plotly reads markup in its text."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.logs.curves import thinned
from rampc_ros.problem.types import Variable

if TYPE_CHECKING:
    from rampc_ros.logs.replay.result import ReplayResult
    from rampc_ros.simulation.trace import Trace

# A limit is left out of view if it is this many times as large as both 1 and every value.
_GENEROUS = 1e3


@dataclass(frozen=True)
class Style:
    """How one kind of curve looks. One without a name stays out of the legend."""

    name: str
    colour: str
    dash: str = "solid"
    width: float = 1.8
    fill: str = ""


SIGNAL = Style("", "#1565c0")
LIMIT = Style("limit", "#c0271d", "dash", 1.2)
TARGET = Style("target", "#1d7f45", "dot")
TUBE = Style("predicted tube", "#e08600", width=1, fill="rgba(240, 150, 0, 0.3)")
BOUNDS = Style("bounds", "#5b93d3", width=1, fill="rgba(21, 101, 192, 0.2)")
ESTIMATE = Style("estimate", "#1565c0")
DESIRED = Style("asked for", "#1c2630", "dot")
TRUTH = Style("true value", "#1c2630", "dot")
PRIOR = Style("prior", "#8a949e", "dash", 1.2)


def label(entry: Variable) -> str:
    """Return a variable's name with its unit."""
    return f"{entry.name} [{entry.unit}]" if entry.unit else entry.name


class Chart:
    """One pair of axes.

    Attributes:
        wide: Whether it takes the page's whole width.
    """

    def __init__(self, title: str | Variable, x_title: str = "time [s]") -> None:
        self.title = label(title) if isinstance(title, Variable) else title
        self.wide = False
        self.styles: list[Style] = []
        self._tube_states: tuple[int, ...] = ()
        grid = {"gridcolor": "#e8ecef", "zeroline": False, "exponentformat": "e"}
        self.x_axis: dict[str, Any] = {**grid, "title": {"text": x_title, "standoff": 4}}
        self.y_axis: dict[str, Any] = {**grid, "automargin": True}
        self._traces: list[dict[str, Any]] = []
        self._shapes: list[dict[str, Any]] = []

    def _look(self, style: Style) -> dict[str, Any]:
        self.styles.append(style)
        return {"color": style.colour, "dash": style.dash, "width": style.width}

    def add(self, x: ArrayLike, y: ArrayLike, style: Style, **options: Any) -> None:
        """Add one Plotly trace, with every point."""
        trace = {"x": x, "y": y, "mode": "lines", "line": self._look(style), "hoverinfo": "x+y"}
        self._traces.append({"type": "scatter", **trace, **options})

    def line(self, x: Array, y: Array, style: Style, *, held: bool = False, **options: Any) -> None:
        """Add a curve. A ``held`` value lasts until the next."""
        if np.isnan(y).all():
            return
        rows = thinned(y)
        self.add(x[rows], y[rows], style, mode="lines" if len(x) > 1 else "markers", **options)
        self._traces[-1]["line"]["shape"] = "hv" if held else "linear"

    def path(self, points: Array, style: Style, **options: Any) -> None:
        """Add a curve through rows of x and y."""
        rows = np.union1d(thinned(points[:, 0]), thinned(points[:, 1]))
        self.add(points[rows, 0], points[rows, 1], style, **options)

    def marks(self, points: Array, style: Style, symbol: str, **options: Any) -> None:
        """Add a mark, with one of Plotly's symbols, at each row of x and y."""
        marker = {"color": style.colour, "size": 9, "symbol": symbol}
        self.add(points[:, 0], points[:, 1], style, mode="markers", marker=marker, **options)

    def band(self, x: Array, lower: Array, upper: Array, style: Style, held: bool = False) -> None:
        """Shade between two curves."""
        self.line(x, lower, style, held=held)
        self.line(x, upper, style, held=held, fill="tonexty", fillcolor=style.fill)

    def region(self, x: Array, y: Array, values: Array, style: Style) -> None:
        """Shade where ``values``, which has a row for each ``y``, is positive."""
        grid = {"x": x, "y": y, "z": values, "hoverinfo": "skip"}
        contours = {"type": "constraint", "operation": "<=", "value": 0}
        look = {"line": self._look(style), "fillcolor": style.fill}
        self._traces.append({"type": "contour", "contours": contours, **grid, **look})

    def disc(self, x: float, y: float, radius: float, style: Style) -> None:
        """Add a circle, filled if its style is."""
        box = {"x0": x - radius, "x1": x + radius, "y0": y - radius, "y1": y + radius}
        look = {"line": self._look(style), "fillcolor": style.fill or None}
        self._shapes.append({"type": "circle", **box, **look})

    def levels(self, values: Iterable[float], style: Style) -> None:
        """Add horizontal lines, which the axis then always includes."""
        for value in values:
            ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": value, "y1": value}
            self._shapes.append({"type": "line", **ends, "line": self._look(style)})

    def moments(self, times: Iterable[float], style: Style) -> None:
        """Add vertical lines."""
        for time in times:
            ends = {"yref": "paper", "y0": 0, "y1": 1, "x0": time, "x1": time}
            self._shapes.append({"type": "line", **ends, "line": self._look(style)})

    def limits(self, entry: Variable, values: Array, style: Style = LIMIT) -> None:
        """Draw a variable's bounds, and fix the axis to hold them and ``values``."""
        limits = [limit for limit in (entry.min, entry.max) if np.isfinite(limit)]
        self.levels(limits, style)
        finite = values[np.isfinite(values)]
        far = _GENEROUS * np.abs(finite).max(initial=1.0)
        shown = np.append(finite, [limit for limit in limits if abs(limit) < far])
        low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 0.0)
        margin = 0.06 * (high - low) or 1.0
        self.y_axis["range"] = [low - margin, high + margin]

    def show_tube(self, states: tuple[int, ...]) -> None:
        """End with the two traces that the page's slider fills.

        Args:
            states: One state, to show against time, or the two of a plane.
        """
        self._tube_states = states
        self.add([], [], TUBE, fill="toself", fillcolor=TUBE.fill, hoverinfo="skip")
        self.add([], [], Style("", TUBE.colour, width=1))

    def figure(self) -> dict[str, Any]:
        layout = {
            "xaxis": self.x_axis,
            "yaxis": self.y_axis,
            "shapes": self._shapes,
            "showlegend": False,
            "margin": {"l": 52, "r": 10, "t": 6, "b": 40},
            "font": {"family": "system-ui, sans-serif", "size": 11},
        }
        return {"data": self._traces, "layout": layout, "states": self._tube_states}


def signal_chart(
    title: str | Variable, time: Array, values: Array, *levels: float, held: bool = False
) -> Chart:
    """Chart one signal against the limits of its variable, or else against some ``levels``."""
    chart = Chart(title)
    chart.line(time, values, SIGNAL, held=held)
    chart.levels(levels, LIMIT)
    if isinstance(title, Variable):
        chart.limits(title, values)
    return chart


def parameter_charts(history: Trace | ReplayResult, truths: Array | None = None) -> list[Chart]:
    """Chart each parameter's prior, bounds and estimate, and its column of ``truths`` if given."""
    charts = []
    for index, entry in enumerate(history.problem.parameters):
        chart = Chart(entry)
        lower, upper = history.parameter_min[:, index], history.parameter_max[:, index]
        chart.band(history.time, lower, upper, BOUNDS, held=True)
        chart.line(history.time, history.parameter_estimate[:, index], ESTIMATE, held=True)
        if truths is not None:
            chart.line(history.time, truths[:, index], TRUTH, held=True)
        chart.limits(entry, lower if truths is None else truths[:, index], PRIOR)
        charts.append(chart)
    return charts
