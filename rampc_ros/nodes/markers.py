"""The predicted tube, the path, the robot's body and its surroundings as RViz markers."""

from __future__ import annotations

import cmath
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from rampc_ros.control.step import Step
from rampc_ros.control.supervisor import Supervisor
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.costs.path import PathCost
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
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
# The map is drawn in _STRIPS strips. Its fence is drawn as balls that are _FENCE_CELLS cells wide,
# or wider if there would be more than about _MOST_BALLS.
_STRIPS, _FENCE_CELLS, _MOST_BALLS = 80, 3, 600

_GUARANTEED = ColorRGBA(r=0.0, g=0.6, b=0.0, a=0.3)
_NOT_GUARANTEED = ColorRGBA(r=1.0, g=0.6, b=0.0, a=0.3)
_PATH = ColorRGBA(r=0.1, g=0.4, b=1.0, a=1.0)
_OBSTACLE = ColorRGBA(r=0.9, g=0.1, b=0.1, a=0.6)
_SEEN = ColorRGBA(r=0.6, g=0.8, b=1.0, a=0.25)
_BODY = ColorRGBA(r=0.1, g=0.1, b=0.1, a=1.0)


class Markers:
    """Draws for whoever listens, at most ten times a second.

    Each stage of the tube is an ellipsoid around its bounds: green while the plan is guaranteed,
    and otherwise orange.
    """

    def __init__(self, node: BaseNode, supervisor: Supervisor, pose: PoseStates) -> None:
        problem, named = node.settings.problem, node.settings["marker_states"]
        self._names = names = problem.states.names
        if len(named) > 3 or not set(named) <= {*names, ""}:
            raise InputError(f"marker_states must be up to three of {', '.join(names)}.")
        position = [pose.x, pose.y, pose.z]
        # The state that is drawn along each of x, y and z. An empty name skips an axis.
        self._axes = named or (position if any(position) else names[:2])
        self._supervisor = supervisor
        self._publisher = node.publisher(MarkerArray, "markers", qos.NEWEST)
        self._drawn = -math.inf
        self._body = Body(problem) if problem.obstacles else None
        self._position = [names[i] for i in problem.obstacles.position] if problem.obstacles else []
        # With a namespace, RViz would clear only that one.
        self._clear = Marker(id=-1, action=Marker.DELETEALL)
        self._stages = [Marker(ns="tube", id=i, type=Marker.SPHERE) for i in range(_MOST_STAGES)]
        self._path: tuple[Array | None, Any] = None, None

    def draw(self, frame: str, step: Step | None) -> None:
        """Replace all markers by those of a step. With None, as when control stops, clear them."""
        now = time.monotonic()
        if step is not None and now - self._drawn < _PERIOD:
            return
        self._drawn = now
        if not self._publisher.get_subscription_count():
            return
        markers = [self._clear]
        if step is not None:
            surroundings, task = self._supervisor.surroundings, self._supervisor.task
            obstacles, space = surroundings.obstacles, surroundings.space
            markers += [*self._tube(step), *self._footprint(step), *self._obstacles(obstacles)]
            markers += self._seen_space(space, obstacles) if space and obstacles.map else []
            if task is not None and isinstance(task.cost, PathCost):
                markers.append(self._path_line(task.cost))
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
        count, names = len(step.tube_centres), self._names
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
        return [*self._stages[: len(stages)], _line("plan", colour, centres)]

    def _path_line(self, path: PathCost) -> Any:
        if self._path[0] is not (points := path.placed()):
            names = [self._names[i] for i in path.position]
            shown = np.linspace(0, len(points) - 1, np.clip(len(points), 2, _MOST_PATH_POINTS))
            corners = _points(self._in_space(names, points[shown.round().astype(int)]))
            self._path = points, _line("path", _PATH, corners)
        return self._path[1]

    def _in_plane(self, points: Any) -> list[Any]:
        """Return the messages of points of the robot's plane, which are complex numbers."""
        return _points(self._in_space(self._position, np.column_stack([points.real, points.imag])))

    def _footprint(self, step: Step) -> list[Any]:
        body, state = self._body, step.state_estimate
        if body is None or len(self._position) != 2:
            return []
        heading = 0.0 if body.heading is None else state[body.heading]
        place = complex(*state[list(body.options.position)])
        rim = place + body.footprint.rim() * cmath.exp(1j * heading)
        return [_line("footprint", _BODY, self._in_plane(np.append(rim, rim[0])))]

    def _seen_space(self, space: SeenSpace, obstacles: Obstacles) -> list[Any]:
        """Return the free cells as strips, and their fence."""
        stride = max(len(space.grid.cells) // _STRIPS, 1)
        (free, first), width = space.grid.sampled(stride), stride * space.grid.cell
        rows, ends = np.nonzero(np.diff(free, prepend=False, append=False))
        strips = self._in_plane(first + width * (ends - 0.5 + 1j * rows))
        fence = obstacles.centres[obstacles.new :].dot((1, 1j))
        size = max(_FENCE_CELLS, len(fence) / _MOST_BALLS) * space.grid.cell
        balls = self._in_plane(np.unique(np.round(fence / size)) * size)
        seen = Marker(ns="seen_space", type=Marker.LINE_LIST, color=_SEEN, points=strips)
        seen.scale.x = width
        return [seen, _balls("fence", size, balls)]

    def _obstacles(self, obstacles: Obstacles) -> list[Any]:
        """Return the obstacles that were given, and those that contradict the map."""
        radii = obstacles.radii[: obstacles.new]
        if not len(radii):
            return []
        centres = self._in_space(self._position, obstacles.centres[: len(radii)])
        sizes = np.ceil(np.log(np.maximum(radii, _THINNEST)) / math.log(_SIZE_RATIO))
        return [
            _balls("obstacles", 2 * _SIZE_RATIO**size, _points(centres[sizes == size]), number)
            for number, size in enumerate(np.unique(sizes).tolist())
        ]


def _line(namespace: str, colour: ColorRGBA, points: list[Point]) -> Marker:
    marker = Marker(ns=namespace, type=Marker.LINE_STRIP, color=colour, points=points)
    marker.scale.x = _LINE_WIDTH
    return marker


def _balls(namespace: str, size: float, points: list[Point], number: int = 0) -> Marker:
    marker = Marker(ns=namespace, id=number, type=Marker.SPHERE_LIST, color=_OBSTACLE)
    marker.points, marker.scale = points, Vector3(x=size, y=size, z=size)
    return marker


def _points(rows: Array) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y, z in rows.tolist()]
