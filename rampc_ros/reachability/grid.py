"""A grid of free and unknown cells that follows the robot, with lengths in metres.

Points of the plane are complex numbers. grid.h does the work.
"""

from __future__ import annotations

import math
from enum import IntEnum
from functools import cache

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.reachability import library
from rampc_ros.reachability.library import ROUND_OFF, Native, doubles
from rampc_ros.reachability.scans import Flags, Points

# A cell is freed only if it is clear of obstacles by this share of a cell. Without that, the
# outermost cells would be lost at the first move.
_CREDIT = 0.3
# The grid moves once the robot is this share of its side from the middle.
_OFF_CENTRE = 0.05
# A move that needs more passes of erosion than this leaves nothing worth keeping.
_MOST_PASSES = 50
# grid.h allows for round-off only within so many cells. An outline beyond that frees nothing.
_FURTHEST = 2**20

_ffi = library.declared(library.FOLDER, "grid_interface.h")
_ARRAYS = {np.dtype(kind): f"{kind}_t[]" for kind in ("int16", "int32", "uint8", "uint64")}


@cache
def grid_library() -> Native:
    return _ffi.dlopen(library.build(library.FOLDER / "grid.h", "-O3"))


class Cutting(IntEnum):
    """Which returns are cut out of the free cells, as in grid_interface.h."""

    NONE = 0
    CONTRADICTIONS = 1
    ALL = 2


class Grid:
    """Knows, for each free cell, a distance within which there is no obstacle.

    Args:
        cell: The side of a cell.
        reach: How far the grid reaches from its middle, along each axis.

    Attributes:
        cells: As in grid_interface.h. A cell is free if its value is not 0.
    """

    def __init__(self, cell: float, reach: float) -> None:
        self.cell, self._side, self._library = cell, 2 * math.ceil(reach / cell), grid_library()
        side = self._side
        self.cells, self._spare = np.zeros((2, side, side), np.int16)
        self._hits = np.zeros((side, side), np.uint8)
        self._scratch = np.zeros((side, side + 1), np.int32), np.zeros((side, side // 64 + 1), "u8")
        self._corner = 0j
        self._fence = np.empty(16 * side, dtype=complex)

    def clear(self, middle: complex) -> None:
        """Make every cell unknown, and put the grid's middle at a point."""
        self.cells[:], self._hits[:] = 0, 0
        self._corner = _floor(middle / self.cell) - self._side // 2 * (1 + 1j)

    def follow(self, place: complex, shift: float, turn: float) -> bool:
        """Allow for a move of the frame, and keep the grid's middle near the robot.

        Tell whether that could be done. After too long a move, the grid must be cleared.

        Args:
            place: Where the robot is.
            shift, turn: The frame has moved by at most shift + turn * r at the distance r from it.
        """
        side, at = self._side, self._in_cells(place)
        offset, shift = _floor(at) - side // 2 * (1 + 1j), shift / self.cell
        # Each pass lets the inner cells regain one cell of distance, so it must not take more.
        passes = 1 + math.floor(shift + turn * side / 2)
        if passes > _MOST_PASSES or abs(offset) > side / 2:
            return False
        for _ in range(passes):
            result = _pointer(self._spare)
            shares = shift / passes * (1 + ROUND_OFF), turn / passes * (1 + ROUND_OFF)
            self._library.erode(self._native(), result, at.real, at.imag, *shares)
            self.cells, self._spare = self._spare, self.cells
        if abs(offset) > _OFF_CENTRE * side:
            self._corner += offset
            rows, columns = (_kept(int(by), side) for by in (offset.imag, offset.real))
            for layer in (self.cells, self._hits):
                kept = layer[rows[0], columns[0]].copy()
                layer[:] = 0
                layer[rows[1], columns[1]] = kept
        return True

    def free(self, vertices: Points, errors: Array, lidar: int) -> None:
        """Free what lies inside a closed outline, whatever each vertex's error along either axis.

        Args:
            lidar: The bit of the lidar that saw it. The returns of other lidars stay.
        """
        table = self._table(vertices, errors + _CREDIT * self.cell)
        parts = math.floor(_CREDIT * self._library.CELL_PARTS)
        if np.abs(table).max() < _FURTHEST:
            self._library.free_inside(self._native(), doubles(table), len(table), parts, lidar)

    def add_hits(self, centres: Points, radii: Array, lidar: int, cutting: Cutting) -> Flags:
        """Remember returns, and tell which contradict the grid, since their discs were free."""
        table, found = self._table(centres, radii), np.zeros(len(radii), dtype=bool)
        marks = _pointer(found.view(np.uint8))
        self._library.add_hits(self._native(), doubles(table), len(table), lidar, cutting, marks)
        return found

    def along(self, starts: Points, ends: Points) -> tuple[Flags, Flags]:
        """Tell which rays pass a remembered return, and which pass an unknown cell."""
        rays = self._in_cells(np.column_stack([starts, ends])).view(float)
        found, native = np.zeros(len(rays), np.uint8), self._library
        native.follow_rays(self._native(), doubles(rays), len(rays), _pointer(found))
        return found & native.MEETS_HIT > 0, found & native.MEETS_UNKNOWN > 0

    def is_free(self, point: complex, error: float) -> bool:
        """Tell whether all is free that lies within ``error`` of a point along both axes."""
        cells = self.cells[self._square(point, error)]
        return bool(cells.size and cells.all())

    def has_hit_near(self, point: complex, distance: float) -> bool:
        """Tell whether a return is remembered within ``distance`` of a point along both axes."""
        return bool(self._hits[self._square(point, distance)].any())

    def sampled(self, stride: int) -> tuple[Flags, complex]:
        """Return whether the cells at a stride are free, and the centre of the first of those.

        They are the same cells of the plane wherever the grid is.
        """
        column, row = int(-self._corner.real % stride), int(-self._corner.imag % stride)
        first = (self._corner + complex(column + 0.5, row + 0.5)) * self.cell
        return self.cells[row::stride, column::stride] > 0, first

    def fence(self) -> tuple[Points, float]:
        """Return the centres and the radius of discs that cover the boundary of the free cells."""
        while True:
            room = self._fence
            count = self._library.list_fence(self._native(), doubles(room.view(float)), len(room))
            if count <= len(room):
                radius = math.sqrt(0.5) * self.cell + self._round_off()
                return (room[:count] + self._corner) * self.cell, radius
            self._fence = np.empty(2 * count, dtype=complex)

    def _square(self, point: complex, reach: float) -> tuple[slice, slice]:
        """Return the rows and the columns within ``reach`` of a point."""
        at, cells = self._in_cells(point), reach / self.cell
        rows, columns = (
            slice(max(math.floor(middle - cells), 0), max(math.floor(middle + cells) + 1, 0))
            for middle in (at.imag, at.real)
        )
        return rows, columns

    def _round_off(self) -> float:
        """Bound the round-off in a point within a few sides of the grid, in metres."""
        return ROUND_OFF * self.cell * (abs(self._corner) + 4 * self._side)

    def _in_cells(self, points: Native) -> Native:
        return points / self.cell - self._corner

    def _table(self, points: Points, errors: Array) -> Array:
        """Return a row (x, y, error) in cells for each point."""
        table, points = np.empty((len(points), 3)), self._in_cells(points)
        table[:, 0], table[:, 1] = points.real, points.imag
        table[:, 2] = (errors + self._round_off()) / self.cell
        return table

    def _native(self) -> Native:
        layers: list[np.ndarray] = [self.cells, self._hits, *self._scratch]
        return _ffi.new("Grid *", [self._side, *map(_pointer, layers)])


def _pointer(integers: np.ndarray) -> Native:
    return _ffi.from_buffer(_ARRAYS[integers.dtype], integers)


def _floor(point: complex) -> complex:
    return complex(math.floor(point.real), math.floor(point.imag))


def _kept(offset: int, side: int) -> tuple[slice, slice]:
    """Return where the inner cells that outlast a move along one axis are, before and after."""
    first, end = 1 + max(offset, 0), side - 1 + min(offset, 0)
    return slice(first, end), slice(first - offset, end - offset)
