"""Steady states of the nominal model."""

from __future__ import annotations

from functools import partial

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model import steady
from rampc_ros.planners.zonotope.optimiser import Optimiser

# The share of a state's and an input's scale that a steady state leaves free at each limit.
_STATE_ROOM, _INPUT_ROOM = 0.03, 0.12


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
    optimiser: Optimiser, pair: Array, pull: Array, scales: Array, parameters: Array
) -> Array:
    """Return a steady state and command inside the limits, or as near to steady as was found.

    Args:
        pair: The state and command to stay near.
        pull: How much each of their entries counts.
        scales: The typical size of each.
    """
    n, model = optimiser.n, optimiser.nominal.reach
    room = scales * np.where(np.arange(len(pair)) < n, _STATE_ROOM, _INPUT_ROOM)
    lower, upper = model.lower[: len(pair)] + room, model.upper[: len(pair)] - room
    change = partial(step_and_slopes, optimiser, parameters=parameters)
    return steady.nearest_steady(
        change, pair, pull, scales, (lower, upper), np.where(model.ignored, 0.0, 1.0)
    )
