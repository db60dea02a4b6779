"""Steady states of the nominal model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model import steady
from rampc_ros.planners.zonotope.optimiser import Optimiser

# The share of a state's and an input's scale that a steady state leaves free at each limit.
STATE_ROOM, _INPUT_ROOM = 0.03, 0.12
# Where no steady state leaves that much room, these shares of the room are tried.
_LESS_ROOM = (0.3, 0.1, 0.03)
# A state is steady if its change in a sample is under this share of the change that moving every
# state and input by its scale can cause.
_STEADY = 1e-4
# The search is local, so it is repeated from this many random points before it gives up.
_STARTS = 12


def step_and_slopes(optimiser: Optimiser, pair: Array, parameters: Array) -> tuple[Array, Array]:
    """Return the change of the state in a sample under a held command, and its derivative.

    Args:
        pair: The state, followed by the command.
    """
    n, m = optimiser.n, optimiser.m
    change = optimiser.linearise(optimiser.held(pair[:n], pair[n:]), parameters, 0)[:n] - pair[:n]
    slopes = optimiser.slopes(0)[0, :n]
    by_command = slopes[:, n:].reshape(n, -1, m).sum(axis=1)
    return change, np.hstack([slopes[:, :n] - np.eye(n), by_command])


def nearest_steady(
    optimiser: Optimiser,
    pair: Array,
    pull: Array,
    scales: Array,
    parameters: Array,
    share: float = 1.0,
    start: Array | None = None,
) -> Array:
    """Return a steady state and command inside the limits, or as near to steady as was found.

    Args:
        pair: The state and command to stay near.
        pull: How much each of their entries counts.
        scales: The typical size of each.
        share: The share of the usual room that is left free at each limit.
        start: Where the search begins, if not at ``pair``.
    """
    n, model = optimiser.n, optimiser.nominal.reach
    room = share * scales * np.where(np.arange(len(pair)) < n, STATE_ROOM, _INPUT_ROOM)
    lower, upper = model.lower[: len(pair)] + room, model.upper[: len(pair)] - room
    change = partial(step_and_slopes, optimiser, parameters=parameters)
    return steady.nearest_steady(
        change, pair, pull, scales, (lower, upper), np.where(model.ignored, 0.0, 1.0), start
    )


def moving_state(optimiser: Optimiser, pair: Array, scales: Array) -> int | None:
    """Return the index of the least steady state at a pair, or None if all are steady."""
    change, slopes = step_and_slopes(optimiser, pair, optimiser.nominal.problem.parameters.centre)
    motion = np.abs(change) / (np.abs(slopes).dot(scales) + 1e-9 * scales[: len(change)])
    motion = np.where(optimiser.nominal.reach.ignored, 0.0, np.nan_to_num(motion, nan=np.inf))
    return int(motion.argmax()) if motion.max() > _STEADY else None


def roomy_steady(
    optimiser: Optimiser,
    pair: Array,
    pull: Array,
    scales: Array,
    shares: Sequence[float] = (1.0, *_LESS_ROOM),
) -> Array:
    """Return `nearest_steady` for the prior's centre, with less room or from elsewhere if need be.

    If no try is steady, return the first.
    """
    parameters = optimiser.nominal.problem.parameters.centre
    starts = pair + scales * np.random.default_rng(0).uniform(-1, 1, (_STARTS, len(pair)))
    tries = (
        nearest_steady(optimiser, pair, pull, scales, parameters, share, start)
        for start in (pair, *starts)
        for share in shares
    )
    first = next(tries)
    found = (
        each for each in chain([first], tries) if moving_state(optimiser, each, scales) is None
    )
    return next(found, first)


def settled(optimiser: Optimiser, pair: Array, scales: Array) -> Array:
    """Return where the states settle under the pair's command, while the frozen ones stay."""
    model, size = optimiser.nominal.reach, len(pair)
    fixed = np.append(model.frozen, np.ones(optimiser.m, dtype=bool))
    bounds = np.where(fixed, pair, model.lower[:size]), np.where(fixed, pair, model.upper[:size])
    change = partial(step_and_slopes, optimiser, parameters=model.problem.parameters.centre)
    return steady.nearest_steady(change, pair, np.zeros(size), scales, bounds)
