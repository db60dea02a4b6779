"""When a step of the estimator and controller together may claim the guarantee."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.control_plants import edited, leaky_store, quick_design
from support.documents import variant

import rampc_ros as rampc
from rampc_ros import Reason
from rampc_ros.simulation.plant import Plant


@pytest.fixture
def loop():
    design = rampc.synthesize(variant("joint", latency=0.001, solver={"mode": "fast"}))
    controller, plant = rampc.AdaptiveController(design), Plant(design.problem)

    def step(*arguments, **options):
        answer = controller.step(plant.measure(), *arguments, **options)
        plant.advance(answer.input)
        return answer

    return controller, step


def test_a_sample_later_than_the_latency_voids_that_step_alone(loop):
    _, step = loop
    assert step().guaranteed
    late = step(delay=0.002)
    assert not late.guaranteed and late.reason_code is Reason.TIMING
    assert all(step().guaranteed for _ in range(3))


def test_a_late_first_sample_is_guaranteed_although_the_input_until_then_is_unknown(loop):
    controller, step = loop
    assert controller.design.tube_name == "zonotope"
    truth = Plant(controller.design.problem).parameters
    for answer in (step(delay=0.0005), step()):
        assert answer.guaranteed
        assert (answer.parameter_min <= truth).all() and (truth <= answer.parameter_max).all()


def test_an_applied_input_outside_the_limits_voids_the_step_that_it_reaches_into(loop):
    controller, _ = loop
    plant = Plant(controller.design.problem, initial_state=[0, -1.0])
    controller.step(plant.measure())
    plant.advance([12.5])
    step = controller.step(plant.measure(), applied_input=[12.5])
    assert step.status == "optimal" and not step.guaranteed
    assert step.reason_code is Reason.INPUT_OUTSIDE_LIMITS


@pytest.mark.parametrize("options", [{"delay": -1}, {"delay": "soon"}, {"applied_input": [1, 2]}])
def test_a_bad_argument_is_refused_and_changes_nothing(loop, options):
    controller, step = loop
    step()
    with pytest.raises(rampc.InputError):
        controller.step([0.5, 0.5], **options)
    assert step().guaranteed


def test_parameters_drift_on_while_the_state_is_forgotten():
    document = edited(
        leaky_store(),
        parameters={"bias": {"min": -0.1, "max": 0.1, "drift": 0.01}},
        next_state__x="x + u + bias + d",
    )
    controller, x, bias = rampc.AdaptiveController(quick_design(document)), 0.0, -0.05
    for k in range(7):
        if k == 3:
            controller.forget_state()
        step = controller.step([x])
        assert step.guaranteed and step.parameter_min[0] <= bias <= step.parameter_max[0]
        x, bias = x + step.input[0] + bias - 0.0099, bias + 0.0099


@pytest.mark.parametrize("restart", ["reset", "forget_state"])
def test_an_override_that_is_told_just_after_a_restart_counts(loop, restart):
    controller, step = loop
    step()
    getattr(controller, restart)()
    assert step(applied_input=[30.0]).reason_code is Reason.INPUT_OUTSIDE_LIMITS


def test_a_step_survives_copying(loop):
    _, step = loop
    first = step()
    assert first.reason_code is Reason.NONE and not first.reason
    assert (
        first.tube_min <= first.tube_centres
    ).all() and first.tube_max.shape == first.tube_centres.shape
    assert (first.state_min <= first.state_estimate).all() and first.targets[0, 0] == 1.57
    for copy in (pickle.loads(pickle.dumps(first)), replace(first, cost=1.0)):
        assert type(copy) is rampc.Step and copy.reason_code is Reason.NONE
        assert np.array_equal(copy.tube_max, first.tube_max)
    assert step(solve=False).reason_code is Reason.PREVIOUS_PLAN


def test_a_name_stands_for_its_problem_and_anything_else_is_refused():
    assert rampc.AdaptiveController("joint").step([0, 0]).guaranteed
    assert rampc.Estimator("joint").bounds.proved
    for make in (rampc.AdaptiveController, rampc.Estimator):
        for source in (None, 3, "no_such_example"):
            with pytest.raises(rampc.RampcError):
                make(source)
