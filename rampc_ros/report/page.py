"""One HTML page that needs no network. Every text passes through here, and is escaped here."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from rampc_ros import __version__
from rampc_ros.core.files import write_text
from rampc_ros.core.text import printable, strict_json
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Design
from rampc_ros.report.charts import Chart, Style

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_DASHES = {"solid": "solid", "dash": "dashed", "dot": "dotted"}


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(printable(text))}</{name}>"


def _swatch(style: Style) -> str:
    if style.fill:
        look = f"height: 11px; background: {style.fill}"
    else:
        look = f"border-top: 3px {_DASHES[style.dash]} {style.colour}"
    return f'<span><i style="{look}"></i>{escape(style.name)}</span>'


class Page:
    """A report that is built from top to bottom, and starts with its verdict.

    Args:
        good: Whether nothing went wrong. If something did, the verdict is red.
        doubtful: Whether a good result comes with reservations. It is then amber, not green.
    """

    def __init__(
        self, name: str, kind: str, good: bool, verdict: Iterable[str], doubtful: bool = False
    ) -> None:
        tone = "bad" if not good else "doubtful" if doubtful else "good"
        self._title = f"{name}: {kind}"
        self._data: dict[str, Any] = {"figures": []}
        sentences = "".join(_tag("p", sentence) for sentence in verdict)
        self._parts = [
            f"<h1>{_tag('bdi', name)} {_tag('small', kind)}</h1>",
            f'<div id="verdict" class="{tone}">{sentences}</div>',
        ]

    def heading(self, text: str) -> None:
        self._parts.append(_tag("h2", text))

    def paragraphs(self, *texts: str) -> None:
        self._parts += [_tag("p", text) for text in texts]

    def note(self, text: str) -> None:
        self._parts.append(_tag("p", text, ' class="note"'))

    def command(self, text: str) -> None:
        self._parts.append(_tag("pre", text))

    def facts(self, pairs: Iterable[Sequence[str]]) -> None:
        cells = (f"<div>{_tag('dt', label)}{_tag('dd', value)}</div>" for label, value in pairs)
        self._parts.append(f'<dl class="facts">{"".join(cells)}</dl>')

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """Add a table whose first row is its header."""
        lines = (
            f"<tr>{''.join(_tag('td' if index else 'th', cell) for cell in row)}</tr>"
            for index, row in enumerate(rows)
        )
        self._parts.append(f'<div class="table"><table>{"".join(lines)}</table></div>')

    def charts(self, charts: Sequence[Chart]) -> None:
        """Add a grid of charts under one legend."""
        styles = dict.fromkeys(style for chart in charts for style in chart.styles if style.name)
        figures = (
            f'<figure class="{"wide" if chart.wide else ""}">{_tag("figcaption", chart.title)}'
            '<div class="chart"></div></figure>'
            for chart in charts
        )
        self._parts.append(f'<div class="legend">{"".join(map(_swatch, styles))}</div>')
        self._parts.append(f'<div class="charts">{"".join(figures)}</div>')
        self._data["figures"] += [chart.figure() for chart in charts]

    def section(self, heading: str, charts: Sequence[Chart], *paragraphs: str) -> None:
        """Add a heading, paragraphs and charts. Without any chart, add nothing."""
        if charts:
            self.heading(heading)
            self.paragraphs(*paragraphs)
            self.charts(charts)

    def charts_with_tubes(self, charts: Sequence[Chart], tubes: Sequence[Any]) -> None:
        """Add charts below a slider that picks one of ``tubes``."""
        self._data.update(tubes=tubes)
        self._parts.append(
            '<section><label id="tube">Tube predicted at '
            f'<input type="range" min="0" max="{len(tubes) - 1}" value="0">'
            "<output></output></label>"
        )
        self.charts(charts)
        self._parts.append("</section>")

    def write(self, path: str | os.PathLike[str]) -> None:
        from plotly.offline import get_plotlyjs

        self.note(f"Made by rampc {__version__}. Drag to zoom a chart; double-click to reset it.")
        data = strict_json(self._data, indent=None).replace("<", "\\u003c")
        style, script = (Path(__file__).with_suffix(s).read_text("utf-8") for s in (".css", ".js"))
        lines = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{_tag('title', self._title)}<style>{style}</style></head><body>",
            *self._parts,
            f'<script type="application/json" id="data">{data}</script>',
            f"<script>{get_plotlyjs()}</script>",
            f"<script>{script}</script></body></html>\n",
        ]
        write_text(path, "\n".join(lines))


def add_certificate(page: Page, design: Design) -> None:
    certificate = design.certificate
    page.heading(f"Certificate: {certificate.level}")
    page.paragraphs(*certificate.theorems)
    if certificate.sampled:
        page.paragraphs(f"Sampled, not proved: {', '.join(certificate.sampled)}.")
    rows = [["Condition", "Statement", "Holds", "Margin"]]
    for condition in certificate.conditions:
        margin = "" if condition.margin is None else f"{condition.margin:.3g}"
        rows.append([condition.name, condition.statement, _holds(certificate, condition), margin])
    if certificate.conditions:
        page.table(rows)
    page.paragraphs(" ".join(design.explanation))


def _holds(certificate: Certificate, condition: Condition) -> str:
    """Any condition may be computed from a sampled constant, so none is then proved."""
    if not condition.holds:
        return "NO"
    if condition.name in certificate.sampled:
        return "sampled, not proved"
    return "if the samples are right" if certificate.sampled else "yes"
