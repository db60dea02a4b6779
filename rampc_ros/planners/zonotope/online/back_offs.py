"""How far inside the limits the optimiser must stay, so that the tube fits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array, clipped
from rampc_ros.costs.drive import SpeedLimit
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.optimiser import Trajectory
from rampc_ros.reachability.verifier import Proof

# The next tube may be this many times as wide as the last, and the optimiser keeps its bounds only
# to within so many scales.
_GROWTH, _MARGIN = 1.25, 0.01
# A cycle is the same wherever it lies along a symmetric state, so its width there grows less.
_END_GROWTH = 1.05
# At the last stage, growth and margin take at most this share of the room that the tube leaves.
_END_SHARE = 0.4
# How much of a back-off is kept from one sample to the next, although the tubes need less.
_MEMORY = 0.9
# After one tube, a back-off may double and gain the first figure in scales, up to the second
# figure. Two opposite back-offs together take at most the third figure's share of the range. So one
# very wide tube never closes the limits.
_LEAP, _WIDEST, _MOST_OF_RANGE = 0.4, 2.0, 0.98
# A tube of more scales than this grows mostly by its own width, so a gentler plan helps more than a
# back-off: in a quantity that a gentler plan makes smaller, and in any other.
_TOLERABLE = 0.7, 0.15
# A state that is inside the margin may keep this share of its depth from one stage to the next.
_FADING = 0.8
# Each failure takes the caution this share of the way to 1, but never beyond the second figure.
_CARE, _MOST_CAUTION = 0.3, 0.95
# The scales of input that the last stage sets aside each time that a plan's end cannot be held.
_END_ROOM = 0.1
# Later stages plan for this share of a speed limit, which leaves their feedback some room.
_LATER_SPEED = 0.97
_SIGNS = np.array([1.0, -1.0])[:, None, None]


class StageBounds(NamedTuple):
    """The optimiser's bounds on each stage's features, and its distance from obstacles."""

    lower: Array
    upper: Array
    distances: Array


class BackOffs:
    """Learns, stage by stage, how far recent tubes reached beyond their trajectories.

    Its arrays hold the upper limits, and then the lower ones with their signs turned.

    Attributes:
        caution: How much gentler plans should be, from 0 to nearly 1.
    """

    def __init__(self, nominal: NominalModel, scales: Array, noise: Array) -> None:
        model, problem = nominal.reach, nominal.problem
        self._n, self._m = n, m = len(problem.states), len(problem.inputs)
        self._count, stages = len(model.lower), (problem.horizon or 1) + 1
        self._limits = np.full((2, 1, len(scales)), np.inf)
        self._limits[:, 0, : self._count] = model.upper, -model.lower
        self._range = self._limits.sum(axis=0)
        self._on_state = np.zeros(len(scales), dtype=bool)
        self._on_state[: self._count] = model.on_state
        self._margin = _MARGIN * scales
        # The next tube starts from a measurement, which may be off by twice the noise.
        self._margin[:n] += 2 * noise
        self._margin[n + 2 * m :] += 2 * scales[n + 2 * m :] * (noise / scales[:n]).max()
        self._gentle = np.zeros(len(scales), dtype=bool)
        self._gentle[: n + m] = ~model.symmetric[: n + m]
        self._on_position = np.where(
            self._on_state & ~self._gentle, self._limits - self._margin, -np.inf
        )
        self._tolerable = np.where(self._gentle, *_TOLERABLE) * scales
        self._tolerable[n + m : n + 2 * m] = np.inf
        self._scales, self._fading = scales, _FADING ** np.arange(stages)[:, None]
        self._widths, self._reach = np.zeros((2, stages, len(scales))), np.zeros(stages)
        self._clearance = problem.obstacles.clearance if problem.obstacles else 0.0
        self.obstacle_margin = float(self._margin[list(model.position)].max(initial=0.0))
        self._growth = np.full((stages, len(scales)), _GROWTH)
        self._growth[-1, :n][model.symmetric[:n]] = (
            _GROWTH if model.rests or model.coasters else _END_GROWTH
        )
        self.caution = 0.0

    def bounds(self, present: Array, proved: Array | None, last_command: Array) -> StageBounds:
        """Return the bounds for the next attempt.

        Args:
            present: The features now.
            proved: Those of each stage of the plan in force, if there is one. The bounds on the
                position leave room for that plan.
            last_command: The command that ``max_rate`` counts from; NaN where there is none.
        """
        widths = self._growth * self._widths + self._margin
        # Where a cycle takes most of the room, the allowances must leave a steady state to end at.
        end = self._widths[:, -1]
        allowance, free = widths[:, -1] - end, np.maximum(self._range[0] - end.sum(axis=0), 0.0)
        widths[:, -1] = end + allowance * np.minimum(1.0, _END_SHARE * free / allowance.sum(axis=0))
        widths *= np.minimum(1.0, _MOST_OF_RANGE * self._range / widths.sum(axis=0))
        sides = self._limits - widths
        if proved is not None:
            taken = np.minimum(_SIGNS * proved, self._on_position)
            np.maximum(sides, taken, out=sides)
        # A state that is inside the margin already leaves it gradually.
        inside = _SIGNS[:, 0] * present - sides[:, 1]
        if inside.max() > 0:
            sides += (np.clip(inside, 0, self._margin) * self._on_state)[:, None] * self._fading
        self._free_first_stage(sides[:, 0], last_command)
        distances = _GROWTH * self._reach + (self._clearance + self.obstacle_margin)
        return StageBounds(-sides[1], sides[0], distances)

    @property
    def last_widths(self) -> Array:
        """How far recent endings reached from each feature's last value, on its narrower side."""
        return self._widths[:, -1].min(axis=0)

    def plain_bounds(self, last_command: Array) -> StageBounds:
        """Return the limits themselves, for a controller without a tube."""
        sides = self._limits + np.zeros_like(self._widths)
        self._free_first_stage(sides[:, 0], last_command)
        return StageBounds(-sides[1], sides[0], self._reach + self._clearance)

    def slow_down(
        self, bounds: StageBounds, limit: SpeedLimit | None, commands: Array, last_command: Array
    ) -> StageBounds:
        """Narrow the inputs' bounds to a speed limit in place, given the last plan's commands."""
        if limit is not None:
            n, m = self._n, self._m
            lower, upper = bounds.lower[:, n : n + m], bounds.upper[:, n : n + m]
            least, most = limit.bounds(commands)
            least[1:] *= _LATER_SPEED
            most[1:] *= _LATER_SPEED
            # A robot that is too fast brakes, at first by all of `max_rate` and then by half.
            samples = 1 + np.arange(len(commands))[:, None] / 2
            braked = samples * self._limits[0, 0, n + m : n + 2 * m]
            least = np.fmin(least, last_command + braked)
            most = np.fmax(most, last_command - braked)
            lower[:], upper[:] = clipped(least, lower, upper), clipped(most, lower, upper)
        return bounds

    def age(self) -> None:
        """Let a sample go by. A stage keeps its own back-off or the next stage's, if wider."""
        np.maximum(self._widths[:, 1:-2], self._widths[:, 2:-1], out=self._widths[:, 1:-2])
        self._widths *= _MEMORY
        self._reach *= _MEMORY
        self.caution *= _MEMORY

    def take_care(self, urgency: float = 1.0) -> None:
        """Ask for a gentler plan, after one whose tube was too wide."""
        self.caution = min(_MOST_CAUTION, self.caution + _CARE * urgency * (1 - self.caution))

    def free_the_end(self) -> None:
        """Leave the last stage's feedback more room, after a plan whose end could not be held."""
        inputs = slice(self._n, self._n + self._m)
        self._widths[:, -1, inputs] += _END_ROOM * self._scales[inputs]

    def learn(self, trajectory: Trajectory, proof: Proof) -> None:
        """Take in how far a bounded tube reached beyond its trajectory."""
        count, n = self._count, self._n
        if not proof.passed:
            # A tube from an almost unknown start says nothing about later tubes.
            sides = np.array([proof.tube_high[0], -proof.tube_low[0]])
            crosses = (sides >= self._limits[:, 0, :n]).any(axis=0)
            if (crosses & (sides.sum(axis=0) > self._scales[:n])).any():
                return
        values = _SIGNS * trajectory.features[:, :count]
        # A state's bound holds until the next sample, and so counts from the nearer of two stages.
        between = self._on_state[:count]
        np.maximum(values[:, :-1], values[:, 1:], out=values[:, :-1], where=between)
        widths = np.array([proof.high, -proof.low]) - values
        np.maximum(widths[:, 1:], widths[:, :-1], out=widths[:, 1:], where=between)
        if not proof.passed and (widths / self._tolerable[:count]).max() > 1:
            self.take_care(0.5)
        scales = self._scales[:count]
        most = np.minimum(2 * self._widths[:, :, :count] + _LEAP * scales, _WIDEST * scales)
        np.minimum(widths, most, out=widths)
        np.maximum(self._widths[:, :, :count], widths, out=self._widths[:, :, :count])
        self._reach = np.maximum(self._reach, proof.reach)
        np.maximum(self._reach[1:], proof.reach[:-1], out=self._reach[1:])

    def _free_first_stage(self, sides: Array, last_command: Array) -> None:
        """Lift the first stage's back-offs: its state is given, and its command has no feedback."""
        n, m = self._n, self._m
        limits = self._limits[:, 0]
        steps = (1 - 1e-9) * limits[0, n + m : n + 2 * m]
        sides[:, self._on_state] = sides[:, n + m : n + 2 * m] = np.inf
        reachable = np.array([last_command + steps, steps - last_command])
        sides[:, n : n + m] = np.fmin(limits[:, n : n + m], reachable)
