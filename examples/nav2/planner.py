"""A planner on a grid. As with Nav2's NavFn, only the last pose of a path has a heading."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid, Path
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

INFLATION = 0.55  # m. A cell costs more the nearer than this it is to an obstacle.


class Planner:
    """Finds the cheapest way from every cell of a map to one goal, given as x, y and heading."""

    def __init__(self, grid: OccupancyGrid, goal: tuple[float, float, float]) -> None:
        self.goal, self.cell, self.width = goal, grid.info.resolution, grid.info.width
        free = np.reshape(grid.data, (grid.info.height, self.width)) == 0
        room = self.cell * ndimage.distance_transform_edt(free).ravel()
        costs = 1 + 1000 * np.maximum(1 - room / INFLATION, 0) ** 4
        steps = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]
        moves = sparse.diags(
            [math.hypot(*step) for step in steps],
            [x + y * self.width for x, y in steps],
            shape=(free.size, free.size),
        )
        graph = (moves @ sparse.diags(costs)).tocsr()
        _, self.next = dijkstra(graph, indices=self.index(*goal[:2]), return_predecessors=True)

    def index(self, x: float, y: float) -> int:
        return int(x / self.cell) + int(y / self.cell) * self.width

    def plan(self, x: float, y: float) -> Path:
        path, index = Path(), self.index(x, y)
        path.header.frame_id = "map"
        while index >= 0:
            path.poses.append(PoseStamped())
            place = path.poses[-1].pose.position
            place.y, place.x = (self.cell * (k + 0.5) for k in divmod(index, self.width))
            index = int(self.next[index])
        last = path.poses[-1].pose
        last.position.x, last.position.y, yaw = self.goal
        last.orientation.z, last.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return path
