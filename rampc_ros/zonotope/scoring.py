"""How much of the room a design's tubes take, as the verifier finds it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Outcome, Proof, Start, Verifier
from rampc_ros.zonotope.nominal import NominalModel
from rampc_ros.zonotope.policies import PolicyMaker
from rampc_ros.zonotope.rehearsal import Case, cases
from rampc_ros.zonotope.settings import Settings
from rampc_ros.zonotope.uncertainty import scaled

#: The multiples of the problem's uncertainty at which a case is tried. A case that has no tube at
#: one has a score at the next, so that a search can tell which way is better.
RUNGS = (1.15, 1.0, 0.85, 0.7, 0.55, 0.4, 0.28, 0.2, 0.12, 0.06, 0.02)
_WORST = 12.0


class Scorer:
    """Scores settings on a plant's cases. Smaller is better.

    Attributes:
        rungs: For each case, the index of the highest rung at which it last verified.
        work: A count of the operations so far, which stands in for time on every machine alike.
        failure: The last proof that failed, or None where there were no gains.
    """

    def __init__(self, nominal: NominalModel, settings: Settings) -> None:
        self._model, self.cases = nominal.reach, cases(nominal, settings)
        self.rungs, self.work = [0] * len(self.cases), 0.0
        self.failure: Proof | None = None
        problem = nominal.problem
        self._verifier = cache(lambda rung: Verifier(ReachModel(scaled(problem, RUNGS[rung]))))
        self._rooms = {case: self._room(case, settings) for case in self.cases}

    @property
    def shortfall(self) -> int:
        """The lowest rung of a case that is needed."""
        return max(rung for rung, case in zip(self.rungs, self.cases, strict=True) if case.needed)

    def at_present_rungs(self, settings: Settings, bar: float) -> float:
        """Return the score without climbing. It is infinite if a case fails."""
        total = 0.0
        for case, rung in zip(self.cases, self.rungs, strict=True):
            total += case.weight * (
                self._score(case, settings, rung) if rung < len(RUNGS) else _WORST
            )
            if total == math.inf:
                break
        return total

    def climb(self, settings: Settings) -> tuple[float, list[int]]:
        """Return the score with each case at its highest rung, and those rungs."""
        total, rungs = 0.0, []
        for case, rung in zip(self.cases, self.rungs, strict=True):
            rung = min(rung, len(RUNGS) - 1)
            score = self._score(case, settings, rung)
            while (
                score < math.inf
                and rung
                and (above := self._score(case, settings, rung - 1)) < math.inf
            ):
                score, rung = above, rung - 1
            while score == math.inf and (rung := rung + 1) < len(RUNGS):
                score = self._score(case, settings, rung)
            total += case.weight * min(score, _WORST)
            rungs.append(rung)
        return total, rungs

    def _score(self, case: Case, settings: Settings, rung: int) -> float:
        verifier, trajectory, share = self._verifier(rung), case.trajectory, RUNGS[rung]
        noise = np.array([state.noise for state in verifier.model.problem.states])
        last = 1 if case.holds else len(trajectory.inputs) - 1
        made = PolicyMaker(case.optimiser, settings).make(trajectory, last, noise)
        self.work += 2e4
        if made is None:
            self.failure = None
            return math.inf
        policy, hold = made
        search = (
            hold.search._replace(settling=2 * hold.search.settling) if hold and case.holds else None
        )
        proof = verifier.verify(
            self._start(case, verifier, noise, settings), policy, settings.resolution, search
        )
        flows = max(len(self._model.schedule), settings.resolution.substeps)
        self.work += proof.steps * flows * (self._model.rows * settings.resolution.columns + 200)
        open_ended = hold is not None and not case.holds
        if not (proof.bounded or (open_ended and proof.outcome is Outcome.NO_ENDING)):
            self.failure = proof
            return math.inf
        values = trajectory.features[: last + 1, : len(self._model.lower)]
        widths = np.array([proof.high - values, values - proof.low])[
            :, : last if open_ended else None
        ]
        if not case.holds:
            widths[:, :, self._model.on_state] = self._at_samples(proof, values, widths)
        use = (widths.max(axis=1) / self._rooms[case]).clip(0)
        if not (use <= self._most_use(case, settings)).all():
            self.failure = replace(proof, passed=False)
            return math.inf
        score = math.log(((use / share + 0.03) ** 3).sum()) / 3 + 1.5 * math.log(RUNGS[0] / share)
        if hold is None or not case.holds:
            return score
        # A slow loop has a narrow tube, but needs many steps to prove its cycle.
        slowness = (
            math.log(0.2) / math.log(max(hold.decay, 0.01)) / max(25, 1.2 * len(trajectory.inputs))
        )
        return score + 0.1 * slowness + max(0.0, math.log(slowness))

    def _most_use(self, case: Case, settings: Settings) -> Array | float:
        """A moving tube may need more than the room, since a plan can be gentler than the case."""
        if case.holds:
            return 0.95
        return np.where(self._model.on_state & (settings.ending is not Ending.CYCLE), 4.0, 1.5)

    def _at_samples(self, proof: Proof, values: Array, widths: Array) -> Array:
        """Take out of a state's bounds how far the trajectory itself moves within the sample."""
        moves = np.diff(values, axis=0, append=values[-1:])[: widths.shape[1]]
        return (widths - np.array([moves, -moves]).clip(0))[:, :, self._model.on_state]

    def _start(self, case: Case, verifier: Verifier, noise: Array, settings: Settings) -> Start:
        problem, trajectory = verifier.model.problem, case.trajectory
        prior, n = problem.parameters, len(noise)
        unmeasured = [not state.measured for state in problem.states]
        radius = noise + unmeasured * np.sqrt(settings.scales[:n] ** 2) * 0.01
        first = trajectory.inputs[0] if case.holds else trajectory.inputs[-1]
        earlier = trajectory.vectors[0, n:][: len(first)]
        earlier = earlier if len(earlier) else first
        commands = np.tile(earlier, (problem.commands_in_flight, 1))
        states = StateSet.around(trajectory.vectors[0, :n], radius, prior.centre)
        return Start(states, (prior.lower, prior.upper), (commands, commands), earlier)

    def _room(self, case: Case, settings: Settings) -> Array:
        """Return the room above and below each quantity. It is infinite for one that is free."""
        model, count = self._model, len(self._model.lower)
        values, scales = case.trajectory.features[-1, :count], settings.scales[:count]
        room = np.clip([model.upper - values, values - model.lower], 0.2 * scales, scales)
        n, m = len(model.ignored), len(model.problem.inputs)
        if settings.ending is not Ending.CYCLE:
            room[:, :n], room[:, n + 2 * m :] = scales[:n] / 4, scales[n + 2 * m :] / 6
        room[:, :n][:, model.ignored] = np.inf
        room[:, n + m : n + 2 * m] = model.upper[n + m : n + 2 * m]
        room[0, n + 2 * m :], room[1, n + 2 * m :] = room[0, n + 2 * m :], np.inf
        return room
