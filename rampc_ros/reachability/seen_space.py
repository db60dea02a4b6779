"""The space that scans have shown to be free, remembered in the odometry's drifting frame.

docs/theory/seen-space.md has the proof. Points of the plane are complex numbers.
"""

from __future__ import annotations

import cmath
import itertools
import math

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.reachability.body import Body
from rampc_ros.reachability.grid import Cutting, Grid
from rampc_ros.reachability.lidar import Lidar
from rampc_ros.reachability.scans import Flags, Points, Rays, Scan

#: The most lidars on one robot. Each has one bit of a cell.
MAX_LIDARS = 8
# Some lidars give no return from an object that is too near, whatever `range_min` they state. Such
# a blind ring is taken to end within so many metres.
_BLIND_RING = 0.5
# Returns within _SURFACE_ANGLE of each other show how a surface runs. A lidar whose view is wider
# than _ALL_ROUND looks all round. A flat surface spans less than _HALF_ROUND. All are in radians.
_SURFACE_ANGLE, _ALL_ROUND, _HALF_ROUND = 0.3, 6.1, 3.0
# In the open, more than this share of the beams report no return. The others may meet the body.
_OPEN_SHARE = 0.5


class SeenSpace:
    """Turns poses and scans into a fence of discs round the free space that the robot is in.

    Attributes:
        grid: The free cells.
        pose: The last measured x, y and heading.
        lidars: What is remembered of each source, by its name.
    """

    def __init__(self, body: Body) -> None:
        self.body, self._options = body, body.options.seen_space
        self.grid = Grid(*body.options.map_size)
        self.lidars: dict[str, Lidar] = {}
        self.pose = np.zeros(3)
        self.clear()

    def clear(self) -> None:
        """Forget the map. The next pose begins a new one, with the start margin taken as free."""
        self._counted: Array | None = None
        self._map = object()
        self._seen_by: set[str] = set()
        # The discs that contradict the map: those cut out since the last fence, and for each lidar
        # those that touched the body in its last scan.
        self._cuts: list[tuple[Points, Array]] = []
        self._touches: dict[str, list[tuple[Points, Array]]] = {}

    @property
    def begun(self) -> bool:
        """Whether there has been a pose since the map was cleared."""
        return self._counted is not None

    def lidar(self, source: str) -> Lidar:
        """Return what is remembered of a source. There may be ``MAX_LIDARS`` of them."""
        if source not in self.lidars:
            self.lidars[source] = Lidar(1 << len(self.lidars), self.body)
        return self.lidars[source]

    def move_to(self, pose: Array) -> None:
        """Wear the map away by the drift up to a measured pose: x, y and the heading."""
        body, place, self.pose = self.body, complex(*pose[:2]), pose
        if self._counted is not None:
            travel = _travel(self._counted, pose[None])
            # What noise could explain is not counted until it adds up. Plans allow for it.
            moved = bool((travel > body.jitter).any())
            if self.grid.follow(place, *(self._drift(travel) if moved else (0.0, 0.0))):
                self._counted = pose if moved else self._counted
                return
            self.clear()
        self._counted = pose
        self.grid.clear(place)
        start = place + cmath.exp(1j * pose[2]) * body.footprint.rim(body.start_margin)
        self.grid.free(start, np.zeros(len(start)), 0)

    def add(self, scan: Scan) -> bool:
        """Free what a scan shows to be free. Tell whether the lidar seems to work.

        A scan without a return frees nothing, since a covered lidar may give it. It may also come
        from the open, so the robot may go on in the space that this lidar has already seen.
        """
        assert self._counted is not None
        body, grid, ranges, lidar = self.body, self.grid, scan.ranges, self.lidar(scan.source)
        shift, turn = self._drift(_travel(self._counted, scan.poses[:, [0, -1]].reshape(-1, 3)))
        rays = Rays.of(scan, shift + body.noise[:2].max(), turn + body.noise[2])
        hit, close, stopped = lidar.sort(scan)
        errors = scan.range_errors(ranges[hit])
        centres, radii = rays.only(hit).discs(ranges[hit], errors)
        counts, close = bool((hit & ~close).any()), close[hit]
        if counts and scan.source not in self._seen_by:
            self._seen_by.add(scan.source)
            margin = body.footprint.extent + body.start_margin + 2 * grid.cell
            near = np.abs(centres - complex(*self.pose[:2])) - radii < margin
            self._cut(centres[near], radii[near], lidar, Cutting.ALL)
        if counts:
            free, valid = np.full(len(ranges), scan.empty_range), hit | self._empty(scan, rays, hit)
            free[hit] = ranges[hit] - errors
            reach = np.minimum(free[valid], len(grid.cells) * grid.cell)
            grid.free(*rays.only(valid).outline(reach, self._options.thinnest), lidar.bit)
            self._cut(centres[~close], radii[~close], lidar, Cutting.CONTRADICTIONS)
        # No scan could free a cut beside the body again, so what appears there counts only while
        # it is seen.
        touches = self._touches[scan.source] = self._touching(scan, rays, stopped)
        if close.any():
            close[close] = grid.add_hits(centres[close], radii[close], lidar.bit, Cutting.NONE)
            touches.append((centres[close], radii[close]))
        in_the_open = scan.source in self._seen_by and np.mean(ranges == math.inf) > _OPEN_SHARE
        return counts or bool(in_the_open)

    def obstacles(self, given: Obstacles) -> Obstacles:
        """Return the given obstacles, what has contradicted the map since the last call, and the
        fence."""
        body, pose = self.body, self.pose
        parts, self._cuts = [*self._cuts, *itertools.chain(*self._touches.values())], []
        new = len(given) + sum(len(radii) for _, radii in parts)
        fence, radius = self.grid.fence()
        parts.append((fence, np.full(len(fence), radius)))
        # A body that lies wholly in unknown space meets no fence, so it is ringed with discs.
        place, facing, step = complex(*pose[:2]), cmath.exp(1j * pose[2]), body.error + radius
        if not self.grid.is_free(place + facing * body.footprint.corners.mean(), body.error):
            ring = place + facing * body.footprint.rim(step)
            parts.append((ring, np.full(len(ring), 3 * step)))
        centres, radii = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Obstacles(
            np.concatenate([given.centres, centres.view(float).reshape(-1, 2)]),
            np.concatenate([given.radii, radii]),
            given=len(given),
            new=new,
            map=self._map,
        )

    def _drift(self, travel: Array) -> tuple[float, float]:
        """Bound how far the frame moves at the robot, and turns, over a measured travel."""
        body = self.body
        distance, angle = travel + body.jitter
        shift, turn = body.drift.dot((distance, angle)).tolist()
        return shift + turn * (distance + body.jitter[0]), turn

    def _cut(self, centres: Points, radii: Array, lidar: Lidar, cutting: Cutting) -> None:
        if (cut := self.grid.add_hits(centres, radii, lidar.bit, cutting)).any():
            self._cuts.append((centres[cut], radii[cut]))

    def _empty(self, scan: Scan, rays: Rays, hit: Flags) -> Flags:
        """Tell which beams show free space by having no return."""
        empty = (scan.ranges == math.inf) & (scan.empty_range > 0)
        if empty.any():
            ring = max(_BLIND_RING, scan.range_min)
            returned, unknown = self._along(rays.only(empty), ring)
            unknown &= _maybe_in_blind_ring(scan, hit, ring)[empty]
            if scan.range_min:
                unknown |= self._along(rays.only(empty), scan.range_min)[1]
            empty[empty] = ~(returned | unknown)
        return empty

    def _touching(self, scan: Scan, rays: Rays, stopped: Flags) -> list[tuple[Points, Array]]:
        """Return a disc at the body's edge for each beam that a thing stopped in free space."""
        if not stopped.any():
            return []
        unknown = self._along(rays.only(stopped), scan.range_min or _BLIND_RING)[1]
        stopped[stopped] = ~unknown | np.isfinite(scan.ranges[stopped])
        edge = self.body.footprint.exits(scan.mount, np.exp(1j * scan.angles[stopped]))
        return [rays.only(stopped).discs(edge, np.zeros(len(edge)))]

    def _along(self, rays: Rays, length: float) -> tuple[Flags, Flags]:
        return self.grid.along(rays.origins[0], rays.origins[0] + length * rays.directions[0])


def _maybe_in_blind_ring(scan: Scan, hit: Flags, ring: float) -> Flags:
    """Flag each run of beams with no return that borders on a surface which may go on unseen.

    A surface that enters a blind ring is nearest where its returns end. Towards a true edge, such
    as that of a post, the ranges grow. A sliver of surface tells too little, unless another lies at
    the same range on the run's other side.
    """
    ranges, empty = scan.ranges, scan.ranges == math.inf
    runs, flagged = np.cumsum(hit), np.zeros(len(ranges), dtype=bool)
    if np.ptp(scan.angles) > _ALL_ROUND:
        runs[runs == runs[-1]] = 0
    slivers: dict[int, float] = {}
    silent = ~hit & np.isin(runs, runs[empty])
    for side in (-1, 1):
        for border in np.flatnonzero(hit & (ranges < ring) & np.roll(silent, side)).tolist():
            turns = np.abs(np.angle(np.exp(1j * (scan.angles - scan.angles[border]))))
            surface, run = hit & (turns < _SURFACE_ANGLE), runs.item((border - side) % len(ranges))
            error, beams = 2 * scan.range_errors(ranges[border]), empty & (runs == run)
            if ranges[surface].min() < ranges[border] - error:
                continue
            paired = abs(slivers.get(run, math.inf) - ranges[border]) <= error
            wide = turns[surface].max() > _SURFACE_ANGLE / 2
            if wide or (paired and turns[beams].max() < _HALF_ROUND):
                flagged |= beams
            slivers[run] = ranges.item(border)
    return flagged


def _travel(start: Array, ends: Array) -> Array:
    """Return the greatest distance and the greatest angle from one pose to some others."""
    changes = (ends - start).tolist()
    distance = max(math.hypot(x, y) for x, y, _ in changes)
    return np.array([distance, max(abs(math.remainder(turn, math.tau)) for *_, turn in changes)])
