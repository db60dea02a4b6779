"""Follow a path that has no times.

The targets run along the path at a given speed, but never far ahead of where the last plan put the
robot at the same stage. So they slow down wherever the plant's limits slow the robot, whatever
those limits are, and a robot that falls behind is not drawn across to a distant target.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_points, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.core.text import suggestion
from rampc_ros.costs.drive import Drive, SpeedLimit
from rampc_ros.costs.route import MAX_PATH_POINTS, Route
from rampc_ros.costs.targets import Targets
from rampc_ros.problem.types import Problem

# A pace is a distance per sample. A target leads the robot by at most this many of its paces.
_LEAD_PACES = 2.5
# A robot that cannot go faster would cut each bend to catch up. So at full pace, the lead shrinks
# by _PER_OFFSET times the plan's furthest offset from the path, but by _SPENT_PACES paces at most.
_PER_OFFSET, _SPENT_PACES = 3.0, 2.0
# Where no input is a speed, the robot's pace counts as this share of the requested pace until the
# robot has gone faster. A car turns only as it drives, so its targets always keep their full lead.
_FIRST_PACE = 0.1
# The lead shrinks to this share where the plan is off the path, or does not face along it. So a
# robot that can turn on the spot does so before it drives on.
_LEAST_LEAD = 0.3
# A robot beside the path heads for a point that is this many leads ahead on it, plus one grain.
_RETURN_LEADS = 2.0
# On a straight, the lead is at least this many times the offset that noise can cause. A shorter
# lead would pull a slow robot too weakly. The speed limit still keeps the robot from going too
# fast.
_LEAD_NOISES = 10.0
# In a bend the targets slow down, by this power of the cosine of the turn within one lead.
_BEND_POWER = 2
# The following distances count in the route's grains, which are 5 cm on all but tiny paths.
# A robot that is further than this from a new path first drives to its first point.
_JOIN = 10.0
# This is enough if the path runs beside one that is done, as the next row of a field does.
_BESIDE = 3.0
# A leg is done once the robot is within _AT_END of its end. _NEAR_END is enough if the robot has
# made no headway for _PATIENCE seconds.
_AT_END, _NEAR_END, _PATIENCE = 0.4, 5.0, 1.0
# Two paths whose first or last points are this close count as starting or ending alike.
_ALIKE = 10.0
# Two stretches are compared at _COMPARED points, of which the share _MOST must be that close.
_COMPARED, _MOST = 15, 0.8
# A path that comes again at least this often, in seconds, continues the task and does not restart
# it.
_STREAM = 10.0


class PathCost:
    """Moves the robot along straight lines through ``points``, and then holds it at the last one.

    Args:
        points: One row for each point, in the unit of the position states.
        speed: The limit on the speed, in that unit per second.
        position: The names of the two or three states that the columns of ``points`` are.
        heading: The name of a state, in radians, that should point along the path.
        final_heading: The heading to turn to at the end, in radians. The default is the last of
            ``headings``.
        headings: The heading at each point, in radians. A segment that points against them is
            driven in reverse.

    Attributes:
        position: The indices of the position's states.
        speed: As above. It may be changed between ticks.
        origin: The x, y and yaw of the path's frame in that of the states. It may be changed too.
        remaining: The distance left along the path at the last tick, or NaN before the first.
        turn_left: The turn in radians from the last tick's heading to the final one, if any.
        tolerance: A robot that gets no nearer than this to the end turns to the final heading.
        finished: Whether the robot has come to the path's end, and has at most to turn.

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
        headings: ArrayLike | None = None,
    ) -> None:
        if not 0 < speed < math.inf:
            raise InputError(f"A path's speed must be above 0, but is {speed}.", code="speed")
        if len(position) not in (2, 3):
            raise InputError(f"A path's position is two or three states, not {len(position)}.")
        self.position = [_state_index(problem, name) for name in position]
        # A body that can move sideways keeps the heading that it has. Any other faces its way.
        self._facing = None
        if heading is None and (own := _own_heading(problem, tuple(position))):
            gains = drive_of(problem, tuple(position), own).gains
            if gains[0].any() and not gains[1:].any():
                heading = own
            elif gains[1:].any():
                self._facing = _state_index(problem, own)
        self._heading = None if heading is None else _state_index(problem, heading)
        self.points = frozen(as_points(points, "A path", MAX_PATH_POINTS, position))
        if headings is not None:
            headings = as_points(headings, "A path's headings", MAX_PATH_POINTS)
            if len(headings) != len(self.points):
                words = f"The path has {len(self.points)} points, but {len(headings)} headings."
                raise InputError(words, code="shape")
            final_heading = headings.item(-1) if final_heading is None else final_heading
        if final_heading is not None and (heading is None or not math.isfinite(final_heading)):
            words = "A path's headings must be finite, and need a state as `heading`."
            raise InputError(words, code="no_heading")
        self.speed, self.origin, self.final_heading = speed, (0.0, 0.0, 0.0), final_heading
        self.remaining, self.turn_left, self.tolerance, self.finished = math.nan, 0.0, 0.0, False
        self.drive = drive_of(problem, tuple(position), heading)
        self._route = Route.through(self.points, headings)
        self._period, self._rows = problem.sample_time, (problem.horizon or 0) + 1
        # An offset within this much may be the sensors' alone.
        self._noise = 2 * max(problem.states[i].noise for i in self.position)
        self._names = problem.states.names
        self._others = np.full(len(problem.target_names), np.nan)
        self._placed = self.origin, self.points
        self._earlier: PathCost | None = None
        self._last_place: Array | None = None
        self._progress = self._first_target = self._shown_pace = self._lead_in = 0.0
        self._leg, self._resent, self._reach = 0, False, _JOIN
        self._age = self._stalled = self._headway = 0.0

    @property
    def progress(self) -> float:
        """How far along the path the robot has come. It is negative on the way to the path."""
        return self._progress - self._lead_in

    def take_over(self, earlier: object, held: Mapping[str, float]) -> None:
        """Go on from the last task's cost. If that was a path like this one, keep its progress.

        Args:
            held: Targets that the other states keep meanwhile.
        """
        self._others[: len(self._names)] = [held.get(name, math.nan) for name in self._names]
        if isinstance(earlier, PathCost) and earlier._last_place is None:
            earlier = earlier._earlier
        if isinstance(earlier, PathCost) and earlier.position == self.position:
            done = earlier.finished and not (earlier._resent and earlier._age < _STREAM)
            if not (done and self._alike(earlier, 0)):
                self._earlier, self._resent = earlier, True
            elif math.dist(self.points[-1], earlier.points[-1]) > _BESIDE * self._route.grain:
                self._reach = _BESIDE

    def placed(self) -> Array:
        """Return the points in the frame of the states."""
        if self._placed[0] != self.origin:
            self._placed = self.origin, self._from_path(self.points)
        return self._placed[1]

    def targets(self, time: float, state: Array, predicted: Array | None = None) -> Targets:
        expected = np.tile(state, (self._rows, 1))
        if predicted is not None:
            expected[1:] = predicted[np.minimum(np.arange(2, self._rows + 1), len(predicted) - 1)]
        places = self._to_path(expected[:, self.position])
        if (last_place := self._last_place) is None:
            self._join(last_place := places[0])
            if (facing := self._facing) is not None and math.isnan(self._others[facing]):
                self._others[facing] = state[facing]
        self._last_place, self._age = places[0], self._age + self._period
        steps = np.linalg.norm(np.diff(places, axis=0, prepend=[last_place]), axis=1)
        pace = min(self.speed, self.drive.top_speed) * self._period
        least = pace if self.drive.gains.any() or not self.drive.pivots else _FIRST_PACE * pace
        self._shown_pace = min(max(self._shown_pace, steps[2:].max(initial=0.0), least), pace)
        leads = np.full(self._rows, _LEAD_PACES * self._shown_pace)
        reached = self._advance(places, 2 * steps + leads)
        line, end = self._route.line, self._route.ends[self._leg]
        paces, returns = np.full(self._rows, pace), np.zeros(self._rows)
        if self.drive.pivots:
            directions = self._directions(reached)
            ahead = self._directions(reached + leads)
            paces *= np.maximum(np.cos(ahead - directions).clip(0) ** _BEND_POWER, _LEAST_LEAD)
            asides = places - line.at(reached)
            offsets = np.maximum(np.linalg.norm(asides, axis=1) - self._noise, 0.0)
            if not self.finished:
                returns = self._returns(asides, directions, leads.item(0))
            shares = 1 - offsets / (2 * leads)
            if self._heading is not None:
                shares *= np.cos(expected[:, self._heading] - directions - returns).clip(0)
            spent = min(_SPENT_PACES, _PER_OFFSET * offsets.max() / self._shown_pace)
            leads -= spent * np.minimum(steps, self._shown_pace)
            leads *= np.maximum(shares, _LEAST_LEAD)
            if (far := _LEAD_NOISES * self._noise) > _LEAD_PACES * pace and self.drive.gains.any():
                bends = np.cos(self._directions(reached + far) - directions).clip(0)
                leads = np.maximum(leads, far * (shares.clip(0) * bends) ** _BEND_POWER)
        distances = self._distances(reached + leads, paces, end)
        values = np.tile(self._others, (self._rows, 1))
        values[:, self.position] = self._from_path(line.at(distances))
        if self._heading is not None:
            values[:, self._heading] = self._headings(distances, returns, state[self._heading])
            if self.final_heading is not None:
                turn = self.final_heading + self.origin[2] - state.item(self._heading)
                self.turn_left = math.remainder(turn, math.tau)
        return Targets(frozen(values), speed_limit=self._speed_limit())

    @property
    def _near(self) -> float:
        return max(self.tolerance, _NEAR_END * self._route.grain)

    def _alike(self, other: PathCost, index: int) -> bool:
        return math.dist(self.points[index], other.points[index]) <= _ALIKE * self._route.grain

    def _join(self, here: Array) -> None:
        """Choose where the robot enters the path."""
        (earlier, self._earlier), route = (self._earlier, None), self._route
        approach, goes_on = self._reach * route.grain, False
        entries, gaps = route.line.passes(here, approach)
        first = int((gaps <= approach).argmax())
        entry, gap = entries.item(first), gaps.item(first)
        if earlier is not None and (resumed := self._resumed(here, entry, earlier)):
            (entry, gap), approach = resumed, math.inf
            moved = math.dist(self.points[-1], earlier.points[-1])
            # A car cannot turn to face the end, so it goes on as if the path had been sent once.
            goes_on = moved <= route.grain < route.line.length and not self.drive.pivots
            at_end = goes_on or (self._alike(earlier, -1) and gap <= self._near)
            self.finished = earlier.finished and at_end
            if goes_on and (left := earlier._route.line.length - earlier._progress) <= self._near:
                entry = max(entry, route.line.length - left)
        elif gap > approach or (earlier is not None and self._alike(earlier, 0)):
            entry, gap = 0.0, math.dist(here, route.line.points[0])
            approach = route.grain
        if earlier is not None:
            self._shown_pace, self._stalled = earlier._shown_pace, earlier._stalled
        left = route.line.length - entry
        self.finished &= left <= self._near
        # With almost none of the path left, the robot faces along its approach to the path.
        if gap > approach or (gap > max(left, route.grain) and not (self.finished or goes_on)):
            self._route, self._lead_in, entry = route.approached(here, entry), gap - entry, 0.0
        self._progress = self._first_target = self._headway = entry
        self._leg = bisect.bisect_left(self._route.ends[:-1], entry)
        if earlier is not None and earlier._last_place is not None:
            # The earlier path's progress is that of the last tick.
            progress = earlier._progress + math.dist(here, earlier._last_place)
            self._first_target += max(earlier._first_target - progress, 0.0)

    def _resumed(self, here: Array, first: float, earlier: PathCost) -> tuple[float, float] | None:
        """Return the entry that keeps the progress of ``earlier``, and the robot's gap from it.

        Args:
            first: The entry for a robot that has no progress to keep.
        """
        line, grain = self._route.line, self._route.grain
        left = earlier._route.line.length - earlier._progress
        known = [earlier.progress] * self._alike(earlier, 0)
        known += [line.length - left] * self._alike(earlier, -1)
        # A path that starts at the robot, and not where the last one did, was planned from here.
        from_here = math.dist(here, line.points[0]) <= 2 * grain and not self._alike(earlier, 0)
        if earlier.progress < 0 or not known:
            return None
        # Of several passes, take the one that agrees with how far the robot has come.
        entries, gaps = line.passes(here, 2 * grain)
        best = 0 if from_here else int(np.abs(entries[:, None] - known).sum(axis=1).argmin())
        # The robot may skip a stretch only if it has driven most of that stretch already.
        back = np.linspace(0.0, max(entries.item(best) - first, 0.0), _COMPARED)
        apart = line.at(entries[best] - back) - earlier._route.line.at(earlier._progress - back)
        beyond = max(np.quantile(np.linalg.norm(apart, axis=1), _MOST), back[-1] - earlier.progress)
        if back[-1] and beyond > _ALIKE * grain:
            return None
        return entries.item(best), gaps.item(best)

    def _advance(self, places: Array, reaches: Array) -> Array:
        """Bring the progress and the leg up to date. Return how far along each place has come."""
        route, resolution = self._route, self._shown_pace / 4
        end = route.ends[self._leg]
        reached = route.line.follow(places, self._progress, end, reaches, resolution)
        self._progress = reached.item(0)
        self._stalled += self._period
        if self._progress > self._headway + min(resolution, _AT_END * route.grain):
            self._headway, self._stalled = self._progress, 0.0
        if end - self._progress <= (
            self._near if self._stalled > _PATIENCE else _AT_END * route.grain
        ):
            if end == route.line.length:
                self.finished = True
            else:
                self._leg, self._stalled = self._leg + 1, 0.0
                self._progress = self._first_target = self._headway = end
                reached = np.full(len(places), end)
        left = route.line.length - self._progress
        self.remaining = max(left, math.dist(places[0], route.line.points[-1]))
        return reached

    def _distances(self, furthest: Array, paces: Array, end: float) -> Array:
        """Return the distance along the path of each stage's target, given its upper limit."""
        at_speed = paces.cumsum() - paces
        furthest[0] = min(furthest[0], max(self._first_target, self._progress))
        distances = np.minimum.accumulate(furthest - at_speed) + at_speed
        distances = np.minimum(np.maximum.accumulate(distances), end)
        self._first_target = distances[0] + paces[0]
        return distances

    def _directions(self, distances: Array) -> Array:
        """Return the heading that the leg asks for at each distance. A chord smooths a grid."""
        route, leg = self._route, self._leg
        reach = max(_LEAD_PACES * self._shown_pace, route.grain)
        start = route.ends[leg - 1] if leg else 0.0
        ahead, behind = (np.clip(distances + s * reach, start, route.ends[leg]) for s in (1, -1))
        chords = route.directions[leg] * (route.line.at(ahead) - route.line.at(behind))
        return np.arctan2(chords[:, 1], chords[:, 0]) + self.origin[2]

    def _returns(self, asides: Array, directions: Array, lead: float) -> Array:
        """Return the turn towards the path for each stage, given how far beside it that is.

        A robot whose heading weighs much would otherwise creep along beside the path.
        """
        angles, sign = directions - self.origin[2], self._route.directions[self._leg]
        left = sign * (np.cos(angles) * asides[:, 1] - np.sin(angles) * asides[:, 0])
        return np.arctan2(-left, _RETURN_LEADS * lead + self._route.grain)

    def _headings(self, distances: Array, returns: Array, present: float) -> Array:
        """Return the heading's target at each distance, unwrapped to lie near the robot's."""
        if self.final_heading is not None and self.finished:
            angles = np.full(len(distances), self.final_heading + self.origin[2])
        elif self._route.line.length == 0:
            angles = np.full(len(distances), present)
        else:
            angles = self._directions(distances) + returns
        return np.unwrap(np.append(present, angles))[1:]

    def _speed_limit(self) -> SpeedLimit | None:
        if not self.drive.gains.any():
            return None
        # A car may need a three-point turn, and any robot may have overshot the end.
        one_way = self._heading is not None and self.drive.pivots and not self.finished
        return SpeedLimit(self.drive.gains, self.speed, one_way * self._route.directions[self._leg])

    def _to_path(self, places: Array) -> Array:
        x, y, yaw = self.origin
        places[:, :2] = (places[:, :2] - (x, y)).dot(_rotation(yaw))
        return places

    def _from_path(self, places: Array) -> Array:
        x, y, yaw = self.origin
        return np.hstack([places[:, :2].dot(_rotation(-yaw)) + np.array([x, y]), places[:, 2:]])


@lru_cache(maxsize=8)
def drive_of(problem: Problem, position: tuple[str, ...], heading: str | None) -> Drive:
    """Return how the inputs move the named states. Each path that is sent asks this again."""
    turning = None if heading is None else _state_index(problem, heading)
    return Drive.of(problem, [_state_index(problem, name) for name in position], turning)


def _own_heading(problem: Problem, position: tuple[str, ...]) -> str | None:
    """Return the heading that the obstacles section names, if its position is the path's."""
    body, names = problem.obstacles, problem.states.names
    if body is None or body.heading is None or position != tuple(names[i] for i in body.position):
        return None
    return names[body.heading]


def _rotation(angle: float) -> Array:
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array([[cosine, -sine], [sine, cosine]])


def _state_index(problem: Problem, name: str) -> int:
    names = problem.states.names
    if name not in names:
        words = f"A path needs the state '{name}'. {suggestion(str(name), names)}"
        raise InputError(words, code="unknown_state")
    return names.index(name)
