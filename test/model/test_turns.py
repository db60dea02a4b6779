"""An angle is put on the one turn that the model allows, or its turn is called a guess."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rampc_ros import Estimator, load_problem
from rampc_ros.model.angles import equations_are_periodic, turn_is_free
from rampc_ros.model.turn_bound import TurnBound
from rampc_ros.model.turn_tracker import TurnTracker

IDLE = np.zeros((2, 1)), np.zeros((2, 1))


def rotor(acceleration="u + load", limits=30, speed=25, **sections):
    angle = {"angle": True, **({"min": -limits, "max": limits} if limits else {})}
    return load_problem(
        {
            "sample_time": 0.1,
            "states": {"q": angle, "w": {"min": -speed, "max": speed}},
            "inputs": {"u": {"min": -5, "max": 5}},
            "parameters": {"load": {"min": -0.5, "max": 0.5}},
            "derivatives": {"q": "w", "w": acceleration},
            **sections,
        }
    )


def place(tracker, q, w=0.0, samples=1, delay=0.0):
    return tracker.place(np.array([math.remainder(q, math.tau), w]), samples, delay, IDLE)[0]


@pytest.mark.parametrize(
    ("term", "periodic"),
    [
        ("sin(q)", True),
        ("cos(2 * q - w) * abs(sin(1 - q))", True),
        ("tanh(tan(q / 2))", True),
        ("sin(q / 2)", False),
        ("sin(q * w)", False),
        ("sin(q * q)", False),
        ("0.01 * q", False),
    ],
)
def test_periodicity_is_read_from_the_graph(term, periodic):
    problem = rotor(f"u + load + {term}", limits=None)
    assert equations_are_periodic(problem, 0) == turn_is_free(problem, 0) == periodic


def test_a_limit_or_a_constraint_makes_the_turn_matter():
    assert not turn_is_free(rotor(), 0)
    assert not turn_is_free(rotor(limits=None, constraints=["q + w <= 9"]), 0)
    assert turn_is_free(rotor(limits=None, constraints=["cos(q) >= 0"]), 0)


def test_obstacles_among_the_angles_make_the_turn_matter():
    obstacles = {"position": ["q", "w"], "clearance": 0.1}
    tracker = TurnTracker(rotor(limits=None, obstacles=obstacles))
    place(tracker, 0.0)
    place(tracker, 1.0, samples=0)
    assert tracker.guessed == ["q"]


@pytest.mark.parametrize("damping", [0, 3, 100])
def test_the_bounds_hold_the_true_motion_even_of_a_stiff_model(damping):
    bound = TurnBound(rotor(f"u + load - 9 * sin(q) - {damping} * w"), 0)
    assert 25 <= bound.rate < 31
    for q, w, force in np.random.default_rng(0).uniform(-1, 1, (5, 3)) * [3, 25, 5.5]:
        flow = lambda t, x, f=force: [x[1], f - 9 * np.sin(x[0]) - damping * x[1]]  # noqa: E731
        move = solve_ivp(flow, (0, 0.1), [q, w], rtol=1e-9).y[0, -1] - q
        state = np.array([q, w])
        low, high = bound.move((state, state), (np.array([-5]), np.array([5])), 0.1)
        assert low <= move <= high
        assert high - low < math.pi or damping == 100


def test_a_rotor_that_turns_by_more_than_half_a_turn_in_a_sample_is_followed():
    tracker = TurnTracker(rotor())
    assert [place(tracker, 4.0 * k, 40.0) for k in range(6)] == pytest.approx(np.arange(6) * 4.0)
    assert tracker.continuous and not tracker.guessed


@pytest.mark.parametrize(("limits", "guessed"), [(30, ["q"]), (None, [])])
def test_after_a_long_gap_the_turn_is_a_guess_if_it_matters(limits, guessed):
    tracker = TurnTracker(rotor(limits=limits))
    for samples in (0, 30):
        place(tracker, 1.0, samples=samples)
    assert not tracker.continuous
    place(tracker, 1.0)
    assert tracker.continuous and tracker.guessed == guessed


def test_a_late_measurement_may_lie_beyond_narrow_limits():
    tracker = TurnTracker(rotor(limits=3.14, latency=0.01))
    place(tracker, 1.0, 20.0)
    assert place(tracker, 3.2, 20.0, delay=0.01) == pytest.approx(3.2)


@pytest.mark.parametrize(("wraps", "expected", "guessed"), [(False, 0.1, []), (True, 6.38, ["q"])])
def test_a_plant_that_may_have_been_put_back_is_not_taken_for_one_that_ran_on(
    wraps, expected, guessed
):
    tracker = TurnTracker(rotor())
    for q in np.arange(0, 6.3, 0.9):
        tracker.place(np.array([math.remainder(q, math.tau) if wraps else q, 9.0]), 1, 0.0, IDLE)
    tracker.suspect_move()
    assert place(tracker, 0.1) == pytest.approx(expected, abs=0.01)
    assert tracker.guessed == guessed


def test_a_first_measurement_beyond_the_limits_is_not_turned_into_them():
    assert TurnTracker(rotor(limits=9)).place(np.array([-11.0, 0]), 0, 0.0, IDLE)[0] == -11


def test_the_estimator_learns_nothing_from_a_guessed_turn_that_the_equations_depend_on():
    estimator = Estimator(rotor("u + load - 0.02 * q"))
    estimator.update([0, 0], [0], [0, 0])
    estimator.skip(40)
    assert estimator.update([0, 0], [0.1256637], [0, 0]).consistent and estimator.skipped >= 1
    assert estimator.bounds.parameter_min <= 0 <= estimator.bounds.parameter_max


def test_the_estimator_takes_a_late_measurement_back_itself():
    estimator, late = Estimator(rotor(latency=0.01)), 0.11
    end = [2 * late + 2.6 * late**2, 2 + 5.2 * late]
    bounds = estimator.update([0, 2], [5], end, previous_input=[5], delay=0.01)
    assert bounds.parameter_min <= 0.2 <= bounds.parameter_max < bounds.parameter_min + 0.5
