"""The predicted tube, the path, the robot's body and its surroundings as RViz markers."""

from __future__ import annotations

import cmath
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from rampc_ros.control.step import Step
from rampc_ros.control.surroundings import Surroundings
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.body import Body
from rampc_ros.reachability.seen_space import SeenSpace
from rampc_ros.signals.pose import PoseStates

_MOST_STAGES = 30
_MOST_PATH_POINTS = 500
_PERIOD = 0.1
_THINNEST = 1e-4
_LINE_WIDTH = 0.01
# Obstacles are drawn in a few sizes, since one marker for each would take too long to make.
_SIZE_RATIO = 1.25
# The map is drawn in so many strips. Its fence is drawn as balls so many cells wide, or wider
# where there would be more than about the last number.
_STRIPS, _FENCE_CELLS, _MOST_BALLS = 80, 3, 600

_GUARANTEED = ColorRGBA(r=0.0, g=0.6, b=0.0, a=0.3)
_NOT_GUARANTEED = ColorRGBA(r=1.0, g=0.6, b=0.0, a=0.3)
_PATH = ColorRGBA(r=0.1, g=0.4, b=1.0, a=1.0)
_OBSTACLE = ColorRGBA(r=0.9, g=0.1, b=0.1, a=0.6)
_SEEN = ColorRGBA(r=0.6, g=0.8, b=1.0, a=0.25)
_BODY = ColorRGBA(r=0.1, g=0.1, b=0.1, a=1.0)


def marker_axes(problem: Problem, pose: PoseStates, named: Sequence[str]) -> list[str]:
    """Return the state that is drawn along each of x, y and z; an empty name for none."""
    names = problem.states.names
    if len(named) > 3 or not set(named) <= {*names, ""}:
        raise InputError(f"marker_states must be up to three of {', '.join(names)}.")
    position = [name or "" for name in (pose.x, pose.y, pose.z)]
    return [*(named or (position if any(position) else names[:2])), "", "", ""][:3]


class Markers:
    """Draws for whoever listens, at most ten times a second.

    Each stage of the tube is an ellipsoid around its bounds: green while the plan is guaranteed,
    and otherwise orange.

    Args:
        axes: The result of ``marker_axes``.
    """

    def __init__(self, problem: Problem, axes: Sequence[str], publisher: Any) -> None:
        self._problem, self._axes, self._publisher = problem, axes, publisher
        self._drawn = -math.inf
        self._body = Body(problem) if problem.obstacles else None
        self._position = (
            [problem.states.names[i] for i in problem.obstacles.position]
            if problem.obstacles
            else []
        )
        # With a namespace, RViz would clear only that one.
        self._clear = Marker(id=-1, action=Marker.DELETEALL)
        self._stages = [Marker(ns="tube", id=i, type=Marker.SPHERE) for i in range(_MOST_STAGES)]
        self._centres = _line("plan")
        self._path: tuple[Array | None, Any] = None, None

    def draw(
        self,
        frame: str,
        step: Step | None,
        path: tuple[Sequence[str], Array] | None,
        surroundings: Surroundings,
    ) -> None:
        """Replace all markers.

        Args:
            step: None once control has stopped.
            path: The names of its columns, and its points.
        """
        now = time.monotonic()
        if step is not None and now - self._drawn < _PERIOD:
            return
        self._drawn = now
        if not self._publisher.get_subscription_count():
            return
        markers = [self._clear]
        if step is not None:
            obstacles, space = surroundings.obstacles, surroundings.space
            markers += [*self._tube(step), *self._footprint(step), *self._obstacles(obstacles)]
            markers += self._seen_space(space, obstacles) if space and obstacles.map else []
            markers += [self._path_line(*path)] if path else []
        for marker in markers:
            marker.header.frame_id = frame
        self._publisher.publish(MarkerArray(markers=markers))

    def _in_space(self, names: Sequence[str], rows: Array) -> Array:
        """Return x, y and z for rows that have a column for each of the named states."""
        space = np.zeros((len(rows), 3))
        for axis, name in enumerate(self._axes):
            if name in names:
                space[:, axis] = rows[:, names.index(name)]
        return space

    def _tube(self, step: Step) -> list[Any]:
        count, names = len(step.tube_centres), self._problem.states.names
        if not count:
            return []
        stages = np.linspace(0, count - 1, min(count, _MOST_STAGES)).round().astype(int)
        reaches = np.maximum(step.tube_max - step.tube_centres, step.tube_centres - step.tube_min)
        # An ellipsoid through the corners of a box is wider than it by this factor.
        widening = math.sqrt(sum(map(bool, self._axes)))
        sizes = np.maximum(2 * widening * self._in_space(names, reaches[stages]), _THINNEST)
        centres = _points(self._in_space(names, step.tube_centres[stages]))
        colour = _GUARANTEED if step.guaranteed else _NOT_GUARANTEED
        for marker, centre, size in zip(self._stages, centres, sizes.tolist(), strict=False):
            marker.pose.position, marker.color = centre, colour
            marker.scale.x, marker.scale.y, marker.scale.z = size
        self._centres.points, self._centres.color = centres, colour
        return [*self._stages[: len(stages)], self._centres]

    def _path_line(self, names: Sequence[str], points: Array) -> Any:
        if self._path[0] is not points:
            shown = np.linspace(0, len(points) - 1, np.clip(len(points), 2, _MOST_PATH_POINTS))
            line = _line("path")
            line.color = _PATH
            line.points = _points(self._in_space(names, points[shown.round().astype(int)]))
            self._path = points, line
        return self._path[1]

    def _in_plane(self, points: Any) -> list[Any]:
        """Return the messages of points of the robot's plane, which are complex numbers."""
        return _points(self._in_space(self._position, np.column_stack([points.real, points.imag])))

    def _footprint(self, step: Step) -> list[Any]:
        body, state, line = self._body, step.state_estimate, _line("footprint")
        if body is None or len(self._position) != 2:
            return []
        rim = body.footprint.rim() * cmath.exp(
            0 if body.heading is None else 1j * state[body.heading]
        )
        rim += complex(*state[list(body.options.position)])
        line.color, line.points = _BODY, self._in_plane(np.append(rim, rim[0]))
        return [line]

    def _seen_space(self, space: SeenSpace, obstacles: Obstacles) -> list[Any]:
        """Return the free cells as strips, and their fence."""
        stride = max(len(space.grid.cells) // _STRIPS, 1)
        (free, first), width = space.grid.sampled(stride), stride * space.grid.cell
        rows, ends = np.nonzero(np.diff(free, prepend=False, append=False))
        strips = Marker(ns="seen_space", type=Marker.LINE_LIST, color=_SEEN)
        strips.scale.x = width
        strips.points = self._in_plane(first + width * (ends - 0.5 + 1j * rows))
        fence = obstacles.centres[obstacles.new :].dot((1, 1j))
        size = max(_FENCE_CELLS, len(fence) / _MOST_BALLS) * space.grid.cell
        balls = np.unique(np.round(fence / size)) * size
        marker = Marker(ns="fence", type=Marker.SPHERE_LIST, color=_OBSTACLE)
        marker.scale.x = marker.scale.y = marker.scale.z = size
        marker.points = self._in_plane(balls)
        return [strips, marker]

    def _obstacles(self, obstacles: Obstacles) -> list[Any]:
        """Return the obstacles that were given, and those that contradict the map."""
        radii = obstacles.radii[: obstacles.new]
        centres = (
            self._in_space(self._position, obstacles.centres[: len(radii)]) if len(radii) else radii
        )
        sizes = np.ceil(np.log(np.maximum(radii, _THINNEST)) / math.log(_SIZE_RATIO))
        markers = []
        for number, size in enumerate(np.unique(sizes).tolist()):
            marker = Marker(ns="obstacles", id=number, type=Marker.SPHERE_LIST, color=_OBSTACLE)
            marker.scale.x = marker.scale.y = marker.scale.z = 2 * _SIZE_RATIO**size
            marker.points = _points(centres[sizes == size])
            markers.append(marker)
        return markers


def _line(namespace: str) -> Any:
    marker = Marker(ns=namespace, type=Marker.LINE_STRIP)
    marker.scale.x = _LINE_WIDTH
    return marker


def _points(rows: Array) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y, z in rows.tolist()]
