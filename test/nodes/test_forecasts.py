"""Forecasts through the nodes, and back out of the bag that a run records."""

import json

import pytest
from support.command import finish, rampc, start_rampc
from support.forecast_plants import BOILER
from support.ros import need_ros


def test_both_nodes_use_the_plants_forecasts_and_a_replay_does_too(tmp_path):
    need_ros()
    problem, bag = tmp_path / "boiler.yaml", tmp_path / "bag"
    problem.write_text(json.dumps(BOILER))
    simulated = json.loads(rampc("simulate", problem, "--json").out)
    ran = finish(start_rampc("run", problem, "--json", "--bag", bag))
    assert ran.status == 0, ran.out + ran.err
    live = json.loads(ran.out)
    assert live["guaranteed_steps"] == 60
    # A forecast may reach a node after the state of its step, and then counts from the next.
    assert live["economic_cost"] == pytest.approx(simulated["economic_cost"], rel=0.15)
    for result in (live, json.loads(rampc("replay", problem, bag, "--json").out)):
        loss = result["parameters"]["loss"]
        assert loss["max"] - 0.008 < loss["min"] <= 0.09 <= loss["max"]
