"""A design reaches its target or says how near it comes, and a refusal is true."""

import numpy as np
import pytest
from support.control_plants import edited, followed, refusal
from support.zonotopes import CART, cart, clean

import rampc_ros as rampc
from benchmarks.outside import ARRIVED, final_error
from benchmarks.race import PLANTS
from rampc_ros.planners.zonotope.nominal import nominal_model
from rampc_ros.planners.zonotope.offline import tuning
from rampc_ros.planners.zonotope.offline.diagnosis import hopeless, shortfall
from rampc_ros.planners.zonotope.offline.procedure import tuned, untuned_settings

TANK = {
    "sample_time": 1,
    "horizon": 10,
    "states": {"level": {"min": 0, "max": 2, "weight": 1, "noise": 0.0005}},
    "inputs": {"pump": {"min": 0, "max": 1, "weight": 0.001}},
    "parameters": {"leak": {"min": 0.0019, "max": 0.0021}},
    "derivatives": {"level": "0.05 * pump - leak"},
    "setpoint": {"level": 1.5},
    "design": {"tube": "zonotope"},
    "simulation": {"steps": 60, "initial_state": {"level": 0.5}},
}


def arrives(design, **options):
    trace = rampc.simulate(design, **options)
    clean(trace)
    return final_error(trace) <= ARRIVED


def first_guess(document):
    nominal = nominal_model(rampc.load_problem(document))
    return nominal, untuned_settings(nominal)


def test_a_charger_that_works_one_way_ends_its_plans_with_no_current():
    design = rampc.synthesize(PLANTS["battery"])
    assert design.summary()["ending"] == "idle" and arrives(design)
    clean(rampc.simulate(design, steps=120, disturbance="extreme", outages=range(10, 120)))


def test_a_room_whose_cycle_takes_most_of_its_range_still_holds_its_setpoint():
    assert arrives(rampc.synthesize(PLANTS["building"]), steps=40)


def test_a_ball_gets_along_its_beam_since_the_design_covers_a_shorter_delay():
    design = rampc.synthesize(PLANTS["ball_beam"])
    assert 0 < design.settings.lateness < design.problem.latency and arrives(design, steps=140)


def test_a_pump_whose_steady_input_is_near_its_limit_is_held():
    assert arrives(rampc.synthesize(TANK))


def test_a_horizon_that_is_too_short_for_the_start_is_made_longer(tmp_path):
    problem = rampc.load_problem(PLANTS["oscillating_masses"])
    design = rampc.synthesize(problem)
    assert design.problem.horizon > problem.horizon and arrives(design)
    design.save(tmp_path / "design.json")
    assert rampc.load_design(tmp_path / "design.json").problem.horizon == design.problem.horizon
    assert rampc.synthesize(edited(problem, simulation={})).problem.horizon == problem.horizon


def test_auto_takes_the_zonotope_where_no_steady_states_lead_to_the_target():
    design = rampc.synthesize(PLANTS["gym_pendulum"])
    assert (design.tube_name, design.problem.horizon) == ("zonotope", 60)
    assert arrives(design, steps=80, initial_state=[np.pi, 0])


def test_a_limit_that_never_binds_changes_no_setting():
    def settings(**limits):
        states = {
            "x": {"min": -100, "max": 4000, "weight": 1, "noise": 0.01},
            "v": {"weight": 0.001, "noise": 0.1, **limits},
        }
        derivatives = {"x": "v", "v": "1200 * force / mass - 12 * v + push"}
        return first_guess(edited(CART, states=states, derivatives=derivatives, setpoint__x=3000))[
            1
        ]

    free = settings()
    for limited in (settings(min=-500, max=500), settings(min=-1e9, max=1e9), settings(min=-500)):
        np.testing.assert_allclose(limited.scales, free.scales, rtol=1e-3)
        np.testing.assert_allclose(limited.weights, free.weights, rtol=1e-3)


def test_wide_limits_do_not_excuse_a_quick_state_from_ending_steady():
    for limit in (100, 10_000):
        states = {
            "attack": {"min": -0.25, "max": 0.25, "weight": 1},
            "rate": {"min": -limit, "max": limit, "weight": 1},
            "pitch": {"min": -0.35, "max": 0.35, "weight": 1},
        }
        derivatives = {
            "attack": "rate - 1.3 * attack + push / 25",
            "rate": "force / mass - 5 * attack - 1.8 * rate",
            "pitch": "rate",
        }
        aircraft = edited(
            CART, states=states, derivatives=derivatives, setpoint={"pitch": 0.2}, simulation={}
        )
        assert first_guess(aircraft)[1].steadiness.all()


def test_of_two_trim_points_that_bear_as_little_the_middle_is_tuned_first():
    nominal, first = first_guess(edited(CART, derivatives__x="v - 0.01 * x"))
    tuner = tuning.Tuner(nominal, first, lambda _: None)
    setpoint, middle, _ = tuner.scorer.cases
    tuner.scorer.levels = [20, 20, 0]
    assert tuner.easiest_case() is middle
    tuner.scorer.levels = [19, 20, 0]
    assert tuner.easiest_case() is setpoint


def test_a_design_says_how_near_it_comes_and_which_bound_to_narrow():
    design = rampc.synthesize(
        cart(setpoint={"x": 2}, disturbances={"push": {"min": -1.2, "max": 1.2}})
    )
    short = shortfall(design.nominal, design.settings)
    assert (short.state, short.limit, short.source) == ("x", "x <= 2", "push")
    assert f"x = {short.nearest:.3g}" in design.explanation[-1]
    assert short.nearest - 0.1 < rampc.simulate(design, steps=60, disturbance="none").states[-1, 0]
    usual = rampc.synthesize(cart())
    assert shortfall(usual.nominal, usual.settings) is None


def test_a_setpoint_that_needs_too_much_input_names_that_limit_in_the_design_and_the_run():
    # The pump at its limit balances the leak at a level of 1.
    design = rampc.synthesize(
        edited(
            TANK,
            parameters={"leak": {"min": 0.045, "max": 0.055}},
            states__level__noise=0.02,
            derivatives__level="0.05 * pump - leak * level",
        )
    )
    assert "pump <= 1 allows no steady state" in design.explanation[-1]
    assert design.explanation[-1].endswith("level = 1.")
    plant, controller = rampc.Plant(design.problem), rampc.AdaptiveController(design)
    named = set()
    for _ in range(100):
        step = controller.step(plant.measure())
        plant.advance(step.input)
        named |= {step.reasons[0].values.get("limit")} if step.task == "blocked" else set()
    assert named == {"pump <= 1"}


def test_a_batch_process_is_told_that_it_cannot_stop():
    error = refusal(PLANTS["bioreactor"])
    assert (error.code, error.values["limits"]) == ("cannot_stop", ["X >= 0", "feed >= 0"])


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"derivatives__v": "push / mass", "derivatives__x": "v + force"}, "unsteerable"),
        (
            {"states__x": {"min": -1, "max": 2, "weight": 1, "measured": False, "initial": 0}},
            "unobservable",
        ),
    ],
)
def test_a_state_that_no_feedback_can_hold_is_named(changes, code):
    error = refusal(edited(CART, **changes))
    assert (error.code, error.values["state"]) == (code, "v" if code == "unsteerable" else "x")


def test_a_steady_state_is_found_where_a_search_from_the_middle_finds_none():
    # The middle is a local minimum of the rate, which is zero only near the ends.
    tank = edited(
        TANK,
        derivatives__level="0.05 * pump + 0.1 + 0.2 * (level - 1)^2 - (level - 1)^4 - leak",
        setpoint={"level": 1},
    )
    nominal, first = first_guess(tank)
    assert abs(first.trim_point[0] - 1) > 0.6 and hopeless(nominal, first) is None


def test_a_pump_that_is_too_weak_is_told_so_with_limits_that_serve():
    weak = edited(TANK, derivatives__level="0.001 * pump - leak")
    error = refusal(weak)
    assert error.code == "no_steady_state"
    assert rampc.synthesize(followed(weak, *error.values["advice"])).certificate.guaranteed


def test_the_evolution_strategy_finds_a_feedback_that_the_scans_do_not(monkeypatch):
    # One loop needs a firmer gain than the first guess has, and the other a softer one.
    inputs = {"min": -0.7, "max": 0.7, "weight": 1}
    loops = {
        "sample_time": 1,
        "horizon": 10,
        "states": {
            "pushed": {"min": -1, "max": 1, "weight": 1},
            "noisy": {"min": -10, "max": 10, "weight": 1, "noise": 7},
        },
        "inputs": {"u": inputs, "w": inputs},
        "disturbances": {"d": {"min": -0.55, "max": 0.55}},
        "next_state": {"pushed": "pushed + u + d", "noisy": "noisy + w + 0.001 * d"},
        "setpoint": {"pushed": 0, "noisy": 0},
    }
    assert tuned(*first_guess(loops), lambda _: None).reached >= 1
    monkeypatch.setattr(tuning, "_TRIALS", 0)
    assert tuned(*first_guess(loops), lambda _: None).reached < 1


@pytest.mark.parametrize("tube", ["auto", "ellipsoid", "zonotope", "none"])
def test_a_model_that_is_too_stiff_is_refused_with_its_fast_state(tube):
    motor = {
        "sample_time": 0.005,
        "horizon": 20,
        "states": {
            "angle": {"min": -4, "max": 4, "weight": 10},
            "speed": {"min": -300, "max": 300, "weight": 1e-4},
            "current": {"min": -2, "max": 2, "weight": 1e-3},
        },
        "inputs": {"voltage": {"min": -12, "max": 12, "weight": 1e-3}},
        "parameters": {"resistance": {"min": 3.8, "max": 4.2}},
        "derivatives": {
            "angle": "speed",
            "speed": "8500 * current - speed",
            "current": "(voltage - resistance * current - 0.027 * speed) / 2e-5",
        },
        "setpoint": {"angle": 3},
        "design": {"tube": tube},
    }
    with pytest.raises(rampc.DesignError) as error:
        rampc.synthesize(motor)
    assert (error.value.code, error.value.values["state"]) == ("too_fast", "current")


def test_an_observer_heeds_the_sensor_of_a_state_whose_equation_is_exact():
    beam = {
        "sample_time": 0.05,
        "horizon": 30,
        "latency": 0.01,
        "states": {
            "place": {"min": -0.5, "max": 0.5, "weight": 10, "noise": 0.001},
            "speed": {"min": -1, "max": 1, "weight": 1, "measured": False, "initial": 0},
            "tilt": {"min": -0.3, "max": 0.3, "weight": 1, "noise": 0.002},
        },
        "inputs": {"turn": {"min": -2, "max": 2, "weight": 0.1}},
        "parameters": {"rolling": {"min": 0.6, "max": 0.75}},
        "disturbances": {"push": {"min": -0.02, "max": 0.02}},
        "derivatives": {
            "place": "speed",
            "speed": "rolling * (place * turn^2 - 9.81 * sin(tilt)) + push",
            "tilt": "turn",
        },
        "setpoint": {"place": 0.3},
        "simulation": {"steps": 100, "initial_state": {"place": -0.3, "speed": 0, "tilt": 0}},
    }
    assert arrives(rampc.synthesize(beam))


def test_an_observer_corrects_a_speed_that_is_exact_and_not_measured():
    hidden = {"measured": False, "initial": 0}
    segway = {
        "sample_time": 0.02,
        "horizon": 40,
        "states": {
            "place": {"min": -3, "max": 3, "weight": 5, "noise": 0.001},
            "speed": {"min": -1.5, "max": 1.5, "weight": 0.5, **hidden},
            "tilt": {"min": -0.3, "max": 0.3, "weight": 5, "noise": 0.002},
            "spin": {"min": -3, "max": 3, "weight": 0.1, **hidden},
        },
        "inputs": {"push": {"min": -8, "max": 8, "weight": 0.01}},
        "parameters": {"length": {"min": 0.55, "max": 0.65}},
        "disturbances": {"bump": {"min": -0.1, "max": 0.1}},
        "derivatives": {
            "place": "speed",
            "speed": "push",
            "tilt": "spin",
            "spin": "(9.81 * sin(tilt) - push * cos(tilt)) / length + bump",
        },
        "setpoint": {"place": 1},
    }
    assert arrives(rampc.synthesize(segway), steps=200)
