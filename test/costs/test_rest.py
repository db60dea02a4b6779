"""Each kind of plant is brought to rest in the way that suits it."""

import numpy as np
import pytest

import rampc_ros as rampc
from rampc_ros.costs.rest import Rest
from rampc_ros.simulation.plant import Plant


@pytest.mark.parametrize(
    ("acceleration", "by_safe_input"),
    [("k * (u - v)", True), ("k * u", False), ("k * u - v - sin(p)", False), ("k * u + v", False)],
    ids=["motor_lag", "coasts", "falls", "runs_away"],
)
def test_the_safe_input_is_used_only_where_it_stops_the_plant(acceleration, by_safe_input):
    limits = {"min": -1, "max": 1}
    problem = rampc.load_problem(
        {
            "sample_time": 0.1,
            "states": {"p": limits, "v": limits},
            "inputs": {"u": limits},
            "parameters": {"k": {"min": 1, "max": 2}},
            "derivatives": {"p": "v", "v": acceleration},
        }
    )
    targets = Rest(problem, np.zeros(1)).targets(0.0, np.array([0.4, 0.3]))
    if by_safe_input:
        assert targets.desired_input == [0]
    else:
        assert targets.desired_input is None
        assert targets.values[0] == pytest.approx([0.4, 0], abs=1e-3)


def test_a_moving_joint_brakes_and_is_held_against_gravity():
    design = rampc.synthesize("joint")
    controller, plant = rampc.AdaptiveController(design), Plant(design.problem)
    states = []
    for tick in range(70):
        if tick == 10:
            controller.set_cost(Rest(design.problem, np.zeros(1)))
        plant.advance(controller.step(plant.measure()).input)
        states.append(plant.state.copy())
    q, dq = np.array(states).T
    assert dq[9] > 1 and abs(dq[40:]).max() < 0.1
    assert 0 < q[-1] - q[9] < 0.3 and np.ptp(q[40:]) < 0.02


def test_the_target_does_not_follow_a_level_that_a_disturbance_raises():
    reservoir = {
        "sample_time": 0.5,
        "horizon": 16,
        "states": {"level": {"min": 2, "max": 10, "weight": 1}},
        "inputs": {"pump": {"min": 0, "max": 1}, "turbine": {"min": 0, "max": 1}},
        "disturbances": {"inflow": {"min": -0.2, "max": 0.3}},
        "derivatives": {"level": "0.8 * pump - 0.4 * turbine * sqrt(level) + inflow"},
    }
    rest = Rest(rampc.load_problem(reservoir))
    targets = [rest.targets(0.5 * k, np.array([5 + 0.1 * k])).values.item() for k in range(20)]
    assert max(targets) < 5.45
