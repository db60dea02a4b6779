"""How far inside the limits the optimiser must stay, so that the tube fits."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array, clipped
from rampc_ros.costs.drive import SpeedLimit
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.optimiser import Trajectory, ffi, optimiser_library
from rampc_ros.reachability.library import Memory, doubles
from rampc_ros.reachability.verifier import Proof

# Back-offs allow for a tube that is _GROWTH times as wide as the last one. They add _MARGIN scales,
# since the optimiser keeps its bounds no more exactly than that.
_GROWTH, _MARGIN = 1.25, 0.01
# A cycle is the same wherever it lies along a symmetric state, so this smaller factor serves there.
_END_GROWTH = 1.05
# When the tubes get narrower, a back-off still keeps this share of its size at each sample.
_MEMORY = 0.9
# A tube wider than this, in scales, grows mostly by its own width, so a gentler plan helps more
# than a back-off. The first figure is for the inputs and the states that are not symmetric, which a
# gentler plan makes smaller. The second is for the other features.
_TOLERABLE = 0.7, 0.15
# Each failure takes the caution the share _CARE of the way to 1, up to _MOST_CAUTION.
_CARE, _MOST_CAUTION = 0.3, 0.95
# Each time that a plan's end cannot be held, its inputs' back-offs grow by this many scales.
_END_ROOM = 0.1
# Later stages plan for this share of a speed limit, which leaves their feedback some room.
_LATER_SPEED = 0.97


class StageBounds(NamedTuple):
    """The optimiser's bounds on each stage's features, and its distance from obstacles."""

    lower: Array
    upper: Array
    distances: Array


class BackOffs:
    """Learns, stage by stage, how far recent tubes reached beyond their trajectories.

    back_offs.h does the arithmetic.

    Attributes:
        caution: How much gentler plans should be, from 0 to nearly 1.
    """

    def __init__(self, nominal: NominalModel, scales: Array) -> None:
        model, problem = nominal.reach, nominal.problem
        self._n, self._m = n, m = len(problem.states), len(problem.inputs)
        count, stages = len(model.lower), (problem.horizon or 1) + 1
        self._limits = np.full((2, 1, len(scales)), np.inf)
        self._limits[:, 0, :count] = model.upper, -model.lower
        on_state = np.pad(model.on_state, (0, len(scales) - count))
        margins, noise = _MARGIN * scales, np.array([state.noise for state in problem.states])
        # The next tube starts from a measurement, which may be off by twice the noise.
        margins[:n] += 2 * noise
        margins[n + 2 * m :] += 2 * scales[n + 2 * m :] * (noise / scales[:n]).max()
        gentle = np.pad(~model.symmetric[: n + m], (0, len(scales) - n - m))
        tolerable = np.where(gentle, *_TOLERABLE) * scales
        tolerable[n + m : n + 2 * m] = np.inf
        # A constraint on an unknown is wide by that unknown's bounds, however gentle the plan is.
        symbols = problem.equations.sx_in()
        for index, constraint in enumerate(model.constraints, start=n + 2 * m):
            if ca.depends_on(constraint.exact(*symbols), ca.vertcat(*symbols[2:])):
                tolerable[index] = np.inf
        growth = np.full((stages, len(scales)), _GROWTH)
        if not (model.rests or model.coasters):
            growth[-1, :n][model.symmetric[:n]] = _END_GROWTH
        self._widths, self._reach = np.zeros((2, stages, len(scales))), np.zeros(stages)
        self._clearance = problem.obstacles.clearance if problem.obstacles else 0.0
        self._obstacle_margin = float(margins[list(model.position)].max(initial=0.0))
        self._scales, self._library, self._memory = scales, optimiser_library(), Memory()
        numbers = self._limits, scales, margins, tolerable, growth
        arrays = [self._memory.array("double", values) for values in numbers]
        arrays += [self._memory.array("int", flags) for flags in (on_state, on_state & ~gentle)]
        sizes = stages, len(scales), count, n, m
        self._native = ffi.new("BackOffs *", [*sizes, *arrays, doubles(self._widths)])
        self.caution = 0.0

    def bounds(self, present: Array, proved: Array | None, last_command: Array) -> StageBounds:
        """Return the bounds for the next attempt.

        Args:
            present: The features now.
            proved: Those of each stage of the plan in force, if there is one. The bounds on the
                position leave room for that plan.
            last_command: The command that ``max_rate`` counts from; NaN where there is none.
        """
        pointer = doubles(sides := np.empty_like(self._widths))
        in_force = ffi.NULL if proved is None else doubles(proved)
        self._library.back_off(self._native, doubles(present), in_force, pointer)
        self._library.finish_bounds(self._native, doubles(last_command), pointer)
        distances = _GROWTH * self._reach + (self._clearance + self._obstacle_margin)
        return StageBounds(sides[1], sides[0], distances)

    @property
    def last_widths(self) -> Array:
        """How far recent endings reached from each feature's last value, on its narrower side."""
        return self._widths[:, -1].min(axis=0)

    def plain_bounds(self, last_command: Array) -> StageBounds:
        """Return the limits themselves, for a controller without a tube."""
        sides = self._limits + np.zeros_like(self._widths)
        self._library.finish_bounds(self._native, doubles(last_command), doubles(sides))
        return StageBounds(sides[1], sides[0], self._reach + self._clearance)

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

    def age(self, samples: int = 1) -> None:
        """Let samples go by. A stage keeps its own back-off or the next stage's, if wider."""
        for _ in range(samples):
            self._library.age_widths(self._native, _MEMORY)
        self._reach *= _MEMORY**samples

    def relax(self, samples: int = 1) -> None:
        """Let the caution fade, as it does in this many samples."""
        self.caution *= _MEMORY**samples

    def take_care(self, urgency: float = 1.0) -> None:
        """Ask for a gentler plan, after one whose tube was too wide."""
        self.caution = min(_MOST_CAUTION, self.caution + _CARE * urgency * (1 - self.caution))

    def free_the_end(self) -> None:
        """Leave the last stage's feedback more room, after a plan whose end could not be held."""
        inputs = slice(self._n, self._n + self._m)
        self._widths[:, -1, inputs] += _END_ROOM * self._scales[inputs]

    def learn(self, trajectory: Trajectory, proof: Proof) -> None:
        """Take in how far a bounded tube reached beyond its trajectory."""
        if not proof.passed:
            n = self._n
            # A tube from an almost unknown start says nothing about later tubes.
            sides = np.array([proof.tube_high[0], -proof.tube_low[0]])
            crosses = (sides >= self._limits[:, 0, :n]).any(axis=0)
            if (crosses & (sides.sum(axis=0) > self._scales[:n])).any():
                return
        bounds = map(doubles, (trajectory.features, proof.low, proof.high))
        if self._library.learn_widths(self._native, *bounds) > 1 and not proof.passed:
            self.take_care(0.5)
        if self._obstacle_margin:
            np.maximum(self._reach, proof.reach, out=self._reach)
            np.maximum(self._reach[1:], proof.reach[:-1], out=self._reach[1:])
