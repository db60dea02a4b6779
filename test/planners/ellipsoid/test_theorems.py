"""The paper's two main theorems, in closed loop."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from support.paper import designed, distance, generators, plants, uncompiled_controller

import rampc_ros as rampc

VARIANTS = [
    *itertools.product(["vertex", "norm", "sum", "free", "lipschitz"], ["fixed"]),
    *itertools.product(["sum", "free"], ["tracking"]),
    *itertools.product(["vertex", "lipschitz"], ["local"]),
]


@pytest.mark.parametrize(("tube", "terminal"), VARIANTS)
@settings(max_examples=6)
@given(plant=plants, rng=generators)
def test_the_candidate_stays_feasible_in_nested_tubes_and_sets(tube, terminal, plant, rng):
    """Theorem 2. Only the first plan is solved for, from the edge of the limits."""
    design = designed(plant, tube, terminal)
    controller, estimator = uncompiled_controller(design), rampc.Estimator(design.problem)
    controller.reset()
    theta = np.where(rng.random(len(plant.prior[0])) < 0.5, *plant.prior)
    x = rng.permutation([rng.choice([-1.0, 1.0]), rng.uniform(-1, 1)])
    old = controller.step(x)
    assume(old.status == "optimal")
    for _ in range(20):
        previous, x = x, plant.step(x, old.input, theta) + plant.disturbance(rng)
        tick = controller.begin(x, estimator.update(previous, old.input, x))
        new = controller.finish(tick, None)
        assert new.status == "fallback" and new.guaranteed
        assert np.abs([*x, *new.input]).max() <= 1
        bounds = [old.parameter_min, new.parameter_min, theta, new.parameter_max, old.parameter_max]
        assert (np.diff(bounds, axis=0) >= 0).all()
        apart = [distance(design, gap) for gap in new.tube_centres[:-1] - old.tube_centres[1:]]
        assert (apart + new.tube_radii[:-1] <= old.tube_radii[1:] + 1e-12).all()
        old = new


@pytest.fixture(scope="module")
def stable():
    design = rampc.synthesize("paper_constant_gain")
    assert any(line.startswith("Finite-gain") for line in design.certificate.theorems)
    return design


@pytest.mark.parametrize("truth", list(itertools.product([1.0, 1.02], [0.98, 1.0])))
def test_without_disturbance_the_state_converges_though_the_parameters_start_wrong(stable, truth):
    trace = rampc.simulate(stable, steps=400, disturbance="none", true_parameters=truth)
    assert rampc.audit(trace).ok
    assert np.abs(trace.parameter_estimate[0] - truth) == pytest.approx(0.01)
    assert np.abs(trace.states[-50:]).max() < 1e-6


def test_the_states_energy_is_in_proportion_to_the_disturbances(stable):
    """Theorem 3, from rest: half the disturbance leaves a quarter of the sum of squares."""

    def energy(scale):
        trace = rampc.simulate(stable, steps=300, initial_state=[0, 0], disturbance_scale=scale)
        return np.sum(trace.states**2) / scale**2

    assert energy(0.5) == pytest.approx(energy(1.0), rel=0.05)
    assert energy(0.1) == pytest.approx(energy(1.0), rel=0.05)
