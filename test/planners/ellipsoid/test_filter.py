"""The paper's scheme as a safety filter, and with no target at all."""

import numpy as np
import pytest

import rampc_ros as rampc
from rampc_ros.costs.targets import Targets
from rampc_ros.simulation.plant import Plant

HARMLESS = {
    "a swing": lambda t, x: 7 * np.sin(x[0]) + 10 * (0.7 - 0.6 * np.cos(t) - x[0]) - 2 * x[1],
    "a dither": lambda t, x: 3 + 4 * (-1) ** round(t / 0.05),
    "nothing": lambda t, x: 0.0,
}


@pytest.fixture(scope="module")
def joint():
    return rampc.synthesize("joint")


def driven(design, driver, steps):
    trace = rampc.simulate(
        design, driver=lambda t, x: [driver(t, x)], steps=steps, disturbance="extreme"
    )
    assert rampc.audit(trace).ok and trace.guaranteed.all()
    return trace


@pytest.mark.parametrize("name", HARMLESS)
def test_every_harmless_command_passes_bit_for_bit(joint, name):
    assert rampc.audit(driven(joint, HARMLESS[name], 80)).changed_commands == 0


@pytest.mark.parametrize(("torque", "limit"), [(12, 2), (8, 2), (-1e9, -0.5)])
def test_a_driver_who_rams_is_brought_smoothly_to_the_limit(joint, torque, limit):
    trace = driven(joint, lambda t, x: torque, 80)
    assert trace.states[50:, 0] == pytest.approx(limit, abs=0.02)
    changes = np.abs(np.diff(trace.inputs[:, 0]))
    assert changes[3:].max() < 4
    assert changes[50:].mean() < 0.2


def test_a_driver_who_thrashes_breaks_no_limit_and_the_filter_learns(joint):
    random = np.random.default_rng(0)
    trace = driven(joint, lambda t, x: random.choice([-12, 12]), 200)
    assert 20 < rampc.audit(trace).changed_commands < 100
    assert (trace.parameter_max[-1] - trace.parameter_min[-1] < [0.5, 0.1]).all()


def test_a_command_away_from_the_limit_passes_at_once(joint):
    trace = driven(joint, lambda t, x: 12 if t < 1.99 else 6, 44)
    assert trace.states[40, 0] > 1.98
    assert trace.inputs[40:, 0].tolist() == [6] * 4


def test_with_no_target_the_plant_comes_to_rest_near_where_it_is(joint):
    class Nothing:
        def targets(self, *_):
            return Targets(np.full((1, 2), np.nan))

    controller = rampc.AdaptiveController(joint)
    controller.set_cost(Nothing())
    plant, states = Plant(joint.problem, initial_state=[0.8, 1.5], disturbance="extreme"), []
    for _ in range(200):
        step = controller.step(plant.measure())
        assert step.guaranteed
        plant.advance(step.input)
        states.append(plant.state)
    angles, speeds = np.transpose(states[30:])
    assert 0.8 < angles.min() < angles.max() < min(1.1, angles.min() + 0.01)
    assert np.abs(speeds).max() < 0.05
