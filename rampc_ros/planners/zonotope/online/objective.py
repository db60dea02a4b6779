"""The weights and targets that the optimiser is given for each job."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.zonotope.optimiser import Optimiser, Trajectory
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.policy import Ending

# While targets move, an untargeted variable is drawn this share of the way to its last plan.
_FEED_FORWARD = 0.9
# A state that nothing else holds is drawn this much of the way back to where the design had it.
_MOORING = 0.2
# The weight, in typical stages' costs, that makes such a state end where the last cycle has it.
_ANCHOR = 30.0
# A target further than this many scales away is brought nearer, along a straight line.
_FARTHEST = 4.0
# The latency's jitter adds weight to smooth commands, but counts only up to this share of a sample.
_MOST_JITTER = 0.2
# The weight that draws a cautious plan towards a standstill. Weights here count in units of a
# typical stage's cost.
_CAUTION = 0.5
# The filter draws _DESIRED_STAGES stages towards the desired command. The weight falls by the
# factor _DESIRED_DECAY from each stage to the next.
_DESIRED_STAGES, _DESIRED_DECAY = 6, 0.85
# The filter's weights for coming to rest and for smoothness, beside 1 for the desired command.
_RESTING, _SMOOTHNESS = 1e-2, 0.1
# No state or input weighs less than this many typical stages, so that each step is well defined.
_LEAST_WEIGHT = 1e-7
# Nor does an input weigh less than this share of the problem's own cost. A cost that leaves the
# input out would let it swing from limit to limit, for next to no gain.
_DAMPING = 3e-3
# Less caution than this is ignored.
_LEAST_CAUTION = 0.02


class Objective(NamedTuple):
    """A weight and a target for each stage and feature, and the cost of a typical stage."""

    weights: Array
    targets: Array
    typical: float

    @property
    def targeted(self) -> NDArray[np.bool_]:
        """Which features have a setpoint. Their last stage weighs more than the others."""
        return self.weights[-1] > self.weights[0]


class Objectives:
    """Makes the objective of each tick.

    The weight of an input, or of a state without a target, counts from where the last plan ended.
    So it damps the motion, and does not pull the plant away from its targets.
    """

    def __init__(self, optimiser: Optimiser, settings: Settings) -> None:
        nominal, scales = optimiser.nominal, settings.scales
        problem, self._scales = nominal.problem, scales
        self._adrift = _adrift(optimiser, settings)
        self._moorings = settings.trim_point[self._adrift]
        self._n, self._m = n, m = len(problem.states), len(problem.inputs)
        self._stages, first_output = (problem.horizon or 1) + 1, len(scales) - len(problem.outputs)
        self._columns = np.array([*range(n), *range(first_output, len(scales))])
        self._symmetric = np.zeros(len(scales), dtype=bool)
        self._symmetric[:n] = nominal.reach.symmetric[:n]
        self._farness = self._symmetric / scales / _FARTHEST
        weights = np.zeros(len(scales))
        weights[: n + m] = [entry.weight or 0.0 for entry in (*problem.states, *problem.inputs)]
        weights[n + m : n + 2 * m] = [entry.rate_weight for entry in problem.inputs]
        weights[first_output:] = [entry.weight or 0.0 for entry in problem.outputs]
        self._economic = nominal.economic
        own = float(scales[self._economic][:1].sum())
        self._typical = float(weights.dot(scales**2)) / (n + m) + own or 1.0
        weights[: n + m] = np.maximum(weights, _LEAST_WEIGHT * self._typical / scales**2)[: n + m]
        weights[n : n + m] = np.maximum(weights, _DAMPING * own / scales**2)[n : n + m]
        # With a cost, the states may have no weights. They need some to be held after a stop.
        self._holding = (np.arange(len(scales)) < n) * own / scales**2 if own else None
        # A change of command at an uncertain time widens the tube, so smooth plans are worth more.
        jitter = min((problem.latency - problem.latency_min) / problem.sample_time, _MOST_JITTER)
        self._smoothing = jitter / scales[n : n + m] ** 2 * (problem.design.tube != "none")
        weights[n + m : n + 2 * m] += self._typical * self._smoothing
        self._weights = weights
        self._gentleness = (np.arange(len(scales)) < n + 2 * m) * ~self._symmetric / scales**2
        self._tables: dict[tuple[bytes, bool], tuple[Array, NDArray[np.intp], Array]] = {}

    def tracking(self, targets: Targets, previous: Trajectory, present: Array) -> Objective:
        """Return the objective for reaching or following targets, or with none, for stopping.

        Args:
            previous: The last plan, shifted to this sample.
            present: The features now.
        """
        wanted = ~np.isnan(targets.values[0])
        key = wanted.tobytes(), targets.moving
        if key not in self._tables:
            weights = self._tracking_weights(wanted, targets.moving)
            # The last stage's weight counts as if it were spread over all of them.
            self._tables[key] = (
                weights,
                self._columns[wanted],
                weights[0] + weights[-1] / len(weights),
            )
        weights, columns, spread = self._tables[key]
        values = self._resting(previous, _FEED_FORWARD if targets.moving else 0.0)
        values[:, columns] = targets.values.compress(wanted, axis=1)
        errors = values[0] - present
        far = max(map(abs, (errors * self._farness).tolist()))
        if far > 1:
            values -= self._symmetric * errors * (1 - 1 / far)
            errors = values[0] - present
        cost = float(spread.dot(errors * errors))
        if targets.economic:
            weights = self._with_own_cost(weights, np.flatnonzero(~wanted[: self._n]))
        elif self._holding is not None:
            weights = np.maximum(weights, self._holding)
        return Objective(weights, values, max(self._typical, cost / (self._n + self._m)))

    def gentler(self, objective: Objective, previous: Trajectory, caution: float) -> Objective:
        """Return an objective that also draws the plan towards a standstill, by ``caution`` < 1."""
        if caution < _LEAST_CAUTION:
            return objective
        extra = objective.typical * _CAUTION * caution / (1 - caution) ** 2 * self._gentleness
        weights = objective.weights + extra
        share = np.divide(extra, weights, out=np.zeros_like(weights), where=weights > 0)
        targets = objective.targets + share * (self._resting(previous, 0.0) - objective.targets)
        return Objective(weights, targets, objective.typical * (1 + caution / (1 - caution)))

    def anchored(self, objective: Objective, centre: Array, retreat: float) -> Objective:
        """Return an objective whose plan ends nearer to the ``centre`` of a proved cycle.

        A state that is steady anywhere and has no target ends there. The last target of any other
        state moves the share ``retreat`` of the way there.
        """
        free = self._adrift[~objective.targeted[self._adrift]]
        weights, targets = objective.weights.copy(), objective.targets.copy()
        weights[-1, free] += _ANCHOR * objective.typical / self._scales[free] ** 2
        targets[-1, free] = centre[free]
        held = np.flatnonzero((objective.targeted & ~self._symmetric)[: self._n])
        targets[-1, held] += retreat * (centre[held] - targets[-1, held])
        return Objective(weights, targets, objective.typical)

    def filtering(self, previous: Trajectory, desired: Array | None) -> Objective:
        """Return the objective for starting near a command, if one is given, and then stopping."""
        inputs = slice(self._n, self._n + self._m)
        weights = np.zeros((self._stages, len(self._scales)))
        weights[:, : inputs.stop] = (_RESTING * ~self._symmetric / self._scales**2)[: inputs.stop]
        weights[1:, inputs.stop :][:, : self._m] = _SMOOTHNESS * self._smoothing
        values = self._resting(previous, 0.0)
        if desired is not None:
            stages = min(_DESIRED_STAGES, self._stages // 3 + 1)
            decay = _DESIRED_DECAY ** np.arange(stages)[:, None]
            weights[:stages, inputs] = decay / self._scales[inputs] ** 2
            values[:stages, inputs] = desired
        return Objective(weights, values, 1.0)

    def _resting(self, previous: Trajectory, share: float) -> Array:
        """Return targets that lie a share of the way from the last plan's end to each stage."""
        end = previous.features[-1]
        values = previous.features - end
        values *= share
        values += end
        if len(self._adrift):
            values[:, self._adrift] += _MOORING * (self._moorings - end[self._adrift])
        values[:, self._n + self._m : self._n + 2 * self._m] = 0.0
        return values

    def _with_own_cost(self, weights: Array, free: NDArray[np.intp]) -> Array:
        """Add the problem's cost, and let no ``free`` state cling to the last plan's end."""
        weights, least = weights.copy(), _LEAST_WEIGHT * self._typical / self._scales[free] ** 2
        weights[:, free] = np.where(self._symmetric[free], least, weights[0, free])
        # The optimiser halves the squares' weights, so this cost is halved too.
        weights[:, self._economic] = 0.5
        return weights

    def _tracking_weights(self, wanted: NDArray[np.bool_], moving: bool) -> Array:
        horizon, n = self._stages - 1, self._n
        weights = np.tile(self._weights, (self._stages, 1))
        weights[:, self._columns[n:][~wanted[n:]]] = 0.0
        if moving:
            # The end of a plan is for stopping, not for following.
            fade = np.clip(2 - 3 * np.arange(self._stages) / horizon, 0.01, 1.0) ** 2
            weights[:, self._columns] *= fade[:, None]
        else:
            # The last stage costs what staying there for two more horizons would.
            weights[-1, self._columns[wanted] if wanted.any() else slice(n)] *= 2 * horizon
        return weights


def _adrift(optimiser: Optimiser, settings: Settings) -> NDArray[np.intp]:
    """Return the limited states that are steady at any value, such as a quadrotor's yaw."""
    nominal, n = optimiser.nominal, optimiser.n
    trim_point, scales = settings.trim_point, settings.scales[:n]
    optimiser.linearise(
        optimiser.held(trim_point[:n], trim_point[n:]), nominal.problem.parameters.centre, 0
    )
    effects = np.abs(optimiser.slopes(0)[0, :n, :n] - np.eye(n)) * scales / scales[:, None]
    limited = np.isfinite(nominal.reach.upper - nominal.reach.lower)[:n]
    free = (effects.max(axis=0) < 1e-5) & limited & ~nominal.reach.symmetric[:n]
    return np.flatnonzero(free & (settings.ending is Ending.CYCLE))
