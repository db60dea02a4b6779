"""The cases on which a design is scored: holding still, and some typical moves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.start import first_tick
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.offline.first_guess import steady_pair
from rampc_ros.planners.zonotope.online.attempts import FIRST_ITERATIONS, LOOSE_END, Attempts
from rampc_ros.planners.zonotope.online.observation import Observer, Seen
from rampc_ros.planners.zonotope.optimiser import Optimiser, Trajectory
from rampc_ros.planners.zonotope.ranges import first_targets
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import moving_state
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.policy import Ending

# Two trim points make two cases if they are this many scales apart.
_APART = 0.05
# The share of the room that a typical move leaves for its tube: with a cycle, and without one.
_HOLDING_RESERVE, _STOPPING_RESERVE = 0.6, 0.25
# The share that a swing between two families of steady states leaves.
_SWING_RESERVE = 0.1
# Another family is looked for this many half-ranges from the target.
_PROBES = (0.5, -0.5, 1.0, -1.0)
# The shares of a typical move's commands that make a crawl.
_CRAWLS = (0.3, 0.08)


@dataclass(eq=False)
class Case:
    """One trajectory, with an optimiser that stays linearised about it.

    Attributes:
        holds: Whether it stands still, and must end in a cycle.
        needed: Whether the design should go on searching until this case verifies.
    """

    optimiser: Optimiser
    trajectory: Trajectory
    holds: bool
    weight: float
    needed: bool


def seen_at(nominal: NominalModel, pair: Array) -> Seen:
    """Return the first tick of a plant that has been held at a state by a command."""
    problem, n = nominal.problem, len(nominal.problem.states)
    data = first_tick(problem, pair[:n], pair[n:], pair[n:])
    return Observer(nominal, _settled(problem, pair[:n]))(data)


def _settled(problem: Problem, state: Array) -> tuple[Array, Array]:
    """Return bounds on unmeasured states as an observer has them after a few samples."""
    firsts = np.array([entry.initial or (0.0, 0.0) for entry in problem.states])
    radius = np.minimum(np.diff(firsts)[:, 0] / 2, 0.03 * problem.states.half_width)
    return state - radius, state + radius


def trim_points(nominal: NominalModel, settings: Settings) -> list[Array]:
    """Return the steady pairs at the targets and in the middle of the limits, if they differ."""
    first, size = settings.trim_point, len(settings.trim_point)
    middle = steady_pair(nominal, settings.ending, np.full(size, np.nan))
    return (
        [first]
        if np.allclose(first, middle, 0, 1e-6 * settings.scales[:size].min())
        else [first, middle]
    )


def holding_case(
    nominal: NominalModel, settings: Settings, pair: Array, weight: float = 1.0
) -> Case:
    """Return the case in which the plant is held at a steady state and command."""
    optimiser = Optimiser(nominal, settings.scales)
    trajectory = optimiser.held(pair[: optimiser.n], pair[optimiser.n :])
    optimiser.linearise(trajectory, nominal.problem.parameters.centre, optimiser.stages - 1)
    return Case(optimiser, trajectory, True, weight, True)


def cases(nominal: NominalModel, settings: Settings) -> list[Case]:
    """Return the cases for a plant. They come from its targets, and never from its simulation."""
    problem, n = nominal.problem, len(nominal.problem.states)
    stops, horizon = settings.ending is not Ending.CYCLE, problem.horizon or 1

    def case(trajectory: Trajectory, weight: float, needed: bool) -> Case:
        optimiser = Optimiser(nominal, settings.scales)
        optimiser.linearise(trajectory, problem.parameters.centre, horizon)
        return Case(optimiser, trajectory, False, weight, needed)

    optimiser = Optimiser(nominal, settings.scales)
    start, goals = _journeys(nominal, settings)
    if not stops:
        pairs, size = trim_points(nominal, settings), len(settings.trim_point)
        apart = (
            np.abs(pairs[-1] - pairs[0]) / settings.scales[:size] * ~nominal.reach.symmetric[:size]
        )
        # Where the middle is no steady state, no feedback can hold the plant there.
        steady = moving_state(optimiser, pairs[-1], settings.scales[:size]) is None
        pairs = pairs[: 2 if steady and apart.max() > _APART else 1]
        found = [holding_case(nominal, settings, pair, 1 / len(pairs)) for pair in pairs]
        if (beyond := beyond_a_gap(nominal, settings)) is None:
            leg = _leg(nominal, settings, start, goals[0], _HOLDING_RESERVE)
        else:
            found.append(replace(holding_case(nominal, settings, beyond), needed=False))
            leg = _leg(nominal, settings, beyond, first_targets(problem)[:n], _SWING_RESERVE, True)
        return found if leg is None else [*found, case(leg, 0.5, False)]
    legs = [
        leg for goal in goals if (leg := _leg(nominal, settings, start, goal, _STOPPING_RESERVE))
    ]
    # At a crawl the gains are at their highest, and noise takes up the inputs' room.
    for leg, share in zip(legs[::-1], _CRAWLS, strict=False):
        crawl = leg.copy()
        crawl.inputs *= share
        crawl.feedback[:] = 0.0
        optimiser.run(crawl, leg.vectors[0], problem.parameters.centre)
        legs.append(crawl)
    moves = legs or [optimiser.held(start[:n], start[n:])]
    return [case(move, 1 / len(moves), True) for move in moves]


def _journeys(nominal: NominalModel, settings: Settings) -> tuple[Array, list[Array]]:
    """Return a steady pair to start from, and some targets for the states to head for.

    Those are the problem's own, if they are far enough, and two that move every targeted state.
    """
    problem, model, n = nominal.problem, nominal.reach, len(nominal.problem.states)
    scales, target = settings.scales[:n], settings.trim_point[:n]
    wanted = ~np.isnan(first_targets(problem)[:n])
    wanted = wanted if wanted.any() else np.ones(n, dtype=bool)
    start = steady_pair(nominal, settings.ending, np.full(n, math.nan))
    start = start if _allowed(nominal, start) else settings.trim_point
    goals = [target] if (np.abs(target - start[:n]) / scales)[wanted].max() > 0.5 else []
    for signs in (np.ones(n), (-1.0) ** np.arange(1, n + 1)):
        corner = start[:n] + signs * np.linspace(1.0, 0.5, n) * scales
        corner = np.clip(corner, model.lower[:n] + scales / 3, model.upper[:n] - scales / 3)
        goals.append(steady_pair(nominal, settings.ending, np.where(wanted, corner, math.nan))[:n])
    return start, [np.where(wanted, goal, math.nan) for goal in goals]


def beyond_a_gap(nominal: NominalModel, settings: Settings) -> Array | None:
    """Return a steady pair from which no steady states lead to the target, as when hanging."""
    model, n = nominal.reach, len(nominal.problem.states)
    targets, scales = first_targets(nominal.problem)[:n], settings.scales[:n]

    def steady_at(i: int, value: float) -> Array:
        return steady_pair(nominal, settings.ending, np.where(np.arange(n) == i, value, targets))

    for i in np.flatnonzero(~np.isnan(targets) & ~model.symmetric[:n]).tolist():
        own = settings.trim_point[i]
        for step in _PROBES:
            pair = steady_at(i, own + step * nominal.problem.states[i].half_width)
            if (way := pair[i] - own) ** 2 > (_APART * scales[i]) ** 2 and _allowed(nominal, pair):
                halfway = steady_at(i, own + way / 2)[i]
                if abs(halfway - own - way / 2) > abs(way) / 4:
                    return pair
    return None


def _allowed(nominal: NominalModel, pair: Array) -> bool:
    x, u = np.split(pair, [len(nominal.problem.states)])
    return all(float(constraint.function(x, u)) < 0 for constraint in nominal.reach.constraints)


def _leg(
    nominal: NominalModel,
    settings: Settings,
    start: Array,
    goal: Array,
    reserve: float,
    swings: bool = False,
) -> Trajectory | None:
    """Return the optimiser's plan from a steady pair, with a share of the room kept in reserve.

    Args:
        swings: Whether the plan must cross values at which the plant cannot stay.
    """
    attempts, size = Attempts(nominal, replace(settings, trim_point=start)), len(start)
    tick = attempts.begin(seen_at(nominal, start), None, None)
    targets = Targets(np.append(goal, np.full(len(nominal.problem.outputs), math.nan))[None])
    objective = attempts.objectives.tracking(targets, tick.previous, tick.guess.features[0])
    bounds, scales = attempts.bounds(tick), settings.scales[:size]
    for side, sign in ((bounds.upper[:, :size], 1), (bounds.lower[:, :size], -1)):
        room = np.clip(sign * (side - start), 0.0, scales)
        np.copyto(side, start + sign * (1 - reserve) * room, where=~nominal.reach.symmetric[:size])
    task, guess = attempts.task(tick, objective, bounds, None), tick.guess.copy()
    if swings:
        loose = replace(task, steadiness=LOOSE_END * task.steadiness)
        attempts.improve(tick, loose, guess, FIRST_ITERATIONS)
    trajectory = attempts.improve(tick, task, guess, FIRST_ITERATIONS)
    return trajectory if trajectory.finite else None
