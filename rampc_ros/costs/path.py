"""Follow a path that has no times.

The targets run along the path at a given speed, but never far ahead of where the last plan put the
robot at the same stage. So they slow down wherever the plant's limits slow the robot, whatever
those limits are, and a robot that falls behind is not drawn across to a distant target.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_points, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.core.text import suggestion
from rampc_ros.costs.polyline import Polyline
from rampc_ros.costs.targets import Targets
from rampc_ros.problem.types import Problem

MAX_PATH_POINTS = 100_000

# A pace is a distance per sample. A target leads the robot by at most this many of its paces.
_LEAD_PACES = 2.5
# A robot that cannot go faster would cut each bend to catch up. So at full pace, the lead is
# shorter by this many times the plan's furthest offset from the path, up to so many paces.
_PER_OFFSET, _SPENT_PACES = 3.0, 2.0
# Until the robot has shown its pace, that is taken to be this share of the one asked for.
_FIRST_PACE = 0.1
# The lead shrinks to this share where the plan is off the path, or does not face along it. So a
# robot turns before it drives on, and one that cannot turn on the spot still creeps forward.
_LEAST_LEAD = 0.3


class PathCost:
    """Moves the robot along straight lines through ``points``, and then holds it at the last one.

    The robot joins the path where it is nearest.

    Args:
        points: One row for each point, in the unit of the position states.
        speed: The speed along the path where the limits allow it, in that unit per second.
        position: The names of the two or three states that the columns of ``points`` are.
        heading: The name of a state, in radians, that should point along the path.
        final_heading: The heading to turn to at the end, in radians.
        held: Targets that other states keep meanwhile. The default is the problem's setpoint.

    Raises:
        InputError: if the path is empty, too long or not finite, or a name is unknown.
    """

    def __init__(
        self,
        problem: Problem,
        points: ArrayLike,
        speed: float,
        position: Sequence[str] = ("x", "y"),
        heading: str | None = None,
        final_heading: float | None = None,
        held: Mapping[str, float] | None = None,
    ) -> None:
        if not 0 < speed < math.inf:
            raise InputError(
                f"The speed along a path must be above 0, but is {speed}.", code="speed"
            )
        if len(position) not in (2, 3):
            raise InputError(f"A path's position is two or three states, not {len(position)}.")
        if final_heading is not None and (heading is None or not math.isfinite(final_heading)):
            raise InputError(
                "final_heading must be finite, and needs a state as `heading`.", code="no_heading"
            )
        self._position = [_state_index(problem, name) for name in position]
        self._heading = None if heading is None else _state_index(problem, heading)
        self.points = frozen(as_points(points, "A path", MAX_PATH_POINTS, position))
        self._line = Polyline(self.points)
        self._final_heading = final_heading
        self._pace = speed * problem.sample_time
        self._shown_pace = _FIRST_PACE * self._pace
        self._rows = (problem.horizon or 0) + 1
        self._others = np.full(len(problem.target_names), np.nan)
        held = problem.setpoint if held is None else held
        for index, name in enumerate(problem.states.names):
            self._others[index] = held.get(name, math.nan)
        self._progress = self._first_target = 0.0
        self._last_place: Array | None = None

    @property
    def progress(self) -> float:
        """How far along the path the robot has come."""
        return self._progress

    def targets(self, time: float, state: Array, predicted: Array | None = None) -> Targets:
        here = state[self._position]
        if self._last_place is None:
            self._progress = self._first_target = self._line.entry(here, self._pace)
            self._last_place = here
        expected = np.tile(state, (self._rows, 1))
        if predicted is not None:
            expected[1:] = predicted[np.minimum(np.arange(2, self._rows + 1), len(predicted) - 1)]
        places = expected[:, self._position]
        steps = np.linalg.norm(np.diff(places, axis=0, prepend=[self._last_place]), axis=1)
        self._shown_pace = min(max(self._shown_pace, steps[2:].max(initial=0.0)), self._pace)
        leads = np.full(self._rows, _LEAD_PACES * self._shown_pace)
        reached = self._line.follow(places, self._progress, 2 * steps + leads, self._shown_pace / 4)
        self._progress, self._last_place = float(reached[0]), here
        offsets = np.linalg.norm(places - self._line.at(reached), axis=1)
        shares = 1 - offsets / (2 * leads)
        if self._heading is not None:
            shares *= np.cos(expected[:, self._heading] - self._directions(reached)).clip(0)
        spent = min(_SPENT_PACES, _PER_OFFSET * offsets.max() / self._shown_pace)
        leads -= spent * np.minimum(steps, self._shown_pace)
        distances = self._distances(reached + leads * np.maximum(shares, _LEAST_LEAD))
        values = np.tile(self._others, (self._rows, 1))
        values[:, self._position] = self._line.at(distances)
        if self._heading is not None:
            values[:, self._heading] = self._headings(distances, state[self._heading])
        return Targets(frozen(values))

    def _distances(self, furthest: Array) -> Array:
        """Return how far along the path each stage's target lies, given how far it may."""
        at_speed = self._pace * np.arange(self._rows)
        furthest[0] = min(furthest[0], max(self._first_target, self._progress))
        distances = np.minimum.accumulate(furthest - at_speed) + at_speed
        distances = np.minimum(np.maximum.accumulate(distances), self._line.length)
        self._first_target = distances[0] + self._pace
        return distances

    def _directions(self, distances: Array) -> Array:
        """Return the path's angle at each distance. A chord smooths the steps of a grid."""
        reach = _LEAD_PACES * self._shown_pace
        chords = self._line.at(distances + reach) - self._line.at(distances - reach)
        return np.arctan2(chords[:, 1], chords[:, 0])

    def _headings(self, distances: Array, present: float) -> Array:
        """Return the heading's target at each distance, in the turn that the robot is in."""
        if self._final_heading is not None and distances[0] == self._line.length:
            angles = np.full(len(distances), self._final_heading)
        elif self._line.length == 0:
            angles = np.full(len(distances), present)
        else:
            angles = self._directions(distances)
        return np.unwrap(np.append(present, angles))[1:]


def _state_index(problem: Problem, name: str) -> int:
    names = problem.states.names
    if name not in names:
        raise InputError(
            f"A path needs the state '{name}'. {suggestion(str(name), names)}", code="unknown_state"
        )
    return names.index(name)
