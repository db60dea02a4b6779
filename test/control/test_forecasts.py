"""Forecasts, a problem's own cost and uncertain constraints, in closed loop."""

import casadi as ca
import numpy as np
import pytest
from support.forecast_plants import BOILER

import rampc_ros as rampc


@pytest.fixture(scope="module")
def design():
    return rampc.synthesize(BOILER)


def boiler(**changes):
    return rampc.synthesize({**BOILER, **changes})


def sound(trace):
    result = rampc.audit(trace)
    assert (result.findings, result.guaranteed_steps) == ((), len(trace))
    return result


def run(design, steps, forecast):
    """Run a plant for which ``forecast(plant)`` gives the arguments of set_forecast, or None."""
    plant, controller, found = rampc.Plant(design.problem), rampc.AdaptiveController(design), []
    for _ in range(steps):
        if arguments := forecast(plant):
            controller.set_forecast(*arguments)
        found.append(controller.step(plant.measure()))
        plant.advance(found[-1].input)
        assert 40 <= plant.state[0] <= 70
    return found, controller


def test_the_boiler_heats_while_that_is_cheap_and_learns_from_the_forecast(design):
    trace = rampc.simulate(design)
    states = {"water": BOILER["states"]["water"] | {"weight": 1}}
    held = rampc.simulate(boiler(cost=None, states=states, setpoint={"water": 42}))
    sound(held)
    assert sound(trace).economic_cost < 0.6 * held.inputs[:, 0] @ held.disturbances[:, 1]
    assert {step.task for step in trace.steps} == {"running"}
    blind = run(design, 60, lambda plant: None)[0][-1]
    assert blind.guaranteed
    widths = [s.parameter_max[0] - s.parameter_min[0] for s in (trace.steps[-1], blind)]
    assert widths[0] < 0.2 * widths[1]


@pytest.mark.parametrize(("seed", "loss"), [(0, 0.08), (1, 0.12), (2, 0.08), (3, 0.12)])
def test_forecasts_that_change_at_every_tick_never_cost_the_guarantee(seed, loss):
    design = boiler(simulation={"forecast_points": (None, 1, 4, 30)[seed]})
    options = {"disturbance": "extreme", "true_parameters": [loss], "outages": seed > 0}
    sound(rampc.simulate(design, seed=seed, steps=120, **options))


@pytest.mark.parametrize(
    "changes",
    [
        {"latency": {"min": 0.2, "max": 0.6}, "plan_ahead": True},
        {"derivatives": None, "next_state": {"water": "water + power - loss * (water - room)"}},
    ],
)
def test_a_campaign_keeps_an_uncertain_constraint(changes):
    limits = {"constraints": ["water + 0.3 * room + 50 * loss <= 75"], "cost": "-water"}
    campaign = rampc.run_campaign(
        boiler(**changes, **limits), runs=3, steps=60, workers=1, outages=True
    )
    assert campaign.ok
    assert all(outcome.audit.guaranteed_steps == 60 for outcome in campaign.outcomes)


def test_forecasts_that_stop_coming_cost_only_performance(design):
    steps, _ = run(
        design, 50, lambda p: p.step_index in (3, 9) and p.signals.forecast(p.step_index)
    )
    assert all(step.guaranteed for step in steps)


@pytest.mark.parametrize("later", [None, ([0, 9], {"room": [12, 12]})])
def test_data_that_break_the_forecast_error_are_a_contradiction_that_names_it(design, later):
    wrong = [([0, 50], {"room": [30, 30]}), later]
    steps, controller = run(design, 12, lambda plant: wrong and wrong.pop(0))
    first = next(step for step in steps if not step.guaranteed)
    assert (first.reason_code, first.reasons[0].values["forecasts"]) == ("contradicted", ("room",))
    assert "forecast_error" in first.reason
    controller.reset()
    assert controller.step([55]).guaranteed


def test_a_stopped_plant_holds_still_whatever_the_price(design):
    plant, controller = rampc.Plant(design.problem), rampc.AdaptiveController(design)
    controller.stop()
    for step in range(40):
        controller.set_forecast(*plant.signals.forecast(step))
        plant.advance(controller.step(plant.measure()).input)
        assert abs(plant.state[0] - 55) < 1, step
    controller.set_setpoint({})
    assert controller.step(plant.measure()).task == "running"


def test_an_empty_setpoint_drops_a_target_that_was_given_beside_the_cost():
    name, state = next(iter(BOILER["states"].items()))
    controller = rampc.AdaptiveController(boiler(states={name: {**state, "weight": 1}}))
    controller.set_setpoint({name: 60})
    controller.set_setpoint({})
    assert controller.setpoint == {}


def test_learning_relaxes_a_constraint_on_a_parameter_and_a_disturbance():
    limit = "100 * loss * power + room <= 110"
    trace = rampc.simulate(boiler(constraints=[limit], cost="-water"), steps=40)
    sound(trace)
    cold = rampc.simulate(trace.design, steps=12, initial_state=[45])
    assert cold.inputs[0, 0] <= (110 - 20) / 12 < cold.inputs[3:, 0].max()
    assert (9 * cold.inputs[:, 0] + cold.disturbances[:, 0] <= 110).all()


def test_an_output_may_use_parameters_and_forecast_disturbances():
    outputs = {"leak": {"value": "loss * (water - room)", "weight": 10}}
    trace = rampc.simulate(boiler(outputs=outputs, setpoint={"leak": 3}, cost=None))
    assert abs(sound(trace).setpoint_errors[0].error) < 0.06
    assert "blocked" not in {step.task for step in trace.steps}


@pytest.mark.parametrize("tube", ["zonotope", "none"])
@pytest.mark.parametrize(
    "cost", ["1000 + (water - 60)^2", "abs(water - 60)", "-exp(-((water - 60) / 4)^2)"]
)
def test_a_cost_of_any_shape_is_brought_to_its_least(cost, tube):
    trace = rampc.simulate(boiler(cost=cost, design={"tube": tube}), steps=20)
    assert trace.states[-5:, 0] == pytest.approx(60, abs=0.3)


def test_a_cost_needs_no_target_although_the_middle_of_the_limits_is_forbidden():
    design = boiler(
        constraints=["(water - 54)^2 >= 4"], simulation={"initial_state": {"water": 63}}
    )
    sound(rampc.simulate(design, steps=10))


def test_a_cost_needs_no_target_although_the_middle_of_the_limits_leaves_little_room():
    greenhouse = {
        "sample_time": 0.25,
        "horizon": 20,
        "states": {"air": {"min": 5, "max": 35, "noise": 0.05}},
        "inputs": {"heat": {"min": 0, "max": 60, "max_rate": 80}},
        "parameters": {"loss": {"min": 1.5, "max": 2}, "chill": {"min": 0.1, "max": 0.3}},
        "disturbances": {"outside": {"min": -5, "max": 10, "forecast_error": 0.5}},
        "derivatives": {"air": "(heat - loss * (air - outside)) / 4"},
        "constraints": ["air - chill * (air - outside) >= 12"],
        "cost": "heat",
    }
    assert rampc.synthesize(greenhouse).certificate.guaranteed


def test_a_latency_costs_a_battery_little_of_its_saving():
    battery = {
        "sample_time": 0.5,
        "horizon": 24,
        "states": {"charge": {"min": 0.1, "max": 0.9, "noise": 0.001}},
        "inputs": {"power": {"min": -3, "max": 3}},
        "parameters": {"capacity": {"min": 9, "max": 11}, "loss": {"min": 0.02, "max": 0.08}},
        "disturbances": {
            "demand": {"min": -3.8, "max": 3, "forecast_error": 0.5},
            "price": {"min": 0, "max": 1, "forecast_error": 0},
            "leak": {"min": -0.02, "max": 0.02},
        },
        "derivatives": {"charge": "(power - loss * power^2 + leak) / capacity"},
        "constraints": ["-4.5 <= power + demand <= 4"],
        "cost": "price * max(power + demand, 0)",
        "simulation": {
            "steps": 96,
            "true_disturbances": {
                "demand": "1.2 - max(0, 4 * sin(2 * pi * (t - 6) / 24))",
                "price": "0.3 + 0.2 * sign(sin(2 * pi * (t - 12) / 24))",
            },
        },
    }
    prompt, late = (
        rampc.simulate(rampc.synthesize({**battery, "latency": {"min": delay, "max": delay}}))
        for delay in (0, 0.2)
    )
    assert rampc.audit(late).ok and rampc.audit(late).cost < 1.1 * rampc.audit(prompt).cost
    assert sum(step.status == "fallback" for step in late.steps) < 10


def test_beside_a_cost_only_a_target_needs_a_weight(design):
    bare = boiler(
        states={"water": BOILER["states"]["water"] | {"weight": None}},
        inputs={"power": BOILER["inputs"]["power"] | {"weight": None}},
    )
    np.testing.assert_allclose(*(rampc.simulate(d, steps=8).inputs for d in (bare, design)))
    with pytest.raises(rampc.InputError) as late:
        rampc.AdaptiveController(design).set_setpoint({"water": 60})
    with pytest.raises(rampc.ProblemError) as early:
        boiler(setpoint={"water": 60})
    assert late.value.code == early.value.code == "no_weight"


def test_casadi_functions_give_the_same_problem_as_text():
    x, u, p, d = ca.SX.sym("x"), ca.SX.sym("u"), ca.SX.sym("p"), ca.SX.sym("d", 2)
    cost, limit = (ca.Function("f", [x, u, p, d], [value]) for value in (d[1] * u, p * u - d[0]))
    problem = rampc.load_problem({**BOILER, "cost": cost, "constraints": [limit]})
    output = {"heat": {"value": ca.Function("h", [x, u, p, d], [p * x])}}
    outputs = rampc.load_problem({**BOILER, "outputs": output}).exact_outputs
    assert float(outputs(50, 2, 0.1, [20, 0])) == 5
    assert problem.cost == "price * power"
    assert float(problem.constraints[0].exact(50, 2, 0.1, [20, 0])) == pytest.approx(-19.8)


class FailingCost:
    def targets(self, time, state, predicted):
        raise ZeroDivisionError


def test_no_forecast_is_used_for_the_wrong_sample_after_a_failed_step_is_repeated(design):
    controller, times = rampc.AdaptiveController(design), np.arange(20)
    controller.set_forecast(times, {"room": 10 + times})
    controller.set_cost(FailingCost())
    with pytest.raises(ZeroDivisionError):
        controller.step([55])
    controller.stop()
    step = controller.step([55])
    # In this first sample the room warms from 10, and the water may lose the most.
    coldest = 55 - 0.02 + (0.8 * step.input[0] / 0.12 + 10.2 - 54.98) * -np.expm1(-0.12)
    assert step.guaranteed and step.tube_min[1, 0] <= coldest


def test_the_ellipsoid_refuses_what_it_cannot_honour():
    with pytest.raises(rampc.DesignError, match="forecast_error"):
        boiler(design={"tube": "ellipsoid"})
    assert "forecast_error" in rampc.load_problem(BOILER).beyond_ellipsoid[0]


def test_the_report_shows_the_forecasts_and_the_cost(design, tmp_path):
    trace = rampc.simulate(design, steps=15)
    rampc.write_run_report(tmp_path / "run.html", trace)
    page = (tmp_path / "run.html").read_text()
    assert "Forecasts and cost" in page and "Sum of price * power" in page
    np.testing.assert_allclose(trace.stage_costs, trace.disturbances[:, 1] * trace.inputs[:, 0])
