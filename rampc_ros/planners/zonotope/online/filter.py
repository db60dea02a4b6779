"""The safety filter: pass a command on if it is safe, and otherwise one near it."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.attempts import ITERATIONS, MORE_ITERATIONS, Attempts
from rampc_ros.planners.zonotope.online.back_offs import StageBounds
from rampc_ros.planners.zonotope.online.braking import Braking
from rampc_ros.planners.zonotope.online.tick import PlanningTick

# A plant that can stop is slowed down once it could not hold its command for this many samples.
_LOOK_AHEAD = 4
# It then aims to stop at a stand-off from the limit, which is the travel of this many samples. A
# command passes unchanged while it leaves half of the stand-off.
_STAND_OFF = 1.2
# The stand-off from an obstacle is this many margins, whatever the top speed.
_OBSTACLE_STAND_OFF = 2.0
# The _SHARES of a command are verified in turn. After a cut, the share that is tried first rises by
# _FIRST_RISE, and that rise doubles at each sample.
_SHARES, _FIRST_RISE = np.array([1.0, 0.9, 0.75, 0.55, 0.3]), 0.005
# A plant that cannot stop may use up at most this share of its room to a limit in each sample.
_APPROACH = 0.15


class SafetyFilter:
    """Chooses the candidates for a desired command. The verifier judges them as it does any plan.

    A filter that waited until the last moment would brake hard, let go and brake again. So this one
    starts to correct a command a few samples before it must.
    """

    def __init__(self, attempts: Attempts, braking: Braking) -> None:
        self._braking = braking
        self._attempts, model, scales = attempts, attempts.model, attempts.settings.scales
        n, m, stages = attempts.optimiser.n, attempts.optimiser.m, attempts.optimiser.stages
        self._inputs, self._count = slice(n, n + m), len(model.lower)
        self._input_scales = scales[self._inputs]
        self._stand_off = _STAND_OFF * scales[: self._count] / (stages - 1)
        self._distant = np.zeros(len(scales), dtype=bool)
        self._distant[: self._count] = model.on_state
        self._fading = (1 - _APPROACH) ** np.arange(stages)
        self._correction = np.zeros(m)
        self._refused: tuple[Array, float, float] | None = None

    def search(self, tick: PlanningTick, desired: Array) -> None:
        """Look for a plan that starts with ``desired``, or near it."""
        allowed = self._allowed(tick, desired)
        if self._attempts.proposer.stops:
            self._scale_down(tick, desired, allowed)
        else:
            self._optimise(tick, desired, allowed)
        sent = desired if tick.found is None else tick.found.first_input
        self._correction = desired - sent

    def _allowed(self, tick: PlanningTick, command: Array) -> Array:
        """Cut a command to the input and rate limits. One that keeps them stays bit for bit."""
        model, change = self._attempts.model, command - tick.last_command
        lower, upper = model.lower[self._inputs], model.upper[self._inputs]
        steps = model.upper[self._inputs.stop :][: len(command)]
        fine = (lower <= command) & (command <= upper) & ~(np.abs(change) > steps)
        return np.where(fine, command, tick.within_limits(command))

    def _scale_down(self, tick: PlanningTick, desired: Array, allowed: Array) -> None:
        """For a plant that can stop: never go faster than was asked, and then brake."""
        check, slowest = self._braking.check, self._braking.slowest(tick)
        braking, command = self._room(tick, slowest, 1), allowed

        def fits(command: Array, stand_off: float) -> bool:
            needed = np.minimum(braking, stand_off) - 1e-6
            return bool((self._room(tick, command, _LOOK_AHEAD) >= needed).all())

        def slowed(which: Array) -> Array | None:
            """Return the desired command with some inputs scaled down just enough, if that fits."""
            found, share = None, 0.0
            for step in (0.0, 0.5, 0.25, 0.125, 0.06, 0.03):
                command = self._allowed(tick, np.where(which, share + step, 1.0) * desired)
                if fits(command, 1.0):
                    found, share = command, share + step
                elif found is None:
                    break
            return found

        if not fits(allowed, 0.5):
            # Often one input is to blame, such as the speed of a robot that turns at a wall.
            singles = np.eye(len(desired), dtype=bool)[desired != 0]
            options = [slowed(which) for which in (*singles, np.ones(len(desired), dtype=bool))]
            command = min(
                [slowest, *(option for option in options if option is not None)],
                key=lambda option: np.abs((option - desired) / self._input_scales).sum(),
            )
        most, rise = self._most_share(desired)
        # With plan_ahead, this plan's second command goes out before the next solve.
        held = 1 + (self._attempts.model.problem.plan_ahead and tick.first_input is None)
        for share in most * _SHARES:
            if check(tick, self._allowed(tick, self._braking.slowed(tick, command, share)), held):
                if share < 1:
                    self._refused = desired, share, 2 * rise if share == most else _FIRST_RISE
                return
        check(tick, slowest)

    def _most_share(self, desired: Array) -> tuple[float, float]:
        """Return the share of a command to try first, and how far that is above the last one.

        A command that the verifier refused is let through again only gradually. Otherwise the
        filter would pass it and cut it at alternate samples.
        """
        refused, self._refused = self._refused, None
        if refused is None or (np.abs(desired - refused[0]) > 0.1 * self._input_scales).any():
            return 1.0, _FIRST_RISE
        _, share, rise = refused
        return min(share + rise, 1.0), rise

    def _room(self, tick: PlanningTick, command: Array, held: int) -> Array:
        """Return the room, in stand-offs, that holding a command and then braking leaves."""
        model = self._attempts.model
        trajectory, last = self._braking.trajectory(tick, command, held)
        values = trajectory.features[: last + 1, : self._count]
        sides = model.upper - values.max(axis=0), values.min(axis=0) - model.lower
        rooms = [(side / self._stand_off)[model.on_state] for side in sides]
        if len(tick.seen.data.obstacles):
            # Each side has its own room, so that one thing too near does not hide the others.
            gaps = self._braking.gaps(tick, trajectory, last).min(axis=0)
            rooms.append(gaps / (_OBSTACLE_STAND_OFF * self._braking.margin))
        return np.concatenate(rooms)

    def _optimise(self, tick: PlanningTick, desired: Array, allowed: Array) -> None:
        """For any other plant: plan to stop after the command, or else after the nearest one."""
        attempts = self._attempts
        pushing = (desired - tick.guess.inputs[0]) * np.sign(self._correction)
        insists = bool((pushing > 0.1 * self._input_scales).any())
        free = tick.first_input is None
        if free and not insists and self._pass(tick, allowed):
            return
        objective = attempts.objectives.filtering(tick.previous, allowed)
        attempts.optimise(tick, objective, lambda bounds: self._gradual(tick, bounds))
        corrected = tick.found
        if free and insists and corrected is not None:
            near = (np.abs(corrected.first_input - allowed) < 0.1 * self._input_scales).all()
            tick.found = None
            if not (near and self._pass(tick, allowed)):
                tick.found = corrected

    def _pass(self, tick: PlanningTick, command: Array) -> bool:
        """Try the command itself. Tell whether a plan that starts with it passes and clears all."""
        attempts, multipliers = self._attempts, self._attempts.proposer.multipliers
        objective, kept = attempts.objectives.filtering(tick.previous, None), multipliers.copy()
        guess, first = tick.guess.copy(), tick.kept is None
        multipliers[:] = 0.0
        for _ in range(4 if first else 2):
            bounds = self._gradual(tick, attempts.bounds(tick))
            task = attempts.task(tick, objective, bounds, command)
            trajectory = attempts.improve(
                tick, task, guess, MORE_ITERATIONS if first else ITERATIONS
            )
            excess = np.maximum(
                trajectory.features - bounds.upper, bounds.lower - trajectory.features
            )
            if (excess[1:] > 0.01 * attempts.settings.scales)[:, self._distant].any():
                break
            attempts.verify(tick, trajectory)
            if tick.done:
                return True
        multipliers[:] = kept
        return False

    def _gradual(self, tick: PlanningTick, bounds: StageBounds) -> StageBounds:
        """Narrow the bounds so that the room to each limit on the state shrinks only gradually."""
        present, fading = tick.guess.features[0], self._fading[:, None] * self._distant
        far = 1e3 * self._attempts.settings.scales
        lower = bounds.lower + np.clip(present - bounds.lower, 0, far) * fading
        upper = bounds.upper - np.clip(bounds.upper - present, 0, far) * fading
        distances = bounds.distances
        if len(obstacles := tick.seen.data.obstacles):
            gap = self._attempts.optimiser.side_gaps(
                obstacles, tick.guess.vectors[:1], far.max()
            ).min()
            distances = distances + np.maximum(gap - distances, 0.0) * self._fading
        return StageBounds(lower, upper, distances)
