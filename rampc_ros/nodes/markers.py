"""The predicted tube, the path and the obstacles as RViz markers."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from rampc_ros.control.step import Step
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.problem.types import Problem
from rampc_ros.signals.pose import PoseStates

_MOST_STAGES = 30
_MOST_PATH_POINTS = 500
_PERIOD = 0.1
_THINNEST = 1e-4
_LINE_WIDTH = 0.01
# Obstacles are drawn in a few sizes, since one marker for each would take too long to make.
_SIZE_RATIO = 1.25

_GUARANTEED = ColorRGBA(r=0.0, g=0.6, b=0.0, a=0.3)
_NOT_GUARANTEED = ColorRGBA(r=1.0, g=0.6, b=0.0, a=0.3)
_PATH = ColorRGBA(r=0.1, g=0.4, b=1.0, a=1.0)
_OBSTACLE = ColorRGBA(r=0.9, g=0.1, b=0.1, a=0.6)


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
        obstacles: Obstacles,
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
            markers += [*self._tube(step), *self._obstacles(obstacles)]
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

    def _obstacles(self, obstacles: Obstacles) -> list[Any]:
        if self._problem.obstacles is None or not len(obstacles):
            return []
        names = [self._problem.states.names[i] for i in self._problem.obstacles.position]
        centres = self._in_space(names, obstacles.centres)
        sizes = np.ceil(np.log(np.maximum(obstacles.radii, _THINNEST)) / math.log(_SIZE_RATIO))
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
