"""How much of the room a design's tubes take, as the verifier finds it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.advice import NOISE, shrunk
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.offline.rehearsal import Case
from rampc_ros.planners.zonotope.online.policies import PolicyMaker
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.problem.types import Variables
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Outcome, Proof, Start, Verifier

#: The multiples of the problem's uncertainty at which a case is tried. A case with no tube at one
#: scale is scored at a smaller scale, so that a search can rank settings that fail. The last scale,
#: 0, stands for a case that has no tube at any scale.
UNCERTAINTY_SCALES = (*(1.035**k for k in range(4, -50, -1)), 0.12, 0.08, 0.05, 0.02, 0.0)
#: The index of the scale at which a design has a little to spare.
SAFE_LEVEL = 2
_NONE = len(UNCERTAINTY_SCALES) - 1
# The share of the room to the limits that the tube about a trim point may take.
_MOST_HELD = 0.95
# The multiple of the room that a moving tube may take. It exceeds 1, since a plan can be gentler
# than the case. _MOST_STOPPING applies to the states of a plant that stops by itself.
_MOST_MOVING, _MOST_STOPPING = 1.5, 4.0
# A plan can end further from a state's limit than the trim point is, so the room counts as at least
# this many scales.
_LEAST_ROOM = 0.2
# A tube that takes less than this share of the room gains little by narrowing.
_NARROW = 0.03
# What a case adds to the score if it verifies only with e times less uncertainty: for a needed trim
# point, for a needed move, and for a case that is not needed.
_HOLD_PENALTY, _MOVE_PENALTY, _WANTED_PENALTY = 12.0, 3.0, 1.5
# A loop counts as slow if it takes _SLOW_SAMPLES samples to shrink an error to a fifth, or
# _SLOW_HORIZONS horizons if that is longer.
_SLOW_SAMPLES, _SLOW_HORIZONS, _SLOWNESS_PENALTY = 25, 1.2, 0.15
# The seconds of work that a check takes outside the verifier.
_OVERHEAD = 5e-4


class Scorer:
    """Scores settings on a plant's cases. Smaller is better.

    Args:
        sources: The sources of uncertainty that a scale applies to. The default is all but latency.

    Attributes:
        levels: For each case, the index of the greatest uncertainty scale at which it verified.
        work: The seconds of work so far, as `Verifier` counts them on every machine alike.
    """

    def __init__(
        self,
        nominal: NominalModel,
        settings: Settings,
        cases: list[Case],
        sources: Sequence[str] = (),
    ) -> None:
        self._model, self.cases = nominal.reach, cases
        self.levels, self.work = [0] * len(cases), 0.0
        problem = nominal.problem
        sources = sources or (NOISE, *problem.parameters.names, *problem.disturbances.names)

        def verifier(scale: float) -> Verifier:
            changed = shrunk(problem, scale, sources).applied()
            return Verifier(nominal.reach if scale == 1 else ReachModel(changed))

        self._verifier = cache(verifier)
        self._rooms = {case: self._room(case, settings) for case in cases}

    @property
    def reached(self) -> float:
        """The greatest uncertainty scale at which every case that is needed verified."""
        pairs = zip(self.levels, self.cases, strict=True)
        return min(UNCERTAINTY_SCALES[level] for level, case in pairs if case.needed)

    def at_present_levels(self, settings: Settings, bar: float) -> float:
        """Return the score at the present ``levels``, or infinity if it cannot be below ``bar``."""
        total, left = 0.0, sum(case.weight for case in self.cases)
        for case, level in zip(self.cases, self.levels, strict=True):
            total += case.weight * (
                self.score(case, settings, level) if level < _NONE else _worst(case)
            )
            left -= case.weight
            if total + left * math.log(_NARROW) >= bar:
                return math.inf
        return total

    def climb(self, settings: Settings, descent: int = 4) -> tuple[float, list[int]]:
        """Return the score with each case at its greatest uncertainty scale, and their indices.

        A case that is not needed waits until the others verify for the whole uncertainty.

        Args:
            descent: By how many levels a case may fall before it counts as having no tube.
        """
        total, levels, short = 0.0, [], False
        for case, level in zip(self.cases, self.levels, strict=True):
            score, found = math.inf, _NONE
            if case.needed or not short:
                score, found = self._highest(case, settings, level, level + descent)
            short = short or UNCERTAINTY_SCALES[found] < 1
            total += case.weight * min(score, _worst(case))
            levels.append(found)
        return total, levels

    def _highest(
        self, case: Case, settings: Settings, level: int, lowest: int
    ) -> tuple[float, int]:
        """Find the greatest scale at which a case verifies, by ever longer steps and bisection."""
        failed, passed, best, stride = -1, min(lowest + 1, _NONE), math.inf, 1
        level = 0 if level == _NONE else level
        while passed - failed > 1:
            if (score := self.score(case, settings, level)) < math.inf:
                passed, best, level = level, score, level - stride
            else:
                failed, level = level, level + stride
            stride *= 2
            level = level if failed < level < passed else (failed + passed) // 2
        return best, passed if best < math.inf else _NONE

    def score(self, case: Case, settings: Settings, level: int) -> float:
        """Return one case's score at one uncertainty scale. It is infinite if the case fails."""
        scale, (near, usual, most) = UNCERTAINTY_SCALES[level], self._rooms[case]
        found = self.tube(case, settings, scale, most)
        if found is None:
            return math.inf
        widths, decay = found
        use = widths / usual / scale
        if case.holds:
            # A wide tube matters only near a limit, so width counts less the further the limit is.
            use = np.maximum(widths / near / scale, use / (1 + use))
        score = math.log(((use + _NARROW) ** 3).sum()) / 3
        score += _penalty(case) * math.log(UNCERTAINTY_SCALES[0] / scale)
        if not case.holds:
            return score
        # A slow loop has a narrow tube, but needs many steps to prove its cycle.
        steps = math.log(0.2) / math.log(max(decay, 0.01))
        slowness = steps / max(_SLOW_SAMPLES, _SLOW_HORIZONS * len(case.trajectory.inputs))
        return score + _SLOWNESS_PENALTY * min(slowness, 2.0) + max(0.0, math.log(slowness))

    def tube(
        self, case: Case, settings: Settings, scale: float = 1.0, most: Array | float = math.inf
    ) -> tuple[Array, float] | None:
        """Return how far a case's tube reaches above and below each quantity, and its loop's decay.

        The result is None if there is no tube, or if it reaches further than ``most``.
        """
        verifier, trajectory = self._verifier(scale), case.trajectory
        noise = np.array([state.noise for state in verifier.model.problem.states])
        last = 1 if case.holds else len(trajectory.inputs) - 1
        made = PolicyMaker(case.optimiser, settings).make(trajectory, last, noise)
        self.work += _OVERHEAD
        if made is None:
            return None
        policy, hold = made
        policy.nominal = verifier.model.problem.parameters.centre
        search = hold.search if hold is not None and case.holds else None
        if policy.ending is Ending.IDLE:
            # That ending is costly to prove, and is the same for any weights.
            policy.ending = Ending.CYCLE
        open_ended = policy.ending is Ending.CYCLE and search is None
        pieces = settings.resolution.pieces
        whole, widths = settings.resolution._replace(pieces=(1,) * len(pieces)), np.zeros(1)
        for box in _outer_pieces(verifier.model.problem.parameters, pieces):
            proof = verifier.verify(self._start(case, settings, box, noise), policy, whole, search)
            self.work += proof.work
            if not (proof.bounded or (open_ended and proof.outcome is Outcome.NO_ENDING)):
                return None
            widths = np.maximum(widths, self._widths(case, proof, open_ended))
            if not (widths <= most).all():
                return None
        return widths, hold.decay if hold else 0.0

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
        return Start(states, box, (commands, commands), earlier)

    def _room(self, case: Case, settings: Settings) -> tuple[Array, Array, Array]:
        """Return three kinds of room above and below each quantity.

        They are the room to the limits, the same cut to one scale, and the most for a tube.
        """
        model, count = self._model, len(self._model.lower)
        values, scales = case.trajectory.features[-1, :count], settings.scales[:count]
        n = len(model.ignored)
        m = len(model.problem.inputs)
        stops = settings.ending is not Ending.CYCLE
        least = _LEAST_ROOM * scales
        # The input that holds a steady state is not free to move away from its limit.
        least[n : n + m] *= 1e-3 if case.holds else 1.0
        near = np.maximum([model.upper - values, values - model.lower], least)
        usual = np.minimum(near, scales)
        if stops:
            usual[:, :n], usual[:, n + 2 * m :] = scales[:n] / 4, scales[n + 2 * m :] / 6
        else:
            usual[:, :n] = np.where(model.symmetric[:n], scales[:n], usual[:, :n])
        usual[:, :n][:, model.ignored] = usual[1, n + 2 * m :] = np.inf
        usual[:, n + m : n + 2 * m] = model.upper[n + m : n + 2 * m]
        if not case.holds:
            return (
                near,
                usual,
                usual * np.where(model.on_state & stops, _MOST_STOPPING, _MOST_MOVING),
            )
        # A plan can end wherever a symmetric state has the most room.
        anywhere = np.fmax(near, np.where(model.symmetric, (model.upper - model.lower) / 2, 0.0))
        return near, usual, _MOST_HELD * anywhere


def _penalty(case: Case) -> float:
    if not case.needed:
        return _WANTED_PENALTY
    return _HOLD_PENALTY if case.holds else _MOVE_PENALTY


def _worst(case: Case) -> float:
    """Return the score of a case with no tube: more than that of any tube at the least scale."""
    return 6.0 + _penalty(case) * math.log(UNCERTAINTY_SCALES[0] / UNCERTAINTY_SCALES[_NONE - 1])


def _outer_pieces(prior: Variables, counts: tuple[int, ...]) -> list[Interval]:
    """Return the pieces at two opposite corners of the prior, which stand for all the others."""
    widths = (prior.upper - prior.lower) / counts
    corners = [(prior.lower, prior.lower + widths), (prior.upper - widths, prior.upper)]
    return corners if max(counts, default=1) > 1 else [(prior.lower, prior.upper)]
