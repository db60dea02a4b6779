"""All the space that a robot has seen free during a run, coarsely, for its report."""

from __future__ import annotations

import numpy as np

from rampc_ros.control.surroundings import Surroundings
from rampc_ros.core.arrays import Array

# Along each axis, the survey keeps one in _STRIDE of the map's cells. The stride doubles whenever
# the survey would be more than _MOST_POINTS across.
_STRIDE, _MOST_POINTS = 4, 320


class Survey:
    """Collects the maps of a run.

    Attributes:
        fence: The last map's fence, as rows of x and y.
    """

    def __init__(self) -> None:
        self.fence = np.empty((0, 2))
        self._stride, self._cell = _STRIDE, 0.0
        # The cells that have been free, as complex numbers that count strides.
        self._cells = np.empty(0, dtype=complex)

    def add(self, surroundings: Surroundings) -> None:
        """Take in the present map, if there is one."""
        space, obstacles = surroundings.space, surroundings.obstacles
        if space is None or obstacles.map is None:
            return
        self._cell, self.fence = space.grid.cell, obstacles.centres[obstacles.new :]
        free, first = space.grid.sampled(self._stride)
        rows, columns = np.nonzero(free)
        corner = np.round((first / self._cell - (0.5 + 0.5j)) / self._stride)
        cells = self._cells = np.union1d(self._cells, corner + columns + 1j * rows)
        if len(cells) and max(np.ptp(cells.real), np.ptp(cells.imag)) > _MOST_POINTS:
            self._stride = 2 * self._stride
            self._cells = cells[np.round(cells / 2) * 2 == cells] / 2

    def free(self) -> tuple[Array, Array, Array]:
        """Return a lattice's x and y, and a row for each y with 1 where it was free and else -1."""
        cells = self._cells if len(self._cells) else np.zeros(1, dtype=complex)
        x, y = (np.arange(part.min() - 1, part.max() + 2) for part in (cells.real, cells.imag))
        values = np.full((len(y), len(x)), -1.0)
        values[(self._cells.imag - y[0]).astype(int), (self._cells.real - x[0]).astype(int)] = 1.0
        return (x * self._stride + 0.5) * self._cell, (y * self._stride + 0.5) * self._cell, values
