"""What the zonotope planner does when a tick is not as it expected."""

from dataclasses import replace

import numpy as np
import pytest
from support.zonotopes import CART, cart, clean, zonotope

import rampc_ros as rampc
from rampc_ros import Reason
from rampc_ros.simulation.plant import Plant


def test_a_start_outside_the_limits_is_lost_and_then_recovers():
    trace = rampc.simulate(cart(), initial_state={"x": 2.1, "v": 0})
    assert (trace.status[0], trace.reason_codes[0]) == ("lost", Reason.LIMIT_BROKEN)
    assert "x <= 2" in trace.reasons[0]
    assert trace.guaranteed[-20:].all() and abs(trace.states[-1, 0] - 1) < 0.02


def test_a_start_that_cannot_brake_in_time_names_the_limit():
    step = rampc.AdaptiveController(cart()).step([1.95, 0.9])
    assert (step.status, step.reason_code, step.guaranteed) == ("lost", Reason.NO_PLAN, False)
    assert step.input[0] < -3
    failure = step.reasons[0].values["failure"]
    assert (failure.code, failure.values) == ("crosses_limit", {"limit": "x <= 2"})


def test_a_start_where_the_model_is_undefined_names_the_expression():
    derivatives = {"x": "v", "v": "(force - 0.2 * sqrt(x) + push) / mass"}
    step = rampc.AdaptiveController(cart(derivatives=derivatives)).step([0.0, 0.0])
    assert (step.status, step.guaranteed) == ("lost", False)
    assert "square root in derivatives.v" in step.reason


def test_a_sample_late_by_any_part_of_the_latency_is_taken_back_to_its_instant():
    problem = cart(latency={"min": 0.04, "max": 0.04})
    controller, plant = rampc.AdaptiveController(problem), Plant(problem, disturbance="uniform")
    random, command = np.random.default_rng(0), np.zeros(1)
    for index in range(50):
        truth, delay = plant.state, 0.04 * random.random() * (index > 0)
        plant.flow(command, delay)
        step = controller.step(plant.measure(), delay=delay, solve=index < 25)
        plant.flow(command, 0.04 - delay)
        plant.flow(command := step.input, 0.06)
        assert step.guaranteed
        assert ((step.tube_min[0] <= truth) & (truth <= step.tube_max[0])).all()
        assert (
            (step.parameter_min <= plant.parameters) & (plant.parameters <= step.parameter_max)
        ).all()
    assert abs(plant.state[0] - 1) < 0.05


def test_an_overridden_command_gets_a_new_proof():
    controller, plant = rampc.AdaptiveController(cart()), Plant(cart())
    applied = None
    for index in range(30):
        step = controller.step(plant.measure(), applied, solve=index != 6)
        applied = [-2.0] if index == 5 else step.input
        assert step.guaranteed and (step.tube_min[0] <= plant.state).all()
        plant.advance(applied)


@pytest.mark.parametrize("drift", [0.01, float("inf")])
def test_a_drifting_parameter_stays_inside_its_bounds_with_and_without_the_planner(drift):
    problem = cart(parameters={"mass": {"min": 0.9, "max": 1.3, "drift": drift}})
    trace = rampc.simulate(
        problem, steps=120, drift=True, disturbance="extreme", outages=range(8, 60)
    )
    clean(trace)
    assert np.ptp(trace.true_parameters) > 0.03 and abs(trace.states[-1, 0] - 1) < 0.03


def test_with_plan_ahead_each_command_is_the_one_that_the_last_plan_gives():
    design = rampc.synthesize(cart(plan_ahead=True))
    trace = rampc.simulate(design, steps=50)
    clean(trace)
    for index in (1, 7):
        idle = rampc.simulate(design, steps=index + 1, outages=[index])
        assert idle.inputs[index].tolist() == trace.inputs[index].tolist()
    assert abs(trace.states[-1, 0] - 1) < 0.02


def test_a_rate_weight_smooths_the_commands():
    def roughness(weight):
        force = {**CART["inputs"]["force"], "rate_weight": weight}
        return np.abs(
            np.diff(rampc.simulate(cart(inputs={"force": force})).inputs[:, 0], prepend=0)
        ).max()

    assert roughness(1.0) < 0.5 * roughness(0.0)


def test_an_encoder_alone_is_enough_with_latency_and_a_moving_reference():
    problem = replace(rampc.load_problem("joint_encoder"), latency_min=0.025, latency=0.035)
    times = np.linspace(0, 5, 51)
    trace = rampc.simulate(problem, reference=(times, {"q": 0.6 - 0.6 * np.cos(1.5 * times)}))
    assert clean(trace).tracking_errors[0].rms < 0.02


def test_a_reset_does_not_assume_that_an_unmeasured_speed_is_back_at_its_start():
    design = zonotope("joint_encoder")
    controller, plant, steps = rampc.AdaptiveController(design), Plant(design.problem), []
    for index in range(25):
        if index == 6:
            assert plant.state[1] > 1
            controller.reset()
        steps.append(step := controller.step(plant.measure()))
        assert not step.guaranteed or step.tube_min[0, 1] <= plant.state[1] <= step.tube_max[0, 1]
        plant.advance(step.input)
    assert not steps[6].guaranteed and all(step.guaranteed for step in steps[9:])


def test_generous_limits_do_not_switch_control_off():
    states = {name: {**entry, "min": -1e6, "max": 1e6} for name, entry in CART["states"].items()}
    force = {**CART["inputs"]["force"], "min": -1e6, "max": 1e6}
    trace = rampc.simulate(cart(states=states, inputs={"force": force}))
    clean(trace)
    assert abs(trace.states[-1, 0] - 1) < 0.02


def test_without_a_tube_it_reaches_the_setpoint_and_promises_nothing():
    trace = rampc.simulate(cart(design={"tube": "none"}))
    assert abs(trace.states[-1, 0] - 1) < 0.02
    assert not trace.guaranteed.any() and set(trace.reason_codes) == {Reason.UNPROVED}
    assert np.abs(trace.inputs).max() <= 4 and trace.states[:, 1].max() < 1.05


def test_a_limited_state_that_is_steady_anywhere_is_drawn_back_to_the_middle():
    problem = cart(
        states={**CART["states"], "yaw": {"min": -1, "max": 1, "weight": 0.1, "noise": 0.001}},
        inputs={**CART["inputs"], "turn": {"min": -1, "max": 1, "weight": 0.01}},
        derivatives={"x": "v", "v": "(force * cos(yaw) - 0.5 * v + push) / mass", "yaw": "turn"},
        simulation={"steps": 80, "initial_state": {"x": 1, "v": 0, "yaw": 0.7}},
    )
    trace = rampc.simulate(problem)
    clean(trace)
    assert abs(trace.states[-1, 2]) < 0.1


@pytest.mark.parametrize(("missed", "shift"), [(1, 0.0), (3, 0.0), (0, -0.004), (1, 0.02)])
@pytest.mark.parametrize("at", [3, 8, 25])
def test_an_unmeasured_speed_is_carried_over_missed_samples_and_a_moved_grid(at, missed, shift):
    document = rampc.load_problem("joint_encoder").document
    problem = rampc.load_problem({**document, "latency": {"min": 0.025, "max": 0.035}})
    controller = rampc.AdaptiveController(problem).tube_controller
    # With no estimator, the joint is held higher up only by commands that differ widely.
    controller.supervisor.set_setpoint({"q": 0.5})
    plant, command = Plant(problem, disturbance="extreme"), np.zeros(1)
    for index in range(at + 1):
        controller.history.read(plant.measure(), 0.0, shift * (index == at))
        tick = controller.take_up(None, 0)
        step = controller.finish(tick, controller.solve(tick))
        assert step.state_min[1] <= plant.state[1] <= step.state_max[1]
        plant.flow(command, 0.03)
        plant.flow(command := step.input, 0.02 + (0.05 * missed + shift) * (index == at - 1))
        controller.skip(missed * (index == at - 1))
    assert step.state_max[1] - step.state_min[1] < 3


def test_one_very_late_sample_does_not_keep_the_next_plans_from_passing():
    problem = rampc.load_problem("joint_latency")
    controller, plant = rampc.AdaptiveController(problem), Plant(problem)
    sent, steps = [np.zeros(1)] * 2, []
    for index in range(20):
        delay = 0.03 * (index == 1)
        plant.flow(sent[-2], min(delay, 0.01))
        plant.flow(sent[-1], max(delay - 0.01, 0))
        steps.append(controller.step(plant.measure(), delay=delay))
        plant.flow(sent[-2], max(0.01 - delay, 0))
        plant.flow(sent[-1], 0.05 - max(delay, 0.01))
        sent.append(steps[-1].input)
    assert {step.reason_code for step in steps[6:]} == {Reason.NONE}
