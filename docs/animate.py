"""Runs the safety filter and the path follower on the TurtleBot, and draws both as one GIF."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from PIL import Image

import rampc_ros as rampc
from rampc_ros.core.arrays import Array
from rampc_ros.simulation.plant import Plant

STEPS, STEPS_PER_FRAME, MILLISECONDS_PER_FRAME = 200, 2, 80
ROBOT_RADIUS = 0.12
POSTS = [(0.95, 0.0, 0.12), (0.35, 0.62, 0.1), (1.75, 0.55, 0.15), (1.7, -0.35, 0.1)]
# Where the driver heads for, from each of these ticks on.
AIMS = {0: (0.95, 0.0), 45: (0.65, 0.4), 75: (1.75, 0.55), 145: (1.7, -0.35)}
# The obstacle in the problem file of `turtlebot`, less the robot's radius.
POST_BY_THE_PATH = (1.0, 0.05, 0.3 - ROBOT_RADIUS)
GREEN, ORANGE, BLUE, GREY = "#2e9e4f", "#e8710a", "#1a66ff", "#555555"


class Moment(NamedTuple):
    state: Array
    step: rampc.Step
    corrected: bool


def joystick(tick: int, state: Array) -> list[float]:
    """Return the speed and the turn of a driver who heads for each aim, whatever is in the way."""
    x, y, heading = state.tolist()
    aim_x, aim_y = AIMS[max(start for start in AIMS if start <= tick)]
    error = math.remainder(math.atan2(aim_y - y, aim_x - x) - heading, math.tau)
    return [0.2 * (abs(error) < 0.3), min(max(2 * error, -1.0), 1.0)]


def run(name: str, path: Array | None) -> list[Moment]:
    """Follow the path, or with none, filter the joystick's commands."""
    controller = rampc.AdaptiveController(name)
    plant = Plant(controller.design.problem, initial_state={"x": 0, "y": 0, "heading": 0})
    if path is None:
        controller.set_obstacles(POSTS)
    else:
        controller.set_path(path, 0.18, heading="heading")
    moments = []
    for tick in range(STEPS):
        desired = joystick(tick, plant.state) if path is None else None
        step = controller.step(plant.measure(), desired_input=desired)
        moments.append(Moment(plant.state.copy(), step, desired not in (None, list(step.input))))
        plant.advance(step.input)
    return moments


def draw(
    axes: Axes, title: str, posts: list[tuple[float, float, float]], past: list[Moment]
) -> None:
    (x, y, heading), step, corrected = past[-1]
    axes.set(xlim=(-0.25, 2.85), ylim=(-0.65, 0.95), aspect="equal", xticks=[], yticks=[])
    axes.set_title(title, fontsize=11)
    axes.add_collection(PatchCollection([Circle(p[:2], p[2]) for p in posts], color=GREY))
    axes.plot(*np.array([moment.state[:2] for moment in past]).T, color=GREY, linewidth=1)
    colour = ORANGE if corrected else BLUE
    axes.add_patch(Circle((x, y), ROBOT_RADIUS, fill=False, color=colour, linewidth=2))
    nose = x + ROBOT_RADIUS * math.cos(heading), y + ROBOT_RADIUS * math.sin(heading)
    axes.plot([x, nose[0]], [y, nose[1]], color=colour, linewidth=2)
    corners = zip(step.tube_min, step.tube_max, strict=True)
    boxes = [Rectangle(low[:2], *(high - low)[:2]) for low, high in corners]
    axes.add_collection(PatchCollection(boxes, color=GREEN, alpha=0.35, zorder=3))
    if corrected:
        axes.text(-0.2, -0.58, "unsafe command corrected", color=ORANGE, fontsize=10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the GIF to write")
    file = parser.parse_args().file
    xs = np.linspace(0, 2.65, 101)
    path = np.column_stack([xs, 0.27 * (1 - np.cos(math.pi * xs))])
    filtering, following = run("turtlebot_lidar", None), run("turtlebot", path)
    figure = Figure(figsize=(9, 2.6), dpi=100)
    figure.subplots_adjust(0.01, 0.02, 0.99, 0.89, wspace=0.03)
    canvas, (left, right) = FigureCanvasAgg(figure), figure.subplots(1, 2)
    frames = []
    for end in range(1, STEPS, STEPS_PER_FRAME):
        left.clear()
        right.clear()
        draw(left, "Filtering a careless driver", POSTS, filtering[:end])
        right.plot(*path.T, color=BLUE, linewidth=1, linestyle="--")
        draw(
            right,
            "Following a path, with the proved tube in green",
            [POST_BY_THE_PATH],
            following[:end],
        )
        canvas.draw()
        frames.append(np.array(canvas.buffer_rgba())[..., :3])
    # With one palette for all frames, the file holds only what changes between them.
    palette = Image.fromarray(np.vstack(frames[::10])).quantize(48, Image.Quantize.FASTOCTREE)
    first, *rest = (
        Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in frames
    )
    first.save(file, save_all=True, append_images=rest, duration=MILLISECONDS_PER_FRAME, loop=0)
    print(f"Wrote {file}, {file.stat().st_size // 1000} kB.")


if __name__ == "__main__":
    main()
