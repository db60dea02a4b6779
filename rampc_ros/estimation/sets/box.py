"""``set: box``: a lower and an upper bound for each parameter."""

from __future__ import annotations

from rampc_ros.core.arrays import Array
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.sets.base import ParameterSet, drifted


class Box(ParameterSet):
    """{θ : lower ≤ θ ≤ upper}."""

    def widened(self, samples: int = 1) -> ParameterSet:
        if not self.drifts:
            return self
        lower, upper = drifted(self.lower, self.upper, self.prior, samples)
        if lower.tolist() == self.lower.tolist() and upper.tolist() == self.upper.tolist():
            return self
        return self._covering(lower, upper, self.prior.lower, self.prior.upper)

    def narrowed(self, bounds: Bounds, age: int = 0) -> ParameterSet | None:
        overlap = self.overlap(bounds, age)
        if overlap is None:
            return None
        if overlap[0] is self.lower and overlap[1] is self.upper:
            return self
        return self._covering(*overlap, self.lower, self.upper)

    def _covering(self, lower: Array, upper: Array, floor: Array, ceiling: Array) -> ParameterSet:
        """Return a set that contains [lower, upper] and lies in [floor, ceiling]."""
        return Box(self.prior, lower, upper, self.drifts)
