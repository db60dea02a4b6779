"""What a plant must keep clear of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.errors import InputError

#: The most obstacles that may be given at once.
MAX_OBSTACLES = 100_000


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Discs or balls that stay put, in the unit of the problem's ``obstacles.position``.

    Attributes:
        centres: A row of two or three coordinates for each.
        radii: One for each.
        given: How many of the first obstacles the user gave. The others belong to the map.
        new: How many of the first obstacles must be checked again for a plan that cleared an
            earlier fence of the same map. The others are the map's fence. None stands for all, here
            and for ``given``.
        map: A token for the map of seen space, if there is one. Clearing the map changes the token.
    """

    centres: Array
    radii: Array
    given: int | None = None
    new: int | None = None
    map: object = None

    @classmethod
    def checked(cls, rows: ArrayLike, dimensions: int) -> Obstacles:
        """Return a copy of a user's obstacles, or raise an InputError that names the fault.

        Args:
            rows: For each obstacle, the coordinates of its centre and then its radius.
            dimensions: How many states the problem's position has; 0 if it names none.
        """
        form = f"The obstacles must be a list, each ({', '.join('xyz'[: dimensions or 2])}, radius)"
        try:
            table = frozen(rows)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{form}.", code="obstacles_shape") from None
        if not table.size:
            return NO_OBSTACLES
        if not dimensions:
            raise InputError(
                "The problem does not say which states must keep clear of obstacles. Add, for "
                "example, obstacles: {position: [x, y], clearance: 0.1}.",
                code="no_position",
            )
        if table.shape[1:] != (dimensions + 1,):
            raise InputError(f"{form}, but have shape {table.shape}.", code="obstacles_shape")
        if len(table) > MAX_OBSTACLES:
            message = f"There are {len(table):,} obstacles; the most is {MAX_OBSTACLES:,}."
            raise InputError(message, code="too_many_obstacles", count=len(table))
        if not (good := np.isfinite(table).all(axis=1) & (table[:, -1] >= 0)).all():
            index = int(good.argmin())
            raise InputError(
                f"Obstacle {index} is {tuple(table[index].tolist())}, but its numbers must be "
                "finite, and its radius 0 or more.",
                code="bad_obstacle",
                index=index,
            )
        return cls(frozen(table[:, :-1].copy(order="C")), frozen(table[:, -1]))

    def __len__(self) -> int:
        return len(self.radii)


NO_OBSTACLES = Obstacles(frozen(np.empty((0, 2))), frozen([]))
