"""Search for the regulator's weights and the verifier's resolution.

The search is seeded, and its budget is a count of operations, so it needs no clock.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.design import Progress
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.offline.scoring import Scorer
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.verifier import Resolution

# The work after which the search ends: once every needed case verifies, and in any event.
_USUAL_WORK, _MOST_WORK = 2.5e8, 9e8
# A finer resolution must lower the score by this much; by a quarter of it while a case falls short.
_WORTH = 0.12
_ROUNDS = 20


class Tuner:
    """Improves settings step by step.

    Attributes:
        settings: The best so far.
    """

    def __init__(self, nominal: NominalModel, settings: Settings, progress: Progress) -> None:
        self._model, self._progress = nominal.reach, progress
        self.settings, self._coarsest = settings, settings.resolution
        self.scorer = Scorer(nominal, settings)
        n, m = len(nominal.problem.states), len(nominal.problem.inputs)
        rated = np.isfinite(self._model.upper[n + m : n + 2 * m])
        self._free = np.array(
            [*~self._model.ignored, *[True] * m, *rated, *[self._model.observers > 0] * n]
        )
        self._first = np.log(np.concatenate([settings.weights, settings.process]))
        self._adopt(settings, *self.scorer.climb(settings))

    def run(self) -> Settings:
        """Return the best settings that the budget finds."""
        strategy = _EvolutionStrategy(int(self._free.sum()))
        self._scan_gain()
        self._refine()
        for epoch in range(_ROUNDS):
            before = self._score
            self._progress(f"Tuning the feedback, round {epoch + 1} of at most {_ROUNDS}")
            self._polish(strategy)
            if epoch % 3 == 1:
                self._scan_gain()
                self._refine()
            if self._spent() or (not self._short() and epoch >= 3 and self._score > before - 0.02):
                break
            if epoch >= 7 and self.scorer.shortfall <= 1 and self._score > before - 0.01:
                break
        self._coarsen()
        return self.settings

    def _short(self) -> bool:
        return self.scorer.shortfall > 0

    def _spent(self) -> bool:
        return self.scorer.work > (_MOST_WORK if self._short() else _USUAL_WORK)

    def _adopt(self, settings: Settings, score: float, levels: list[int]) -> None:
        self.settings, self._score, self.scorer.levels = settings, score, levels

    def _polish(self, strategy: _EvolutionStrategy) -> None:
        """Try random changes of the weights' logarithms, and keep each that helps."""
        logs = np.log(np.concatenate([self.settings.weights, self.settings.process]))
        split, until = len(self.settings.weights), self.scorer.work + _USUAL_WORK / 3
        for _ in range(6 * strategy.size):
            trial = logs.copy()
            trial[self._free] += strategy.propose()
            weights, process = np.split(np.exp(trial), [split])
            settings = replace(self.settings, weights=weights, process=process)
            bar = self._score + self._strangeness(logs) - self._strangeness(trial)
            score = self.scorer.at_present_levels(settings)
            if score < bar:
                logs, self.settings, self._score = trial, settings, score
            strategy.learn(score < bar)
            if self.scorer.work > until:
                break
        self._adopt(self.settings, *self.scorer.climb(self.settings))

    def _scan_gain(self) -> None:
        """Try much firmer and much softer feedback, which small random changes would not reach."""
        settings, n = self.settings, len(self.settings.process)
        for factor in (0.1, 10.0, 0.01, 1e-3)[: 4 if self._short() else 2]:
            weights = np.concatenate([settings.weights[:n], factor * settings.weights[n:]])
            score, levels = self.scorer.climb(option := replace(settings, weights=weights))
            if score < self._score:
                self._adopt(option, score, levels)

    def _strangeness(self, logs: Array) -> float:
        """Penalise weights that have strayed far from the first, for no gain on the cases."""
        return 2e-3 * float(np.var((logs - self._first)[self._free]))

    def _refine(self) -> None:
        """Take the refinement that helps most, for as long as one is worth its cost."""
        while not self._spent():
            options = [replace(self.settings, resolution=finer) for finer in self._finer()]
            results = [(*self.scorer.climb(option), option) for option in options]
            score, levels, settings = min(results, key=lambda r: r[0], default=(math.inf, [], None))
            if settings is None or not score < self._score - _WORTH / (4 if self._short() else 1):
                return
            self._adopt(settings, score, levels)

    def _coarsen(self) -> None:
        """Take back each refinement that the tuned weights no longer need."""
        for _ in range(12):
            for resolution in self._coarser():
                settings = replace(self.settings, resolution=resolution)
                score, levels = self.scorer.climb(settings)
                cases = zip(self.scorer.cases, levels, self.scorer.levels, strict=True)
                if score < self._score + _WORTH and all(a <= b for c, a, b in cases if c.needed):
                    self._adopt(settings, score, levels)
                    break
            else:
                return

    def _finer(self) -> Iterator[Resolution]:
        now, problem = self.settings.resolution, self._model.problem
        if problem.kind == "continuous" and now.substeps < 4 * self._coarsest.substeps <= 256:
            yield now._replace(substeps=2 * now.substeps)
        if 2 * now.columns <= min(4 * self._coarsest.columns, self._model.most_columns):
            yield now._replace(columns=2 * now.columns)
        if math.prod(now.pieces) < 8 * 2 ** min(max(self.scorer.shortfall - 1, 0), 2):
            for j, entry in enumerate(problem.parameters):
                if not entry.drift:
                    yield now._replace(pieces=_times(now.pieces, j, 2.0))

    def _coarser(self) -> Iterator[Resolution]:
        now = self.settings.resolution
        if now.substeps > self._coarsest.substeps:
            yield now._replace(substeps=now.substeps // 2)
        if now.columns > self._coarsest.columns:
            yield now._replace(columns=now.columns // 2)
        for j, count in enumerate(now.pieces):
            if count > 1:
                yield now._replace(pieces=_times(now.pieces, j, 0.5))


def _times(counts: tuple[int, ...], index: int, factor: float) -> tuple[int, ...]:
    return (*counts[:index], round(counts[index] * factor), *counts[index + 1 :])


class _EvolutionStrategy:
    """The (1+1) evolution strategy with covariance adaptation."""

    def __init__(self, size: int) -> None:
        self.size, self._random = size, np.random.default_rng(0)
        self._shape, self._path, self._direction = np.eye(size), np.zeros(size), np.zeros(size)
        self._length, self._successes = 0.8, 0.2

    def propose(self) -> Array:
        self._direction = self._shape.dot(self._random.standard_normal(self.size))
        return self._length * self._direction

    def learn(self, success: bool) -> None:
        self._successes += (success - self._successes) / 12
        change = math.exp((self._successes - 2 / 11) / (9 / 11) / (1 + self.size / 2))
        self._length = min(max(self._length * change, 0.15), 1.5)
        if success:
            fading, rate = 2 / (self.size + 2), 2 / (self.size**2 + 6)
            self._path = (1 - fading) * self._path + math.sqrt(
                fading * (2 - fading)
            ) * self._direction
            spread = (1 - rate) * self._shape.dot(self._shape.T) + rate * np.outer(
                self._path, self._path
            )
            self._shape = np.linalg.cholesky(spread)
