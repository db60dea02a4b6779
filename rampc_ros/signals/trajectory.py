"""A ``trajectory_msgs/JointTrajectory`` as a forecast, or as a reference as in ros2_control."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from rampc_ros.core.arrays import Array, as_points
from rampc_ros.core.errors import InputError
from rampc_ros.core.text import shorten, suggestion
from rampc_ros.costs.reference import Reference
from rampc_ros.costs.setpoint import free_angles
from rampc_ros.model.angles import nearest_turn
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.readers import nanoseconds
from rampc_ros.signals.wiring import Channel, fields_by_name

FORECAST_TOPIC, FORECAST_TYPE = "forecast", "trajectory_msgs/msg/JointTrajectory"
MAX_TRAJECTORY_POINTS = 100_000

_QUANTITIES = ("positions", "velocities", "accelerations")


@cache
def _hermite_basis(order: int) -> Array:
    """Return the matrix from ``order`` derivatives at 0 and at 1 to a polynomial's coefficients."""
    powers = np.eye(2 * order)
    ends = [
        polynomial.polyval(t, polynomial.polyder(powers, n)) for t in (0, 1) for n in range(order)
    ]
    return np.linalg.inv(ends)


class TrajectoryNames:
    """Which states or outputs the names of a trajectory stand for.

    A joint of ``state_fields`` stands for the states that are its position and its velocity.

    Attributes:
        continuous: The states that are angles whose turn does not matter.
    """

    def __init__(self, problem: Problem, channel: Channel) -> None:
        self.continuous = {problem.states.names[i] for i in free_angles(problem)}
        self._targets = {name: {"position": name} for name in problem.target_names}
        joints: dict[str, dict[str, str]] = {}
        for name, field in fields_by_name(channel, problem.measured.names).items():
            if field.joint is not None:
                joints.setdefault(field.joint, {})[str(field.steps[0])] = name
        self._targets.update({joint: of for joint, of in joints.items() if "position" in of})

    def __getitem__(self, name: str) -> Mapping[str, str]:
        if name not in self._targets:
            raise InputError(
                f"'{shorten(name)}' is no state, output or joint. {suggestion(name, self._targets)}"
            )
        return self._targets[name]


class SplineTrajectory:
    """One checked message.

    Between its points it is linear if they have only positions, cubic if they all have velocities,
    and quintic if they all have accelerations too. After the last point it holds still.

    Args:
        received: The time of receipt in nanoseconds, at which a message with no stamp starts.

    Raises:
        InputError: naming what is wrong with the message.
    """

    def __init__(self, message: Any, names: TrajectoryNames, received: int) -> None:
        points, joints = message.points, list(message.joint_names)
        if not points or not joints:
            raise InputError("It has no points or no names.")
        self._targets, self._continuous = [names[joint] for joint in joints], names.continuous
        if len({target["position"] for target in self._targets}) < len(joints):
            raise InputError(f"It names a joint twice: {shorten(', '.join(joints))}.")
        tables = [_table(points, _QUANTITIES[0], joints)]
        self._start = nanoseconds(message.header.stamp) or received
        self._times = np.array([nanoseconds(point.time_from_start) for point in points]) / SECOND
        if (back := np.flatnonzero(np.diff(self._times) <= 0)).size:
            raise InputError(
                f"The time of point {back[0] + 1} is not after that of the one before."
            )
        for quantity in _QUANTITIES[1:]:
            if not all(len(getattr(point, quantity)) for point in points):
                break
            tables.append(_table(points, quantity, joints))
        self._derivatives = np.stack(tables, axis=1)

    def reference(
        self,
        problem: Problem,
        instant: int,
        present: Mapping[str, float],
        held: Mapping[str, float],
    ) -> SplineReference:
        """Return the reference that begins with the tick at ``instant``, in nanoseconds.

        Args:
            present: The present values of states and outputs, as far as they are known. If the
                first point is still to come, the reference leads from these to it.
            held: The targets in force. A joint's velocity gets a target only if it has a target
                already. Otherwise a later setpoint for the position would leave a stale target for
                the velocity.
        """
        knots, derivatives = self._times + (self._start - instant) / SECOND, self._derivatives
        if knots[0] > 0:
            first = np.zeros_like(derivatives[0])
            for column, target in enumerate(self._targets):
                name, aim = target["position"], derivatives.item(0, 0, column)
                start = present.get(name, aim)
                # A continuous joint takes the short way, however many turns it has counted.
                first[0, column] = nearest_turn(aim, start) if name in self._continuous else start
                first[1:2, column] = present.get(target.get("velocity", ""), 0.0)
            knots, derivatives = np.append(0.0, knots), np.concatenate([[first], derivatives])
        columns = {target["position"]: column for column, target in enumerate(self._targets)}
        for column, target in enumerate(self._targets, len(self._targets)):
            if target.get("velocity") in held:
                columns[target["velocity"]] = column
        return SplineReference(problem, knots, derivatives, columns, held)


class SplineReference(Reference):
    """A spline that each tick evaluates over its own horizon, so that its length costs nothing.

    Args:
        knots: Increasing seconds from the first tick. The first is not after 0.
        derivatives: Indexed by knot, order and joint.
        columns: For each target, its place among the joints' positions and then their velocities.

    Attributes:
        duration: The time of the last knot. It is negative for a trajectory that is over.
    """

    def __init__(
        self,
        problem: Problem,
        knots: Array,
        derivatives: Array,
        columns: Mapping[str, int],
        held: Mapping[str, float],
    ) -> None:
        super().__init__(problem, list(columns), held)
        self._knots, self._derivatives, self._chosen = knots, derivatives, list(columns.values())
        self.duration = knots.item(-1)

    def values(self, times: Array) -> Array:
        positions = np.tile(self._derivatives[-1, 0], (len(times), 1))
        velocities = np.zeros_like(positions)
        if (moving := times < self.duration).any():
            spline = _spline(self._knots, self._derivatives, times[moving])
            positions[moving], velocities[moving] = spline
        return np.hstack([positions, velocities])[:, self._chosen]


def forecast_points(message: Any) -> tuple[Array, dict[str, Array]]:
    """Return a forecast's seconds from its stamp, and each name's values at those times."""
    names, points = list(message.joint_names), message.points
    if len(set(names)) < len(names):
        raise InputError(f"It has a name twice: {shorten(', '.join(names))}.", code="duplicate")
    table = _table(points, _QUANTITIES[0], names)
    times = np.array([nanoseconds(point.time_from_start) for point in points]) / SECOND
    return times, dict(zip(names, table.T, strict=True))


def _spline(knots: Array, derivatives: Array, times: Array) -> tuple[Array, Array]:
    """Return values and rates. ``derivatives`` is indexed by knot, order and joint."""
    order = derivatives.shape[1]
    segment = np.searchsorted(knots, times, side="right") - 1
    lengths = (knots[segment + 1] - knots[segment])[:, None]
    scale = lengths[:, :, None] ** np.arange(order)[:, None]
    ends = np.concatenate([derivatives[segment] * scale, derivatives[segment + 1] * scale], axis=1)
    coefficients = np.einsum("pe,tej->ptj", _hermite_basis(order), ends)
    shares = (times - knots[segment])[:, None] / lengths
    rates = polynomial.polyval(shares, polynomial.polyder(coefficients), tensor=False) / lengths
    return polynomial.polyval(shares, coefficients, tensor=False), rates


def _table(points: Any, quantity: str, joints: list[str]) -> Array:
    rows = [getattr(point, quantity) for point in points]
    for number, row in enumerate(rows):
        if len(row) != len(joints):
            raise InputError(f"Point {number} has {len(row)} {quantity} for {len(joints)} names.")
    return as_points(rows, f"Its {quantity}", MAX_TRAJECTORY_POINTS, joints)
