"""Best-first branch and bound for the suprema of several objectives over one box."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals.points import scattered

#: Work is counted in elementary operations, never in seconds, so that results repeat. A billion
#: take about a second.
DEFAULT_BUDGET = 1e10
_NARROWEST = 1e-11


class Estimate(NamedTuple):
    """What is known of some boxes.

    Attributes:
        upper: A rigorous bound, (box, objective): inf if unknown, -inf with no feasible point.
        blame: How much of its excess each variable causes, (box, objective, variable).
        towards: Where the objective is likely largest, in [-1, 1], (box, objective, variable).
    """

    upper: Array
    blame: Array
    towards: Array


class Maximands(Protocol):
    """The functions to maximise, and what it costs to bound them."""

    work_per_box: float
    work_per_call: float
    boxes_per_call: int

    def at(self, points: Array) -> Array:
        """Return the values, (point, objective). NaN marks a point that does not count."""

    def over(self, lower: Array, upper: Array) -> Estimate:
        """Bound the objectives over boxes."""

    def goal(self, attained: Array) -> Array:
        """Return the upper bounds that would be good enough, given the best values found."""


class _Boxes(NamedTuple):
    lower: Array
    upper: Array
    bound: Array
    blame: Array

    def where(self, chosen: np.ndarray) -> _Boxes:
        return _Boxes(*(part[chosen] for part in self))

    @staticmethod
    def joined(pieces: list[_Boxes]) -> _Boxes:
        return _Boxes(*map(np.concatenate, zip(*pieces, strict=True)))


class Search:
    """A finished search. ``upper`` is rigorous for each objective whether or not it converged.

    Attributes:
        attained, points: The best value found for each objective, and where.
    """

    def __init__(
        self, objectives: Maximands, lower: Array, upper: Array, budget: float, samples: int = 256
    ) -> None:
        self._objectives, self._lower, self._upper = objectives, lower, upper
        self._random = np.random.default_rng(0)
        self.work = 0.0
        with np.errstate(all="ignore"):
            middle = (lower + upper)[None] / 2
            count = objectives.at(middle).shape[1]
            self.attained, self.points = np.full(count, -np.inf), np.repeat(middle, count, axis=0)
            self._try(np.vstack([middle, scattered(lower, upper, samples, self._random)]))
            self.upper = self._run(budget)
            reached = (self.upper <= objectives.goal(self.attained)) & (self.upper < np.inf)
            self.converged = bool(reached.all())

    def _run(self, budget: float) -> Array:
        objectives = self._objectives
        unknown = np.full((1, len(self.attained)), np.inf)
        boxes = self._bounded(_Boxes(self._lower[None], self._upper[None], unknown, unknown))
        settled = -unknown[0]
        # With fewer boxes than this, the overhead of a call outweighs the work on them.
        few = max(2, int(2 * objectives.work_per_call / objectives.work_per_box))
        while True:
            # The result is at least the bound of any box that cannot be split, so boxes with
            # lower bounds need no refining.
            excess = self._excess(boxes.bound, settled).max(axis=1)
            live = (excess > 0) & (boxes.blame.max(axis=1) > 0)
            settled = np.maximum(settled, boxes.bound[~live].max(axis=0, initial=-np.inf))
            boxes, excess = boxes.where(live), excess[live]
            affordable = int((budget - self.work) / objectives.work_per_box / 2)
            if not live.any() or affordable < 1:
                return np.maximum(settled, boxes.bound.max(axis=0, initial=-np.inf))
            # Among unbounded boxes the newest go first, which finds a pole in few steps.
            order = np.argsort(excess, kind="stable")[::-1]
            count = min(max(few, len(order) // 4), affordable)
            if np.isinf(excess[order[0]]):
                count = min(count, few)
            children = _halved(boxes.where(order[:count]))
            for _ in range(2):
                if 2 * len(children.lower) <= few:
                    children = _halved(children)
            boxes = _Boxes.joined([boxes.where(np.sort(order[count:])), self._bounded(children)])
            self._polish()

    def _excess(self, bound: Array, floor: Array | float = -np.inf) -> Array:
        """Return how far bounds are above the goal, in units of each objective's tolerance."""
        goal = np.maximum(self._objectives.goal(self.attained), floor)
        tolerance = np.maximum(goal - self.attained, 1e-12 * np.abs(goal) + 1e-100)
        finite = np.isfinite(tolerance)
        excess = np.where(finite, (bound - goal) / tolerance, 1 + np.abs(bound))
        return np.where(bound > goal, excess, -1.0)

    def _bounded(self, boxes: _Boxes) -> _Boxes:
        objectives, pieces = self._objectives, []
        for start in range(0, len(boxes.lower), objectives.boxes_per_call):
            lower, upper, inherited, _ = (
                p[start : start + objectives.boxes_per_call] for p in boxes
            )
            self.work += objectives.work_per_call + len(lower) * objectives.work_per_box
            estimate = objectives.over(lower, upper)
            bound = np.fmin(estimate.upper, inherited)
            worst = np.arange(len(lower)), self._excess(bound).argmax(axis=1)
            middle, half = (lower + upper) / 2, (upper - lower) / 2
            self._try(np.vstack([middle, middle + half * np.nan_to_num(estimate.towards[worst])]))
            pieces.append(
                _Boxes(lower, upper, bound, self._blame(estimate.blame[worst], half, middle))
            )
        return _Boxes.joined(pieces)

    def _blame(self, blame: Array, half: Array, middle: Array) -> Array:
        """Rate each side of each box as a place to split it.

        Where the objective gives no finite rating, the widest side wins. A side that is too thin
        to split gets 0.
        """
        width = np.nan_to_num(2 * half / (self._upper - self._lower))
        blame = blame / blame.max(axis=1, keepdims=True)
        widest = width / width.max(axis=1, keepdims=True)
        blame = np.where(
            np.isfinite(blame).all(axis=1, keepdims=True), blame + 1e-3 * widest, widest
        )
        return np.where((width > _NARROWEST) & (half > _NARROWEST * np.abs(middle)), blame, 0.0)

    def _try(self, points: Array) -> None:
        points = np.clip(points, self._lower, self._upper)
        values = self._objectives.at(points)
        values[np.isnan(values)] = -np.inf
        best, value = values.argmax(axis=0), values.max(axis=0)
        better = value > self.attained
        self.attained[better], self.points[better] = value[better], points[best[better]]

    def _polish(self, count: int = 64) -> None:
        """Try random points near the best ones, at distances from tiny to half of the box."""
        origins = self.points[self._random.integers(len(self.points), size=count)]
        steps = self._random.normal(size=origins.shape) * (self._random.random(origins.shape) < 0.6)
        scales = np.geomspace(1e-4, 0.5, count)[:, None]
        self._try(origins + steps * scales * (self._upper - self._lower))


def _halved(boxes: _Boxes) -> _Boxes:
    """Split each box across the variable with the most blame."""
    side = np.arange(len(boxes.lower)), boxes.blame.argmax(axis=1)
    left, right = (_Boxes(*(part.copy() for part in boxes)) for _ in range(2))
    left.upper[side] = right.lower[side] = (boxes.lower[side] + boxes.upper[side]) / 2
    left.blame[side] = right.blame[side] = boxes.blame[side] / 3
    return _Boxes.joined([left, right])
