"""Let a plan for the problem's own ``cost`` end near a steady state, and not exactly on it.

A slow state, such as the temperature of a wall, takes much of a horizon to become steady. A plan
that must end steady spends that time on its ending, whatever it costs. The proof needs far less:
the last law has only to keep the limits from wherever the plan ends. So such a plan ends in a box
round that law's centre, and the centre follows the plans as far as its cycle has room.
"""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.back_offs import BackOffs, StageBounds
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Optimiser, Task, Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import nearest_steady
from rampc_ros.reachability.verifier import Proof

# The box is at most _WIDEST times as wide as the cycle. A cycle counts as at least _LEAST_CYCLE
# scales wide.
_WIDEST, _LEAST_CYCLE = 0.6, 0.3
# The box grows by _GROWTH after an ending that passed, and shrinks by _SHRINKAGE after one that
# failed.
_GROWTH, _SHRINKAGE = 1.03, 0.6
# The centre moves only by at least this many scales, since each move needs a new cycle.
_LEAST_MOVE = 0.03
# After a move that failed, this many ticks pass before the next.
_PAUSE = 20


class LooseEnd:
    """Chooses the last law's centre and the box. The verifier judges the result as any plan."""

    def __init__(self, optimiser: Optimiser, settings: Settings, back_offs: BackOffs) -> None:
        # An optimiser of its own, which expects no forecast: the last law holds for ever.
        self._optimiser, self._back_offs = Optimiser(optimiser.nominal, settings.scales), back_offs
        self._n, self._size = optimiser.n, optimiser.n + optimiser.m
        self._scales, self._model = settings.scales[: self._size], optimiser.nominal.reach
        # The others move no state, so the last law takes them wherever the plan ends.
        self._held = np.flatnonzero(~self._model.symmetric[: self._size])
        self._share, self._wait = _WIDEST, 0
        self._end: Array | None = None

    def begin(self, tick: PlanningTick, bounds: StageBounds) -> None:
        """Give a tick its ``refuge``: that of the plan in force, or one nearer to the last end."""
        tick.refuge = centre = self._centre(tick.previous)
        self._wait -= 1
        if self._end is None or self._wait > 0:
            return
        lower, upper = bounds.lower[-1, : self._size], bounds.upper[-1, : self._size]

        def excess(pair: Array) -> Array:
            return (np.maximum(lower - pair, pair - upper) / self._scales)[self._held].clip(0)

        pull = np.where(np.arange(self._size) < self._n, 1.0, 1e-2)
        steady = nearest_steady(
            self._optimiser, self._end, pull, self._scales, tick.seen.data.estimate
        )
        for share in (1.0, 0.5, 0.25):
            moved = centre + share * (steady - centre)
            far = (np.abs(moved - centre) / self._scales)[self._held].max() > _LEAST_MOVE
            if far and (excess(moved) <= excess(centre)).all():
                tick.refuge = moved
                return

    def loosen(self, task: Task, centre: Array) -> None:
        """Make a task end in the box round ``centre``, in place of ending steady."""
        held, plain = self._held, ~self._model.symmetric
        radius = np.maximum(self._back_offs.last_widths[held], _LEAST_CYCLE * self._scales[held])
        for side, sign in ((task.lower, -1.0), (task.upper, 1.0)):
            np.copyto(side[-1, : len(plain)], side[-2, : len(plain)], where=plain)
            edge = centre[held] + sign * self._share * radius
            side[-1, held] = sign * np.minimum(sign * side[-1, held], sign * edge)
        task.steadiness = 0 * task.steadiness

    def closed(self, trajectory: Trajectory, centre: Array) -> Trajectory:
        """Return a copy of a trajectory, with the last law's centre as its last stage."""
        self._end, pair = self._centre(trajectory), self._centre(trajectory)
        pair[self._held] = centre[self._held]
        result, held = trajectory.copy(), self._optimiser.held(pair[: self._n], pair[self._n :])
        result.vectors[-1], result.inputs[-1] = held.vectors[-1], held.inputs[-1]
        result.features[-1] = held.features[-1]
        return result

    def learn(self, tick: PlanningTick, proof: Proof | None) -> None:
        """After an ending that failed, go back to the last centre, or else shrink the box."""
        model, kept = self._model, self._centre(tick.previous)
        if (
            proof is not None
            and proof.bounded
            and model.keeps_limits(proof.low[-1], proof.high[-1])
        ):
            self._share = min(_WIDEST, _GROWTH * self._share)
        elif tick.refuge is not None and (tick.refuge != kept).any():
            tick.refuge, self._wait = kept, _PAUSE
        else:
            self._share *= _SHRINKAGE

    def _centre(self, trajectory: Trajectory) -> Array:
        return np.append(trajectory.vectors[-1, : self._n], trajectory.inputs[-1])
