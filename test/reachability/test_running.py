"""A policy in force is checked against a worn map, unless it brings the robot to rest."""

from dataclasses import replace

import numpy as np
import pytest

import rampc_ros as rampc
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.planners.start import first_tick
from rampc_ros.reachability.observer import StateObserver
from rampc_ros.reachability.plant import reach_model
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.running import RunningPolicy
from rampc_ros.reachability.verifier import Resolution, Verifier


@pytest.mark.parametrize(("ending", "sway"), [(Ending.REST, "u"), (Ending.IDLE, "d - y")])
def test_only_a_policy_that_stops_outlasts_the_fence_that_it_cleared(ending, sway):
    limits = {"min": -1, "max": 1, "weight": 1}
    problem = rampc.load_problem(
        {
            "sample_time": 0.1,
            "horizon": 5,
            "states": {"x": limits, "y": limits},
            "inputs": {"u": limits},
            "parameters": {"gain": {"min": 0.9, "max": 1.1}},
            "disturbances": {"d": {"min": -0.1, "max": 0.1}},
            "derivatives": {"x": "gain * u", "y": sway},
            "obstacles": {"position": ["x", "y"], "clearance": 0.1},
        }
    )
    model, zero, seen = reach_model(problem), np.zeros(1), object()
    verifier, observer, prior = Verifier(model), StateObserver(model), problem.parameters

    def known(distance):
        fence = Obstacles(np.array([[distance, 0.0]]), np.array([0.01]), given=0, new=0, map=seen)
        tick = replace(first_tick(problem, np.zeros(2), zero, zero), obstacles=fence)
        return observer.observe(tick, prior.lower, prior.upper)

    first, rows = known(0.8), model.rows
    arrays = np.zeros((2, rows)), np.zeros((2, 1)), np.zeros((2, 1, rows)), np.zeros(2)
    proof = verifier.verify(first.start, Policy(*arrays, ending), Resolution(1, 16, (1,)))
    running = RunningPolicy.begin(verifier, proof, first)
    later = running.shift(verifier, known(0.05), 1, True, None)
    assert running.clears_obstacles and later.passed
    assert later.clears_obstacles == (ending is Ending.REST)
