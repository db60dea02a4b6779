import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.documents import scalar_problem

from rampc_ros.simulation.plant import Plant


def plant_of(start, **derivatives):
    problem = scalar_problem("", states={name: {} for name in derivatives}, derivatives=derivatives)
    return Plant(problem, disturbance="none", initial_state=start)


@pytest.mark.parametrize(
    "friction", ["2 * sign(v)", "sign(v) - sign(-3 * v)", "2 * sign(v)^3", "sign(v) + sign(v)"]
)
def test_a_block_slides_sticks_and_breaks_away(friction):
    plant = plant_of([0, 0.05], x="v", v=f"u - ({friction})")
    plant.advance([1.0])
    assert plant.state == pytest.approx([0.00125, 0], abs=1e-11)
    plant.advance([-1.999])
    assert plant.state == pytest.approx([0.00125, 0], abs=1e-11)
    plant.advance([-3.0])
    assert plant.state == pytest.approx([0.00125 - 0.005, -0.1], abs=1e-11)


def test_a_strong_push_goes_through_zero_speed_without_sticking():
    plant = plant_of([0.25], v="u - 2 * sign(v)")
    plant.advance([-3.0])
    assert plant.state == pytest.approx([-0.05], abs=1e-11)


def test_sticking_ends_within_a_sample_when_the_load_outgrows_the_friction():
    plant = plant_of([0, 0], t="1", v="40 * t - sign(v)")
    plant.advance([0.0])
    assert plant.state[1] == pytest.approx(20 * 0.075**2, abs=1e-11)


def test_a_speed_that_would_dip_below_zero_and_recover_sticks():
    plant = plant_of([0, 0.01], t="1", v="20 * t - sign(v)")
    plant.advance([0.0])
    assert plant.state[1] == pytest.approx(10 * 0.05**2, abs=1e-11)


def test_two_coupled_frictions_hold_together_and_let_go_one_at_a_time():
    first, second = "(u - sign(v))", "(0.5 - sign(w))"
    plant = plant_of([0, 0], v=f"2 * {first} - {second}", w=f"2 * {second} - {first}")
    plant.advance([0.9])
    assert plant.state == pytest.approx([0, 0], abs=1e-11)
    plant.advance([1.4])
    assert plant.state == pytest.approx([0.06, 0], abs=1e-11)


def test_the_state_slides_along_a_curved_surface():
    plant = plant_of([0, 0.02], x="10", y="-20 * sign(y - sin(x))")
    plant.advance([0.0])
    assert plant.state == pytest.approx([1, math.sin(1)], abs=1e-10)


def test_the_sign_of_zero_is_zero_where_nothing_moves_it():
    plant = plant_of([0, 0], x="u", y="sign(x) + sign(u)")
    plant.advance([0.0])
    assert plant.state.tolist() == [0, 0]
    plant.advance([1.0])
    assert plant.state == pytest.approx([0.1, 0.2], abs=1e-10)


@pytest.mark.parametrize("start", [-0.099, -0.05, -0.001])
def test_a_kink_is_not_missed_wherever_it_falls_in_a_step(start):
    plant = plant_of([start, 0], x="1", y="abs(x) + max(x, 0) - min(x, 0)")
    plant.advance([0.0])
    assert plant.state[1] == pytest.approx(start**2 + (start + 0.1) ** 2, abs=1e-13)


def test_a_tank_runs_dry_and_stays_so():
    plant = plant_of([0.01], h="-3 * sqrt(max(h, 0))")
    plant.advance([0.0])
    assert plant.state == pytest.approx([0], abs=1e-11)


def test_friction_and_drag_agree_with_a_stiff_solver_on_a_steep_ramp():
    plant = plant_of([0.3, 0], q="v", v="u - 6 * sin(q) - abs(v) * v - sign(v)")
    state, stuck = plant.state, 0
    for u in np.random.default_rng(0).uniform(0, 3, 12):

        def rate(_, x, u=u):
            return x[1], u - 6 * math.sin(x[0]) - abs(x[1]) * x[1] - math.tanh(1e8 * x[1])

        state = solve_ivp(rate, (0, 0.1), state, "Radau", rtol=1e-8, atol=1e-11).y[:, -1]
        plant.advance([u])
        assert plant.state == pytest.approx(state, abs=1e-6)
        stuck += abs(plant.state[1]) < 1e-11
    assert 0 < stuck < 12
