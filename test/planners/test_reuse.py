"""A plan is kept without a solve only while nothing has changed."""

import numpy as np
import pytest
from support.zonotopes import cart

import rampc_ros as rampc
from rampc_ros.planners.reuse import Reuse


@pytest.fixture(params=["ellipsoid", "zonotope"])
def settled(request, monkeypatch):
    """A controller at its setpoint that has just solved, a step of it, and each step's verdict."""
    problem = cart() if request.param == "zonotope" else rampc.load_problem("joint")
    controller, plant = rampc.AdaptiveController(problem), rampc.Plant(problem)
    kept, keeps = [], Reuse.keeps
    monkeypatch.setattr(Reuse, "keeps", lambda *given: kept.append(keeps(*given)) or kept[-1])

    def step(offset=0.0):
        result = controller.step(plant.measure() + np.array([offset, 0.0]))
        plant.advance(result.input)
        return result

    while len(kept) < 200 and (len(kept) < 50 or kept[-2:] != [True, False]):
        assert step().guaranteed
    return controller, step, kept


def test_a_settled_plant_is_planned_for_at_every_fourth_sample_at_least(settled):
    _, step, kept = settled
    assert [step().status for _ in range(12)] == ["optimal"] * 12
    assert sum(kept[-12:]) >= 6 and "TrueTrueTrueTrue" not in "".join(map(str, kept))


def test_a_new_target_is_answered_at_once(settled):
    controller, step, kept = settled
    name, target = next(iter(controller.setpoint.items()))
    before = step().input
    controller.set_setpoint({name: target - 0.5})
    assert step().input[0] < before[0] - 0.1 and not kept[-1]
