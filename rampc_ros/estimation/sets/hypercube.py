"""``set: hypercube``: the paper's set, with one scale η for all parameters."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.sets.base import EPSILON, ParameterSet, sealed
from rampc_ros.estimation.sets.box import Box


class Hypercube(Box):
    """The prior, shrunk by one factor η and moved. Its shape is exact up to round-off."""

    def _covering(self, lower: Array, upper: Array, floor: Array, ceiling: Array) -> ParameterSet:
        """Take the smallest η, and project the centre so that the sets nest (Algorithm 1)."""
        lows, highs = lower.tolist(), upper.tolist()
        spans = [entry.max - entry.min for entry in self.prior]
        sides = list(zip(lows, highs, spans, floor.tolist(), ceiling.tolist(), strict=True))
        scale = max((high - low) / span for low, high, span, _, _ in sides if span > 0)
        # How far round-off can put η out, in the parameter that is resolved least well.
        blur = max(max(-e.min, e.max) / (e.max - e.min) for e in self.prior if e.max > e.min)
        slack = scale - 16 * EPSILON * blur
        if all(high - low >= slack * span for low, high, span, _, _ in sides):
            return Hypercube(self.prior, lower, upper, self.drifts)
        if floor is self.lower and all(top - base <= scale * s for _, _, s, base, top in sides):
            return self
        new_lows, new_highs = [], []
        for low, high, span, base, top in sides:
            width = scale * span
            start = max(min((low + high - width) / 2, top - width), base)
            new_lows.append(min(start, low))
            new_highs.append(min(max(start + width, high), top))
        if new_lows == self.lower.tolist() and new_highs == self.upper.tolist():
            return self
        return Hypercube(
            self.prior, sealed(np.array(new_lows)), sealed(np.array(new_highs)), self.drifts
        )
