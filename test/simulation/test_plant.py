import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.documents import scalar_problem, variant

from rampc_ros import InputError, ProblemError, load_problem
from rampc_ros.simulation.dynamics import DivergenceError
from rampc_ros.simulation.options import DISTURBANCES
from rampc_ros.simulation.plant import Plant


def history(plant, steps=200, u=(0.0,), read=lambda plant: plant.state[0]):
    values = []
    for _ in range(steps):
        plant.advance(u)
        values.append(read(plant))
    return np.array(values)


def mean_disturbances(problem=None, **options):
    """With x' = d, each change in x is the disturbance's mean over a sample."""
    states = history(Plant(problem or scalar_problem("d"), **options))
    return np.diff(states, prepend=0.0) / 0.1


@pytest.mark.parametrize("name", ["joint", "quadrotor", "tanks"])
def test_a_sample_agrees_with_an_independent_integrator(name):
    problem = load_problem(name)
    plant = Plant(problem, disturbance="none")
    u = problem.inputs.centre + 0.7 * problem.inputs.half_width
    for _ in range(3):
        exact = solve_ivp(
            lambda _, x: problem.equations(x, u, plant.parameters, 0).full().ravel(),
            (0, problem.sample_time),
            plant.state,
            method="DOP853",
            rtol=1e-13,
            atol=1e-14,
        )
        plant.advance(u)
        np.testing.assert_allclose(plant.state, exact.y[:, -1], rtol=1e-12, atol=1e-12)


def test_a_fast_mode_is_integrated_exactly_too():
    plant = Plant(scalar_problem("-2000 * x + 200 * u"), initial_state=[1.0])
    plant.flow([1.0], 1e-3)
    assert plant.state[0] == pytest.approx(0.1 + 0.9 * math.exp(-2), abs=1e-12)
    plant.advance([1.0])
    assert plant.state[0] == pytest.approx(0.1, abs=1e-12)


def test_a_discrete_model_takes_one_step_per_sample():
    plant = Plant(scalar_problem("0.5 * x + a * u", "next_state"), initial_state={"x": 1})
    plant.advance([2.0])
    assert plant.state[0] == 2.5
    plant.flow([0.0], 0.06)
    assert plant.state[0] == 2.5
    plant.flow([0.0], 0.06)
    assert (plant.state[0], plant.step_index) == (1.25, 2)


@pytest.mark.parametrize("mode", DISTURBANCES)
def test_disturbances_keep_their_lopsided_bounds_and_repeat_by_seed(mode):
    means = mean_disturbances(disturbance=mode, seed=4)
    assert means.min() >= -0.1 - 1e-12
    assert means.max() <= 0.3 + 1e-12
    assert (means == mean_disturbances(disturbance=mode, seed=4)).all()
    differs = (means != mean_disturbances(disturbance=mode, seed=5)).any()
    assert differs == (mode in ("uniform", "extreme"))


def test_extreme_disturbances_hold_each_corner_and_also_switch_within_a_sample():
    means = mean_disturbances(disturbance="extreme")
    low, high = np.isclose(means, -0.1), np.isclose(means, 0.3)
    assert min(low.sum(), high.sum()) > 50
    assert (~low & ~high).sum() > 5


def test_a_scale_breaks_the_bounds_about_their_centre():
    means = mean_disturbances(disturbance="extreme", disturbance_scale=3)
    assert (means.min(), means.max()) == pytest.approx((-0.5, 0.7))


@pytest.mark.parametrize(
    ("start", "constraints", "change"),
    [(0.5, [], 0.01), (-0.5, [], -0.03), (0.5, ["x >= 0.4"], -0.03)],
)
def test_the_adversary_pushes_towards_the_nearest_limit(start, constraints, change):
    problem = scalar_problem("-d", constraints=constraints)
    plant = Plant(problem, disturbance="adversarial", initial_state=[start])
    plant.advance([0.0])
    assert plant.state[0] - start == pytest.approx(change)


def test_noise_is_bounded_and_leaves_the_true_state_alone():
    noisy = scalar_problem("d", states={"x": {"min": -1, "max": 1, "noise": 0.01}})
    errors = history(Plant(noisy), read=lambda plant: plant.measure()[0] - plant.state[0])
    assert 0.009 < np.abs(errors).max() <= 0.01
    assert (mean_disturbances(noisy) == mean_disturbances()).all()
    plant = Plant(noisy)
    assert plant.measure() == plant.measure()


def test_an_angle_is_measured_wrapped():
    problem = scalar_problem("u", states={"x": {"min": 2, "max": 4, "angle": True}})
    plant = Plant(problem, initial_state=[3.1])
    assert plant.measure()[0] == 3.1
    plant.advance([1.0])
    assert (plant.state[0], plant.measure()[0]) == pytest.approx((3.2, 3.2 - math.tau))


def test_the_previous_input_acts_during_the_latency():
    plant = Plant(scalar_problem("u", latency=0.02), disturbance="none")
    plant.advance([1.0])
    plant.advance([-1.0])
    assert plant.state[0] == pytest.approx(0.1 + 0.02 - 0.08)


def test_running_freely_in_pieces_is_the_same_as_whole_samples():
    whole, pieces = Plant(load_problem("joint"), seed=3), Plant(load_problem("joint"), seed=3)
    history(whole, 4, [2.0])
    for seconds in (0.013, 0.1, 0.0, 0.087):
        pieces.flow([2.0], seconds)
    assert pieces.step_index == 4
    np.testing.assert_allclose(pieces.state, whole.state, atol=1e-12)


def test_the_scenario_changes_things_at_their_steps():
    changes = {"parameter_changes": {2: {"friction": 0.6}}, "setpoint_changes": {1: {"q": 1}}}
    plant = Plant(variant("joint", simulation=changes))
    assert plant.state.tolist() == [0.75, 0]
    seen = history(plant, 3, read=lambda plant: (plant.parameters[1], bool(plant.setpoint_change)))
    assert seen.tolist() == [[0.5, True], [0.6, False], [0.6, False]]


def test_parameters_wander_within_their_drift_and_their_prior():
    parameters = {"a": {"min": 0.5, "max": 1.5, "drift": 0.1}, "b": {"min": 0, "max": 1}}
    plant = Plant(scalar_problem("0", parameters=parameters), disturbance="extreme", drift=True)
    a, b = history(plant, read=lambda plant: plant.parameters).T
    assert 0.099 < np.abs(np.diff(a)).max() <= 0.1
    assert 0.5 <= a.min() < 0.51
    assert 1.49 < a.max() <= 1.5
    assert set(b) == {0.5}


@pytest.mark.parametrize("equation", ["100 * x^2 + 100", "sqrt(x) - 50"])
def test_a_plant_with_no_next_state_says_so(equation):
    with pytest.raises(DivergenceError):
        Plant(scalar_problem(equation), initial_state=[0.5]).advance([0.0])


@pytest.mark.parametrize(
    "options",
    [
        {"seed": -1},
        {"disturbance": "wild"},
        {"disturbance_scale": math.nan},
        {"initial_state": {"y": 1}},
        {"true_parameters": [1.0]},
    ],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Plant(scalar_problem("u"), **options)


def test_an_implicit_model_cannot_be_simulated():
    with pytest.raises(ProblemError, match="estimation only"):
        Plant(scalar_problem("next(x) = u", "implicit"))


def integrator(latency, kind="derivatives", **input_keys):
    inputs = {"u": {"min": -3, "max": 3, **input_keys}}
    equation = "u" if kind == "derivatives" else "u + 0 * x"
    return scalar_problem(equation, kind, latency=latency, inputs=inputs)


def delays(plant, commands=400):
    """Command k is k / 1000, so that x' = u lags behind the ramp by the sum of the delays."""
    states = []
    for index in range(commands):
        plant.advance([(index + 1) / 1000])
        states.append(plant.state[0])
    return 0.1 * (np.arange(commands) + 1) - 1000 * np.diff(states, prepend=0.0)


@pytest.mark.parametrize("mode", DISTURBANCES)
def test_delays_longer_than_a_sample_stay_in_their_range(mode):
    lags = delays(Plant(integrator({"min": 0.22, "max": 0.27}, safe=0), disturbance=mode))[2:]
    assert 0.22 - 1e-9 < lags.min() <= lags.max() < 0.27 + 1e-9
    ends = {"none": {0.27}, "extreme": {0.22, 0.27}, "adversarial": {0.22, 0.27}}
    if mode in ends:
        assert set(lags.round(9)) == ends[mode]
    else:
        assert np.histogram(lags, 5, (0.22, 0.27))[0].min() > 50


def test_commands_keep_their_order_when_delays_straddle_a_sample():
    plant = Plant(integrator({"min": 0.05, "max": 0.15}, safe=0), disturbance="extreme")
    assert set(delays(plant)[1:].round(9)) == {0.05, 0.1, 0.15}


def test_the_initial_input_acts_until_the_first_command_does():
    plant = Plant(integrator({"min": 0.25, "max": 0.25}, initial=2, safe=0))
    assert history(plant, 4, [-1.0]) == pytest.approx([0.2, 0.4, 0.45, 0.35])


def test_an_unknown_initial_input_is_anything_within_the_limits():
    problem = integrator({"min": 0.1, "max": 0.1})
    moves = [history(Plant(problem, seed=seed, disturbance="extreme"), 1)[0] for seed in range(8)]
    assert set(np.round(moves, 9)) == {-0.3, 0.3}


@pytest.mark.parametrize(("delay", "late"), [(0.09, 0), (0.1, 1), (0.19, 1), (0.3, 3)])
def test_a_discrete_model_is_late_by_whole_samples(delay, late):
    plant = Plant(integrator({"min": delay, "max": delay}, "next_state", initial=2))
    assert history(plant, 5, [1.0]).tolist() == [2.0] * late + [1.0] * (5 - late)


def test_only_measured_states_are_measured_and_the_others_start_inside_their_initial():
    states = {
        "v": {"measured": False, "initial": {"min": 0.2, "max": 0.4}},
        "x": {"noise": 0.01},
    }
    problem = scalar_problem("", states=states, derivatives={"x": "v", "v": "d"})
    plant = Plant(problem, disturbance="adversarial")
    assert plant.state == pytest.approx([0.3, 0])
    plant.advance([0.0])
    assert abs(plant.measure() - plant.state[1]) == pytest.approx([0.01])


def test_extremes_between_samples_are_found():
    """x = sin(50 t) and y = cos(50 t) go most of the way round a circle in one sample."""
    problem = scalar_problem(
        "",
        states={"x": {}, "y": {}},
        derivatives={"x": "50 * y", "y": "-50 * x"},
        constraints=["x + y <= 1", "u <= x"],
        obstacles={"position": ["x", "y"], "clearance": 0.1},
    )
    plant = Plant(problem, initial_state=[0, 1], obstacles=[(3, -4, 0.5), (9, 9, 1)])
    plant.advance([0.0])
    assert plant.extremes.state_min == pytest.approx([-1, -1], abs=1e-11)
    assert plant.extremes.state_max == pytest.approx([1, 1], abs=1e-11)
    assert plant.extremes.constraint_max == pytest.approx([math.sqrt(2) - 1, -math.inf])
    assert plant.extremes.obstacle_gap == pytest.approx(3.5)


def test_two_turns_within_one_integration_step_are_found():
    """x = (t - 0.01)(t - 0.05)(t - 0.09) is integrated exactly, in one step."""
    derivatives = {"x": "v", "v": "w", "w": "6"}
    problem = scalar_problem("", states={"x": {}, "v": {}, "w": {}}, derivatives=derivatives)
    plant = Plant(problem, disturbance="none", initial_state=[0, 0.0015, -0.3])
    plant.advance([0.0])
    times = np.linspace(0, 0.1, 100_001)
    path = 0.0015 * times - 0.15 * times**2 + times**3
    assert plant.extremes.state_max[0] == pytest.approx(path.max(), abs=1e-13)
    assert plant.extremes.state_min[0] == pytest.approx(path.min(), abs=1e-13)


def test_commands_sent_in_real_time_act_after_their_delay():
    plant = Plant(integrator(0.1, initial=1))
    plant.wait(0.03)
    plant.send([-2.0], 0.1)
    plant.wait(0.09)
    assert plant.state[0] == pytest.approx(0.12)
    plant.wait(0.05)
    assert (plant.state[0], plant.step_index) == pytest.approx((0.13 - 0.08, 1))
