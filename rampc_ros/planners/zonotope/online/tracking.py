"""Plan towards a setpoint, or along a moving target."""

from __future__ import annotations

import numpy as np

from rampc_ros.costs.targets import Targets
from rampc_ros.planners.zonotope.online.attempts import Attempts
from rampc_ros.planners.zonotope.online.braking import Braking
from rampc_ros.planners.zonotope.online.explorer import Explorer
from rampc_ros.planners.zonotope.online.objective import Objective
from rampc_ros.planners.zonotope.online.tick import PlanningTick


class Tracker:
    """Chooses the candidates for targets. The verifier judges them as it does any plan."""

    def __init__(self, attempts: Attempts, braking: Braking) -> None:
        self._attempts, self._braking, scales = attempts, braking, attempts.settings.scales
        self._explorer = Explorer(attempts.optimiser, scales)
        noise = [state.noise for state in attempts.model.problem.states]
        self._near = 1e-3 * scales + 2 * np.pad(noise, (0, len(scales) - len(noise)))
        self._arrived = False

    def search(self, tick: PlanningTick, targets: Targets) -> None:
        """Look for a plan that follows the targets."""
        attempts = self._attempts
        objective = attempts.objectives.tracking(targets, tick.previous, tick.guess.features[0])
        if not targets.moving:
            if self._has_arrived(tick, objective):
                self._braking.check(tick, self._braking.slowest(tick))
            elif self._explorer.is_needed(tick.previous, objective):
                task = attempts.task(tick, objective, attempts.bounds(tick), tick.first_input)
                better = self._explorer.better_guess(tick.seen, task, tick.guess)
                if better is not None:
                    attempts.proposer.multipliers[:] = 0.0
                    attempts.optimise(tick, objective, guess=better)
        if not tick.done:
            attempts.optimise(tick, objective)

    def _has_arrived(self, tick: PlanningTick, objective: Objective) -> bool:
        """Tell whether a plant that can stop is as near to its setpoint as its sensors can show.

        It then stands still, where it would otherwise chase their noise. It starts again only at
        twice that distance.
        """
        if not self._attempts.proposer.stops or tick.first_input is not None:
            return False
        errors = np.abs(tick.guess.features[0] - objective.targets[0])
        far = (errors > (1 + self._arrived) * self._near) & objective.targeted
        self._arrived = not far.any()
        return self._arrived
