"""Search for the regulator's weights and the verifier's resolution.

The search is seeded, and its budget is a count of operations, so it needs no clock.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.design import Progress
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.offline.rehearsal import Case, cases
from rampc_ros.planners.zonotope.offline.scoring import SAFE_LEVEL, UNCERTAINTY_SCALES, Scorer
from rampc_ros.planners.zonotope.ranges import first_targets
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.verifier import Resolution, Verifier

# The seconds of work after which the search ends: once every needed case verifies with a margin,
# once they verify without one, and in any event.
_USUAL_WORK, _MORE_WORK, _MOST_WORK = 2.0, 5.0, 30.0
# A search that falls short also ends after this much work with no gain in uncertainty scale.
_PATIENCE = 6.0
# A resolution that doubles a check's work must lower the score by this much. A quarter of that is
# enough while a case does not yet verify for the whole uncertainty.
_WORTH = 0.12
_ROUNDS = 20
# Where plans cannot be proved for the longest delay of a measurement, these shares are tried.
_SHARES_OF_LATENESS = (0.5, 0.25, 0.1)
# A round has this many trials for each weight.
_TRIALS = 6
# The _GAIN_FACTORS are tried on a whole group of weights, each up to _MOST_SCALINGS times in a row.
_GAIN_FACTORS, _MOST_SCALINGS = (0.15, 7.0, 0.01), 3
# The score for the variance of the weights' logarithms about those of the first guess.
_STRANGENESS = 2e-3
# While a case falls short, a change is kept even if it raises the score by up to this much.
_TOLERANCE = 0.15
# Pairs of an uncertainty scale, and the most pieces for a search that has reached that scale. Until
# the weights have had their rounds, the first pair holds.
_MOST_PIECES = ((1.0, 8), (0.84, 16), (0.0, 32))


def delays_to_cover(model: ReachModel) -> list[float]:
    """Return the values of `Settings.lateness` that a design tries, the longest first."""
    return [math.inf, *(share * model.lateness for share in _SHARES_OF_LATENESS)]


class Tuner:
    """Improves settings step by step.

    Attributes:
        settings: The best so far.
    """

    def __init__(self, nominal: NominalModel, settings: Settings, progress: Progress) -> None:
        self._model, self._progress = nominal.reach, progress
        self._verifier = Verifier(nominal.reach)
        self.settings, self._coarsest = settings, settings.resolution
        self.scorer = Scorer(nominal, settings, cases(nominal, settings))
        n, m = len(nominal.problem.states), len(nominal.problem.inputs)
        rated = np.isfinite(self._model.upper[n + m : n + 2 * m])
        # A plan ends with a slow state far from where it settles, and must not be made to hurry it.
        states = ~self._model.ignored & (settings.steadiness > 0)
        self._free = np.array([*states, *[True] * m, *rated, *[self._model.observers > 0] * n])
        self._first = np.log(np.concatenate([settings.weights, settings.process]))
        # The work at which the present cases were taken up, and at which their scale last rose.
        self._begun = self._last_gain = 0.0
        self._focus(self.scorer.cases, self.scorer.levels)

    def run(self, has_plan: Callable[[Settings], bool]) -> Settings:
        """Return the best settings that the budget finds.

        Args:
            has_plan: Tells whether settings give a first plan. The cases ask for more than that,
                and the longest delay of a measurement is given up only if there is no such plan.
        """
        self._has_plan = has_plan
        scorer, strategy = self.scorer, _EvolutionStrategy(int(self._free.sum()))
        every = scorer.cases
        best = every.index(self.easiest_case())
        if scorer.levels[best] > SAFE_LEVEL:
            # A design needs one trim point, so the easiest gets the whole budget until it verifies.
            if every[best].holds:
                self._focus([every[best]], [scorer.levels[best]])
            self._improve(strategy, until_safe=True)
        held, score, (chosen, levels) = self.settings, self._score, (scorer.cases, scorer.levels)
        if scorer.reached >= 1 and len(chosen) < len(every):
            self._begun = self._last_gain = scorer.work
            self._focus(every, [SAFE_LEVEL] * len(every))
            self._improve(strategy, until_safe=False)
            # Tuning for the other cases must not make that one trim point fail.
            if scorer.levels[best] > max(levels[0], SAFE_LEVEL):
                scorer.cases = chosen
                self._adopt(held, score, levels)
        else:
            self._improve(strategy, until_safe=False)
        if not self.settings.lateness:
            self.allow_lateness()
        self._move_resolution(self._coarser)
        return self.settings

    def easiest_case(self) -> Case:
        """Return the needed case that bears the most uncertainty.

        Of two trim points that bear as much, the later lies in the middle, and so has more room.
        """
        ranked = enumerate(zip(self.scorer.levels, self.scorer.cases, strict=True))
        ranks = {
            case: (level, -index * case.holds) for index, (level, case) in ranked if case.needed
        }
        return min(ranks, key=ranks.__getitem__)

    def allow_lateness(self) -> None:
        """Take the longest delay of a measurement that leaves the cases a little to spare."""
        for lateness in delays_to_cover(self._model) if self._model.lateness else ():
            option = replace(self.settings, lateness=lateness)
            score, levels = self.scorer.climb(option)
            cases = zip(self.scorer.cases, levels, self.scorer.levels, strict=True)
            if all(new <= max(old, SAFE_LEVEL) for case, new, old in cases if case.needed):
                self._adopt(option, score, levels)
                return

    def _focus(self, chosen: list[Case], levels: list[int]) -> None:
        self.scorer.cases, self.scorer.levels = chosen, levels
        self._adopt(self.settings, *self.scorer.climb(self.settings, len(UNCERTAINTY_SCALES)))

    def _improve(self, strategy: _EvolutionStrategy, *, until_safe: bool) -> None:
        for epoch in range(_ROUNDS):
            late = self.settings.lateness and self._model.lateness
            # A plant that can stop needs no gains for a tube, so only lateness can leave it none.
            hopeless = not self.scorer.reached and self.settings.ending is not Ending.CYCLE
            tried = hopeless or self.scorer.work > _MORE_WORK or epoch > 8
            if late and self.scorer.reached < 1 and tried:
                if self.settings.ending is Ending.CYCLE and self._has_plan(self.settings):
                    return
                self.settings = replace(self.settings, lateness=0.0)
                self._last_gain = self.scorer.work
                self._focus(self.scorer.cases, self.scorer.levels)
            if self._spent() or (until_safe and not self._pushing()):
                return
            before = self._score
            self._progress(f"Tuning the feedback, round {epoch + 1} of at most {_ROUNDS}")
            if epoch % 3 == 2 or not epoch:
                self._scan_gain()
                self._move_resolution(partial(self._finer, epoch < 3))
            self._polish(strategy)
            stalled = self._score > before - 0.02 and self.scorer.reached >= 1
            if stalled and epoch >= (7 if self._short() else 3):
                return

    def _pushing(self) -> bool:
        return self.scorer.reached < UNCERTAINTY_SCALES[SAFE_LEVEL]

    def _short(self) -> bool:
        return self.scorer.reached < UNCERTAINTY_SCALES[0]

    def _spent(self) -> bool:
        patience = min(self._last_gain + _PATIENCE, _MOST_WORK)
        budget = self._begun + (_MORE_WORK if self._short() else _USUAL_WORK)
        return self.scorer.work > (patience if self._pushing() else budget)

    def _adopt(self, settings: Settings, score: float, levels: list[int]) -> None:
        if levels < self.scorer.levels:
            self._last_gain = self.scorer.work
        self.settings, self._score, self.scorer.levels = settings, score, levels

    def _polish(self, strategy: _EvolutionStrategy) -> None:
        """Try random changes of the weights' logarithms, and keep each that helps.

        The narrowest tube is not the one that bears most uncertainty. So while a case falls short,
        a change that scores a little worse is kept too, and is tried with more uncertainty at once.
        """
        logs = np.log(np.concatenate([self.settings.weights, self.settings.process]))
        split, until = len(self.settings.weights), self.scorer.work + _USUAL_WORK / 3
        for _ in range(_TRIALS * strategy.size):
            trial = logs.copy()
            trial[self._free] += strategy.propose()
            weights, process = np.split(np.exp(trial), [split])
            settings = replace(self.settings, weights=weights, process=process)
            bar = self._score + self._strangeness(logs) - self._strangeness(trial)
            pushing = self._pushing()
            bar += _TOLERANCE * pushing
            score = self.scorer.at_present_levels(settings, bar)
            if score < bar:
                logs, self.settings, self._score = trial, settings, score
                if pushing:
                    self._adopt(settings, *self.scorer.climb(settings, 0))
            strategy.learn(score < bar)
            if self.scorer.work > until:
                break
        self._adopt(self.settings, *self.scorer.climb(self.settings))

    def _scan_gain(self) -> None:
        """Try much firmer and much softer feedback, which small random changes would not reach."""
        n, weights = len(self.settings.process), len(self.settings.weights)
        inputs, untargeted = np.arange(weights) >= n, np.zeros(weights, dtype=bool)
        untargeted[:n] = np.isnan(first_targets(self._model.problem)[:n]) & self._free[:n]
        # More weight on the states without a target is more damping.
        for group in (inputs, untargeted, inputs | untargeted)[: 3 if self._pushing() else 1]:
            for factor in _GAIN_FACTORS if group.any() else ():
                if self._scales_well(np.where(group, factor, 1.0)):
                    break

    def _scales_well(self, factors: Array) -> bool:
        """Multiply the weights by factors for as long as that helps, and tell whether it did."""
        for count in range(_MOST_SCALINGS):
            option = replace(self.settings, weights=factors * self.settings.weights)
            score, levels = self.scorer.climb(option, 0)
            if not score < self._score - 0.02:
                return count > 0
            self._adopt(option, score, levels)
        return True

    def _strangeness(self, logs: Array) -> float:
        """Penalise weights that have strayed far from the first, for no gain on the cases."""
        return _STRANGENESS * float(np.var((logs - self._first)[self._free]))

    def _move_resolution(self, neighbours: Callable[[], Iterator[Resolution]]) -> None:
        """Take the best neighbouring resolution, for as long as one is worth its work."""
        until = self.scorer.work + _USUAL_WORK / 2
        while self.scorer.work < until:
            worth, best, bar = _WORTH / (4 if self._short() else 1), None, self._score
            for resolution in neighbours():
                option = replace(self.settings, resolution=resolution)
                score, levels = self.scorer.climb(option, 0)
                dearer = self._check_work(resolution) / self._check_work(self.settings.resolution)
                if (price := score + worth * math.log2(dearer)) < bar - 1e-3:
                    best, bar = (option, score, levels), price
            if best is None:
                return
            self._adopt(*best)

    def _check_work(self, resolution: Resolution) -> float:
        return math.prod(resolution.pieces) * self._verifier.step_work(resolution)

    def _finer(self, early: bool) -> Iterator[Resolution]:
        now, problem = self.settings.resolution, self._model.problem
        if not now.correlated and self._model.dynamics.operations:
            yield now._replace(correlated=True)
        if problem.kind == "continuous" and now.substeps < 4 * self._coarsest.substeps <= 256:
            yield now._replace(substeps=2 * now.substeps)
        if 2 * now.columns <= min(4 * self._coarsest.columns, self._model.most_columns):
            yield now._replace(columns=2 * now.columns)
        most = next(count for scale, count in _MOST_PIECES if self.scorer.reached >= scale or early)
        for j, entry in enumerate(problem.parameters if math.prod(now.pieces) < most else ()):
            if not entry.drift:
                yield now._replace(pieces=_times(now.pieces, j, 2.0))

    def _coarser(self) -> Iterator[Resolution]:
        """Yield each way to take a refinement back, which the tuned weights may no longer need."""
        now = self.settings.resolution
        if now.correlated:
            yield now._replace(correlated=False)
        if now.substeps > self._coarsest.substeps:
            yield now._replace(substeps=now.substeps // 2)
        if now.columns > self._coarsest.columns:
            yield now._replace(columns=now.columns // 2)
        for j, count in enumerate(now.pieces):
            if count > 1:
                yield (fewer := now._replace(pieces=_times(now.pieces, j, 0.5)))
                if 2 * now.columns <= self._model.most_columns:
                    yield fewer._replace(columns=2 * now.columns)


def _times(counts: tuple[int, ...], index: int, factor: float) -> tuple[int, ...]:
    return (*counts[:index], round(counts[index] * factor), *counts[index + 1 :])


class _EvolutionStrategy:
    """The (1+1) evolution strategy with covariance adaptation.

    Its rates are those of Igel, Suttorp and Hansen (2006): the step grows while more than 2 in 11
    trials succeed. The step stays between 0.15 and 1.5, in the weights' logarithms.
    """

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
