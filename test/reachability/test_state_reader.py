"""The set that a measurement leaves holds the state, also where it is late or partial."""

import numpy as np
import pytest
from support import reach_trials as trials
from support.judge import GRID
from support.reach_plants import PLANTS, model_of

from rampc_ros.reachability.state_reader import StateReader


@pytest.mark.parametrize("name", ["wheels", "lag", "encoder"])
@pytest.mark.parametrize("steps", [0, 1, 3])
def test_the_state_at_the_instant_is_in_the_set(name, steps):
    document, rng = PLANTS[name], np.random.default_rng(steps)
    reader, delay = StateReader(model_of(document)), steps * document["sample_time"] / GRID
    (expected, parameters, commands, *_), plants, _ = trials.random_start(document, rng, 0.1)
    truth, thetas = plants.states, plants.parameters
    late = plants.advance(np.full((trials.RUNS, len(document["inputs"])), 9.0))[steps]
    directions = np.vstack([np.eye(truth.shape[1]), rng.normal(size=(50, truth.shape[1]))])
    for state, theta, measurement in zip(truth, thetas, plants.measure(late), strict=True):
        reading = reader.read(measurement[reader.measured], delay, parameters, commands, expected)
        states = reader.combined(expected, reading, parameters)
        widths = np.abs(directions @ states.generators).sum(axis=1)
        assert (np.abs(directions @ (state - states.centre_at(theta))) <= widths + 1e-9).all()
        assert widths[0] < 0.5 * np.abs(expected.generators[0]).sum()
