"""Ways to obtain a design's constants, each the largest norm of a matrix over a region.

The same code builds a design during the search (``Sampler``), for its certificate (``Prover``),
from a file (``Recorded``) and for verification (``Rechecker``). Only the source of the suprema
differs.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import CertificateError
from rampc_ros.model.intervals.norms import sup_norm
from rampc_ros.model.intervals.points import evaluate, spectral_norms
from rampc_ros.planners.ellipsoid.dynamics import constant, sample_box

# Covers the round-off in factoring P and in scaling the limits, both near 1e-16 times a
# condition number that Geometry caps.
ROUND_OFF = 1e-8
EDGE = 1 + 1e-12
#: The operations that one constant's proof may take over all corners of the prior.
PROOF_BUDGET = 4e10
# A corner gets a quarter to a half of what is left, but never less than this.
_LEAST_BUDGET = 1e8


@dataclass(frozen=True)
class Query:
    """The supremum of ``||matrix||`` for ``variables`` in [-1, 1] and ``signs`` in {-1, 1}.

    Attributes:
        where: Only points with ``where <= 0`` count.
        rate: The value is a rate, so its accuracy counts against its distance from 1.
    """

    name: str
    matrix: ca.SX
    variables: ca.SX
    signs: ca.SX = field(default_factory=lambda: ca.SX(0, 1))
    where: ca.SX | None = None
    rate: bool = False

    def sampled(self, count: int, climbs: int = 0) -> float:
        """Return the largest value at ``count`` points; infinity if one is undefined.

        Each of the ``climbs`` then looks more closely round the best points so far.
        """
        size, generator = self.variables.numel(), np.random.default_rng(1)
        signs = generator.choice([-1.0, 1.0], (count, self.signs.numel()))
        points = np.hstack([sample_box(size, count), signs])
        if not ca.depends_on(self.matrix, self.variables) and self.where is None:
            # The slopes of a linear model differ only between the corners of the prior.
            points[:, :size] = 0.0
            return float(self._values(np.unique(points, axis=0)).max())
        values = self._values(points)
        for climb in range(climbs):
            best = points[np.argsort(-values, kind="stable")[:10]]
            points = np.tile(best, (30, 1))
            steps = generator.normal(0, 0.3 * 0.65**climb, (len(points) - len(best), size))
            points[len(best) :, :size] = np.clip(points[len(best) :, :size] + steps, -1, 1)
            values = self._values(points)
        return float(values.max())

    def _values(self, points: Array) -> Array:
        symbols = ca.vertcat(self.variables, self.signs)
        values = spectral_norms(evaluate(self.matrix, symbols, points))
        if self.where is not None:
            values[(evaluate(self.where, symbols, points) > 0).any(axis=(1, 2))] = 0.0
        return values

    def corners(self) -> Iterator[ca.SX]:
        """Yield the matrix at each combination of the signs that it depends on."""
        used = [s for s in ca.vertsplit(self.signs) if s.numel() and ca.depends_on(self.matrix, s)]
        if not used:
            yield self.matrix
            return
        for values in itertools.product((-1.0, 1.0), repeat=len(used)):
            yield ca.substitute(self.matrix, ca.vertcat(*used), ca.SX(ca.DM(values)))


#: Gives the answer to a query.
Suprema = Callable[[Query], float]


class Source(ABC):
    """A source of ``Suprema``. It keeps each value that it gave, and which are not proved."""

    def __init__(self) -> None:
        self.values: dict[str, float] = {}
        self.unproved: list[str] = []

    def __call__(self, query: Query) -> float:
        if query.matrix.numel() == 0:
            return 0.0
        if not ca.symvar(query.matrix):
            return float(spectral_norms(constant(query.matrix)[None])[0]) * (1 + ROUND_OFF)
        if query.name not in self.values:
            self.values[query.name] = self._bound(query)
        return self.values[query.name]

    @abstractmethod
    def _bound(self, query: Query) -> float: ...


class Sampler(Source):
    """Quick estimates from below, to compare candidates."""

    def _bound(self, query: Query) -> float:
        self.unproved.append(query.name)
        return query.sampled(1000, climbs=2) if query.where is None else query.sampled(8000, 8)


@dataclass(frozen=True)
class _ProvedBound:
    upper: float
    attained: float
    tolerance: float
    work: float = 0.0


def _prove(query: Query, accuracy: float, target: float | None = None) -> _ProvedBound:
    attained = query.sampled(4000, climbs=8)
    if not math.isfinite(attained):
        return _ProvedBound(math.inf, math.inf, 0.0)
    gap = max(abs(1 - attained), 1e-4)
    tolerance = accuracy * (min(gap, 0.3) if query.rate else attained) + 1e-9
    edge, upper = np.full(query.variables.numel(), EDGE), 0.0
    budget, corners = PROOF_BUDGET, list(query.corners())
    for done, matrix in enumerate(corners):
        result = sup_norm(
            matrix,
            query.variables,
            -edge,
            edge,
            absolute=tolerance,
            relative=0.0,
            target=max(attained + tolerance, upper) if target is None else target,
            where=query.where,
            budget=max(budget / min(len(corners) - done + 1, 4), _LEAST_BUDGET),
        )
        budget -= result.work
        upper, attained = max(upper, result.upper), max(attained, result.attained)
    return _ProvedBound(upper * (1 + ROUND_OFF), attained, tolerance, PROOF_BUDGET - budget)


class Prover(Source):
    """Rigorous upper bounds, by interval branch and bound.

    Args:
        accuracy: How far a bound may exceed the supremum: a share of the value or, for a rate,
            of its distance from 1.
    """

    def __init__(self, accuracy: float, progress: Callable[[str], None]) -> None:
        super().__init__()
        self._accuracy, self._progress = accuracy, progress
        self._proofs: dict[str, _ProvedBound] = {}

    def _bound(self, query: Query) -> float:
        self._progress(f"Proving a bound on {query.name}")
        proof = self._proofs[query.name] = _prove(query, self._accuracy)
        # The slack lets a check on another machine reach the stored value.
        return proof.upper + 0.05 * proof.tolerance

    @property
    def work(self) -> float:
        """The operations that its proofs have taken."""
        return sum(proof.work for proof in self._proofs.values())

    def settle_for_samples(self) -> bool:
        """Replace each bound whose proof did not close by the largest value seen, with a margin.

        Returns whether there was one.
        """
        for name, proof in self._proofs.items():
            if proof.upper > proof.attained + 2 * proof.tolerance and name not in self.unproved:
                self.values[name] = proof.attained + 2 * proof.tolerance
                self.unproved.append(name)
        return bool(self.unproved)


class Recorded(Source):
    """The values in a design file, each tried at a few points before it is believed."""

    def __init__(self, claims: Mapping[str, float]) -> None:
        super().__init__()
        self._claims = claims

    def _claim(self, query: Query) -> float:
        if query.name not in self._claims:
            raise CertificateError(f"The design gives no bound on {query.name}.")
        return self._claims[query.name]

    def _bound(self, query: Query) -> float:
        claim, seen = self._claim(query), query.sampled(256)
        if not seen <= claim:
            raise CertificateError(
                f"The design bounds {query.name} by {claim:.6g}, but it reaches {seen:.6g}."
            )
        return claim


class Rechecker(Recorded):
    """Proves each value in a design file again, and notes those that are refuted."""

    def __init__(self, claims: Mapping[str, float], progress: Callable[[str], None]) -> None:
        super().__init__(claims)
        self._progress = progress
        self.refuted: list[str] = []

    def _bound(self, query: Query) -> float:
        self._progress(f"Checking the bound on {query.name}")
        claim, seen = self._claim(query), query.sampled(4000, climbs=8)
        if seen <= claim:
            proof = _prove(query, 1e-4, target=claim / (1 + 2 * ROUND_OFF))
            if proof.upper <= claim:
                return claim
            seen = proof.attained
        if seen <= claim:
            self.unproved.append(query.name)
            return claim
        self.refuted.append(f"{query.name} reaches {seen:.6g}, above its bound {claim:.6g}")
        return seen
