"""How much of the room a design's tubes take, as the verifier finds it."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.advice import NOISE, shrunk
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.offline.rehearsal import Case, cases
from rampc_ros.planners.zonotope.online.policies import PolicyMaker
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.problem.types import Variables
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Outcome, Proof, Resolution, Start, Verifier

#: The multiples of the problem's uncertainty at which a case is tried. A case that has no tube at
#: one has a score at the next, so that a search can tell which way is better.
UNCERTAINTY_SCALES = (1.15, 1.0, 0.85, 0.7, 0.55, 0.4, 0.28, 0.2, 0.12, 0.06, 0.02)
_WORST = 12.0


class Scorer:
    """Scores settings on a plant's cases. Smaller is better.

    Attributes:
        levels: For each case, the index of the greatest uncertainty scale at which it verified.
        work: A count of the operations so far, which stands in for time on every machine alike.
    """

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self._model, self.cases = nominal.reach, cases(nominal, settings)
        self.levels, self.work = [0] * len(self.cases), 0.0
        problem = nominal.problem
        sources = NOISE, *problem.parameters.names, *problem.disturbances.names
        self._verifier = cache(
            lambda level: Verifier(
                ReachModel(shrunk(problem, UNCERTAINTY_SCALES[level], sources).applied())
            )
        )
        self._rooms = {case: self._room(case, settings) for case in self.cases}

    @property
    def shortfall(self) -> int:
        """The lowest level of a case that is needed."""
        return max(
            level for level, case in zip(self.levels, self.cases, strict=True) if case.needed
        )

    def at_present_levels(self, settings: Settings) -> float:
        """Return the score without climbing. It is infinite if a case fails."""
        total = 0.0
        for case, level in zip(self.cases, self.levels, strict=True):
            total += case.weight * (
                self._score(case, settings, level) if level < len(UNCERTAINTY_SCALES) else _WORST
            )
            if total == math.inf:
                break
        return total

    def climb(self, settings: Settings) -> tuple[float, list[int]]:
        """Return the score with each case at its highest level, and those levels."""
        total, levels = 0.0, []
        for case, level in zip(self.cases, self.levels, strict=True):
            level = min(level, len(UNCERTAINTY_SCALES) - 1)
            score = self._score(case, settings, level)
            while (
                score < math.inf
                and level
                and (above := self._score(case, settings, level - 1)) < math.inf
            ):
                score, level = above, level - 1
            while score == math.inf and (level := level + 1) < len(UNCERTAINTY_SCALES):
                score = self._score(case, settings, level)
            total += case.weight * min(score, _WORST)
            levels.append(level)
        return total, levels

    def _score(self, case: Case, settings: Settings, level: int) -> float:
        verifier, trajectory, share = (
            self._verifier(level),
            case.trajectory,
            UNCERTAINTY_SCALES[level],
        )
        noise = np.array([state.noise for state in verifier.model.problem.states])
        last = 1 if case.holds else len(trajectory.inputs) - 1
        made = PolicyMaker(case.optimiser, settings).make(trajectory, last, noise)
        self.work += 2e4
        if made is None:
            return math.inf
        policy, hold = made
        search = hold.search if hold is not None and case.holds else None
        substeps, columns, pieces, correlated = settings.resolution
        step_work = max(len(self._model.schedule), substeps) * (self._model.rows * columns + 200)
        whole, use = Resolution(substeps, columns, (1,) * len(pieces), correlated), np.zeros(1)
        for box in _outer_pieces(verifier.model.problem.parameters, pieces):
            proof = verifier.verify(self._start(case, settings, box, noise), policy, whole, search)
            self.work += 5e3 + proof.steps * step_work
            open_ended = hold is not None and search is None
            if not (proof.bounded or (open_ended and proof.outcome is Outcome.NO_ENDING)):
                return math.inf
            use = np.maximum(use, self._widths(case, proof, open_ended) / self._rooms[case])
            if not (use <= self._most_use(case, settings)).all():
                return math.inf
        score = math.log(((use / share + 0.03) ** 3).sum()) / 3
        score += (3 if case.needed else 1.5) * math.log(UNCERTAINTY_SCALES[0] / share)
        if hold is None or not case.holds:
            return score
        # A slow loop has a narrow tube, but needs many steps to prove its cycle.
        steps = math.log(0.2) / math.log(max(hold.decay, 0.01))
        slowness = steps / max(25, 1.2 * len(trajectory.inputs))
        return score + 0.15 * min(slowness, 2.0) + max(0.0, math.log(slowness))

    def _most_use(self, case: Case, settings: Settings) -> Array | float:
        """A moving tube may need more than the room, since a plan can be gentler than the case."""
        if case.holds:
            return 0.95
        return np.where(self._model.on_state & (settings.ending is not Ending.CYCLE), 4.0, 1.5)

    def _widths(self, case: Case, proof: Proof, open_ended: bool) -> Array:
        """Return how far the tube reaches above and below each quantity's trajectory."""
        values = case.trajectory.features[: len(proof.low), : len(self._model.lower)]
        moves = np.diff(values, axis=0, append=values[-1:]) * self._model.on_state
        widths = np.array([proof.high - values, values - proof.low]) - np.array(
            [moves, -moves]
        ).clip(0)
        return widths[:, : -1 if open_ended else None].max(axis=1)

    def _start(self, case: Case, settings: Settings, box: Interval, noise: Array) -> Start:
        """Start where the case does, with unmeasured states known to a hundredth of their scale."""
        problem, trajectory, n = self._model.problem, case.trajectory, len(noise)
        radius = noise + 0.01 * settings.scales[:n] * [not s.measured for s in problem.states]
        earlier = np.append(trajectory.vectors[0, n:], trajectory.inputs[0])[: len(problem.inputs)]
        commands = np.tile(earlier, (problem.commands_in_flight, 1))
        states = StateSet.around(trajectory.vectors[0, :n], radius, problem.parameters.centre)
        return Start(states, box, (commands, commands), earlier, nominal=problem.parameters.centre)

    def _room(self, case: Case, settings: Settings) -> Array:
        """Return the room above and below each quantity. It is infinite for one that is free."""
        model, count = self._model, len(self._model.lower)
        values, scales = case.trajectory.features[-1, :count], settings.scales[:count]
        room = np.clip([model.upper - values, values - model.lower], 0.2 * scales, scales)
        n, m = len(model.ignored), len(model.problem.inputs)
        if settings.ending is not Ending.CYCLE:
            room[:, :n], room[:, n + 2 * m :] = scales[:n] / 4, scales[n + 2 * m :] / 6
        else:
            # Until more is known, a plan can end wherever a symmetric state has the most room.
            room[:, :n] = np.where(model.symmetric[:n], scales[:n], room[:, :n])
        room[:, :n][:, model.ignored] = np.inf
        room[:, n + m : n + 2 * m] = model.upper[n + m : n + 2 * m]
        room[0, n + 2 * m :], room[1, n + 2 * m :] = room[0, n + 2 * m :], np.inf
        return room


def _outer_pieces(prior: Variables, counts: tuple[int, ...]) -> list[Interval]:
    """Return the pieces at two opposite corners of the prior, which stand for all the others."""
    widths = (prior.upper - prior.lower) / counts
    corners = [(prior.lower, prior.lower + widths), (prior.upper - widths, prior.upper)]
    return corners if max(counts, default=1) > 1 else [(prior.lower, prior.upper)]
