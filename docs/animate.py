"""Runs the example `jackal`, and draws it threading its clutter as a GIF."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from PIL import Image

import rampc_ros as rampc
from rampc_ros.control.surroundings import Surroundings
from rampc_ros.problem.types import Problem
from rampc_ros.simulation.scenario import scenario_path
from rampc_ros.simulation.world import Scanner

MILLISECONDS_PER_FRAME, FRAMES_AT_THE_END = 100, 8
GREEN, RED, BLUE, PALE, GREY, UNSEEN = (
    "#2e9e4f",
    "#c0271d",
    "#1a66ff",
    "#ffffff",
    "#444444",
    "#dde1e6",
)
TITLE = "White has been seen free, and red is its fence. Green is the proved way to a stop."


def draw(axes: Axes, problem: Problem, surroundings: Surroundings, steps: list[rampc.Step]) -> None:
    assert problem.obstacles is not None and surroundings.space is not None
    scenario, grid, step = problem.simulation, surroundings.space.grid, steps[-1]
    free, first = grid.sampled(1)
    sides = [first.real, first.real + len(free) * grid.cell]
    sides += [first.imag, first.imag + len(free) * grid.cell]
    colours = ListedColormap([UNSEEN, PALE])
    axes.imshow(free, colours, extent=sides, origin="lower", interpolation="nearest")
    axes.plot(*surroundings.obstacles.centres.T, ",", color=RED)
    for x, y, radius in scenario.obstacles:
        axes.add_patch(Circle((x, y), radius, color=GREY))
    for x1, y1, x2, y2 in scenario.walls:
        axes.plot([x1, x2], [y1, y2], color=GREY, linewidth=2)
    axes.plot(*np.transpose(scenario.path), "--", color=GREY, linewidth=0.8)
    axes.plot(*np.array([past.state_estimate[:2] for past in steps]).T, color=BLUE, linewidth=1)
    corners = np.dot(problem.obstacles.footprint, (1, 1j))

    def body(state: np.ndarray) -> np.ndarray:
        points = complex(*state[:2]) + corners * np.exp(1j * state[2])
        return np.column_stack([points.real, points.imag])

    for centre in step.tube_centres[1:10]:
        axes.add_patch(Polygon(body(centre), fill=False, color=GREEN, linewidth=0.8, zorder=3))
    axes.add_patch(Polygon(body(step.state_estimate), color=BLUE, zorder=4))
    axes.set(xlim=(-0.9, 8.1), ylim=(-1.5, 1.5), xticks=[], yticks=[], facecolor=UNSEEN)
    axes.set_title(TITLE, fontsize=10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the GIF to write")
    file = parser.parse_args().file
    controller = rampc.AdaptiveController("jackal")
    problem = controller.design.problem
    plant = rampc.Plant(problem)
    scanner, steps, frames = Scanner(problem, plant.obstacles, seed=0), [], []
    controller.set_path(*scenario_path(problem))
    figure = Figure(figsize=(9, 3.3), dpi=100)
    figure.subplots_adjust(0.01, 0.01, 0.99, 0.92)
    canvas, axes = FigureCanvasAgg(figure), figure.subplots()
    while len(steps) < problem.simulation.steps and not (steps and steps[-1].remaining < 0.03):
        controller.add_scan(**scanner.scan(plant.state, plant.measure()))
        steps.append(controller.step(plant.measure()))
        plant.advance(steps[-1].input)
        axes.clear()
        draw(axes, problem, controller.tube_controller.supervisor.surroundings, steps)
        canvas.draw()
        frames.append(np.array(canvas.buffer_rgba())[..., :3])
    frames += frames[-1:] * FRAMES_AT_THE_END
    # With one palette for all frames, the file holds only what changes between them.
    palette = Image.fromarray(np.vstack(frames[::10])).quantize(32, Image.Quantize.FASTOCTREE)
    first, *rest = (
        Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in frames
    )
    first.save(file, save_all=True, append_images=rest, duration=MILLISECONDS_PER_FRAME, loop=0)
    print(f"Wrote {file}, {file.stat().st_size // 1000} kB.")


if __name__ == "__main__":
    main()
