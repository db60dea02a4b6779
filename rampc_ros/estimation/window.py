"""Moving-window set-membership: the box around what the last samples leave possible."""

from __future__ import annotations

import math

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.programs import Polytope
from rampc_ros.estimation.sets import EPSILON, drifted, drifting, sealed
from rampc_ros.problem.types import Variables

DEFAULT_LENGTH = 50
#: A program is solved again when its optimal point misses a new slab by this share of its width.
CUT = 1 + 1e-6
#: When a side shrinks this much in one pass, the solver's tolerance may have limited the pass.
COLLAPSE = 1e-3
PASSES = 4


class Window:
    """The slabs of the last ``length`` samples, and a box that contains the true parameters.

    Each face of the box has a witness: a point of the face that lies in all slabs. While the new
    slabs keep a witness, its face cannot move, and its linear program is not solved.

    Attributes:
        lower, upper: The box. The arrays are read-only, and replaced only when they change.
    """

    def __init__(self, prior: Variables, slabs_per_sample: int, length: int | None) -> None:
        self._prior = prior
        self._size = size = len(prior)
        self._length = length or DEFAULT_LENGTH
        # The store grows as it fills, so that a very long window costs nothing in advance.
        self._samples = np.zeros((min(self._length, 128), slabs_per_sample, size + 2))
        self._jumping = (prior.drift >= 2 * prior.half_width) & (prior.drift > 0)
        self._creep = np.where(self._jumping, 0.0, prior.drift)
        self._magnitude = np.maximum(np.abs(prior.lower), np.abs(prior.upper))
        self.drifts = bool(prior.drift.any())
        self.reset()

    def reset(self) -> None:
        """Go back to the prior, with an empty window."""
        prior, size = self._prior, self._size
        self.lower, self.upper = prior.lower, prior.upper
        self._count = 0
        # The rows [θ, −1, −CUT] and [−θ, 1, −CUT] make ±(aᵀθ − m) − CUT·w one product with a slab.
        # Without parameters, one witness remains.
        signed = np.array([[*prior.centre, -1.0, -CUT], [*-prior.centre, 1.0, -CUT]])
        self._probes = np.repeat(signed, max(2 * size, 1), axis=0)
        self._witnesses, self._opposites = np.vsplit(self._probes[:, :size], 2)
        self._place_witnesses()

    def add(self, slabs: Array) -> bool:
        """Narrow the box by one sample's rows ``[a, m, w]``. False if they contradict it."""
        if self._size == 1:
            return self._intersect(slabs)
        slot = self._count % self._length
        if slot == len(self._samples):
            extra = self._samples[: min(slot, self._length - slot)]
            self._samples = np.concatenate([self._samples, extra])
        self._samples[slot] = slabs
        self._count += 1
        excess = self._probes.dot(slabs.T)
        # On a few numbers, argmax takes a fraction of the time of max. It finds a NaN too.
        if excess.item(excess.argmax()) <= 0:
            return True
        kept = (excess <= 0).tolist()
        half = len(kept) // 2
        faces: list[int] | None = [i for i in range(half) if False in kept[i] + kept[half + i]]
        for _ in range(PASSES):
            if faces:
                faces = self._solve(faces)
        return faces is not None

    def advance(self, samples: int = 1) -> None:
        """Let the parameters drift: the box and the stored slabs widen."""
        if not self.drifts or samples <= 0:
            return
        prior, size = self._prior, self._size
        self.lower, self.upper = drifted(self.lower, self.upper, prior, samples)
        self._place_witnesses()
        slabs = self._stored()
        normals = slabs[:, :size]
        # A parameter that may jump leaves a stored slab: its whole prior goes into the width.
        growth = np.where(self._jumping, prior.half_width, drifting(samples) * self._creep)
        growth += (growth > 0) * (size + 4) * EPSILON * (growth + self._magnitude)
        slabs[:, size + 1] += np.abs(normals).dot(growth)
        slabs[:, size + 1] *= 1 + 2 * EPSILON
        slabs[:, size] -= normals.dot(self._jumping * prior.centre)
        normals *= ~self._jumping

    def _intersect(self, slabs: Array) -> bool:
        """With one parameter a slab is an interval, and the box keeps all that it shows."""
        low, high = before = self.lower.item(), self.upper.item()
        for slope, middle, width in slabs.tolist():
            reach = width + 4 * EPSILON * (width + abs(middle))
            if slope:
                first, last = sorted(((middle - reach) / slope, (middle + reach) / slope))
                low = max(low, math.nextafter(first, -math.inf))
                high = min(high, math.nextafter(last, math.inf))
            if low > high or (not slope and abs(middle) > reach):
                return False
        if (low, high) != before:
            self.lower, self.upper = sealed(np.array([low])), sealed(np.array([high]))
        return True

    def _stored(self) -> Array:
        return self._samples[: self._count].reshape(-1, self._size + 2)

    def _place_witnesses(self) -> None:
        """Move each witness along its own axis onto its face."""
        np.fill_diagonal(self._witnesses[: self._size], self.lower)
        np.fill_diagonal(self._witnesses[self._size : 2 * self._size], self.upper)
        np.negative(self._witnesses, out=self._opposites)

    def _solve(self, faces: list[int]) -> list[int] | None:
        """Move these faces in. Return those worth another pass, or None if the set is empty."""
        polytope = Polytope(self._stored(), self.lower, self.upper)
        if polytope.missed:
            return None
        size = self._size
        if size == 0:
            return []
        values, points = polytope.extremes(faces)
        for face, point in zip(faces, points, strict=True):
            self._witnesses[face], self._opposites[face] = point, -point
        if any(map(math.isnan, points[:, 0].tolist())) and polytope.proved_empty():
            return None
        lows, highs = self.lower.tolist(), self.upper.tolist()
        centre, reach = polytope.centre.tolist(), polytope.reach.tolist()
        moved = collapsed = False
        for face, value in zip(faces, values, strict=True):
            if not value > -1:
                continue
            i = face % size
            if face < size:
                lows[i] = max(lows[i], math.nextafter(centre[i] + value * reach[i], -math.inf))
            else:
                highs[i] = min(highs[i], math.nextafter(centre[i] - value * reach[i], math.inf))
            if lows[i] > highs[i]:
                return None
            moved = True
            collapsed |= 0 < highs[i] - lows[i] < COLLAPSE * reach[i]
        if moved:
            self.lower, self.upper = sealed(np.array(lows)), sealed(np.array(highs))
        return faces if collapsed else []
