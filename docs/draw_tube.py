"""Draws the tube of one move before and after learning, with true motions inside it."""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rampc_ros as rampc
from rampc_ros.simulation.plant import Plant

EXAMPLE, SPEED = "joint_latency", 1
GREEN, RED, GREY = "#2e9e4f", "#c8372d", "#444444"


def draw(axes: Axes, title: str, design: rampc.Design) -> None:
    """Draw the first plan's tube, and how the plants at the corners of the prior follow it."""
    problem = design.problem
    times = problem.sample_time * np.arange(problem.horizon + 1)
    corners = itertools.product(*((entry.min, entry.max) for entry in problem.parameters))
    for seed, corner in enumerate(corners):
        truth = dict(zip(problem.parameters.names, corner, strict=True))
        plant = Plant(problem, seed=seed, disturbance="extreme", true_parameters=truth)
        controller, steps, speeds = rampc.AdaptiveController(design), [], []
        for tick in range(len(times)):
            speeds.append(plant.state[SPEED])
            steps.append(controller.step(plant.measure(), solve=tick == 0))
            plant.advance(steps[-1].input)
        (motion,) = axes.plot(times, speeds, color=GREY, linewidth=1)
    bounds = (rows[: len(times), SPEED] for rows in (steps[0].tube_min, steps[0].tube_max))
    tube = axes.fill_between(times, *bounds, color=GREEN, alpha=0.35, linewidth=0)
    limit = axes.axhline(problem.states[SPEED].max, color=RED, linestyle="--")
    axes.legend([limit, tube, motion], ["limit", "tube", "possible motions"], loc="lower center")
    axes.set(title=title, xlabel="time [s]")
    axes.spines[["top", "right"]].set_visible(False)


def after_learning(design: rampc.Design) -> rampc.Design:
    """Return the design whose prior is what one move teaches."""
    plant, controller = Plant(design.problem), rampc.AdaptiveController(design)
    for _ in range(50):
        step = controller.step(plant.measure())
        plant.advance(step.input)
    bounds = zip(step.parameter_min.tolist(), step.parameter_max.tolist(), strict=True)
    document = design.problem.document
    for entry, (least, most) in zip(document["parameters"].values(), bounds, strict=True):
        entry.update(min=least, max=most)
    return rampc.synthesize(document)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the picture to write")
    file = parser.parse_args().file
    design = rampc.synthesize(EXAMPLE)
    figure = Figure(figsize=(9, 3.2), dpi=100, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    draw(left, "Before learning", design)
    draw(right, "After learning", after_learning(design))
    left.set_ylabel("speed [rad/s]")
    figure.savefig(file)
    print(f"Wrote {file}.")


if __name__ == "__main__":
    main()
