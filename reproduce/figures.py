"""The paper's five result figures."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from rampc_ros.core.arrays import Array
from rampc_ros.simulation.trace import Trace
from reproduce.conventions import GAMMA, P_F
from reproduce.loops import TRUTH, Runs, scales
from reproduce.tubes import OpenLoopTube

_TUBES = {
    "lipschitz": ("Lipschitz", "#cc79a7"),
    "norm": ("norm (Proposition 5)", "#d55e00"),
    "vertex": ("vertex (Proposition 4)", "#0072b2"),
    "adapted": (r"norm, with $\eta_{40}$", "#009e73"),
}
_PLANE = {"xlabel": "$x_1$", "ylabel": "$x_2$", "aspect": "equal"}


def _figure(title: str, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(1.5 + 4.6 * columns, 5), layout="constrained")
    figure.suptitle(title)
    figure.supxlabel("Under the paper's conventions: for reproduction only", fontsize="small")
    return figure, figure.subplots(1, columns)


def _ellipse(centre: Array, P: Array, radius: float) -> Array:
    angles = np.linspace(0, 2 * np.pi, 120)
    circle = radius * np.array([np.cos(angles), np.sin(angles)])
    return centre[:, None] + np.linalg.solve(np.linalg.cholesky(P).T, circle)


def tube_sizes(tubes: dict[str, OpenLoopTube]) -> Figure:
    figure, axes = _figure("Tube size along the horizon")
    for name, (label, colour) in _TUBES.items():
        longest, shortest = tubes[name].semi_axes[1:].T
        stages = np.arange(1, len(longest) + 1)
        axes.fill_between(stages, shortest, longest, color=colour, alpha=0.15, linewidth=0)
        axes.plot(stages, longest, color=colour, label=label)
        axes.plot(stages, shortest, color=colour, linewidth=0.8)
    axes.set(xlabel="stage $k$", ylabel="shortest to longest semi-axis", yscale="log")
    axes.legend()
    return figure


def phase_plane(tubes: dict[str, OpenLoopTube]) -> Figure:
    figure, both = _figure("The open-loop tube", 2)
    centres = tubes["norm"].centres
    for axes in both:
        for name, (label, colour) in _TUBES.items():
            tube = tubes[name]
            for k, radius in enumerate(tube.radii):
                outline = _ellipse(centres[k], tube.P, radius)
                axes.plot(*outline, color=colour, linewidth=0.7, label=None if k else label)
        axes.plot(*centres.T, "k.-", linewidth=0.7, markersize=3, label="plan")
        axes.add_patch(Rectangle((-0.1, -0.1), 0.2, 0.2, fill=False, label="limits"))
    (x, y), reach = centres[-1], 2.5 * tubes["norm"].semi_axes[-1, 0]
    both[0].set(**_PLANE)
    both[1].set(
        title="The end, enlarged",
        xlim=(x - reach, x + reach),
        ylim=(y - reach, y + reach),
        **_PLANE,
    )
    figure.legend(
        *both[0].get_legend_handles_labels(), loc="outside right center", fontsize="small"
    )
    return figure


def regions_of_attraction(regions: dict[str, dict[int, Array]]) -> Figure:
    figure, both = _figure("Region of attraction", 2)
    for axes, (name, by_horizon) in zip(both, regions.items(), strict=True):
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(by_horizon)))
        for (horizon, corners), colour in zip(by_horizon.items(), colours, strict=True):
            axes.fill(
                *corners.T,
                facecolor=(*colour[:3], 0.08),
                edgecolor=colour,
                linewidth=1.5,
                label=f"N = {horizon}",
            )
        axes.plot(*_ellipse(np.zeros(2), P_F, GAMMA), "k--", label="terminal set")
        empty = [f", empty for N = {n}" for n, corners in by_horizon.items() if not corners.any()]
        axes.set(
            title=_TUBES[name][0] + "".join(empty), xlim=(-0.1, 0.1), ylim=(-0.1, 0.1), **_PLANE
        )
        axes.locator_params(nbins=5)
    figure.legend(*both[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def parameter_sets(traces: list[Trace]) -> Figure:
    figure, (plane, history) = _figure("Shrinking parameter sets", 2)
    colours, first = colormaps["Blues"](np.linspace(0.1, 0.9, 5)), traces[0]
    for t, colour in zip((0, 5, 10, 20, 40), colours, strict=True):
        lower, upper = first.parameter_min[t], first.parameter_max[t]
        label = f"t = {t}: {scales(first)[t]:.0%}"
        plane.add_patch(Rectangle(tuple(lower), *(upper - lower), fc=colour, ec="k", label=label))
    plane.plot(*TRUTH, "r*", markersize=8, label=r"$\theta^*$")
    plane.set(title="The first seed", xlabel=r"$\theta_1$", ylabel=r"$\theta_2$", aspect="equal")
    plane.locator_params(nbins=5)
    plane.legend(loc="lower right", framealpha=1)
    every = np.array([scales(trace) for trace in traces])
    history.plot(every.T, color="#0072b2", alpha=0.3, drawstyle="steps-post")
    history.plot(np.median(every, axis=0), "k", drawstyle="steps-post", label="median")
    history.set(title="Every seed", xlabel="sample $t$", ylabel=r"$\eta_t / \eta_0$", yscale="log")
    history.legend()
    return figure


def trajectories(runs: Runs) -> Figure:
    figure, (plane, apart) = _figure("Closed loops from (0.1, 0.1)", 2)
    for trace, style, colour, label in (
        (runs.robust, "-", "#d55e00", "without adaptation"),
        (runs.adaptive, "--", "k", "adaptive, first run"),
        (runs.practised, ":", "#0072b2", "adaptive, ninth run"),
    ):
        plane.plot(*trace.states.T, style, color=colour, label=label)
        distance = np.linalg.norm(trace.states - runs.informed.states, axis=1)
        apart.plot(distance, style, color=colour)
    plane.set(xlabel="$x_1$", ylabel="$x_2$")
    plane.legend()
    apart.set(xlabel="sample $t$", ylabel=r"distance from the run that knows $\theta^*$")
    return figure
