"""Planning among obstacles, for a plant that stops when its input does.

The tube of a whole horizon is too wide for a narrow gap. So the optimiser plans the bare body's
course, and only its first command and a stop are proved. The slower the robot, the narrower is
that tube.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.obstacles import NO_OBSTACLES
from rampc_ros.planners.zonotope.online.attempts import Attempts
from rampc_ros.planners.zonotope.online.braking import Braking
from rampc_ros.planners.zonotope.online.objective import Objective
from rampc_ros.planners.zonotope.online.tick import PlanningTick
from rampc_ros.planners.zonotope.optimiser import Task, Trajectory

# The optimiser's steps in one solve, and in the solve without obstacles that gives a second start.
_ITERATIONS, _BLIND_ITERATIONS = 6, 2
# The second start wins if it breaks no bound by _FEASIBLE scales, and costs less than _CHEAPER
# times what the first does.
_FEASIBLE, _CHEAPER = 0.02, 0.98
# These shares of the course's first command are verified in turn.
_SHARES = (1.0, 0.75, 0.5, 0.25)
# A cushion is a soft margin round obstacles. It is as wide as the travel of _CUSHION samples, and
# weighs _CUSHION_WEIGHT times as much as the position's error.
_CUSHION, _CUSHION_WEIGHT = 1.0, 15.0
# A course that starts inside the margin may stay as deep for _GRACE stages. The depth that is
# allowed then shrinks by the factor _EASING at each stage.
_GRACE, _EASING = 2, 0.9
# A creeping step follows the mean of this many of the course's first commands.
_WISHED_STAGES = 3
# A creeping step moves no part of the body by more than this many margins. Both sizes are tried.
_CREEPS = 1.2, 0.4
# A filter that has stopped a robot lets it creep on only where this many such steps would fit.
_ONWARD_STEPS = 4
# A side that overlaps an obstacle must move away by the share _GAIN of such a step. Any other side
# that is too near may come nearer by the share _LOSS, since the fence is jagged.
_GAIN, _LOSS = 0.1, 0.02


class Clutter:
    """Chooses the candidates for targets among obstacles, and for leaving one that is too near."""

    def __init__(self, attempts: Attempts, braking: Braking) -> None:
        self._attempts, self._braking, self._optimiser = attempts, braking, attempts.optimiser
        self._easing = _EASING ** np.maximum(np.arange(attempts.optimiser.stages) - _GRACE, 0)

    def optimise(
        self, tick: PlanningTick, objective: Objective, guess: Trajectory | None = None
    ) -> None:
        """Plan a course, and prove as much of its first command as can be."""
        attempts, braking = self._attempts, self._braking
        inside = braking.margin - braking.gaps(tick, tick.guess, 0).min()
        distances = braking.clearance + braking.margin - max(inside, 0.0) * self._easing
        bounds = attempts.bounds(tick)._replace(distances=distances)
        task = attempts.task(tick, objective, bounds, tick.first_input)
        guess = guess or attempts.resumed(tick) or tick.guess
        task.cushions = self._cushions(task, guess)
        course = attempts.improve(tick, task, guess.copy(), _ITERATIONS)
        if self._optimiser.meets_obstacles(attempts.proposer.multipliers):
            course = self._second_start(tick, task, course)
        if not course.finite:
            attempts.proposer.multipliers[:] = 0.0
            return
        tick.course = course
        attempts.propose(tick, course)
        # With `plan_ahead`, this sample's command is fixed, so the next is the one to choose.
        free = int(tick.first_input is not None)
        for share in _SHARES:
            command = braking.slowed(tick, course.inputs[free], share)
            if braking.check(tick, tick.within_limits(command)):
                return

    def creep(self, tick: PlanningTick, wish: Array | None) -> None:
        """At a standstill, try a small step with all inputs of a command, and then with each.

        The command is ``wish``, or else the start of the course.

        No side of the body may come nearer than the margin, or than it is already. Such a step is
        taken without a proof only if neither the plan in force nor standing still clears the
        obstacles.

        A filter stops short of an obstacle, so that the robot can leave at once. It gives up that
        room to pass through a gap, but not to come a little nearer to a wall.
        """
        braking, slowest = self._braking, self._braking.slowest(tick)
        steps = _ONWARD_STEPS if wish is not None and tick.done else 1
        if wish is None and tick.course is not None:
            wish = tick.course.inputs[:_WISHED_STAGES].mean(axis=0)
        moves = tick.done and tick.found and tick.found.checked.proof.policy.inputs.any()
        if moves or slowest.any() or wish is None or not wish.any():
            return
        standing, unproved = tick.found, None
        now = braking.gaps(tick, *braking.trajectory(tick, slowest, 1))[-1]
        singles = np.diag(wish)[wish != 0]
        parts = [wish, *singles] if len(singles) > 1 else singles
        for size, part in itertools.product(_CREEPS, parts):
            command, travel = self._small(tick, part, size * braking.margin)
            gaps = braking.gaps(tick, *braking.trajectory(tick, command, steps))
            if (gaps[-1] < np.minimum(now, braking.margin) - _LOSS * steps * travel).any():
                continue
            tick.found = None
            if braking.check(tick, command):
                return
            if unproved is None and (gaps[-1] >= now + _GAIN * travel)[gaps[-1] < 0].all():
                unproved = tick.found
        tick.found = standing
        proved = tick.done or tick.has_fallback
        if unproved is not None and not proved and not braking.check(tick, slowest):
            tick.found, tick.leaving = unproved, True

    def _cushions(self, task: Task, guess: Trajectory) -> Array:
        """Return a soft margin for each stage, which is as wide as the course is fast there.

        Without it the course would graze each obstacle, and only a crawl could be proved.
        """
        position = list(self._attempts.model.position)
        places = guess.vectors[:, position]
        paces = np.linalg.norm(np.diff(places, axis=0, append=places[-1:]), axis=1)
        weights = _CUSHION_WEIGHT * task.weights[:, position].max(axis=1)
        return np.column_stack([_CUSHION * paces, weights])

    def _small(self, tick: PlanningTick, command: Array, most: float) -> tuple[Array, float]:
        """Return a command scaled to move the body by at most ``most``, and how far it does."""
        command = tick.within_limits(command)
        travel = self._braking.travel(*self._braking.trajectory(tick, command, 1))
        if travel <= most:
            return command, travel
        return self._braking.slowed(tick, command, most / travel), most

    def _second_start(self, tick: PlanningTick, task: Task, course: Trajectory) -> Trajectory:
        """Solve again from a plan that ignores the obstacles, and return the better course.

        A flat front that meets an obstacle has no slope to either side, so the first may stall.
        """
        optimiser, other = self._optimiser, course.copy()
        multipliers = optimiser.new_multipliers()
        optimiser.improve(
            replace(task, obstacles=NO_OBSTACLES), other, multipliers, _BLIND_ITERATIONS
        )
        violation = optimiser.improve(task, other, multipliers, _ITERATIONS)
        if not (violation < _FEASIBLE and other.cost < _CHEAPER * course.cost):
            return course
        self._attempts.proposer.multipliers[:] = multipliers
        return optimiser.within(task, other, tick.seen.vector)
