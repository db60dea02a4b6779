"""A ``trajectory_msgs/JointTrajectory`` as a forecast, or as a reference as in ros2_control."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from itertools import takewhile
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

_RATES = ("velocities", "accelerations")
#: Gives the state or output that is a joint's "position", and perhaps its "velocity".
_Target = Mapping[str, str]


@cache
def _hermite_basis(order: int) -> Array:
    """Return the matrix from ``order`` derivatives at 0 and at 1 to a polynomial's coefficients."""
    powers = np.eye(2 * order)
    ends = [
        polynomial.polyval(t, polynomial.polyder(powers, n)) for t in (0, 1) for n in range(order)
    ]
    return np.linalg.inv(ends)


def trajectory_names(problem: Problem, channel: Channel) -> dict[str, _Target]:
    """Return what each name that a trajectory may use stands for.

    It may name a state, an output, or a joint of ``state_fields``.
    """
    joints: dict[str, dict[str, str]] = {}
    for name, field in fields_by_name(channel, problem.measured.names).items():
        if field.joint is not None:
            joints.setdefault(field.joint, {})[str(field.steps[0])] = name
    own = {name: {"position": name} for name in problem.target_names}
    return {**own, **{joint: states for joint, states in joints.items() if "position" in states}}


class Trajectory:
    """One checked message.

    Args:
        names: The result of `trajectory_names`.
        received: The time of receipt in nanoseconds, at which a message with no stamp starts.

    Attributes:
        times: The seconds from ``start``, which is in nanoseconds, to each point.
        derivatives: Indexed by point, order and joint. It has the orders that every point gives.

    Raises:
        InputError: naming what is wrong with the message.
    """

    def __init__(self, message: Any, names: Mapping[str, _Target], received: int) -> None:
        points, joints = message.points, list(message.joint_names)
        if not points or not joints:
            raise InputError("It has no points or no names.")
        for name in joints:
            if name not in names:
                hint = suggestion(name, names)
                raise InputError(f"'{shorten(name)}' is no state, output or joint. {hint}")
        self.targets = [names[joint] for joint in joints]
        if len({target["position"] for target in self.targets}) < len(joints):
            raise InputError(f"It names a joint twice: {shorten(', '.join(joints))}.")
        given = takewhile(lambda name: all(len(getattr(p, name)) for p in points), _RATES)
        tables = [_table(points, quantity, joints) for quantity in ("positions", *given)]
        self.derivatives = np.stack(tables, axis=1)
        self.start, self.times = nanoseconds(message.header.stamp) or received, _times(points)
        for index in np.flatnonzero(np.diff(self.times) <= 0):
            raise InputError(f"The time of point {index + 1} is not after that of the one before.")


class SplineReference(Reference):
    """A spline that each tick evaluates over its own horizon, so that its length costs nothing.

    Between the points it is linear if they have only positions, cubic if they all have velocities,
    and quintic if they all have accelerations too. After the last point it holds still.

    Args:
        instant: That of the first tick, in nanoseconds.
        present: The present values of states and outputs, as far as they are known. If the first
            point is still to come, the spline leads from these to it.
        held: The targets in force. A joint's velocity gets a target only if it has one already.
            Otherwise a later setpoint for the position would leave a stale target for the velocity.

    Attributes:
        duration: The seconds from the first tick to the last point. It is negative if that is past.
    """

    def __init__(
        self,
        problem: Problem,
        trajectory: Trajectory,
        instant: int,
        present: Mapping[str, float],
        held: Mapping[str, float],
    ) -> None:
        targets, derivatives = trajectory.targets, trajectory.derivatives
        knots = trajectory.times + (trajectory.start - instant) / SECOND
        if knots[0] > 0:
            first = np.zeros_like(derivatives[0])
            continuous = {problem.states.names[i] for i in free_angles(problem)}
            for column, target in enumerate(targets):
                name, aim = target["position"], derivatives.item(0, 0, column)
                start = present.get(name, aim)
                # A continuous joint takes the short way, however many turns it has counted.
                first[0, column] = nearest_turn(aim, start) if name in continuous else start
                first[1:2, column] = present.get(target.get("velocity", ""), 0.0)
            knots, derivatives = np.append(0.0, knots), np.concatenate([[first], derivatives])
        # Each target's place among the joints' positions, which their velocities follow.
        columns = {target["position"]: column for column, target in enumerate(targets)}
        for column, target in enumerate(targets, len(targets)):
            if target.get("velocity") in held:
                columns[target["velocity"]] = column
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
    return _times(points), dict(zip(names, _table(points, "positions", names).T, strict=True))


def _times(points: Any) -> Array:
    return np.array([nanoseconds(point.time_from_start) for point in points]) / SECOND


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
